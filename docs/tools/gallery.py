"""Remake the figures of docs/gallery.md from the real catalogs: python docs/tools/gallery.py [EXAMPLE...]

The page says which figures are wanted: ``gallery/world/world.png`` is the world.png that examples/world.py writes.
"""

import os
import re
import subprocess
import sys
import tempfile
from collections import defaultdict
from pathlib import Path

from PIL import Image

ROOT = Path(__file__).resolve().parents[2]
DATA = Path(os.environ.get("QUAKELAZY_DATA", ROOT.parent / "shared" / "data")).resolve()
CALIFORNIA = "california/m3_1932_2010.csv"
OTHER_INPUTS = {
    "taiwan": "taiwan/cwb_m3_1990_2018.csv",
    "world": "global/kaggle_significant_1965_2016.csv",
    "kaikoura": "catalog_forecasts",
    "world_quadtree": ".",
}
FURTHER_FILES = {
    "relm_models": {
        "--targets": "relm/relm_targets_zechar2013.txt",
        "--submitted-cells": "relm/holliday_pi_cells_digitised.csv",
    }
}
LARGEST_PIXELS = (1800, 900)


def wanted_figures() -> dict[str, list[str]]:
    page = (ROOT / "docs" / "gallery.md").read_text(encoding="utf-8")
    figures = defaultdict(list)
    for example, figure in re.findall(r"gallery/([\w-]+)/([\w-]+\.png)", page):
        figures[example].append(figure)
    return figures


def run(example: str, folder: Path) -> None:
    catalog = DATA / OTHER_INPUTS.get(example, CALIFORNIA)
    if not catalog.exists():
        sys.exit(f"{catalog} does not exist; set QUAKELAZY_DATA to the folder of the real catalogs")
    script = ROOT / "examples" / f"{example}.py"
    experiment = ["-m", "quakelazy", "run", script.with_suffix(".toml"), "--catalog", catalog, "--out", folder]
    arguments = [script, catalog] if script.exists() else experiment
    for flag, file in FURTHER_FILES.get(example, {}).items():
        arguments += [flag, DATA / file]
    subprocess.run([sys.executable, *arguments], cwd=folder, check=True)


def keep(example: str, figure: str, folder: Path) -> None:
    """Copy a figure into the manual, with 256 colours to keep the repository small."""
    written = {file.name: file for file in folder.rglob("*.png")}
    if figure not in written:
        sys.exit(f"{example} wrote no {figure}, but {', '.join(sorted(written))}; mend docs/gallery.md")
    image = Image.open(written[figure]).convert("RGB")
    image.thumbnail(LARGEST_PIXELS, Image.Resampling.LANCZOS)
    target = ROOT / "docs" / "gallery" / example / figure
    target.parent.mkdir(parents=True, exist_ok=True)
    image.quantize(256, Image.Quantize.MAXCOVERAGE, kmeans=1).save(target, optimize=True)


def main() -> None:
    figures = wanted_figures()
    for example in sys.argv[1:] or list(figures):
        if example not in figures:
            sys.exit(f"the gallery has no example {example}; choose from {', '.join(figures)}")
        with tempfile.TemporaryDirectory() as scratch:
            run(example, Path(scratch))
            for figure in figures[example]:
                keep(example, figure, Path(scratch))


if __name__ == "__main__":
    main()
