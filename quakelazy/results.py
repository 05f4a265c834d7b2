"""What every result shares: CF descriptions and parameters that any file format can hold."""

import datetime
import enum
import json
import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]


class Field(NamedTuple):
    """One variable of a result, described before its values exist."""

    long_name: str
    dims: tuple[str, ...] = ()
    dtype: str = "float64"
    units: str = "1"
    flags: type[enum.IntEnum] | None = None

    @property
    def attrs(self) -> dict[str, Any]:
        attrs: dict[str, Any] = {"long_name": self.long_name, "units": self.units}
        if self.flags is not None:
            attrs["flag_values"] = [int(flag) for flag in self.flags]
            attrs["flag_meanings"] = " ".join(flag.name.lower() for flag in self.flags)
        return attrs


def plain_attrs(parameters: Mapping[str, object]) -> dict[str, Any]:
    """Keep parameters as numbers and text, which both NetCDF and Zarr accept. None is left out."""
    return {str(name): _plain(value) for name, value in parameters.items() if value is not None}


def _plain(value: object) -> int | float | str | list[float]:
    if isinstance(value, np.datetime64):
        return time_text(value)
    if isinstance(value, np.generic | np.ndarray):
        value = value.tolist()
    if isinstance(value, bool):
        return int(value)
    if isinstance(value, int | float | str):
        return value
    if isinstance(value, list | tuple) and all(isinstance(item, int | float) for item in value):
        return list(value)
    return json.dumps(value, default=str)


def time_text(time: np.datetime64) -> str:
    """The shortest ISO 8601 spelling of a time.

    >>> time_text(np.datetime64("2006-01-01T00:00:00.000000"))
    '2006-01-01'
    """
    return str(np.datetime_as_string(time, unit="auto"))


def jsonable(value: object) -> Any:
    """JSON has no infinity or NaN. They become "Infinity", "-Infinity" and "NaN", which float() reads back."""
    if isinstance(value, Mapping):
        return {str(key): jsonable(item) for key, item in value.items()}
    if isinstance(value, np.ndarray):
        return jsonable(value[()]) if not value.ndim else [jsonable(item) for item in value]
    if isinstance(value, list | tuple):
        return [jsonable(item) for item in value]
    if isinstance(value, np.datetime64 | datetime.date):
        return time_text(np.datetime64(value))
    value = value.item() if isinstance(value, np.generic) else value
    if isinstance(value, float) and not math.isfinite(value):
        return json.dumps(value)
    return value if value is None or isinstance(value, str | int | float) else str(value)
