"""What the figures share."""

import itertools
import textwrap
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from quakelazy.errors import InputError

# Okabe and Ito's colours, which stay apart under the common kinds of colour blindness.
BLUE, VERMILION, GREEN = "#0072B2", "#D55E00", "#009E73"
COLOURS = [BLUE, VERMILION, GREEN, "#CC79A7", "#E69F00", "#56B4E9", "#000000"]
GREY = "#6b6b6b"
Results = xr.Dataset | Mapping[str, xr.Dataset]


def axes(ax: Axes | None, size: tuple[float, float] = (5.5, 4.2)) -> Axes:
    if ax is None:
        from matplotlib import pyplot

        ax = pyplot.subplots(figsize=size, layout="compressed")[1]
    return ax


def plain(text: object, width: int = 36) -> str:
    """A user's text, wrapped, and kept from being read as mathematics."""
    return textwrap.fill(str(text), width).replace("$", r"\$")


def named(results: Any, source: str, needs: Sequence[str]) -> dict[str, xr.Dataset]:
    """Computed results by name. A series of windows becomes one result for each."""
    given = {"": results} if isinstance(results, xr.Dataset) or not isinstance(results, Mapping) else results
    if not given or not all(isinstance(one, xr.Dataset) and set(needs) <= set(one) for one in given.values()):
        raise InputError(f"this plot takes a result of {source}, or a dict of them by name; give that")
    flat = {}
    for name, result in given.items():
        result = result.compute()
        if "time" not in result.dims:
            flat[str(name)] = result
        else:
            flat |= {
                f"{name} {str(time)[:10]}".strip(): result.isel(time=n) for n, time in enumerate(result.time.values)
            }
    return flat


def line_styles() -> Iterator[dict[str, Any]]:
    """Dashes and markers differ as well as colours."""
    kinds = zip(itertools.cycle(COLOURS), itertools.cycle(["-", "--", "-.", ":"]), itertools.cycle("osD^v"))
    return ({"color": colour, "linestyle": dashes, "marker": marker} for colour, dashes, marker in kinds)


def scored(name: str, score: Any, what: str = "") -> str:
    """A legend's entry: the name, wrapped, and its score."""
    return f"{plain(name)} ({what}{'undefined' if np.isnan(score) else f'{float(score):.3f}'})".strip()


def legend(ax: Axes, entries: Mapping[str, Any], **options: Any) -> None:
    if shown := {name: handle for name, handle in entries.items() if name}:
        # The zero-width space keeps Matplotlib from hiding a name that begins with an underscore.
        ax.legend(
            shown.values(), ["\u200b" * name.startswith("_") + name for name in shown], fontsize="small", **options
        )
