import numpy as np
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st

import quakelazy as ql
from quakelazy.cube.entries import LearningPeriod
from quakelazy.models.pattern.pi.model import analyse
from tests import literal, make

pytestmark = pytest.mark.filterwarnings("ignore:.*defined on daily steps")

TIMES = {"t0": "2000-03", "t1": "2002", "t2": "2003-10", "mc": 3.5}
GRIDS = [make.BOX, ql.Grid.from_polygon([(179, 0), (180.4, 0), (179, 1.2)]), ql.Grid((-90, 90), (-180, 180), 30)]
CHUNKS = st.fixed_dictionaries(
    {},
    optional={"time": st.integers(7, 40), "lat": st.integers(3, 9), "lon": st.integers(4, 9), "mag": st.integers(2, 4)},
)


def counts(cube):
    return cube.values[2:45, :, :, 1:].sum(-1)


def assert_matches(result, expected):
    for name in ("score", "delta"):
        np.testing.assert_allclose(result[name], expected[name], rtol=1e-7, atol=1e-9)
    assert (result.analysed == expected["analysed"]).all()
    assert ((result.hotspot == expected["hotspot"]) | (np.abs(expected["delta"]) < 1e-9)).all()


@pytest.mark.parametrize("variant", ["relm", "chen", "classic"])
@settings(max_examples=25)
@given(
    st.integers(0, 999),
    st.sampled_from(GRIDS),
    CHUNKS,
    st.sampled_from(["sparse", "dense", "numpy"]),
    st.sampled_from([None, 0.5]),
    st.booleans(),
)
def test_each_variant_equals_its_definition(always_sparse, variant, seed, grid, chunks, storage, fraction, early):
    cube = make.cube(make.scattered(30 + seed, grid, seed), grid)
    expected = literal.pattern_informatics(
        counts(cube), grid.region, 22, variant, fraction, 10 if early else None, grid.wraps
    )
    cube = {
        "sparse": cube.chunk(chunks),
        "dense": cube.copy(data=cube.values).chunk(chunks),
        "numpy": cube.copy(data=cube.values),
    }[storage]
    assert_matches(
        ql.pattern_informatics(
            cube, **TIMES, variant=variant, fraction=fraction, t_max="2001" if early else None
        ).compute(),
        expected,
    )


@pytest.mark.parametrize("variant", ["relm", "classic"])
@pytest.mark.parametrize(
    "cells", [[(34, -118)], [(34, -118), (34, -117.9)], [(34, -118), (35, -117)]], ids=["one", "neighbours", "two"]
)
def test_where_nothing_varies_the_result_is_zero_and_not_noise(variant, cells):
    cube = make.cube(make.catalog(*[(time, *cell, 4) for cell in cells for time in ("2001-02", "2001-07", "2003")]))
    result = ql.pattern_informatics(cube, **TIMES, variant=variant).compute()
    assert (int(result.analysed.sum()), float(result.score.max()), bool(result.hotspot.any())) == (len(cells), 0, False)


def test_chen_normalises_over_all_cells_of_the_region():
    """Among N cells, k that are alike and the rest 0 have a squared z-score of (N - k) / k: here (168 - 2) / 2."""
    rows = [(time, *cell, 4) for cell in [(34, -118), (35, -117)] for time in ("2001-02", "2001-07", "2003")]
    result = ql.pattern_informatics(make.cube(make.catalog(*rows)), **TIMES, variant="chen").compute()
    assert result.score.values[result.hotspot.values] == pytest.approx([83, 83])
    mean = 2 * 83 / 168
    assert float(result.delta.min()) == pytest.approx(-mean / (83 - mean))


@given(st.integers(0, 999), st.sampled_from(GRIDS[:2]), CHUNKS)
@settings(max_examples=15)
def test_ri_and_the_composite_equal_their_definitions(always_sparse, seed, grid, chunks):
    cube = make.cube(make.scattered(2000, grid, seed), grid).chunk(chunks)
    intensity = ql.relative_intensity(cube, t0=TIMES["t0"], t2=TIMES["t2"], mc=3.5)
    np.testing.assert_allclose(intensity, literal.relative_intensity(counts(cube), grid.region))
    forecast = ql.relm_forecast(cube, **TIMES, start="2004", end="2009", total=12, b=0.9)
    above = 10 ** (-0.9 * 0.1 * np.arange(41))
    np.testing.assert_allclose(
        forecast, 12 * literal.composite(counts(cube), grid.region, 22)[..., None] * (above - np.append(above[1:], 0))
    )


def test_the_composite_takes_the_options_of_pi():
    cube = make.cube(make.scattered(2000))
    options = {"fraction": 0.4, "threshold": 0.3}
    forecast = ql.relm_forecast(cube, **TIMES, **options, t_max="2001", start="2004", end="2009", total=1)
    expected = literal.composite(counts(cube), make.BOX.region, 22, **options, bases=10)
    np.testing.assert_allclose(forecast.sum("mag"), expected)
    assert not np.allclose(expected, literal.composite(counts(cube), make.BOX.region, 22))


def test_relm_alone_warns_of_steps_that_are_not_days(recwarn):
    events = make.scattered(300)
    ql.pattern_informatics(make.cube(events, freq="1D"), **TIMES)
    ql.pattern_informatics(make.cube(events), **TIMES, variant="chen")
    assert not recwarn
    with pytest.warns(ql.InputWarning, match="31 days long.*daily steps"):
        ql.relm_forecast(make.cube(events), **TIMES, start="2004", end="2009")


def test_models_read_a_cube_as_the_user_left_it(always_sparse):
    events = make.scattered(3000)
    fine, coarse = make.cube(events, freq="1D"), make.cube(events, ql.Grid((34, 35.2), (-118, -116.6), 0.2), freq="3D")
    times = {"t0": "2000-01-01", "t1": "2001-12-30", "t2": "2004-01-01", "mc": 3.5}
    expected = ql.pattern_informatics(coarse, **times).score.values
    for changed in [
        fine.coarsen(time=3, lat=2, lon=2).sum(),
        fine.coarsen(lat=2, lon=2).sum().resample(time="3D").sum(),
        coarse.transpose("mag", "lon", "lat", "time").isel(lat=slice(None, None, -1)),
        coarse.sel(mag=slice(3.5, None)).astype(float),
    ]:
        np.testing.assert_allclose(ql.pattern_informatics(changed, **times).score, expected, rtol=1e-9)


def test_the_california_counts(california_cube):
    """Daily, mc 3, 1950 / 1985 / 2005-08: the counts of an independent dense calculation."""
    times = {"t0": "1950", "t1": "1985", "t2": "2005-08-01", "mc": 3.0}
    by_cell = california_cube.sel(time=slice("1950", "2005-07-31")).sum(["time", "mag"]).compute()
    result = ql.pattern_informatics(california_cube, **times).compute()
    masked = ql.relm_forecast(california_cube, **times, start="2006", end="2011", hotspots_only=True)
    found = [
        by_cell.sum(),
        (by_cell > 0).sum(),
        result.analysed.sum(),
        result.hotspot.sum(),
        masked.isel(mag=0).count(),
    ]
    assert list(map(int, found)) == [26_929, 2_798, 781, 193, 734]
    analysis = analyse(LearningPeriod.of(california_cube, "1950", "2005-08-01", 3.0), t1="1985", mc=3.0)
    assert analysis.counts().to_array().values.tolist() == [26_929, 2_798, 781, 193, 734]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"t2": "2000-03"}, "is empty"),
        ({"t1": "2003-11"}, "t0 < t1 < t2"),
        ({"t1": "2002-01-15"}, "2002-01-01 and 2002-02-01"),
        ({"t0": "1999"}, "outside the cube"),
        ({"t_max": "2003"}, "t_max <= t1"),
        ({"mc": 3.2}, "3.0 and 3.5"),
        ({"variant": "chan"}, "did you mean 'chen'"),
        ({"fraction": 0}, "above 0"),
    ],
)
def test_bad_arguments_are_refused_at_the_call(options, message):
    with make.no_compute(), pytest.raises(ql.InputError, match=message):
        ql.pattern_informatics(make.cube(make.scattered(9)), **TIMES | options)


def test_bad_cubes_say_why():
    cube = make.cube(make.scattered(300))
    for changed, message in [
        (cube * 0, "no event"),
        (-cube, "negative"),
        (cube.sum("mag"), "four dimensions"),
        (cube.isel(lat=[0, 1, 5]), "evenly"),
        (cube.isel(time=[0, 1, 5]), "gaps"),
    ]:
        with pytest.raises(ql.InputError, match=message):
            ql.pattern_informatics(changed, **TIMES).compute()
    with pytest.warns(ql.InputWarning, match="own period"):
        assert isinstance(ql.relm_forecast(cube, **TIMES, start="2003", end="2004"), xr.DataArray)


def test_a_region_repeated_by_concatenation_must_not_change():
    cube = make.cube(make.scattered(300))
    joined = xr.concat([cube[:20], cube[20:]], "time", coords="all")
    xr.testing.assert_equal(ql.pattern_informatics(joined, **TIMES), ql.pattern_informatics(cube, **TIMES))
    with pytest.raises(ql.InputError, match="region changes"):
        ql.pattern_informatics(joined.assign_coords(region=joined.region & (joined.time > joined.time[3])), **TIMES)
