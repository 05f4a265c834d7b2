"""The report: one HTML file that needs nothing else."""

import json
from collections.abc import Mapping
from pathlib import Path
from typing import NamedTuple

from quakelazy.evaluation.declaration import Table
from quakelazy.experiment.cache import Cache
from quakelazy.files import AnyPath, remove, write_file
from quakelazy.plot.page import render_page
from quakelazy.verdicts.evaluation import Evaluation
from quakelazy.verdicts.figures import Picture, pictures
from quakelazy.verdicts.tables import ScoreTable, further_tables, score_tables


class _Section(NamedTuple):
    contest: Evaluation
    score_tables: list[ScoreTable]
    further_tables: list[Table]
    pictures: list[Picture]


def write_report(
    folder: AnyPath,
    title: str,
    contests: list[Evaluation],
    provenance: Mapping[str, object],
    notes: list[str],
    cache: Cache,
) -> None:
    sections = [_Section(one, score_tables(one), further_tables(one), pictures(one)) for one in contests]
    _write_figures(folder / "figures", sections, cache)
    page = render_page(
        "quakelazy.experiment",
        "report.html.j2",
        title=title,
        sections=sections,
        settings=contests[0].battery.settings,
        provenance=provenance,
        notes=notes,
    )
    write_file(folder / "report.html", page)


def _write_figures(folder: AnyPath, sections: list[_Section], cache: Cache) -> None:
    """Replace the figures of the run before, and leave any other files alone."""
    files: dict[str, bytes] = {}
    for number, section in enumerate(sections, 1):
        prefix = f"{number}-" if len(sections) > 1 else ""
        files |= {f"{prefix}{picture.stem}.png": picture.png for picture in section.pictures}
    index = cache.path("figures.json")
    if index.exists():
        for name in json.loads(index.read_bytes()):
            remove(folder / Path(name).name)
    for name, png in files.items():
        write_file(folder / name, png)
    write_file(index, json.dumps(list(files)))
