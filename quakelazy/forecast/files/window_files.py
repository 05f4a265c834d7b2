"""File names that stand for one file in each window, as in "etas_{start}_{end}.csv"."""

import re

import numpy as np

from quakelazy.results import time_text

_DATE = re.compile(r"\{(start|end)(?::([^{}]*))?\}")


def names_windows(pattern: str) -> bool:
    return _DATE.search(pattern) is not None


def window_file(pattern: str, start: np.datetime64, end: np.datetime64) -> str:
    """The name for one window. A time is spelt as briefly as ISO 8601 allows, or by the layout after a colon.

    >>> window_file("m_{start}_{end:%Y%m%d}.csv", np.datetime64("2016-11-14"), np.datetime64("2016-11-15"))
    'm_2016-11-14_20161115.csv'
    """

    def spelt(field: re.Match[str]) -> str:
        time = start if field[1] == "start" else end
        return time.astype("datetime64[us]").item().strftime(field[2]) if field[2] else time_text(time)

    return _DATE.sub(spelt, pattern)


def without_dates(pattern: str) -> str:
    """
    >>> without_dates("runs/etas_{start}_{end}.csv")
    'runs/etas.csv'
    """
    return re.sub(rf"[-_]?{_DATE.pattern}", "", pattern)
