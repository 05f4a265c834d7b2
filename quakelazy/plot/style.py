"""What the figures share."""

import itertools
import textwrap
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from matplotlib.artist import Artist
from matplotlib.axes import Axes

from quakelazy.errors import InputError

# Okabe and Ito's colours, which stay apart under the common kinds of colour blindness.
BLUE = "#0072B2"
VERMILION = "#D55E00"
GREEN = "#009E73"
COLOURS = [BLUE, VERMILION, GREEN, "#CC79A7", "#E69F00", "#56B4E9", "#000000"]
GREY = "#6b6b6b"
PALE = "#b8c7d3"
Results = xr.Dataset | Mapping[str, xr.Dataset]


def axes(ax: Axes | None, size: tuple[float, float] = (5.5, 4.2)) -> Axes:
    if ax is None:
        from matplotlib import pyplot

        ax = pyplot.subplots(figsize=size, layout="compressed")[1]
    return ax


def plain(text: object, width: int = 36) -> str:
    """A user's text, wrapped, and kept from being read as mathematics."""
    return "\n".join(textwrap.fill(line, width) for line in str(text).splitlines()).replace("$", r"\$")


def named(results: object, source: str, needs: Sequence[str]) -> dict[str, xr.Dataset]:
    """Computed results by name. A series of windows becomes one result for each."""
    given: Any = results if isinstance(results, Mapping) and not isinstance(results, xr.Dataset) else {"": results}
    if not given or not all(isinstance(one, xr.Dataset) and set(needs) <= set(one) for one in given.values()):
        raise InputError(f"this plot takes a result of {source}, or a dict of them by name; give that")
    flat = {}
    for name, result in given.items():
        result = result.compute()
        if "time" not in result.dims:
            flat[str(name)] = result
            continue
        for n, time in enumerate(result.time.values):
            flat[f"{name} {str(time)[:10]}".strip()] = result.isel(time=n)
    return flat


class LineStyle(NamedTuple):
    colour: str
    dashes: str
    marker: str


def line_styles() -> Iterator[LineStyle]:
    """Dashes and markers differ as well as colours."""
    return map(LineStyle, itertools.cycle(COLOURS), itertools.cycle(["-", "--", "-.", ":"]), itertools.cycle("osD^P"))


def scored(name: str, score: xr.DataArray, what: str = "") -> str:
    """A legend's entry: the name, wrapped, and its score."""
    value = "undefined" if np.isnan(score) else f"{float(score):.3f}"
    return f"{plain(name)} ({what}{value})".strip()


def legend(ax: Axes, entries: Mapping[str, Artist], **options: Any) -> None:
    shown = {name: handle for name, handle in entries.items() if name}
    if shown:
        # The zero-width space keeps Matplotlib from hiding a name that begins with an underscore.
        names = [f"\u200b{name}" if name.startswith("_") else name for name in shown]
        ax.legend(shown.values(), names, fontsize="small", **options)
