import pickle
from decimal import Decimal

import numpy as np
import pytest
import shapely
from hypothesis import given
from hypothesis import strategies as st

import quakelazy as ql
from quakelazy.grid.bins import magnitude_bin, magnitude_edges
from quakelazy.grid.labels import grid_of
from tests import make


@pytest.mark.parametrize(
    ("name", "file", "cells"), [("relm", "RELMTestArea.dat", 7682), ("relm-collection", "RELMCollectionArea.dat", 9751)]
)
def test_relm_regions_match_the_official_lists_cell_for_cell(data, name, file, cells):
    grid, listed = ql.Grid.named(name), np.loadtxt(data / "relm" / file)
    row, col = np.nonzero(grid.region)
    assert set(zip(grid.lon[col], grid.lat[row], strict=True)) == set(map(tuple, listed.round(2)))
    assert len(row) == cells


@pytest.mark.parametrize("dtype", [np.float64, np.float32])
def test_every_edge_belongs_to_the_bin_above(dtype):
    def spelt(first, count):
        return np.array([str(Decimal(first) + Decimal("0.1") * k) for k in range(count)]).astype(dtype)

    world = ql.Grid.named("global")
    assert (world.locate(spelt("-90", 1800), np.zeros(1800))[0] == np.arange(1800)).all()
    assert (world.locate(np.zeros(3600), spelt("-180", 3600))[1] == np.arange(3600)).all()
    assert (world.locate(np.zeros(1800), spelt("180", 1800))[1] == np.arange(1800)).all()
    assert (magnitude_bin(spelt("4.95", 41), magnitude_edges((4.95, 8.95, 0.1))) == np.arange(41)).all()


def test_just_below_an_edge_is_in_the_bin_below():
    assert magnitude_bin([5.049999, 4.949999, np.nan, 12], magnitude_edges((4.95, 5.15, 0.1))).tolist() == [
        0,
        -1,
        -1,
        2,
    ]


def test_poles_and_the_antimeridian():
    row, col = ql.Grid.named("global", step=1).locate([90, -90, 0, 0], [180, -180, 360, 179.999])
    assert (row.tolist(), col.tolist()) == ([179, 0, 90, 90], [0, 0, 180, 359])
    assert ql.Grid((0, 10), (0, 10), 1).locate([10, 5], [5, 10])[0].tolist() == [-1, -1]


def test_spellings_of_one_box_are_one_grid():
    assert ql.Grid((-50, -30), (165, 185)) == ql.Grid((-50, -30), (165, -175))
    assert ql.Grid((31.5, 43), (234.6, 246.9)) == ql.Grid((31.5, 43), (-125.4, -113.1))
    assert ql.Grid((-50, -30), (165, -175), 1).locate([-40, -40], [-179.5, 180.5])[1].tolist() == [15, 15]


def test_areas_add_up_to_the_sphere():
    assert ql.Grid.named("global", step=2).area.sum() == pytest.approx(4 * np.pi * 6371**2)


def test_polygons_may_cross_180_and_have_holes():
    crossing = ql.Grid.from_polygon([(178, -2), (-178, -2), (-178, 2), (178, 2)], step=1)
    assert crossing == ql.Grid((-2, 2), (178, 182), 1)
    ring = shapely.box(0, 0, 3, 3).difference(shapely.box(1, 1, 2, 2))
    assert ql.Grid.from_polygon(ring, step=1).region.sum() == 8


@given(
    st.integers(-80, 70),
    st.integers(-180, 359),
    st.sampled_from([0.05, 0.1, 0.25, 1 / 3, 2]),
    st.integers(1, 5),
    st.integers(1, 5),
)
def test_a_grid_is_recovered_from_its_labels(south, west, step, rows, cols):
    grid = ql.Grid((south, south + rows * step), (west, west + cols * step), step)
    assert grid_of(make.cube(make.catalog(), grid)) == grid == pickle.loads(pickle.dumps(grid))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"lat": (-125, -113), "lon": (31, 43)}, "swapped"),
        ({"lat": (43, 31), "lon": (0, 1)}, "south below north"),
        ({"lat": (0, 1.05), "lon": (0, 1)}, "end it at 1 or 1.1"),
        ({"lat": (0, 1), "lon": (5, 5)}, "not equal"),
        ({"lat": (0, 1), "lon": (0, 1), "step": 0}, "above 0"),
        ({"lat": (0, np.nan), "lon": (0, 1)}, "finite"),
        ({"lat": (-90, 90), "lon": (-180, 180), "step": 1e-6}, "limit of 200,000,000"),
    ],
)
def test_bad_grids_say_why(options, message):
    with pytest.raises(ql.InputError, match=message):
        ql.Grid(**options)


def test_bad_regions_say_why():
    with pytest.raises(ql.InputError, match="did you mean 'relm'"):
        ql.Grid.named("realm")
    with pytest.raises(ql.InputError, match="swapped"):
        ql.Grid.from_polygon([(34, -118), (35, -118), (35, -117)])
    with pytest.raises(ql.InputError, match="Self-intersection"):
        ql.Grid.from_polygon([(0, 0), (1, 1), (1, 0), (0, 1)])
