import polars as pl
import pytest

import quakelazy as ql
from quakelazy.catalog import fdsn
from tests import make
from tests.fdsn_server import serving

COLUMNS = ["time", "lat", "lon", "mag"]
EVENTS = ql.simulate_catalog(400, grid=ql.Grid((-40, -30), (175, 185), 1), start="2000", end="2004", seed=0).select(
    COLUMNS
)
PERIOD = {"start": "2000", "end": "2004"}


@pytest.fixture(autouse=True)
def pauses(monkeypatch):
    taken = []
    monkeypatch.setattr(fdsn, "time", type("Clock", (), {"sleep": taken.append}))
    return taken


@pytest.mark.parametrize("habit", ["silent cap", "usgs", "413", "no limit"])
def test_every_event_arrives_once_however_the_service_limits_pages(habit):
    with serving(EVENTS, cap=60, habit=habit) as server:
        assert ql.fetch_catalog(**PERIOD, service=server.url).select(COLUMNS).equals(EVENTS)


def test_a_box_across_180_and_a_magnitude_range():
    with serving(EVENTS) as server:
        found = ql.fetch_catalog(
            **PERIOD, lat=(-38, -31), lon=(177, -177), min_mag=3.2, max_mag=5, service=f"{server.url}/fdsnws/event/1/"
        )
    wanted = EVENTS.filter(
        pl.col("lat").is_between(-38, -31), pl.col("lon").abs() >= 177, pl.col("mag").is_between(3.2, 5)
    )
    assert found.select(COLUMNS).equals(wanted)
    assert wanted["lon"].min() < 0 < wanted["lon"].max()


def test_the_interval_is_half_open_and_ties_across_pages_survive():
    events = make.catalog(
        ("2000", 0, 0, 3), *[("2001", lat, 0, 3) for lat in range(3)], ("2002", 0, 0, 3), ("2004", 0, 0, 3)
    )
    with serving(events) as server:
        assert ql.fetch_catalog(**PERIOD, service=server.url, page_size=4).height == 5
        with pytest.raises(ql.InputError, match="raise page_size"):
            ql.fetch_catalog(**PERIOD, service=server.url, page_size=2)


def test_no_data_is_an_empty_catalog(tmp_path):
    with serving(EVENTS) as server:
        found = ql.fetch_catalog(start="1990", end="1991", service=server.url, out=tmp_path / "none.parquet")
    assert found.shape == ql.read_catalog(tmp_path / "none.parquet").shape == (0, 5)


def test_passing_failures_are_retried_with_growing_pauses(pauses):
    with serving(EVENTS, failures={1: 503, 2: "cut", 3: 429}) as server:
        assert ql.fetch_catalog(**PERIOD, service=server.url).height == 400
    assert pauses == [1, 2, 4]


def test_a_broken_download_resumes(tmp_path):
    out = tmp_path / "events.parquet"
    with serving(EVENTS, failures={4: 500}) as server:
        with pytest.raises(ConnectionError, match="HTTP 500"):
            ql.fetch_catalog(**PERIOD, service=server.url, out=out, page_size=100, retries=0)
        assert not out.exists()
        ql.fetch_catalog(**PERIOD, service=server.url, out=out, page_size=100)
        assert server.requests[4] == server.requests[3] != server.requests[0]
        with pytest.raises(ql.InputError, match="exists"):
            ql.fetch_catalog(**PERIOD, service=server.url, out=out)
    assert ql.read_catalog(out).select(COLUMNS).equals(EVENTS)
    assert list(tmp_path.iterdir()) == [out]


def test_a_refusal_is_not_retried_or_taken_for_no_data():
    with serving(EVENTS) as server, pytest.raises(ql.InputError, match="HTTP 404"):
        ql.fetch_catalog(**PERIOD, service=f"{server.url}/wrong")
    assert len(server.requests) == 1


def test_usgs_is_the_default_and_is_asked_for_csv(monkeypatch):
    asked = []
    monkeypatch.setattr(fdsn, "_download", lambda address, retries: asked.append(address) or b"")
    ql.fetch_catalog(**PERIOD)
    assert asked[0].startswith("https://earthquake.usgs.gov/fdsnws/event/1/query?starttime=2000-01-01T00:00:00.000&")
    assert asked[0].endswith("&limit=20000&format=csv")
    with pytest.raises(ql.InputError, match="neither an http"):
        ql.fetch_catalog(**PERIOD, service="file:///events")
