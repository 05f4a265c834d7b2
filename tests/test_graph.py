"""The parts of Dask's graphs that we read ourselves. Dask does not promise to keep them."""

import dask.array as da
import numpy as np
import xarray as xr

from quakelazy.graph import Graph, Recipe
from quakelazy.grid.labels import check_dims
from tests import make


def test_a_recipe_takes_over_the_tasks_that_make_a_block():
    array = da.arange(6, chunks=3) * 2
    recipe = Graph("test", after=[array]).recipes(array)[(1,)]
    changed = "Dask's tasks or their dependencies look different: see _recipe in graph.py"
    assert isinstance(recipe, Recipe), changed
    assert len(recipe.tasks) == 2, changed
    assert recipe().tolist() == [6, 8, 10], changed


def test_lazy_labels_are_read_without_a_scheduler():
    forecast = make.forecast(np.ones((3, 4, 1)))
    forecast = forecast.assign_coords(region=forecast.lat > forecast.lon, time=forecast.time.chunk())
    with make.no_compute():
        checked = check_dims("the forecast", forecast.chunk(lat=2, lon=3), forecast.dims, "")
        changed = "Dask's graphs look different: see _read_now in grid/labels.py"
        assert [coord.chunks for coord in checked.coords.values()] == [None] * 6, changed
    xr.testing.assert_identical(checked, forecast)
