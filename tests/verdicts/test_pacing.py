"""The suite on a long lazy series holds only a few windows, and gives what it gives in memory."""

import dask
import numpy as np
import xarray as xr
from dask.callbacks import Callback

import quakelazy as ql
from quakelazy.evaluation.shared import passes
from quakelazy.verdicts import suite
from tests import make

GRID = ql.Grid((34, 36), (-118, -116), 0.5)
DAYS = np.arange("2000-01-01", "2000-02-20", dtype="datetime64[D]")


def test_the_tests_keep_in_step_and_give_the_numbers_of_a_forecast_in_memory(monkeypatch):
    monkeypatch.setattr(passes, "_MOST_WINDOWS", 2)
    monkeypatch.setattr(suite, "_WINDOWS_IN_STAGE", 2)
    cells = xr.DataArray(GRID.area, GRID.coords, ("lat", "lon")).chunk()
    one = ql.forecast_from_map(cells, total=300, start="2000", end="2001", law=ql.gutenberg_richter((3, 5, 0.5)))
    series = ql.rescale(one, start=DAYS, end="1D")
    assert series.chunksizes["time"] == (1,) * 50
    events = make.scattered(40, GRID, start="2000-01-01", end="2000-02-20")
    held = []

    def count(key, result, graph, state, worker):
        held.append(sum(name[0].startswith(("batch_rates", "window_states")) for name in state["cache"]))

    options = {"tests": ["N", "L", "S"], "simulations": 3, "seed": 0}
    with dask.config.set(scheduler="sync"), Callback(posttask=count):
        lazy = ql.evaluate({"flat": series}, events, **options)
    assert 0 < max(held) <= 10  # of 25 batches, each with its rates and the states of three tests
    xr.testing.assert_identical(lazy, ql.evaluate({"flat": series.compute()}, events, **options))
