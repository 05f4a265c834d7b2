"""The two models that learn from a catalog's larger events."""

import numpy as np
import polars as pl
import pytest
import xarray as xr

import quakelazy as ql
from tests import literal, make

WINDOW = {"t0": "2000", "start": "2004", "end": "2006", "mag": (3, 8.5, 0.5)}
WINDOWS_LEARNT = 1461 / 731
MODELS = [ql.ebel_forecast, ql.kagan_forecast]
TRIANGLE = ql.Grid.from_polygon([(179, 0), (180.4, 0), (179, 1.2)])
AROUND_TRIANGLE = ql.Grid((-0.5, 1.7), (178.5, 181))
WORLD = ql.Grid((-90, 90), (-180, 180), (6, 10))


def in_region(events, grid):
    return events.filter(grid.locate(events["lat"], events["lon"])[0] >= 0)


def expected(shares, counted, corner=np.inf):
    b = np.log10(np.e) / (counted["mag"].mean() - 3)
    return shares[..., None] * counted.height / WINDOWS_LEARNT * literal.law_shares(np.arange(3, 9, 0.5), b, corner)


@pytest.mark.parametrize("mainshocks", [False, True])
@pytest.mark.parametrize(("grid", "block"), [(make.BOX, 0.3), (TRIANGLE, 0.7)])
def test_ebel_equals_its_definition(grid, block, mainshocks):
    events = ql.simulate_catalog(900, grid=ql.Grid(*grid.bounds), start="2000", end="2004", seed=0).sort("time")
    declustered = events.filter(literal.reasenberg(events))
    forecast = ql.ebel_forecast(events, grid, **WINDOW, block=block, mainshocks=mainshocks, floor=0.1)
    counted = in_region(declustered if mainshocks else events, grid)
    assert declustered.height < 0.9 * events.height
    np.testing.assert_allclose(forecast, expected(literal.ebel(declustered, grid, block, 0.1), counted), rtol=1e-8)


@pytest.mark.parametrize(
    ("grid", "sources", "width", "reach", "points"),
    [(make.BOX, make.BOX, 5, 200, 7), (TRIANGLE, AROUND_TRIANGLE, 12, 40, 3), (WORLD, WORLD, 600, 1000, 5)],
    ids=["a box", "events outside, across 180", "the world"],
)
def test_kagan_equals_its_definition(grid, sources, width, reach, points):
    events = make.scattered(900 if grid is TRIANGLE else 150, sources)
    forecast = ql.kagan_forecast(events, grid, **WINDOW, width=width, reach=reach)
    shares = literal.kagan(events, grid, 3, width, reach, 0.02, points)
    np.testing.assert_allclose(forecast, expected(shares, in_region(events, grid), corner=8), rtol=1e-8)


def test_kagans_kernel_holds_the_mass_that_its_formula_gives():
    """Within a distance r it is proportional to sqrt(r² + width²) - width."""
    grid = ql.Grid((57, 63), (5, 15))
    events = make.scattered(200).with_columns(lat=60.05, lon=10.05)
    shares = ql.kagan_forecast(events, grid, **WINDOW, floor=0).sum("mag").values
    within = literal.arc(60.05, 10.05, grid.lat[:, None], grid.lon) < 100
    assert shares[within].sum() / shares.sum() == pytest.approx(
        (np.hypot(100, 5) - 5) / (np.hypot(200, 5) - 5), rel=0.01
    )


@pytest.mark.parametrize("model", MODELS)
def test_row_order_later_events_and_deeper_ones_change_nothing(model):
    events = make.scattered(400).with_columns(depth=10.0)
    later = make.scattered(50, start="2004", end="2005").with_columns(depth=10.0)
    deeper = make.scattered(50, seed=1).with_columns(depth=90.0)
    with pytest.warns(ql.InputWarning, match="dropped 50 rows"), make.no_compute():
        other = model(pl.concat([later, events.reverse(), deeper]).lazy(), make.BOX, **WINDOW, max_depth=30)
    xr.testing.assert_equal(other, model(events, make.BOX, **WINDOW))
    assert other.attrs["depth_max"] == 30


@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize("period", [{"t0": "1990"}, {"start": "2014", "end": "2016"}], ids=["before", "after"])
def test_years_that_the_catalog_does_not_cover_do_not_lower_the_rate(model, period):
    with pytest.warns(ql.InputWarning, match="may not cover the learning period"):
        forecast = model(make.scattered(2000), make.BOX, **WINDOW | period)
    assert forecast.attrs["total"] == pytest.approx(1000, rel=0.015)


@pytest.mark.parametrize(
    ("model", "options", "message"),
    [
        (ql.ebel_forecast, {"block": 0}, "block=0"),
        (ql.ebel_forecast, {"declustering": "reasenburg"}, "did you mean 'reasenberg'"),
        (ql.ebel_forecast, {"mc": 7}, "0 events of M >= 7"),
        (ql.kagan_forecast, {"t0": None, "start": "1990"}, "0 events of M >= 3 before 1990"),
        (ql.kagan_forecast, {"reach": 2}, "at least 5"),
        (ql.kagan_forecast, {"corner": 2}, "above 3"),
    ],
)
def test_bad_arguments_are_refused(model, options, message):
    with pytest.raises(ql.InputError, match=message):
        model(make.scattered(300), make.BOX, **WINDOW | options)
