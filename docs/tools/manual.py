"""Build the manual as a site, in site/: python docs/tools/manual.py

The pages are written to be read as plain files too. This copies them to build/manual/, with their links turned to the
site's pages and their formulas to MathML, which a browser shows without a script or a network. It adds the reference
of the public names and a page for each linked file that is no page, and then runs Zensical in strict mode.
"""

import json
import posixpath
import re
import shutil
import subprocess
import sys
from collections import defaultdict
from pathlib import Path

from latex2mathml.converter import convert

import quakelazy as ql

ROOT = Path(__file__).resolve().parents[2]
DOCS = ROOT / "docs"
STAGE = ROOT / "build" / "manual"
# The target of a Markdown link, unless it is an address or an anchor of the same page.
LINK = re.compile(r"(?<=\]\()(?!\w+:)[^)#\s]+")
API_ROW = re.compile(r"(?m)^\| (`([\w.]+)\(.*?\)`) \|")
# Code is matched too, so that a dollar sign in it is passed over.
CODE_OR_FORMULA = re.compile(r"(?s)```.*?```|`[^`]*`|\$\$(?P<block>.+?)\$\$|\$(?P<inline>[^$\n]+)\$(?P<stop>[.,:;]?)")
# Titles of the package's folders that have public names. mkdocs.yml gives their order.
TITLES = {"grid": "Grids", "catalog": "Catalogs", "cube": "Cubes", "forecast": "Forecasts", "evaluation": "Tests"}
TITLES |= {"models": "Models", "verdicts": "Verdicts", "plot": "Plots", "experiment": "Experiments"}
LANGUAGES = {".py": "python", ".toml": "toml"}


def manual_pages() -> dict[str, str]:
    written = {file.name: file.read_text(encoding="utf-8") for file in DOCS.glob("*.md")}
    written |= {f"{file.stem}.md": notebook_page(file) for file in DOCS.glob("*.ipynb")}
    written["api.md"] = API_ROW.sub(r"| [\1][quakelazy.\2] |", written["api.md"])
    pages = {}
    for name, text in written.items():
        for target in LINK.findall(text):
            pages |= source_pages(project_path(target))
        text = LINK.sub(lambda link: site_uri(project_path(link[0])), text)
        pages[name] = CODE_OR_FORMULA.sub(as_mathml, text)
    for file in DOCS.glob("*.ipynb"):
        pages[f"{file.stem}.md"] += f"\n\n[Download this notebook]({file.name})\n"
    return pages


def notebook_page(file: Path) -> str:
    parts = []
    for cell in json.loads(file.read_text(encoding="utf-8"))["cells"]:
        source = "".join(cell["source"])
        parts.append(f"```python\n{source}\n```" if cell["cell_type"] == "code" else source)
    return "\n\n".join(parts)


def as_mathml(match: re.Match[str]) -> str:
    if match["block"]:
        # Formulas that stand side by side go below each other on a phone.
        parts = "".join(mathml(part, "block") for part in match["block"].split(r"\qquad"))
        return f'<div class="formula">{parts}</div>'
    if match["inline"]:
        # Markdown would take a bare <math> that begins a line for a block.
        return f'<span class="inline-formula">{mathml(match["inline"], "inline")}{match["stop"]}</span>'
    return match[0]


def mathml(latex: str, display: str) -> str:
    # TeX leaves room around a logarithm, and MathML does not.
    spaced = re.sub(r"\\ln\b", r"\\,\\ln\\,", latex.strip())
    # Markdown would read these characters as its own.
    return re.sub(r"[*_|\[\]]", lambda mark: f"&#{ord(mark[0])};", convert(spaced, display=display))


def project_path(target: str) -> str:
    return posixpath.normpath(posixpath.join("docs", target))


def site_uri(path: str) -> str:
    if path.startswith("docs/") and not path.endswith(".py"):
        return path.removeprefix("docs/").replace(".ipynb", ".md")
    return f"source/{path}.md"


def source_pages(path: str) -> dict[str, str]:
    """A file's page shows its text, and a folder's lists its files. A path that does not exist stays a broken link."""
    uri = site_uri(path)
    item = ROOT / path
    if not uri.startswith("source/") or not item.exists():
        return {}
    pages = {}
    if item.is_dir():
        names = sorted(file.name for file in item.iterdir() if file.suffix in LANGUAGES)
        for name in names:
            pages |= source_pages(f"{path}/{name}")
        body = "\n".join(f"- [{name}]({item.name}/{name}.md)" for name in names)
    else:
        body = f"````{LANGUAGES.get(item.suffix, 'text')}\n{item.read_text(encoding='utf-8')}\n````"
    return pages | {uri: f"# `{path}`\n\n{body}\n"}


def reference_pages() -> dict[str, str]:
    """A page for each folder of the package that has public names."""
    public = {name: getattr(ql, name) for name in ql.__all__ if name != "plot"}
    public |= {f"plot.{name}": getattr(ql.plot, name) for name in ql.plot.__all__}
    entries = defaultdict(list)
    for name, item in sorted(public.items()):
        folder = item.__module__.split(".")[1]
        entry = f"::: quakelazy.{name}\n    options: {{heading: {name}, toc_label: {name}}}"
        entries[folder if folder in TITLES else "errors"].append(entry)
    return {
        f"reference/{folder}.md": "\n\n".join([f"# {TITLES.get(folder, 'Errors')}", *own])
        for folder, own in entries.items()
    }


def main() -> int:
    shutil.rmtree(STAGE, ignore_errors=True)
    shutil.copytree(DOCS, STAGE, ignore=shutil.ignore_patterns("*.md", "*.py", "__pycache__"))
    for uri, text in (manual_pages() | reference_pages()).items():
        (STAGE / uri).parent.mkdir(parents=True, exist_ok=True)
        (STAGE / uri).write_text(text, encoding="utf-8")
    return subprocess.call([sys.executable, "-m", "zensical", "build", "--strict", "--clean"], cwd=ROOT)


if __name__ == "__main__":
    sys.exit(main())
