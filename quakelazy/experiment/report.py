"""The report: one HTML file that needs nothing else."""

from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import NamedTuple

from quakelazy.evaluation.declaration import Table
from quakelazy.experiment.cache import Cache
from quakelazy.experiment.scoring import Group, Pictures, draw_groups
from quakelazy.files import AnyPath, remove, write_file
from quakelazy.notes import Note
from quakelazy.verdicts.evaluation import Evaluation
from quakelazy.verdicts.page import render_page
from quakelazy.verdicts.tables import ScoreTable, further_tables, score_tables

_MOST_ALIKE = 5


class _Section(NamedTuple):
    evaluation: Evaluation
    score_tables: list[ScoreTable]
    further_tables: list[Table]
    pictures: Pictures


def write_report(
    folder: AnyPath,
    title: str,
    groups: list[Group],
    evaluations: list[Evaluation],
    provenance: Mapping[str, object],
    notes: list[Note],
    cache: Cache,
) -> None:
    drawn = zip(evaluations, draw_groups(groups, evaluations, cache), strict=True)
    sections = [_Section(one, score_tables(one), further_tables(one), pictures) for one, pictures in drawn]
    _write_figures(folder / "figures", sections, cache)
    page = render_page(
        "quakelazy.experiment",
        "report.html.j2",
        title=title,
        sections=sections,
        settings=evaluations[0].suite.settings,
        provenance=provenance,
        notes=notes,
    )
    write_file(folder / "report.html", page)


def _write_figures(folder: AnyPath, sections: list[_Section], cache: Cache) -> None:
    """Replace the figures of the run before, and leave any other files alone."""
    files: dict[str, bytes] = {}
    for number, section in enumerate(sections, 1):
        prefix = f"{number}-" if len(sections) > 1 else ""
        files |= {f"{prefix}{picture['stem']}.png": picture["png"] for picture in section.pictures}
    for name in cache.read_json("figures.json") or ():
        remove(folder / Path(name).name)
    for name, png in files.items():
        write_file(folder / name, png)
    cache.write_json("figures.json", list(files))


def condensed(notes: Iterable[Note]) -> list[Note]:
    """Of many notes of one kind, as those of daily windows are, the first and the last.

    >>> [str(note) for note in condensed(Note.of("no events on day {day}", day=day) for day in range(10))]
    ['no events on day 0', 'no events on day 9 (and 8 more such notes, which provenance.json lists)']
    """
    by_kind: dict[str, list[Note]] = {}
    for note in notes:
        by_kind.setdefault(note.kind, []).append(note)
    shown = []
    for alike in by_kind.values():
        if len(alike) > _MOST_ALIKE:
            kind = "{last} (and {more:,} more such notes, which provenance.json lists)"
            alike = [alike[0], Note.of(kind, last=alike[-1], more=len(alike) - 2)]
        shown += alike
    return shown
