"""The code in the manual runs, its links lead somewhere, and its API page is the public interface."""

import inspect
import os
import re
import subprocess
import sys
from pathlib import Path

import pytest

import quakelazy as ql
from tests.conftest import ROOT
from tests.fdsn_server import serving

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
# `python` and `sh` blocks run, and a `toml` block is saved under the name in its first comment. `console` blocks
# and those after <!-- not run --> need a network or a cluster.
BLOCK = re.compile(r"(?<!<!-- not run -->\n)```(python|sh|toml)\n(.*?)```", re.DOTALL)
SLOW = ("tutorial.md", "testing.md", "long-term.md", "aftershocks.md", "experiments.md")
WITH_CODE = [
    pytest.param(page, marks=[pytest.mark.slow] if page.name in SLOW else [])
    for page in PAGES
    if BLOCK.search(page.read_text())
]


@pytest.mark.parametrize("page", WITH_CODE, ids=lambda page: page.name)
def test_the_code_runs(page, tmp_path, monkeypatch, request):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("PATH", f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}")
    names = {}
    for language, code in BLOCK.findall(page.read_text()):
        if language == "python":
            exec(compile(code, page.name, "exec"), names)
        elif language == "toml":
            Path(re.match(r"# (\S+)", code)[1]).write_text(code)
        else:
            with serving(request.getfixturevalue("california")) as usgs:
                script = code.replace("quakelazy fetch", f"quakelazy fetch --service {usgs.url}")
                result = subprocess.run(["bash", "-ec", script], capture_output=True, text=True, check=False)
            assert result.returncode == 0, result.stderr


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_to_files_and_headings(page):
    for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
        file = page.parent / target if target else page
        assert file.exists(), target
        if anchor:
            headings = re.findall(r"(?m)^#+ (.*)", file.read_text())
            assert anchor in [re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings]


@pytest.mark.parametrize("listing", ["docs/index.md", "mkdocs.yml"])
def test_every_page_is_listed(listing):
    listed = set(re.findall(r"[\w/-]+\.md", (ROOT / listing).read_text()))
    assert {page.name for page in PAGES} - listed <= {"README.md", "index.md"}


@pytest.mark.slow
def test_the_notebook_runs_to_a_verdict(tmp_path):
    nbclient = pytest.importorskip("nbclient", reason="it comes with the dev extra")
    nbformat = pytest.importorskip("nbformat")
    notebook = nbformat.read(ROOT / "docs/notebook.ipynb", as_version=4)
    code = [cell for cell in notebook.cells if cell.cell_type == "code"]
    assert not any(cell.outputs for cell in code)
    nbclient.execute(notebook, cwd=str(tmp_path))
    outputs = [output for cell in code for output in cell.outputs]
    printed = "".join(output.get("text", "") for output in outputs)
    assert "uniform: Consistent" in printed
    assert "smoothed: Consistent with the earthquakes. Better than uniform." in printed
    assert sum("image/png" in output.get("data", {}) for output in outputs) == 4


def spelt(name, function):
    signature = inspect.signature(function)
    plain = [one.replace(annotation=one.empty) for one in signature.parameters.values()]
    return f"{name}{signature.replace(parameters=plain, return_annotation=signature.empty)}".replace("'", '"')


def test_the_api_page_lists_every_public_call_as_it_is():
    public = {name: getattr(ql, name) for name in ql.__all__} | {
        f"plot.{name}": getattr(ql.plot, name) for name in ql.plot.__all__
    }
    public |= {f"Grid.{name}": getattr(ql.Grid, name) for name in ("named", "from_polygon")}
    public["Quadtree.from_catalog"] = ql.Quadtree.from_catalog
    calls = {spelt(name, item) for name, item in public.items() if callable(item) and not name.startswith("Input")}
    assert set(re.findall(r"(?m)^\| `([\w.]+\(.*?\))` \|", (ROOT / "docs/api.md").read_text())) == calls
