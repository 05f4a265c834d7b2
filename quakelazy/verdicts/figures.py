"""The figures of an evaluation, as PNG."""

import operator
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import polars as pl
import xarray as xr

from quakelazy import plot
from quakelazy.evaluation.shared.submission import Aspect, Submission
from quakelazy.evaluation.shared.wiring import ForecastWithTargets
from quakelazy.grid.geometry import any_grid_of
from quakelazy.grid.labels import cell_coords
from quakelazy.plot.maps import comparable_rates, figure_size, rate_limits
from quakelazy.plot.render import render
from quakelazy.results import Array
from quakelazy.verdicts.evaluation import Evaluation
from quakelazy.verdicts.file_names import slugs

_WIDE_INCHES = 9


class Picture(NamedTuple):
    section: str
    stem: str
    caption: str
    png: bytes
    wide: bool = False


def pictures(evaluation: Evaluation) -> list[Picture]:
    return [*map_pictures(evaluation), *score_pictures(evaluation)]


def map_pictures(evaluation: Evaluation) -> Iterator[Picture]:
    models = {
        name: model.without_overlap for name, model in evaluation.models.items() if Aspect.RANKING in model.states
    }
    maps = {name: _whole_period(model) for name, model in models.items()}
    with_rates = [name for name, model in models.items() if Aspect.NUMBER in model.states]
    labels = dict.fromkeys(maps, "relative score")
    for name in with_rates:
        maps[name], labels[name] = comparable_rates(maps[name])
    shared_limits = rate_limits(np.ravel([_positive_range(maps[name].values) for name in with_rates]))
    for name, stem in slugs(maps).items():
        cells = maps[name]
        placed = models[name].targets
        targets = pl.DataFrame(placed.events.take(~np.isnan(cells.values.ravel()[placed.cell]))._asdict())
        limits = shared_limits if name in with_rates else None
        width, height = figure_size(any_grid_of(cells))
        png = render(
            plot.forecast_map,
            cells,
            events=targets,
            title=name,
            label=labels[name],
            scale="log" if name in with_rates else None,
            limits=limits,
            size=(width, height),
        )
        summed = " summed over its windows," if "time" in models[name].forecast.dims else ""
        mean = " the mean of its catalogs," if models[name].catalogs else ""
        caption = f"{name},{mean}{summed} with its {targets.height:,} target earthquakes as circles."
        yield Picture("Maps", f"map-{stem}", caption, png, wide=width > _WIDE_INCHES)


def _positive_range(rates: Array) -> tuple[float, float]:
    positive = rates[rates > 0]
    return (positive.min(), positive.max()) if positive.size else (0.0, 0.0)


def _whole_period(model: Submission) -> xr.DataArray:
    """In single precision, since the maps of all models are held until their common scale is known."""
    tested = ForecastWithTargets(model.forecast, model.targets)
    graph = tested.start("whole-period")
    shape = model.forecast.shape[-3:-1]
    cells = graph.array([tested.summed_cells(graph)], tuple((size,) for size in shape), np.float64)
    return xr.DataArray(np.asarray(cells, np.float32), cell_coords(model.forecast), ("lat", "lon"))


def score_pictures(evaluation: Evaluation) -> Iterator[Picture]:
    for test, results in evaluation.results:
        for figure in test.figures(results, evaluation.context) if test.figures else ():
            draw = operator.attrgetter(figure.draw)(plot) if isinstance(figure.draw, str) else figure.draw
            png = render(draw, figure.results, size=figure.size, format="png", **figure.options)
            yield Picture(figure.section, figure.stem, figure.caption, png)
