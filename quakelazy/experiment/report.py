"""The report: one HTML file that needs nothing else."""

import base64
import json
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import jinja2
import numpy as np
import polars as pl
import xarray as xr

from quakelazy.experiment.cache import Cache
from quakelazy.experiment.description import Description
from quakelazy.experiment.figures import pictures
from quakelazy.experiment.scoring import Scores, Scoring, without_overlap
from quakelazy.experiment.tables import further_tables
from quakelazy.experiment.verdicts import headings, verdicts
from quakelazy.files import writing
from quakelazy.forecast.convention import periods
from quakelazy.results import time_text


@dataclass(frozen=True)
class Group:
    """Models that are tested together: one class of events, from one date on."""

    event_class: str
    forecasts: Mapping[str, xr.DataArray]
    targets: pl.DataFrame
    scores: Scores

    @property
    def first(self) -> xr.DataArray:
        return next(iter(self.forecasts.values()))

    @property
    def start(self) -> np.datetime64:
        return periods(self.first)[0][0]

    @property
    def end(self) -> np.datetime64:
        return periods(self.first)[1].max()

    @property
    def title(self) -> str:
        events = "Earthquakes" if self.event_class == "all" else "Mainshocks"
        return f"{events} of M ≥ {float(self.first.mag[0]):g}, {time_text(self.start)} to {time_text(self.end)}"

    @property
    def heading(self) -> str:
        return f"{self.title}. {self.windows}".rstrip(". ")

    @property
    def windows(self) -> str:
        count, apart = self.first.sizes.get("time", 1), without_overlap(self.first).sizes.get("time", 1)
        if apart < count:
            return (
                f"Of {count} overlapping windows, the {apart} that do not overlap are cumulated; reliability uses all."
            )
        return f"Scores are cumulated over {count} windows." * (count > 1)


def write_report(
    folder: Path, description: Description, groups: list[Group], provenance: Any, notes: list[str], cache: Cache
) -> None:
    scoring, index = description.tests.scoring(description.seed), cache.path("figures.json")
    sections = [_section(group, scoring) for group in groups]
    files = {
        f"{n}-" * (len(groups) > 1) + f"{picture.stem}.png": picture.png
        for n, one in enumerate(sections, 1)
        for picture in one["pictures"]
    }
    for name in json.loads(index.read_text()) if index.exists() else []:
        (folder / "figures" / Path(name).name).unlink(missing_ok=True)
    for name, png in files.items():
        with writing(folder / "figures" / name, overwrite=True) as scratch:
            scratch.write_bytes(png)
    index.write_text(json.dumps(list(files)))
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("quakelazy.experiment", "."),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
    )
    environment.filters["base64"] = lambda data: base64.b64encode(data).decode()
    page = environment.get_template("report.html.j2").render(
        title=description.title, sections=sections, scoring=scoring, provenance=provenance, notes=notes
    )
    with writing(folder / "report.html", overwrite=True) as scratch:
        scratch.write_text(page, encoding="utf-8")


def _section(group: Group, scoring: Scoring) -> dict[str, Any]:
    names = list(group.forecasts)
    rows = verdicts(names, group.scores, scoring)
    return {
        "title": group.title,
        "windows": group.windows,
        "rows": rows,
        "headings": headings(rows),
        "reference": scoring.reference_among(names),
        "pictures": pictures(group.forecasts, group.targets, group.scores, scoring),
        "tables": further_tables(names, group.scores, scoring),
    }
