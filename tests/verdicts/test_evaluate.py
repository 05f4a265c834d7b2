import dask
import numpy as np
import pandas as pd
import polars as pl
import pytest
import xarray as xr

import quakelazy as ql
from quakelazy.evaluation.shared import submission

GRID = ql.Grid((0, 12), (0, 12), 1)
WEIGHTS = xr.DataArray(np.random.default_rng(0).lognormal(0, 1.3, GRID.shape), GRID.coords, ("lat", "lon"))
LAW = ql.gutenberg_richter((5, 7, 0.5))
PERIOD = {"start": "2000", "end": "2020"}
TRUE = ql.forecast_from_map(WEIGHTS, total=80, law=LAW, **PERIOD)
WRONG_MAP = TRUE.copy(data=TRUE.values[::-1, ::-1])


def drawn(count, seed=0):
    random = np.random.default_rng(seed)
    shares = TRUE.values.ravel() / TRUE.values.sum()
    row, col, mag = np.unravel_index(random.choice(TRUE.size, count, p=shares), TRUE.shape)
    time = np.datetime64("2000", "us") + random.integers(7300, size=count).astype("timedelta64[D]")
    return pl.DataFrame({"time": time, "lat": GRID.lat[row], "lon": GRID.lon[col], "mag": LAW.mag.values[mag] + 0.2})


def with_aftershocks(events, count):
    later = pl.col("time") + pl.duration(hours=pl.int_range(1, count + 1))
    return pl.concat([events, pl.concat([events.head(1)] * count).with_columns(later)])


def evaluate(forecasts, events=None, **options):
    return ql.evaluate(forecasts, EVENTS if events is None else events, **{"simulations": 200, "seed": 0} | options)


EVENTS = drawn(80)


def test_each_fault_is_named_and_the_classical_numbers_are_the_librarys(tmp_path):
    steep = ql.forecast_from_map(WEIGHTS, total=80, law=ql.gutenberg_richter((5, 7, 0.5), b=0.3), **PERIOD)
    result = evaluate(
        {"true": TRUE, "high": TRUE * 3, "low": TRUE / 3, "moved": WRONG_MAP, "large": steep, "same": TRUE}
    )
    assert result.rejected.values.tolist() == [False, True, True, True, True, False]
    assert result.versus_reference.values.tolist() == [0, -1, -1, -1, -1, 0]
    assert [words.split(".")[0] for words in result.verdict.values[:5]] == [
        "Consistent with the earthquakes",
        "Rejected: it forecasts too many earthquakes",
        "Rejected: it forecasts too few earthquakes",
        "Rejected: it puts the earthquakes in the wrong places",
        "Rejected: it forecasts magnitudes that are too large",
    ]
    assert result["S"][0] == ql.s_test(TRUE, EVENTS, simulations=200, seed=0).quantile_score
    gain = float(ql.t_test(WRONG_MAP, TRUE, EVENTS).information_gain)
    assert [result["T"][3], result["sequence-T"][3]] == pytest.approx([gain] * 2)
    assert set(result.dims) == {"model"}
    result.to_netcdf(tmp_path / "r.nc")
    xr.testing.assert_equal(xr.load_dataset(tmp_path / "r.nc"), result)


def test_aftershocks_fail_the_classical_tests_and_not_the_verdict():
    result = evaluate({"true": TRUE}, with_aftershocks(EVENTS, 25)).sel(model="true")
    assert (result.targets, result.rejected, result.conclusive) == (105, False, True)
    assert result.largest_share >= 26 / 105
    assert {"N", "S"} <= set(result.rejected_by.item().split(", "))


@pytest.mark.parametrize("events", [with_aftershocks(EVENTS, 300), with_aftershocks(EVENTS.head(3), 15)])
def test_too_few_sequences_are_never_called_consistent(events):
    result = evaluate({"a": TRUE, "b": WRONG_MAP}, events, tests=["CL", "T"])
    assert not (result.rejected | result.conclusive | result.versus_reference).any()
    assert all(words.startswith("Too few sequences") and "onsistent" not in words for words in result.verdict.values)


@pytest.mark.filterwarnings("ignore::quakelazy.InputWarning")
def test_without_targets_only_a_large_number_is_rejected():
    result = evaluate({"few": TRUE / 40, "many": TRUE}, EVENTS.clear(), tests="all")
    assert (result.rejected.values.tolist(), result.conclusive.values.tolist()) == ([False, True], [False, True])
    assert "no target earthquakes" in result.verdict.values[0]


def test_an_impossible_earthquake_rejects_and_a_single_bin_is_undefined():
    counts = ql.observe(EVENTS.head(1), TRUE)
    zeros = {"true": TRUE, "bin": TRUE.where(counts == 0, 0), "cell": TRUE.where(counts.sum("mag") == 0, 0)}
    result = evaluate(zeros, tests=["L", "T"])
    assert (result.rejected.values.tolist(), result.versus_reference.values.tolist()) == ([0, 1, 1], [0, -1, -1])
    assert all("zero rate" in words for words in result.verdict.values[1:])
    one_bin = ql.forecast_from_map(WEIGHTS, total=80, law=ql.gutenberg_richter((5, 5, 1)), **PERIOD)
    words = evaluate({"a": one_bin}, tests=["L"]).verdict.item()
    assert "in number and place. The test of magnitude is undefined" in words


def test_the_verdict_asks_only_what_the_chosen_tests_ask():
    assert evaluate({"a": WRONG_MAP}, tests=["N"]).verdict.item() == "Consistent with the earthquakes in number."
    assert not evaluate({"a": WRONG_MAP}, tests=["ROC"]).conclusive.item()
    assert not evaluate({"a": TRUE * 3}, tests=["N"], variance=30_000).rejected.item()


@pytest.mark.parametrize("bins_in_memory", [0, 2**24])
def test_maps_and_numbers_take_their_own_tests_beside_a_forecast(monkeypatch, bins_in_memory):
    monkeypatch.setattr("quakelazy.verdicts.submissions._MOST_BINS_IN_MEMORY", bins_in_memory)
    signed = np.log(WEIGHTS)
    result = evaluate({"whole": TRUE, "map": WEIGHTS * 1e6, "signed": signed, "number": 80, "high": TRUE.sum() * 3})
    tested = {
        name: [test for test in ("N", "L", "S", "ROC") if result[test].sel(model=name).notnull()]
        for name in result.model.values
    }
    assert list(tested.values()) == [["N", "L", "S", "ROC"], ["S", "ROC"], ["ROC"], ["N"], ["N"]]
    assert result["S"][1] == result["S"][0]
    assert result["Molchan"][2] == ql.molchan(signed, ql.observe(EVENTS, TRUE)).area_skill
    assert result["N"].values[3] == pytest.approx(result["N"].values[0])
    assert result["sequence-T"].values[[1, 3]] == pytest.approx([0, 0], abs=1e-9)
    assert result.rejected.values.tolist() == [False, False, False, False, True]


def test_maps_and_numbers_alone_take_the_stated_targets_or_say_that_they_take_all():
    result = evaluate({"map": WEIGHTS, "number": 9}, start="2000", end="2010", min_mag=5.5)
    assert (result.targets == EVENTS.filter(pl.col("time").dt.year() < 2010, pl.col("mag") >= 5.5).height).all()
    with pytest.warns(ql.InputWarning, match="no forecast states its") as notes:
        assert evaluate({"number": 80}).targets == 80
    assert len(notes) == 2
    with pytest.warns(ql.InputWarning, match="not compared"):
        evaluate({"map": WEIGHTS, "part": WEIGHTS[:6]}, min_mag=5, **PERIOD)


def test_windows_chunks_and_row_order_change_nothing():
    series = ql.rescale(TRUE, start=["2000", "2005", "2010", "2015"], end="5YS")
    forecasts = {"a": series, "b": series.copy(data=series.values[:, ::-1]), "map": WEIGHTS, "number": 80}
    eager = evaluate(forecasts, tests=["N", "S", "M", "T", "ROC"])
    chunked = {name: one.chunk(lat=5) if name != "number" else one for name, one in forecasts.items()}
    with dask.config.set(scheduler="synchronous"):
        xr.testing.assert_allclose(evaluate(chunked, EVENTS.reverse(), tests=["N", "S", "M", "T", "ROC"]), eager)
    whole = evaluate({"a": TRUE}, tests=["N", "M", "Molchan"])
    for name in ("sequences", "expected"):
        assert eager[name].values[[0, 3]] == pytest.approx([whole[name].item()] * 2)
    assert evaluate({"a": series}, tests=["Molchan"])["Molchan"].item() == pytest.approx(whole["Molchan"].item())


def test_cells_are_ranked_within_each_window():
    flat = ql.forecast_from_map(WEIGHTS * 0 + GRID.area, total=200, law=LAW, **PERIOD)
    series = ql.rescale(flat, start=["2000", "2010"], end="10YS") * xr.DataArray([1, 1.01], dims="time")
    early = pl.concat([EVENTS.filter(pl.col("time").dt.year() < 2010), EVENTS.sort("time").tail(3)])
    assert evaluate({"a": series}, early, tests=["Molchan"])["Molchan"].item() == pytest.approx(0.5)
    assert evaluate({"a": series / GRID.area[..., None]}, early, tests=["ROC"])["ROC"].item() == pytest.approx(0.5)
    assert ql.molchan(series, ql.observe(early, series), pooled=True).area_skill < 0.35


def test_the_catalog_is_placed_once_for_each_forecast(monkeypatch):
    calls = []
    place = submission.place
    monkeypatch.setattr(submission, "place", lambda *args: calls.append(1) or place(*args))
    monkeypatch.setattr("quakelazy.evaluation.shared.observed.place", None)
    evaluate({"a": TRUE, "b": WRONG_MAP}, tests="all")
    assert len(calls) == 2


def test_a_forecasts_limits_reach_every_test():
    events = EVENTS.with_columns(depth=pl.Series([10.0, 50.0] * 40))
    limited = TRUE.assign_attrs(depth_max=30, mag_max=6.0)
    calls = [
        lambda: ql.t_test(TRUE, limited, events),
        lambda: ql.r_test(TRUE, limited, events, simulations=9),
        lambda: ql.probability_gain(limited, events, reference=WEIGHTS),
        lambda: ql.catalog_uncertainty(ql.w_test, [TRUE, limited], events, catalogs=1, mag_error=0).compute(),
    ]
    below = events.filter(pl.col("mag") < 6)
    for call in calls:
        with pytest.warns(ql.InputWarning) as notes:
            assert call().observed == below.height
        assert any("deeper than the forecast's" in str(note.message) for note in notes)
    with pytest.warns(ql.InputWarning) as notes:
        result = evaluate({"a": limited}, events, max_depth=30)
    assert result.targets == below.filter(pl.col("depth") < 30).height
    assert not any("deeper than the forecast's" in str(note.message) for note in notes)


def test_mainshocks_by_a_chosen_method():
    events = with_aftershocks(EVENTS, 25)
    chosen = evaluate({"a": TRUE}, events, tests=["N"], mainshocks={"method": "gardner-knopoff", "foreshocks": 0})
    assert chosen.targets == ql.gardner_knopoff(events, foreshocks=0)["mainshock"].sum()
    assert (
        evaluate({"a": TRUE}, pd.DataFrame(events.to_dict(as_series=False)), tests=["N"], mainshocks=True).targets
        == ql.reasenberg(events)["mainshock"].sum()
    )


def test_a_catalog_that_falls_short_is_noted():
    with pytest.warns(ql.InputWarning, match="may not cover the test period"):
        evaluate({"a": TRUE}, EVENTS.filter(pl.col("time").dt.year() < 2010), tests=["N"])


def test_a_forecast_fitted_to_its_targets_is_suspect_but_not_rejected():
    fitted = TRUE.copy(data=ql.observe(EVENTS, TRUE).values + 1e-9)
    result = evaluate({"a": fitted}, tests=["reliability", "stability"], simulations=1000)
    assert "is suspect" in result.verdict.item()
    assert (result.rejected_by.item(), result.rejected.item()) == ("", False)


@pytest.mark.parametrize(
    ("forecasts", "options", "message"),
    [
        (TRUE, {}, "must be a dict"),
        ({"a": "f.dat"}, {}, "a is a str"),
        ({"a": -3}, {}, "at least 0"),
        ({"a": TRUE}, {"tests": ["molchen"]}, "did you mean 'molchan'"),
        ({"a": TRUE}, {"tests": []}, "names no test"),
        ({"a": TRUE}, {"grups": 3}, "did you mean 'groups'"),
        ({"a": TRUE}, {"moore": "yes"}, "give a bool"),
        ({"a": TRUE}, {"reference": "b"}, "reference='b'"),
        ({"a": TRUE}, {"start": "2001", "end": "2020"}, "ql.rescale"),
        ({"a": TRUE}, {"min_mag": 6}, "starts at M 5"),
        ({"a": 3}, {"start": "2001"}, "give both"),
        ({"a": TRUE}, {"mainshocks": {"tau_mx": 3}}, "did you mean 'tau_max'"),
        ({"a": TRUE, "b": TRUE[:5]}, {}, "different grids"),
    ],
)
def test_bad_input_is_named(forecasts, options, message):
    with pytest.raises(ql.InputError, match=message):
        evaluate(forecasts, **options)


def test_helmstetters_forecast_stands_and_three_times_it_falls(helmstetter, relm_targets):
    _, forecast = helmstetter
    result = evaluate({"true": forecast, "high": forecast * 3}, relm_targets, tests=["N", "S", "M"])
    assert (result.targets.values.tolist(), result.rejected.values.tolist()) == ([31, 31], [False, True])
