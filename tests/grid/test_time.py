import datetime as dt

import numpy as np
import pandas as pd
import pytest

import quakelazy as ql
from quakelazy.grid.time import as_time, as_times, step_edges


@pytest.mark.parametrize(
    "value",
    [
        "2006",
        "2006-01",
        "2006-01-01",
        "2006-01-01T09:00+09:00",
        "2006-01-01 00:00:00Z",
        dt.date(2006, 1, 1),
        pd.Timestamp("2005-12-31 16:00", tz="US/Pacific"),
        np.datetime64("2006-01-01", "ns"),
    ],
)
def test_spellings_of_one_time(value):
    assert as_time("t", value) == np.datetime64("2006-01-01") == as_times("t", value)[0] == as_times("t", [value])[0]


@pytest.mark.parametrize("value", ["01/02/2006", 2006, None, "soon", np.datetime64("NaT", "us")])
def test_what_is_no_time_is_refused(value):
    with pytest.raises(ql.InputError, match="not a time"):
        as_time("t", value)


@pytest.mark.parametrize("freq", ["6h", "1D", "MS", "6MS", "YS"])
def test_steps_agree_with_pandas_even_in_1600(freq):
    assert (step_edges("1600", "1604", freq) == pd.date_range("1600", "1604", freq=freq, unit="us")).all()


@pytest.mark.parametrize(
    ("start", "end", "freq", "message"),
    [
        ("2000", "2000", "1D", "is empty"),
        ("2000-01-01", "2000-01-10", "7D", "2000-01-08 and 2000-01-15"),
        ("2000-01-15", "2001", "MS", "2000-01-01 or 2000-02-01"),
        ("2000", "2001", "1M", "not a duration"),
        ("2000", "2001", "0D", "not a duration"),
        ("1900", "2000", "1s", "limit"),
    ],
)
def test_bad_steps_say_why(start, end, freq, message):
    with pytest.raises(ql.InputError, match=message):
        step_edges(start, end, freq)
