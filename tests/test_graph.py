"""The parts of Dask's graphs that we read ourselves. Dask does not promise to keep them."""

import tracemalloc

import dask.array as da
import numpy as np
import xarray as xr

from quakelazy.graph import Graph
from quakelazy.grid.labels import check_dims
from quakelazy.internals.recipes import Recipe, block_recipe
from tests import make


def test_a_recipe_takes_over_the_tasks_that_make_a_block():
    array = da.arange(6, chunks=3) * 2
    recipe = Graph("test", after=[array]).recipes(array)[(1,)]
    changed = "Dask's tasks or their dependencies look different: see block_recipe in recipes.py"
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


def test_what_a_recipe_starts_from_is_not_fused_away():
    maps = da.ones((2, 2), chunks=1) * 3
    series = maps * da.arange(2, chunks=1)[:, None, None]
    graph = Graph("test", after=[series])
    totals = [graph.add(np.sum, graph.inline(Recipe.__call__, recipe)) for recipe in graph.recipes(series).values()]
    assert graph.array([graph.add(np.array, totals)], ((8,),), float).compute().tolist() == [0] * 4 + [3] * 4


def test_a_recipe_sees_through_concat():
    array = da.concatenate([da.ones(2) * 2, da.ones(2) * 3])
    recipe = Graph("test", after=[array]).recipes(array)[(1,)]
    assert isinstance(recipe, Recipe), "Dask passes blocks on in another way: see _is_work in recipes.py"
    assert recipe().tolist() == [3, 3]


def test_a_recipe_holds_one_bulky_tile_at_a_time():
    cells = da.ones((1, 40, 40), chunks=(1, 40, 40)).rechunk((1, 10, 10))
    rates = cells[..., None] * da.ones(1000)
    totals = (rates.sum(axis=3) + np.isnan(rates).sum(axis=3)).rechunk(-1)
    totals = da.concatenate([totals, da.zeros_like(totals)])
    recipe = Graph("test", after=[totals]).row_recipes(totals)[0]
    tracemalloc.start()
    made = recipe()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert (made == 1000).all()
    assert peak < 3 * rates.nbytes / rates.npartitions


def test_a_recipe_leaves_a_rechunking_between_workers_to_the_scheduler():
    moved = da.ones((4, 4), chunks=(1, 4)).rechunk((4, 1), method="p2p")
    doubled = moved * 2
    recipe = block_recipe(dict(doubled.__dask_graph__()), (doubled.name, 0, 0), 3)
    changed = "Dask rechunks between workers in another way: see is_cluster_step in recipes.py"
    assert list(recipe.inputs) == [(moved.name, 0, 0)], changed
