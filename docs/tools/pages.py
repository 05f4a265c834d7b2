"""MkDocs hooks that make the site's remaining pages from the project, so that no list is kept by hand.

The README becomes the home page and gives the order of the others, the reference comes from the public names, and
a file outside docs/ that a page links to gets a page that shows it.
"""

import posixpath
import re
from collections import defaultdict
from pathlib import Path

from mkdocs.config.defaults import MkDocsConfig
from mkdocs.structure.files import File, Files, InclusionLevel
from mkdocs.structure.pages import Page

import quakelazy as ql

ROOT = Path(__file__).parents[2]
# The target of a Markdown link or of an <img>, unless it is an address or an anchor of the same page.
LINK = re.compile(r'(?:(?<=\]\()|(?<=<img src="))(?!\w+:)[^)"#\s]+')
API_ROW = re.compile(r"(?m)^\| (`([\w.]+)\(.*?\)`) \|")
# Titles of the package's folders, in the order of the pipeline. Any other folder follows under its own name.
TITLES = {
    "grid": "Grids",
    "catalog": "Catalogs",
    "cube": "Cubes",
    "forecast": "Forecasts",
    "models": "Models",
    "evaluation": "Tests",
    "verdicts": "Verdicts",
    "plot": "Plots",
    "experiment": "Experiments",
}
LANGUAGES = {".py": "python", ".toml": "toml"}


def on_files(files: Files, config: MkDocsConfig) -> Files:
    readme = (ROOT / "README.md").read_text(encoding="utf-8")
    manual = files.documentation_pages()
    linked = _linked_paths(readme, folder="")
    for page in manual:
        linked += _linked_paths(page.content_string, folder="docs")

    made = {"index.md": readme} | _reference_pages()
    for uri, text in made.items():
        files.append(File.generated(config, uri, content=text))
    for uri, text in _source_pages(linked).items():
        files.append(File.generated(config, uri, content=text, inclusion=InclusionLevel.NOT_IN_NAV))

    listed = re.findall(r"(?m)^\| \[.*?\]\(docs/([^)#]+)\)", readme)
    unlisted = sorted(page.src_uri for page in manual if page.src_uri not in listed)
    reference = [uri for uri in made if uri.startswith("reference/")]
    config.nav = [{"Home": "index.md"}, {"Manual": listed + unlisted}, {"Reference": reference}]
    return files


def on_page_markdown(markdown: str, page: Page, config: MkDocsConfig, files: Files) -> str:
    """Links are written for the plain files; this turns them to the site's pages."""
    uri = page.file.src_uri
    if uri.startswith(("reference/", "source/")):
        return markdown
    folder = "" if uri == "index.md" else "docs"
    markdown = LINK.sub(lambda link: _site_uri(_project_path(link[0], folder)), markdown)
    if uri == "api.md":
        markdown = API_ROW.sub(r"| [\1][quakelazy.\2] |", markdown)
    return markdown


def _project_path(target: str, folder: str) -> str:
    return posixpath.normpath(posixpath.join(folder, target))


def _linked_paths(markdown: str, folder: str) -> list[str]:
    return [_project_path(target, folder) for target in LINK.findall(markdown)]


def _site_uri(path: str) -> str:
    if path == "README.md":
        return "index.md"
    if path.startswith("docs/") and not path.endswith(".py"):
        return path.removeprefix("docs/")
    return f"source/{path}.md"


def _reference_pages() -> dict[str, str]:
    """A page for each folder of the package that has public names."""
    public = {name: getattr(ql, name) for name in ql.__all__ if name != "plot"}
    public |= {f"plot.{name}": getattr(ql.plot, name) for name in ql.plot.__all__}
    names_by_folder = defaultdict(list, {folder: [] for folder in TITLES})
    for name, item in sorted(public.items()):
        names_by_folder[item.__module__.split(".")[1]].append(name)
    return {
        f"reference/{folder}.md": "\n\n".join([f"# {TITLES.get(folder, folder.title())}", *map(_entry, names)])
        for folder, names in names_by_folder.items()
        if names
    }


def _entry(name: str) -> str:
    return f"::: quakelazy.{name}\n    options: {{heading: {name}, toc_label: {name}}}"


def _source_pages(paths: list[str]) -> dict[str, str]:
    """A file's page shows its text, and a folder's lists its files. A path that does not exist stays a broken link."""
    pages = {}
    for path in paths:
        uri = _site_uri(path)
        item = ROOT / path
        if not uri.startswith("source/") or not item.exists():
            continue
        if item.is_dir():
            names = sorted(file.name for file in item.iterdir() if file.suffix in LANGUAGES)
            pages |= _source_pages([f"{path}/{name}" for name in names])
            body = "\n".join(f"- [{name}]({item.name}/{name}.md)" for name in names)
        else:
            body = f"````{LANGUAGES.get(item.suffix, 'text')}\n{item.read_text(encoding='utf-8')}\n````"
        pages[uri] = f"# `{path}`\n\n{body}\n"
    return pages
