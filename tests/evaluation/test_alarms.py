import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import quakelazy as ql
from quakelazy.evaluation.shared.reasons import Reason
from tests import literal, make


def maps(seed, grid):
    random = np.random.default_rng(seed)
    score = np.where(random.random(grid.shape) < 0.1, np.nan, random.integers(0, 6, grid.shape))
    targets = random.poisson(0.08, grid.shape)
    score[0, 0], targets[0, 0] = 3, 2
    return (xr.DataArray(values, grid.coords, ("lat", "lon")) for values in (score, targets))


@given(st.integers(0, 999), st.booleans(), st.sampled_from([make.BOX, ql.Grid.named("global", step=20)]))
def test_each_point_of_the_curve_is_a_contingency_table(seed, moore, grid):
    score, targets = maps(seed, grid)
    curve, valid = ql.roc(score.chunk(lat=5), targets, moore=moore).compute(), score.notnull().values
    assert curve.sizes["point"] == score.size + 1
    for level in np.unique(score.values[valid]):
        a, b, c, d = literal.contingency(score.values >= level, targets.values, valid, moore, grid.wraps)
        table = ql.contingency((score >= level).where(valid), targets, moore=moore)
        assert [int(table[name]) for name in "abcd"] == [a, b, c, d]
        points = curve.where(curve.threshold == level, drop=True)
        assert (set(points.hit_rate.values), set(points.false_alarm_rate.values)) == ({a / (a + c)}, {b / (b + d)})
    assert curve.masked == targets.where(~valid, 0).sum()


@given(st.integers(0, 999), st.floats(0.01, 1))
def test_the_area_is_mann_and_whitneys_and_stops_at_f_max(seed, f_max):
    score, targets = maps(seed, make.BOX)
    values, struck = score.values[score.notnull()], targets.values[score.notnull()] > 0
    u = stats.mannwhitneyu(values[struck], values[~struck]).statistic
    assert float(ql.roc(score, targets).area) == pytest.approx(u / struck.sum() / (~struck).sum())
    assert float(ql.roc(score, targets, f_max=f_max).area) == pytest.approx(
        literal.area(*literal.roc(values, struck), f_max)
    )


def test_a_boolean_alarm_counts_only_cells_of_its_region():
    grid = ql.Grid.named("relm")
    alarm = xr.DataArray(np.ones(grid.shape, bool), grid.coords, ("lat", "lon"))
    assert int(ql.contingency(alarm, alarm * 0).b) == 7682
    with pytest.raises(ql.InputError, match="true and false"):
        ql.contingency(alarm * 0.5, alarm)


def test_molchan_counts_events_and_weighs_cells():
    assert float(ql.molchan(make.row(4, 3, 2, 1), make.row(0, 0, 0, 1)).area_skill) == pytest.approx(0.125)
    curve = ql.molchan(make.row(2, 1), make.row(3, 1), reference=make.row(1, 9))
    assert (curve.alarm_fraction.values.tolist(), curve.miss_rate.values.tolist()) == ([0, 0.1, 1], [1, 0.25, 0])
    bands = xr.DataArray([[0], [0], [1]], ql.Grid((-90, 90), (0, 60), 60).coords, ("lat", "lon"))
    assert float(ql.molchan(bands, bands).alarm_fraction[1]) == pytest.approx(0.25)  # north of 30N


def test_both_gains():
    """At F = 0.25 the hit rates are 1 and 0.5, so the skills are 1 and 1/3."""
    targets = make.row(1, 1, 0, 0, 0, 0)
    gain = ql.roc_gain(
        ql.roc(make.row(6, 5, 4, 3, 2, 1), targets), ql.roc(make.row(6, 1, 5, 4, 3, 2), targets), points=4
    )
    assert [float(gain.hit_gain[0]), float(gain.skill_gain[0])] == pytest.approx([2, 2])


def test_no_targets_give_nan_with_a_reason():
    for result, name in [
        (ql.roc(make.row(1, 2), make.row(0, 0)), "area"),
        (ql.molchan(make.row(1, 2), make.row(0, 0)), "area_skill"),
    ]:
        assert np.isnan(result[name])
        assert result.reason == Reason.NO_EVENTS


def test_windows_are_scored_apart_or_pooled():
    series = make.forecast([[[[4], [3]]], [[[2], [1]]]], ["2020", "2021"], ["2021", "2022"])
    targets = series.isin([4, 2])
    assert ql.roc(series, targets).area.values.tolist() == [1, 1]
    assert float(ql.roc(series, targets, pooled=True).area) == 0.75


def test_larger_cells_and_longer_windows_are_no_skill():
    grid, events = ql.Grid((0, 60), (0, 10), 10), make.catalog(("2020-06", 5, 5, 6))
    uniform = ql.forecast_from_map(
        xr.DataArray(grid.area, grid.coords, ("lat", "lon")), total=1, start="2020", end="2021"
    )
    assert float(ql.molchan(uniform, ql.observe(events, uniform)).area_skill) == pytest.approx(0.5)
    series = ql.rescale(uniform[:1], start=["2019-10", "2020"], end=["2020", "2021"])
    assert float(ql.roc(series, ql.observe(events, series), pooled=True).area) == pytest.approx(0.5)
    assert float(ql.molchan(series, ql.observe(events, series), pooled=True).area_skill) == pytest.approx(0.5)
