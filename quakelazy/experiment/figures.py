"""The figures of a set of forecasts and their scores, as PNG."""

import io
import warnings
from collections.abc import Callable, Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np
import polars as pl
import xarray as xr
from matplotlib.figure import Figure

from quakelazy import plot
from quakelazy.catalog.schema import Catalog
from quakelazy.errors import check_choice
from quakelazy.experiment.forecasts import slugs
from quakelazy.experiment.scoring import SIMULATED, Scores, Scoring, without_overlap
from quakelazy.experiment.tables import skill_gains
from quakelazy.forecast.convention import as_map, periods
from quakelazy.forecast.observe import place
from quakelazy.grid.labels import grid_of
from quakelazy.plot.maps import figure_size, rate_limits

MAPS, RANKING, CONSISTENCY, COMPARISON, RELIABILITY = (
    "Maps",
    "Ranking of cells",
    "Consistency",
    "Comparison",
    "Reliability",
)


class Picture(NamedTuple):
    section: str
    stem: str
    caption: str
    png: bytes
    wide: bool = False


def render(
    draw: Callable[..., Any], *args: Any, size: tuple[float, float] = (5.2, 4.6), format: str = "png", **options: Any
) -> bytes:
    figure, buffer = Figure(figsize=size, layout="compressed"), io.BytesIO()
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")  # the caption has the name in full
        draw(*args, **options, ax=figure.subplots())
        figure.savefig(buffer, format=check_choice("the figure's file type", format, ["png", "pdf", "svg"]), dpi=130)
    return buffer.getvalue()


def pictures(forecasts: Mapping[str, xr.DataArray], events: Catalog, scores: Scores, scoring: Scoring) -> list[Picture]:
    return [*_maps(forecasts, events), *_tests(scores, scoring, scoring.reference_among(forecasts))]


def _maps(forecasts: Mapping[str, xr.DataArray], events: Catalog) -> Iterator[Picture]:
    maps, targets = {}, {}
    for name, forecast in forecasts.items():
        forecast = without_overlap(forecast)
        cells = as_map(name, forecast)
        maps[name] = (cells.sum("time", min_count=1) if "time" in cells.dims else cells).compute()
        maps[name].attrs = {"long_name": "expected earthquakes per cell"}
        placed = place(events, forecast)
        targets[name] = pl.DataFrame(placed.events.take(~np.isnan(maps[name].values.ravel()[placed.cell]))._asdict())
    limits = rate_limits(np.concatenate([cells.values.ravel() for cells in maps.values()]))
    for name, stem in slugs(maps).items():
        size = figure_size(grid_of(maps[name]))
        png = render(plot.forecast_map, maps[name], events=targets[name], title=name, limits=limits, size=size)
        summed = " summed over its windows," * (len(periods(forecasts[name])[0]) > 1)
        yield Picture(
            MAPS,
            f"map-{stem}",
            f"{name},{summed} with its {targets[name].height:,} target earthquakes as circles.",
            png,
            size[0] > 9,
        )


def _tests(scores: Scores, scoring: Scoring, reference: str) -> Iterator[Picture]:
    if "ROC" in scores:
        yield Picture(
            RANKING,
            "roc",
            "ROC curves, with their areas. Nearer the top left is better.",
            render(plot.roc, scores["ROC"]),
        )
    if "Molchan" in scores:
        caption = "Molchan curves, with their area skill scores. Nearer the bottom left is better."
        yield Picture(RANKING, "molchan", caption, render(plot.molchan, scores["Molchan"]))
    if "contingency" in scores and len(scores.get("ROC", ())) > 1:
        caption = f"Gain in ROC skill over {reference}. Above 0 is better."
        yield Picture(RANKING, "roc-gain", caption, render(plot.roc_gain, skill_gains(scores, scoring, reference)))
    for test in (test for test in ("N", *SIMULATED, "T") if test in scores):
        size = (5.2, 1.3 + 0.5 * len(scores[test]))
        if test == "T":
            caption = f"Information gain over {reference}, with {1 - scoring.significance:.0%} intervals."
            yield Picture(
                COMPARISON, "t-test", caption, render(plot.comparison, scores[test], reference=reference, size=size)
            )
        else:
            png = render(
                plot.n_test if test == "N" else plot.consistency,
                scores[test],
                size=size,
                significance=scoring.significance,
            )
            yield Picture(
                CONSISTENCY,
                f"{test.lower()}-test",
                f"{test}-test. A bar is what a model allows; a cross is a rejection.",
                png,
            )
    if "reliability" in scores:
        caption = "Observed against forecast frequency. Bars hold 68% of the model's own catalogs."
        yield Picture(
            RELIABILITY, "reliability", caption, render(plot.reliability, scores["reliability"], size=(5.6, 5.4))
        )
