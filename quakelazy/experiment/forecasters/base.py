"""What every kind of model has in an experiment: it checks its table, and plans the calls for its windows."""

import hashlib
from collections.abc import Iterable, Sequence

import numpy as np

from quakelazy.errors import InputError, suggest
from quakelazy.experiment.calls import Call
from quakelazy.experiment.description import Description, ModelTable
from quakelazy.experiment.setting import Setting
from quakelazy.files import AnyPath
from quakelazy.grid.time import as_duration, steps_from
from quakelazy.models.declaration import FLOOR, TOTAL, B, Options
from quakelazy.options import Option
from quakelazy.results import Array

Period = tuple[np.datetime64, np.datetime64]
MAP_OPTIONS = (TOTAL, B, FLOOR)
REFIT = Option("refit", str, "Time between fits.", check=as_duration)  # for every model that has none of its own
_TABLE_KEYS = ("name", "method", "file", "function", "from", "classes")


class Forecaster:
    """Making one checks its table, before any work."""

    source: dict[str, str] | None = None  # the file that it comes from
    file: AnyPath | None = None  # the forecast file that it reads, or the first of them
    refits: Array | None = None  # the times at which it learns, if not at the start of every window

    def __init__(self, table: ModelTable) -> None:
        self.table = table

    def as_of_refit(self, window: Period) -> Period:
        """A window gets what one of its length would have got at the latest refit."""
        start, end = window
        refit = latest_refit(self.refits, start)
        return refit, refit + (end - start)

    def batches(self, windows: list[Period], setting: Setting, mainshocks: bool) -> list[list[Period]]:
        """The windows that one call makes together."""
        return [[window] for window in windows]

    def call(self, starts: Array, ends: Array, setting: Setting, mainshocks: bool) -> Call:
        raise NotImplementedError


def check_keys(options: Options, known: Iterable[str], required: Iterable[str] = ()) -> None:
    known = list(known)
    for key in options:
        if key not in known:
            raise InputError(f"unknown key {key}; {suggest(key, [*known, *_TABLE_KEYS])}")
    for key in required:
        if key not in options:
            raise InputError(f"{key} is missing; add it")


def refit_times(step: object, description: Description) -> Array | None:
    windows = description.windows
    return None if step is None else steps_from(windows.start, windows.end, as_duration(REFIT.name, step))


def latest_refit(refits: Array | None, start: np.datetime64) -> np.datetime64:
    """Before the first lies the period on which an ensemble fits its first weights, which is fitted for itself."""
    return start if refits is None or start < refits[0] else refits[np.searchsorted(refits, start, side="right") - 1]


def joint_digest(digests: Sequence[str]) -> str:
    return digests[0] if len(digests) == 1 else hashlib.sha256("".join(digests).encode()).hexdigest()
