import io

import matplotlib.pyplot as plt
import numpy as np
import pytest
import xarray as xr
from matplotlib.collections import LineCollection, PathCollection

import quakelazy as ql
from tests import make

FORECAST = make.forecast(np.random.default_rng(0).lognormal(-2, 1, (8, 8, 2)))
COUNTS = make.drawn(FORECAST, 1)


@pytest.fixture(autouse=True)
def _drawn_and_closed():
    yield
    for number in plt.get_fignums():
        plt.figure(number).savefig(io.BytesIO(), dpi=30)
    plt.close("all")


def test_a_map_across_180_has_its_aspect_its_coast_and_only_its_targets():
    grid = ql.Grid((-50, -30), (165, -175), 0.5)
    forecast = ql.forecast_from_map(
        xr.DataArray(grid.area, grid.coords, ("lat", "lon")), total=1, start="2020", end="2021"
    )
    events = make.catalog(("2020-06", -35, -179, 6), ("2020-06", -35, 170, 4), ("2022", -35, 170, 6))
    ax = ql.plot.forecast_map(forecast, events=events)
    assert ax.get_aspect() == pytest.approx(1 / np.cos(np.radians(40)))
    assert [item for item in ax.collections if isinstance(item, PathCollection)][-1].get_offsets().tolist() == [
        [181, -35]
    ]
    coast = np.concatenate(next(item for item in ax.collections if isinstance(item, LineCollection)).get_segments())
    assert np.hypot(*(coast - [183.5, -43.9]).T).min() < 0.5  # the Chatham Islands
    assert ax.xaxis.get_major_formatter()(185) == "175°W"


@pytest.mark.parametrize(
    ("values", "colours"), [(make.row(0, 0), "YlOrRd"), (make.row(-1, 2), "RdBu_r"), (make.row(1, np.nan), "YlOrRd")]
)
def test_the_scale_suits_the_values_and_zero_is_not_blank(values, colours):
    image = ql.plot.forecast_map(values).images[0]
    assert image.cmap.name == colours
    assert np.ma.getmaskarray(image.norm(image.get_array())).tolist() == values.isnull().values.tolist()


def test_curves_keep_their_shape_and_users_names_stay_text():
    curve = ql.roc(FORECAST.chunk(), COUNTS)
    ax = ql.plot.roc({r"_cost $\oops$": curve})
    x, y = ax.lines[-1].get_data()
    assert np.trapezoid(y, x) == pytest.approx(float(curve.area))
    assert r"_cost \$\oops\$" in ax.get_legend().get_texts()[0].get_text()
    x, y = ql.plot.molchan(ql.molchan(FORECAST, COUNTS)).lines[-1].get_data()
    assert 1 - np.trapezoid(y, x) == pytest.approx(float(ql.molchan(FORECAST, COUNTS).area_skill))


def test_bars_mark_rejections_and_minus_infinity():
    ax = ql.plot.n_test({name: ql.n_test(FORECAST * factor, COUNTS) for name, factor in [("right", 1), ("high", 3)]})
    assert [line.get_marker() for line in ax.lines[1::2]] == ["o", "X"]
    impossible = ql.l_test(FORECAST.where(COUNTS == 0, 0), COUNTS, simulations=99)
    assert "∞" in ql.plot.consistency({"zero": impossible}).texts[0].get_text()
    assert "∞" in ql.plot.distribution(impossible).texts[0].get_text()
    gain = ql.t_test(FORECAST, FORECAST**0.5, COUNTS)
    assert list(ql.plot.comparison({"a": gain}).lines[0].get_xdata()) == [gain.lower, gain.upper]


def test_reliability_with_its_inset_and_an_empty_group():
    result = ql.reliability(FORECAST, COUNTS.where(FORECAST.sum("mag") > 0.4, 0), simulations=200, seed=0)
    ax = ql.plot.reliability(result)
    assert [bar.get_height() for bar in ax.child_axes[0].patches] == result.frequency.values.tolist()
    assert len(ax.lines[-1].get_xdata()) == int((result.observed == 0).sum()) > 0
    assert ql.plot.distribution(result).lines[0].get_xdata()[0] == result.chi2


def test_catalog_figures():
    events = make.scattered(3000)
    assert ql.plot.frequency_magnitude(events, mc=3.1).lines[0].get_ydata()[0] == 3000
    risk = xr.DataArray([1.0, -1, 1], {"time": np.array(["2000", "2002", "2004"], "datetime64[us]")})
    assert len(ql.plot.risk(risk, events, m_large=5).collections[-1].get_segments()) == (events["mag"] >= 5).sum()


def test_the_wrong_result_is_named():
    with pytest.raises(ql.InputError, match=r"ql\.roc"):
        ql.plot.roc(ql.n_test(FORECAST, COUNTS))


def test_a_map_takes_a_label_and_a_scale_and_hints_at_coastlines(monkeypatch):
    monkeypatch.setattr("quakelazy.plot.maps._has_coasts", lambda: False)
    b_values = make.row(0.7, 1.2)
    ax = ql.plot.forecast_map(b_values, label="b-value")
    bar = ax.images[0].colorbar.ax
    assert (bar.get_ylabel(), bar.get_yscale()) == ("b-value", "linear")
    assert "quakelazy[maps]" in ax.texts[0].get_text()
    assert ql.plot.forecast_map(b_values, scale="log").images[0].colorbar.ax.get_yscale() == "log"
    with pytest.raises(ql.InputError, match="negative"):
        ql.plot.forecast_map(b_values - 1, scale="log")


def test_circles_have_a_key_and_a_large_sequence_is_one_circle_among_dots():
    sequence = [("2020-06", 4.05, 4.05, 5.0)] * 500
    events = make.catalog(("2020-05", 4.05, 4.05, 7.0), ("2020-02", 1.5, 1.5, 5.0), *sequence)
    ax = ql.plot.forecast_map(FORECAST, events=events)
    dots, _, circles = (item for item in ax.collections if isinstance(item, PathCollection))
    assert (len(dots.get_offsets()), len(circles.get_offsets())) == (500, 2)
    key = ax.get_legend()
    assert [text.get_text() for text in key.get_texts()] == ["M 5", "M 6", "M 7", "in a crowd"]
    assert key.legend_handles[2].get_markersize() ** 2 == pytest.approx(circles.get_sizes().max())


def test_the_fits_to_past_counts_are_drawn_over_them():
    counts = [3, 30, 8, 12, 45, 9, 14]
    observed, poisson, negative_binomial = ql.plot.fit_counts(counts).lines
    fit = ql.fit_counts(counts)
    assert list(observed.get_xdata()[1:-1]) == sorted(counts)
    assert poisson.get_ydata()[0] == pytest.approx(np.exp(-np.mean(counts)))
    assert negative_binomial.get_ydata()[0] == pytest.approx(float(fit.nu**fit.tau))


def test_the_cumulated_gain_jumps_at_an_earthquake_and_pays_evenly_for_the_rest():
    """Twice the rate gains ln 2 at the event, and pays for 3 more expected events in the year."""
    one = make.forecast([[[1.5], [1.5]]])
    halfway = make.catalog(("2020-07-02", 0.5, 0.5, 5.5))
    gain = ql.plot.cumulated_gain({"one": one, "two": 2 * one}, halfway).lines[-1].get_ydata()
    assert gain == pytest.approx([0, -1.5, np.log(2) - 1.5, np.log(2) - 3])


def test_a_large_map_is_drawn_in_averaged_colours_on_the_scale_of_all_its_cells(monkeypatch):
    monkeypatch.setattr("quakelazy.plot.maps._MOST_PIXELS", 3)
    grid = ql.Grid((0, 2), (0, 6), 1)
    values = xr.DataArray([[1, 1, 9, 1, np.nan, np.nan], [1, 1, 9, 1, np.nan, np.nan]], grid.coords, ("lat", "lon"))
    (image,) = ql.plot.forecast_map(values, scale="linear").images
    low, high = plt.get_cmap("viridis")([0.0, 1.0], bytes=True).astype(float)
    np.testing.assert_allclose(image.get_array()[0], [low, (low + high) / 2, [0, 0, 0, 0]], atol=1)
    assert list(image.get_extent()) == [0, 6, 0, 2]
