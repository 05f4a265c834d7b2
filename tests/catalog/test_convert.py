"""Catalogs from pandas, Polars, ObsPy and pyCSEP."""

import datetime as dt

import numpy as np
import pandas as pd
import polars as pl
import pytest

import quakelazy as ql
from quakelazy.catalog.checks import check_catalog

# test_notices.py covers the notice of UTC.
pytestmark = pytest.mark.filterwarnings("error::quakelazy.errors.InputWarning", "ignore:.*times state no zone")

TIME = dt.datetime(2021, 3, 25, 22, 4, 5, 500000)
EVENT = (TIME, 38.5, -27.25, 12.0, 5.05)
PLACE = {"latitude": [38.5], "longitude": [332.75], "depth": [12], "magnitude": np.array([5.05], np.float32)}


@pytest.mark.parametrize(
    "data",
    [
        pd.DataFrame({"time": [TIME], **PLACE}),
        pd.DataFrame({"time": [TIME], **PLACE}).set_index(["time", "latitude"]),
        pd.DataFrame({"time": [TIME], **PLACE}).convert_dtypes(),
        pd.DataFrame(PLACE, index=pd.DatetimeIndex([TIME], tz="UTC").tz_convert("Asia/Tokyo")),
        pd.DataFrame({"date": [pd.Timestamp(TIME.date())], "time": [pd.Timedelta("22:04:05.5")], **PLACE}),
        pl.DataFrame({"date": [TIME.date()], "time": [TIME.time()], **PLACE}),
        pl.LazyFrame({"date": [20210325.0], "time": [220405.5], **PLACE}),
        {"time": [1616709845500], **PLACE},
        [dict(zip(["time", "lat", "lon", "depth", "mag"], EVENT, strict=True))],
    ],
)
def test_frames(data):
    assert ql.as_catalog(data).rows() == [EVENT]


def test_nan_becomes_null():
    with pytest.warns(ql.InputWarning, match="1 of 1 events have no magnitude"):
        events = ql.as_catalog(pl.DataFrame({"time": [TIME], **PLACE, "depth": [np.nan], "magnitude": [np.nan]}))
    assert events.row(0)[3:] == (None, None)


@pytest.mark.parametrize(
    ("data", "cause"),
    [
        ("events.csv", "read_catalog"),
        ({"time": [TIME, TIME], **PLACE}, "one length"),
        (pd.DataFrame({"time": [pd.NaT], **PLACE}), "row 0: time is empty"),
        (pl.DataFrame({"time": [[1]], **PLACE}), "holds List"),
        (pd.DataFrame(), "no column"),
    ],
)
def test_refusals(data, cause):
    with pytest.raises(ql.InputError, match=cause):
        ql.as_catalog(data)


def test_obspy_agrees_with_its_quakeml(tmp_path):
    from obspy.core import event

    origins = [event.Origin(time=TIME, latitude=lat, longitude=-27.25, depth=12000) for lat in (1, 38.5)]
    quake = event.Event(origins=origins, magnitudes=[event.Magnitude(mag=5.05)], event_type="earthquake")
    quake.preferred_origin_id = origins[1].resource_id
    catalog = event.Catalog([quake])
    catalog.write(tmp_path / "a.xml", format="QUAKEML")
    assert ql.as_catalog(catalog).row(0)[:5] == EVENT
    assert ql.as_catalog(catalog).equals(ql.read_catalog(tmp_path / "a.xml"))
    assert ql.as_catalog(event.Catalog()).is_empty()


def test_pycsep():
    from csep.core.catalogs import CSEPCatalog

    assert ql.as_catalog(CSEPCatalog(data=[("a", 1616709845500, *EVENT[1:])])).rows() == [(*EVENT, "a")]


def test_pandas_frame_in_the_convention_is_taken_row_for_row():
    frame = pd.DataFrame({"time": [TIME, TIME.replace(year=2020)], "lat": 1.0, "lon": 2, "mag": [4.0, np.nan]})
    frame["nst"] = pd.array([3, None], dtype="Int64")
    frame["depth"] = np.array([None, 5.5], dtype=object)
    frame["mainshock"] = pd.array([True, None], dtype="boolean")
    events = check_catalog(frame)
    assert events.rows() == [(TIME, 1, 2, 4, 3, None, True), (TIME.replace(year=2020), 1, 2, None, None, 5.5, None)]


def test_pandas_frame_with_other_headings_is_converted(tmp_path):
    frame = pd.DataFrame({"time": [f"{TIME}Z"], **PLACE, "event_type": "earthquake", "nst": 3})
    ql.write_catalog(frame, tmp_path / "a.parquet")
    assert ql.earthquakes(frame).rows() == pl.read_parquet(tmp_path / "a.parquet").rows() == [(*EVENT, "earthquake", 3)]
    with pytest.raises(ql.InputError, match="no time or lat or lon column"):
        check_catalog(pd.DataFrame({"mag": [1.0]}))
