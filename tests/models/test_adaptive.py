import numpy as np
import polars as pl
import pytest
import xarray as xr

import quakelazy as ql
from quakelazy.grid.sphere import cartesian
from quakelazy.models.smoothed.adaptive.smoothing import smoothed_map
from quakelazy.models.smoothed.adaptive.sources import SmoothingSettings
from tests import literal, make

FIXED = {"declustering": "none", "half_life": np.inf, "completeness": "none", "kernel": "power", "floor": 0.0}
PERIOD = {"start": "2004", "end": "2008"}


@pytest.mark.parametrize("kernel", ["power", "gaussian"])
@pytest.mark.parametrize(
    "grid",
    [ql.Grid((30, 36), (170, 192)), ql.Grid((-90, 90), (-180, 180), 1), ql.Grid((86, 90), (-180, 180), (0.5, 5))],
    ids=["across 180", "world", "pole"],
)
def test_the_map_is_within_a_per_cent_of_the_direct_sum(grid, kernel):
    events, random = make.scattered(150, grid), np.random.default_rng(0)
    widths = 30 * grid.step[0] * 10 ** random.uniform(0, 1.5, 150)
    sources = np.column_stack([cartesian(events["lat"], events["lon"]), widths, random.random(150)])
    shares = smoothed_map(sources, grid, SmoothingSettings(kernel=kernel, floor=0.0)).compute()
    rows, cols = np.append(
        random.integers(grid.shape, size=(150, 2)).T, grid.locate(events["lat"], events["lon"]), axis=1
    )
    direct = np.array(
        [literal.kernel_masses(sources, grid, *cell, kernel == "gaussian") for cell in zip(rows, cols, strict=True)]
    )
    scale = np.median(direct[150:] / shares[rows, cols][150:])
    np.testing.assert_allclose(
        shares[rows, cols] * scale, direct, rtol=0.01, atol=1e-4 * direct.mean() * (kernel == "gaussian")
    )
    assert shares.sum() == pytest.approx(1)


def test_a_narrow_power_kernel_has_the_solid_angle_of_its_cell():
    """Of a kernel of width d in the middle of a square of side 2a, 2/pi atan(a² / (d sqrt(2a² + d²))) is inside."""
    grid, a = ql.Grid((-5.05, 5.05), (-5.05, 5.05)), 0.05 * 111.195
    shares = smoothed_map(np.array([[6371.0, 0, 0, 0.5, 1]]), grid, SmoothingSettings(floor=0.0)).compute()
    assert shares[50, 50] == pytest.approx(2 / np.pi * np.arctan(a**2 / (0.5 * np.sqrt(2 * a**2 + 0.25))), rel=0.003)


def test_widths_are_neighbour_distances_and_the_total_is_the_past_rate():
    events = make.scattered(4000).with_columns(pl.col("mag") + 1)
    forecast = ql.adaptive_smoothing(events, make.BOX, **PERIOD, **FIXED, k=3, min_width=4, mc=4).compute()
    lat, lon = events["lat"].to_numpy(), events["lon"].to_numpy()
    widths = np.maximum(np.sort(literal.arc(lat[:, None], lon[:, None], lat, lon))[:, 3], 4)
    sources = np.column_stack([cartesian(lat, lon), widths, np.ones(4000)])
    direct = np.array(
        [literal.kernel_masses(sources, make.BOX, *cell, False, 6) for cell in np.ndindex(make.BOX.shape)]
    )
    np.testing.assert_allclose(
        forecast.sum("mag").values.ravel() / float(forecast.sum()), direct / direct.sum(), rtol=0.005
    )
    assert float(forecast.sum()) == pytest.approx((events["mag"] >= 4.95).sum(), rel=0.005)
    assert forecast.attrs["b"] == pytest.approx(1, abs=0.05)
    np.testing.assert_allclose(
        forecast.sum(["lat", "lon"]) / forecast.sum(),
        ql.gutenberg_richter(b=forecast.attrs["b"], corner=max(8, events["mag"].max())),
    )


def test_it_chooses_and_records_settings_without_seeing_the_future_or_the_row_order():
    events = ql.simulate_catalog(2500, grid=make.BOX, start="1980", end="2008", scatter=2, seed=0)
    past = events.filter(pl.col("time").dt.year() < 2004).reverse()
    forecast = ql.adaptive_smoothing(events, make.BOX, **PERIOD).compute()
    xr.testing.assert_identical(forecast, ql.adaptive_smoothing(past, make.BOX, **PERIOD).compute())
    assert forecast.attrs["held_out_end"] <= "2004-01-01"
    assert forecast.attrs["held_out_gain"] > 1
    recorded = {name: forecast.attrs[name] for name in SmoothingSettings._fields}
    xr.testing.assert_equal(forecast, ql.adaptive_smoothing(events, make.BOX, **PERIOD, **recorded).compute())
    total = ql.adaptive_smoothing(events, make.BOX, **PERIOD, **FIXED, width=9, mag=(4, 8, 1), mainshocks=True).attrs[
        "total"
    ]
    inside = make.BOX.locate(past["lat"], past["lon"])[0] >= 0
    assert total == pytest.approx(
        ql.reasenberg(past).filter("mainshock", inside, pl.col("mag") >= 4).height / 6, rel=0.01
    )


@pytest.mark.parametrize(
    ("missed", "completeness"), [(pl.col("time").dt.year() < 2003, "space-time"), (pl.col("mag") < 3.6, "space")]
)
def test_a_half_that_was_under_reported_gets_its_share_back(missed, completeness):
    random, grid = np.random.default_rng(0), ql.Grid((0, 4), (0, 8), 1)
    events = make.scattered(6000).with_columns(lat=random.uniform(0, 4, 6000), lon=random.uniform(0, 8, 6000))
    seen = events.filter(~(missed & (pl.col("lon") > 4)))

    def east_share(setting):
        cells = (
            ql.adaptive_smoothing(seen, grid, **PERIOD, **FIXED | {"completeness": setting}, width=10).sum("mag").values
        )
        return cells[:, 4:].sum() / cells.sum()

    assert east_share("none") == pytest.approx(0.2, abs=0.03)
    assert east_share(completeness) == pytest.approx(0.5, abs=0.08)


def test_years_after_the_catalog_ends_do_not_dilute_the_rate():
    events = make.scattered(3000)
    totals = [
        ql.adaptive_smoothing(events, make.BOX, start=start, end=end, **FIXED, width=10).attrs["total"]
        for start, end in [("2004", "2008"), ("2012", "2016")]
    ]
    assert totals[1] == pytest.approx(totals[0], rel=0.02)


def test_bad_input_says_why():
    events = make.scattered(100)
    for options, message in [
        ({"start": "2000", "end": "2001"}, "0 events before"),
        ({"width": 5, "k": 2}, "leave out"),
        ({"kernel": "gauss"}, "gaussian"),
    ]:
        with pytest.raises(ql.InputError, match=message):
            ql.adaptive_smoothing(events, make.BOX, **PERIOD | options)


def test_a_few_dozen_events_get_stated_defaults():
    with pytest.warns(ql.InputWarning) as notes:
        forecast = ql.adaptive_smoothing(make.scattered(30), make.BOX, **PERIOD)
    assert forecast.attrs["b"] == 1
    assert all(part in " ".join(str(note.message) for note in notes) for part in ("b=1", "k=2", "extrapolated"))
