"""Downloads from a local server that plays the habits of real services. The truth is the server's own frame."""

import warnings
from datetime import datetime, timedelta

import numpy as np
import polars as pl
import pytest

import quakelazy as ql
from quakelazy.catalog.download import paging as fdsn_paging
from quakelazy.catalog.download import service as fdsn
from tests import make
from tests.fdsn_server import BUSY, CUTS, serving

pytestmark = pytest.mark.filterwarnings("error::quakelazy.InputWarning")
COLUMNS = ["time", "lat", "lon", "mag"]
PERIOD = {"start": "2000", "end": "2004"}


def clustered(count=300):
    """Rounded events on both sides of 180. A third are aftershocks, many of them in the same second."""
    random = np.random.default_rng(0)
    seconds = random.uniform(0, 1461 * 86400, count)
    seconds[::3] = 5e7 + 10 ** random.uniform(0, 5, len(seconds[::3]))
    return pl.DataFrame(
        {
            "time": np.datetime64("2000", "us") + (np.sort(seconds) * 1e3).astype("timedelta64[ms]"),
            "lat": random.uniform(-40, -30, count).round(1),
            "lon": ((random.uniform(175, 184.9, count).round(1) + 180) % 360 - 180).round(1),
            "mag": (3 + random.exponential(0.43, count)).round(1),
        }
    )


EVENTS = clustered()


@pytest.fixture(autouse=True)
def pauses(monkeypatch):
    taken = []
    monkeypatch.setattr(fdsn, "time", type("Clock", (), {"sleep": taken.append}))
    return taken


def fetch(server, **options):
    return ql.fetch_catalog(**(PERIOD | options), service=server.url)


def assert_same(found, wanted):
    assert found["time"].is_sorted()
    assert found.select(COLUMNS).sort(COLUMNS).equals(wanted.select(COLUMNS).sort(COLUMNS))


def backwards_in_each_second(rows):
    return rows.sort(pl.col("time").dt.truncate("1s"), "time", descending=[False, True])


def swapped_pairs(rows):
    return rows.sort("time").sort(pl.int_range(pl.len()) ^ 1)


GEONET = {"unsupported": ["limit", "catalog"], "longitudes_to_360": True, "strict": ["mag"], "refusal": 413}
HABITS = {
    "silent cap": {},
    "GeoNet": GEONET,
    "SeisComP": {"order": backwards_in_each_second},
    "EMSC": {"short_by": lambda request: 3, "order": swapped_pairs},
    "INGV": {"largest_limit": 15_000, "refusal": 400},
    "small largest limit": {"largest_limit": 60, "refusal": 400},
    "cap that varies": {"short_by": lambda request: request * 17 % 50},
    "no orderby": {"unsupported": ["orderby"], "order": lambda rows: rows.sort("time", descending=True)},
    "largest first": {"order": lambda rows: rows.sort("mag", descending=True)},
    "sorted after the cap": {"order": lambda rows: rows.sample(fraction=1, shuffle=True, seed=0), "sorts_after_cap": 1},
    "strict whole seconds": {"strict": ["time"], "whole_seconds": True},
    "504 on long periods": {"longest_days": 200},
    "503 on long periods": {"longest_days": 200, "overload": 503},
    "400 on long periods": {"longest_days": 200, "overload": 400},
}


@pytest.mark.parametrize("habits", HABITS.values(), ids=HABITS)
def test_every_event_arrives_once_in_few_requests(habits):
    with serving(EVENTS, cap=60, **habits) as server:
        assert_same(fetch(server), EVENTS)
    assert len(server.requests) <= (70 if habits.keys() & {"refusal", "longest_days"} else 30)  # 5 full pages


@pytest.mark.parametrize("cap", [2, 3, 11, 12, 13])
def test_a_silent_cap_of_any_size(cap):
    events = EVENTS.gather_every(25)
    with serving(events, cap=cap, order=swapped_pairs) as server:
        assert_same(fetch(server), events)


def test_a_service_that_sends_one_event_at_a_time_is_not_trusted():
    events = EVENTS.head(3)
    with serving(events, cap=1) as server, pytest.warns(ql.InputWarning, match="events are missing"):
        assert_same(fetch(server), events)


@pytest.mark.parametrize(("count", "requests"), [(1, 4), (300, 4)])
def test_a_catalog_below_the_cap_takes_few_requests(count, requests):
    with serving(EVENTS.head(count)) as server:
        assert fetch(server).height == count
    assert len(server.requests) == requests


@pytest.mark.parametrize("habits", [{"order": backwards_in_each_second}, GEONET], ids=["silent", "refusing"])
def test_more_events_at_one_instant_than_an_answer_holds(habits):
    events = EVENTS.head(40).with_columns(time=datetime(2001, 1, 1))
    with serving(events, cap=15, **habits) as server:
        assert_same(fetch(server, lat=(-40, -30)), events)


def test_more_events_in_one_second_and_place_than_an_answer_holds():
    events = make.catalog(*[(f"2001-01-01T00:00:00.{20 * step:03}", 1, 2, 3) for step in range(40)])
    with serving(events, cap=15, order=backwards_in_each_second) as server:
        assert_same(fetch(server), events)


def test_events_that_no_query_can_part_are_not_lost_in_silence():
    with serving(make.catalog(*[("2001", 1, 2, 3)] * 5), cap=4) as server:
        with pytest.raises(ql.InputError, match="raise page_size"):
            fetch(server, page_size=3)
        with pytest.warns(ql.InputWarning, match="events are missing"):
            fetch(server)


@pytest.mark.parametrize("habits", [{}, GEONET, {"strict": ["lat", "mag"]}], ids=["plain", "GeoNet", "strict"])
def test_a_box_across_180_and_a_magnitude_range_include_their_edges(habits):
    wanted = EVENTS.filter(
        pl.col("lat").is_between(-38, -31), pl.col("lon").abs() >= 177, pl.col("mag").is_between(3.2, 4)
    )
    assert wanted["lon"].min() < 0 < wanted["lon"].max()
    assert (wanted["mag"].min(), wanted["mag"].max()) == (3.2, 4)
    with serving(EVENTS, **habits) as server:
        assert_same(fetch(server, lat=(-38, -31), lon=(177, -177), min_mag=3.2, max_mag=4), wanted)


@pytest.mark.parametrize("to_360", [False, True])
@pytest.mark.parametrize(
    ("lon", "wanted"),
    [
        ((-10, 30), [-10, -0.1, 0, 30]),
        ((-10, 0), [-10, -0.1, 0]),
        ((0, 180), [0, 30, 170, -180]),
        ((-180, -10), [-170, -10, -180]),
        ((170, 0), [-170, -10, -0.1, 0, 170, -180]),
        ((0, 360), [-170, -10, -0.1, 0, 30, 170, -180]),
    ],
)
def test_longitudes_in_either_convention(lon, wanted, to_360):
    places = [-170, -10, -0.1, 0, 30, 170, 180]
    events = make.catalog(*[(f"2001-01-0{day}", 0, place, 3) for day, place in enumerate(places, 1)])
    with serving(events, longitudes_to_360=to_360) as server:
        assert fetch(server, lon=lon)["lon"].to_list() == wanted


@pytest.mark.parametrize("strict", [[], ["time"]])
def test_the_period_is_half_open(strict):
    times = ["1999-12-31T23:59:59.9995", "2000", "2003-12-31T23:59:59.9995", "2004"]
    events = make.catalog(*[(time, 0, 0, 3) for time in times])
    with serving(events, strict=strict) as server:
        assert_same(fetch(server), events[1:3])


def test_filters_are_applied_again_and_what_they_drop_is_counted():
    events = make.catalog(("2001", 0, 0, 5), ("2002", 0, 0, 3), ("2002-02", 0, 0, None), ("2003", 50, 0, 5))
    with serving(events, ignored=["lat", "mag"]) as server, pytest.warns(ql.InputWarning) as caught:
        assert_same(fetch(server, lat=(-5, 5), min_mag=4), events[:1])
    assert len(caught) == 1
    assert str(caught[0].message) == (
        "left out 3 of the 4 events that the service sent: "
        "1 outside the box, 1 without a magnitude, 1 outside the magnitudes"
    )


def test_a_service_that_disregards_the_period_is_filtered_and_not_asked_for_ever():
    with serving(EVENTS, ignored=["time"]) as server, pytest.warns(ql.InputWarning) as caught:
        assert_same(fetch(server, end="2003"), EVENTS.filter(pl.col("time") < datetime(2003, 1, 1)))
    assert len(server.requests) < 12
    assert "events are missing" in str(caught[0].message)
    assert "outside the period" in str(caught[1].message)


def test_a_filter_that_matches_any_of_several_magnitudes():
    wanted = EVENTS.filter(pl.col("mag") >= 3.5)
    matched = EVENTS.filter(pl.col("mag") >= 3.2)
    with serving(EVENTS.with_columns(second_mag=pl.col("mag") + 0.3)) as server:
        with pytest.warns(ql.InputWarning) as caught:
            found = fetch(server, min_mag=3.5, parameters={"catalog": "ISC", "includeallorigins": False})
        assert all((query["catalog"], query["includeallorigins"]) == ("ISC", "false") for query in server.requests)
    assert_same(found, wanted)
    unranked, left_out = (str(warning.message) for warning in caught)
    assert "prefer none" in unranked
    assert left_out.endswith(f"{matched.height - wanted.height} outside the magnitudes")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"parameters": {"minMag": 3}}, "use min_mag"),
        ({"parameters": {"offset": 5}}, "leave it out"),
        ({"parameters": {"catalog": None}}, "text or a number"),
        ({"parameters": "catalog=ISC"}, "give a mapping"),
        ({"errors": "ignore"}, "raise, skip"),
        ({"min_mag": 5, "max_mag": 4}, "at least 5"),
    ],
)
def test_bad_arguments_are_refused_before_any_request(options, message):
    with serving(EVENTS) as server, pytest.raises(ql.InputError, match=message):
        fetch(server, **options)
    assert not server.requests


def test_a_bad_event_is_an_error_or_is_counted_once(tmp_path):
    out = tmp_path / "events.parquet"
    with serving(EVENTS, cap=100, without_origin=[7, 150]) as server:
        with pytest.raises(ql.InputError, match=r"7 has no origin.*errors='skip'"):
            fetch(server, out=out)
        with pytest.warns(ql.InputWarning, match="skipped 2 bad events") as caught:
            found = fetch(server, out=out, errors="skip")
    assert len(caught) == 1
    assert_same(found, EVENTS.filter(~pl.int_range(pl.len()).is_in([7, 150])))


@pytest.mark.parametrize("habits", [{"no_data": 404}, {"failures": {2: 404}}], ids=["no data", "by mistake"])
def test_a_404_from_a_service_that_has_answered_loses_nothing(habits):
    with serving(EVENTS[:1], **habits) as server:
        assert_same(fetch(server), EVENTS[:1])
    with serving(EVENTS[:20], **habits) as server:
        assert_same(fetch(server), EVENTS[:20])


def test_no_data_is_an_empty_catalog(tmp_path):
    with serving(EVENTS) as server, pytest.warns(ql.InputWarning, match="has no events for this query"):
        found = fetch(server, start="1990", end="1991", out=tmp_path / "none.parquet")
    assert found.shape == pl.read_parquet(tmp_path / "none.parquet").shape == (0, 5)
    assert len(server.requests) == 1


@pytest.mark.parametrize(
    "failure",
    [503, BUSY, b"<html><body>Busy</body></html>", b'{"error": "busy"}', b"<error>busy</error>"],
    ids=["503", "busy text", "busy page", "busy json", "busy xml"],
)
def test_a_passing_failure_is_retried(failure, pauses):
    events = EVENTS.head(21)
    with serving(events, failures={1: failure}) as server:
        assert_same(fetch(server), events)
    assert server.requests[1] == server.requests[0]
    assert pauses == [1]


@pytest.mark.parametrize("format", ["xml", "csv"])
@pytest.mark.parametrize("cut", CUTS)
@pytest.mark.parametrize("request_number", [1, 2])
def test_an_answer_that_is_cut_short_loses_nothing(request_number, cut, format):
    events = EVENTS.gather_every(12)
    with serving(events, failures={request_number: cut}) as server:
        assert_same(fetch(server, parameters={"format": format}), events)


@pytest.mark.parametrize(
    ("failure", "cause", "waits"),
    [(503, "HTTP 503", [1, 2, 4, 8, 16]), (BUSY, "Sorry, but", [1, 2, 4, 8, 16]), (429, "HTTP 429", [7] * 5)],
    ids=["503", "busy", "429"],
)
def test_a_service_that_is_down_is_left_alone(failure, cause, waits, pauses):
    with serving(EVENTS[:5], failures={"always": failure}) as server, pytest.raises(ConnectionError, match=cause):
        fetch(server)
    assert pauses == waits
    assert len(server.requests) <= 10


def test_a_service_that_answers_only_for_moments_is_given_up(monkeypatch):
    monkeypatch.setattr(fdsn_paging, "_SPARE_REQUESTS", 60)
    with serving(EVENTS, longest_days=1e-4) as server, pytest.raises(ConnectionError, match="very short periods"):
        fetch(server)
    assert len(server.requests) <= 65


@pytest.mark.parametrize(("path", "message", "requests"), [("/wrong", "HTTP 404", 1), ("", '"catalog" is not', 6)])
def test_a_refusal_is_quoted_and_not_taken_for_no_data(path, message, requests):
    with serving(EVENTS, **GEONET) as server, pytest.raises(ql.InputError, match=message):
        ql.fetch_catalog(**PERIOD, service=server.url + path, parameters={"catalog": "ISC"})
    assert len(server.requests) == requests


def test_a_broken_download_resumes(tmp_path):
    out = tmp_path / "events.parquet"
    with serving(EVENTS, failures={4: 500}) as server:
        with pytest.raises(ConnectionError, match="HTTP 500"):
            fetch(server, out=out, page_size=100, retries=0)
        assert not out.exists()
        fetch(server, out=out, page_size=50)
        assert server.requests[4]["starttime"] == server.requests[3]["starttime"] != server.requests[0]["starttime"]
        with pytest.raises(ql.InputError, match="exists"):
            fetch(server, out=out)
    assert_same(ql.read_catalog(out), EVENTS)
    assert list(tmp_path.iterdir()) == [out]


def test_an_event_that_is_revised_during_the_download_arrives_once(tmp_path):
    out = tmp_path / "events.parquet"
    with serving(EVENTS[:10], failures={2: 500}) as server:
        with pytest.raises(ConnectionError):
            fetch(server, out=out, retries=0)
        server.events = server.events.with_columns(pl.col("time") + timedelta(seconds=2))
        with warnings.catch_warnings(action="ignore"):
            assert_same(fetch(server, out=out), server.events)


def test_damaged_pages_are_named(tmp_path):
    out = tmp_path / "events.parquet"
    with serving(EVENTS[:10], failures={2: 500}) as server:
        with pytest.raises(ConnectionError):
            fetch(server, out=out, retries=0)
        next(tmp_path.rglob("0.parquet")).write_bytes(b"PAR1")
        with pytest.raises(ql.InputError, match="delete that folder"):
            fetch(server, out=out)


def test_usgs_is_the_default_and_is_asked_for_csv(monkeypatch):
    with serving(EVENTS) as server:
        monkeypatch.setitem(fdsn.SERVICES, "usgs", server.url)
        assert_same(ql.fetch_catalog(**PERIOD), EVENTS)
    assert (server.requests[0]["format"], server.requests[0]["limit"]) == ("csv", "20000")


def test_addresses():
    for tail in ("", "/", "/fdsnws", "/fdsnws/event/1/", "/fdsnws/event/1/query"):
        assert fdsn.query_url(f"http://localhost:1{tail}") == "http://localhost:1/fdsnws/event/1/query"
    with pytest.raises(ql.InputError, match="neither an http"):
        fdsn.query_url("file:///events")
    with pytest.raises(ql.InputError, match="holds a query"):
        fdsn.query_url("http://localhost:1/query?catalog=ISC")
