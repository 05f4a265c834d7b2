"""A long series is scored in batches. Here the batches are made tiny, so that a short one is too."""

import tracemalloc

import numpy as np
import pytest
import xarray as xr

import quakelazy as ql
from quakelazy.forecast.ranking import height_at
from quakelazy.graph import Graph
from tests import make

GRID = ql.Grid.named("global", step=20)
FINE_GRID = ql.Grid.named("global", step=1.5)
DRAWS = {"simulations": 40, "seed": 0}


def in_batches(monkeypatch, cells):
    monkeypatch.setattr("quakelazy.evaluation.shared.batches.MOST_HELD", cells)
    monkeypatch.setattr("quakelazy.evaluation.shared.batches.CELLS_IN_BATCH", cells)
    monkeypatch.setattr("quakelazy.evaluation.shared.passes._MOST_WINDOWS", 1)
    monkeypatch.setattr("quakelazy.evaluation.reliability.passes._MOST_RANGES", cells // 8)
    monkeypatch.setattr("quakelazy.evaluation.ranking.scoring._CORNERS_IN_ALL", 700)
    monkeypatch.setattr("quakelazy.evaluation.ranking.scoring._LEAST_CORNERS", 2)
    monkeypatch.setattr("quakelazy.forecast.convention._IN_MEMORY_BYTES", 0)


def rates_of(window, shape):
    """Half of the cells tie, and some are masked."""
    random = np.random.default_rng(window)
    rates = np.where(random.random(shape) < 0.5, random.integers(0, 4, shape), random.lognormal(0, 1, shape))
    return np.where(random.random(shape) < 0.1, np.nan, rates / rates.size)


def series(grid, windows, days=(10, 7)):
    """As a model makes it, with a task for each window's map; and its catalog."""
    graph = Graph("maps", grid, windows, lazy=True)
    maps = graph.tiled([graph.add(rates_of, n, grid.shape) for n in range(windows)], tuple((n,) for n in grid.shape))
    starts = np.datetime64("2000-01-01", "us") + np.arange(windows) * np.timedelta64(10, "D")
    ends = starts + np.resize(days, windows) * np.timedelta64(1, "D")
    coords = {**grid.coords, "time": starts, "time_end": ("time", ends), "mag": [5.0, 6.0]}
    random = np.random.default_rng(0)
    times = starts[0] + random.integers(0, 50, 30) * np.timedelta64(1, "D")
    events = make.catalog(*zip(times, *random.uniform([-80, -180, 5], [80, 180, 7], (30, 3)).T, strict=True))
    return xr.DataArray(maps[..., None] * np.array([2.0, 1.0]), coords, ("time", "lat", "lon", "mag")), events


@pytest.mark.parametrize("pooled", [True, False])
@pytest.mark.parametrize(
    ("test", "options", "x", "y"),
    [
        (ql.molchan, {}, "alarm_fraction", "miss_rate"),
        (ql.roc, {"moore": True, "f_max": 0.4}, "false_alarm_rate", "hit_rate"),
    ],
)
def test_the_corners_give_the_whole_curve(test, options, x, y, pooled, monkeypatch):
    forecast, events = series(GRID, 5)
    counts = ql.observe(events, forecast.fillna(1)).compute()
    whole = test(forecast, counts, pooled=pooled, **options).compute()
    in_batches(monkeypatch, 400)
    corners = test(forecast, counts, pooled=pooled, **options).compute()

    assert corners.sizes["point"] < whole.sizes["point"]
    xr.testing.assert_allclose(corners.drop_dims("point"), whole.drop_dims("point"), rtol=1e-12)
    short, full = (curve if pooled else curve.isel(time=1) for curve in (corners, whole))
    at = np.linspace(0.001, 0.999, 500) ** 2
    np.testing.assert_allclose(*(height_at(one[x].values, one[y].values, at) for one in (short, full)), atol=1e-12)
    same_threshold = np.searchsorted(-full.threshold.values, -short.threshold.values)
    xr.testing.assert_allclose(short, full.isel(point=same_threshold), rtol=1e-12)


def test_too_many_corners_are_thinned_and_the_area_stays_exact(monkeypatch):
    forecast, events = series(GRID, 5)
    counts = ql.observe(events, forecast)
    whole = ql.molchan(forecast, counts, pooled=True).compute()
    in_batches(monkeypatch, 400)
    monkeypatch.setattr("quakelazy.evaluation.ranking.scoring._CORNERS_IN_ALL", 6)
    thinned = ql.molchan(forecast, counts, pooled=True).compute()
    assert thinned.miss_rate.values[[0, 5]].tolist() == [1, 0]
    assert float(thinned.area_skill) == pytest.approx(float(whole.area_skill), rel=1e-12)


def test_batches_change_no_other_result(monkeypatch):
    forecast, events = series(GRID, 5, days=(45, 7, 25))
    alarm = forecast.sum("mag") > 0.03

    def results():
        return [
            ql.contingency(alarm, ql.observe(events, forecast), moore=True, pooled=True),
            ql.reliability(forecast, events, groups=alarm, **DRAWS),
            ql.reliability(forecast.compute().chunk(time=2), events, **DRAWS),
            ql.catalog_uncertainty(ql.n_test, forecast, events, catalogs=2, seed=0),
            *(ql.reliability(forecast, events, view=view, **DRAWS) for view in ("combined", "spatial", "temporal")),
        ]

    at_once = [result.compute() for result in results()]
    in_batches(monkeypatch, 400)
    for result, expected in zip(results(), at_once, strict=True):
        xr.testing.assert_identical(result.compute(), expected)


@pytest.mark.parametrize(
    "evaluation",
    [
        lambda forecast, events: ql.molchan(forecast, ql.observe(events, forecast), pooled=True),
        lambda forecast, events: ql.roc(forecast, ql.observe(events, forecast)),
        lambda forecast, events: ql.reliability(forecast, events, **DRAWS),
        lambda forecast, events: ql.residuals(forecast, events, cumulative=True).isel(time=-1),
    ],
    ids=["molchan", "roc", "reliability", "residuals"],
)
def test_more_windows_need_no_more_maps_in_memory(evaluation, monkeypatch):
    cells = FINE_GRID.shape[0] * FINE_GRID.shape[1]
    in_batches(monkeypatch, cells)
    evaluation(*series(GRID, 2)).compute()  # loads the kernels
    peaks = []
    for windows in (4, 20):
        result = evaluation(*series(FINE_GRID, windows))
        tracemalloc.start()
        result.compute(scheduler="sync")
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    more_maps = (peaks[1] - peaks[0]) / (8 * cells)
    assert more_maps < 6  # of 16, and the graph grows too
