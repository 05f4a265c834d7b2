"""A completeness that changes with time, as `mc={"1900": 6.0, "1960": 4.0}` states it."""

import numbers
from collections.abc import Mapping
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import xarray as xr

from quakelazy.errors import InputError, check_number
from quakelazy.grid.bins import with_edge_tolerance
from quakelazy.grid.time import TIME_DTYPE, as_time, years_between
from quakelazy.notes import warn
from quakelazy.results import Array, time_text

# One magnitude; magnitudes by the times from which they hold; or the result of `completeness_history`.
Completeness: TypeAlias = float | Mapping[Any, float] | xr.Dataset | xr.DataArray
EXAMPLE = "{'1900': 6.0, '1960': 4.0}"


class CompletenessTable(NamedTuple):
    """The catalog is complete from `mc[i]` between `edges[i]` and `edges[i + 1]`, and not at all outside them."""

    edges: Array
    mc: Array  # infinite for a period that is not to be used

    @classmethod
    def of(cls, table: object, until: np.datetime64, since: np.datetime64 | None = None) -> "CompletenessTable":
        """A user's table, cut to the period that is fitted."""
        starts, mc = table_rows(table)
        edges = np.minimum(np.append(starts, until), until)
        if since is not None:
            edges = np.maximum(edges, since)
        kept = edges[1:] > edges[:-1]
        if not np.isfinite(mc[kept]).any():
            raise InputError(
                f"the table mc starts at {time_text(starts[0])} and covers none of the time that is fitted, which "
                f"ends at {time_text(until)}; give a table that starts earlier"
            )
        if not kept[0]:
            warn(
                "the table mc starts at {start}, but t0 leaves out its periods before {t0}; give an earlier t0 to use "
                "them",
                start=time_text(starts[0]),
                t0=time_text(edges[0]),
            )
        return cls(np.append(edges[:-1][kept], until), mc[kept])

    @classmethod
    def through(cls, table: object, time: Array) -> "CompletenessTable":
        """Up to and including the last of these events."""
        return cls.of(table, time.max() + np.timedelta64(1, "us"))

    @property
    def least(self) -> float:
        return float(self.mc.min())

    @property
    def years(self) -> Array:
        return years_between(self.edges[:-1], self.edges[1:])

    def period_of(self, time: Array) -> Array:
        return np.searchsorted(self.edges, time, side="right") - 1

    def at(self, time: Array) -> Array:
        """The magnitude of completeness at each time."""
        return np.append(self.mc, np.inf)[self.period_of(time)]

    def holds(self, time: Array, mag: Array) -> Array:
        """Marks the events of a size that was complete at their time."""
        return with_edge_tolerance(mag) >= self.at(time)

    def raised(self, least: float) -> "CompletenessTable":
        return self._replace(mc=np.maximum(self.mc, least))

    def as_dict(self) -> dict[str, float | None]:
        rows = zip(self.edges[:-1], self.mc.tolist(), strict=True)
        return {time_text(start): mc if np.isfinite(mc) else None for start, mc in rows}


def is_table(mc: object) -> bool:
    """A Dataset is a mapping too."""
    return isinstance(mc, Mapping) or (isinstance(mc, xr.DataArray) and mc.dims == ("time",))


def table_rows(table: Any) -> tuple[Array, Array]:
    """The starts, rising, and their magnitudes."""
    if isinstance(table, xr.Dataset | xr.DataArray):
        starts, mc = _history_rows(table)
    else:
        starts = np.array([_start(key) for key in table], TIME_DTYPE)
        mc = np.array([check_number(f"mc[{key!r}]", value, most=10) for key, value in table.items()])
    if not len(starts) or len(np.unique(starts)) < len(starts):
        raise InputError(f"the table mc is empty or names a time twice; give each start once, as in {EXAMPLE}")
    order = np.argsort(starts)
    return starts[order], mc[order]


def _history_rows(history: xr.Dataset | xr.DataArray) -> tuple[Array, Array]:
    mc = history.get("mc") if isinstance(history, xr.Dataset) else history
    if mc is None or mc.dims != ("time",) or mc["time"].dtype.kind != "M":
        raise InputError(
            f"mc is a result without an mc by time; give a number, a table such as {EXAMPLE}, or the result of "
            "ql.completeness_history"
        )
    return mc["time"].values.astype(TIME_DTYPE), np.nan_to_num(mc.values, nan=np.inf)


def _start(key: object) -> np.datetime64:
    """A year may be written as a number, and with fewer than four digits."""
    is_year = isinstance(key, numbers.Integral) or (isinstance(key, str) and key.isdigit())
    return as_time("a start in the table mc", str(key).zfill(4) if is_year else key)


def check_plain_mc(name: str, mc: object) -> float:
    """An mc that is no table, where one would be taken."""
    if isinstance(mc, str | list | tuple):
        raise InputError(
            f"{name}={mc!r} cannot be used; give a finite number, or a table such as {EXAMPLE} "
            "(--mc '{1900 = 6.0, 1960 = 4.0}')"
        )
    return check_number(name, mc)


def check_mc_or_table(name: str, mc: object) -> object:
    return table_rows(mc) if is_table(mc) else check_plain_mc(name, mc)


def check_one_mc(name: str, mc: object) -> float:
    """For what learns from a cube."""
    if is_table(mc):
        raise InputError(
            f"{name} is a completeness table, but a cube's counts have one mc; give the table's highest value since "
            "t0, or use a model that learns from the catalog, such as adaptive_smoothing"
        )
    return check_number(name, mc)
