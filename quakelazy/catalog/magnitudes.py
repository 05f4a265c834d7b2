"""The b-value and the magnitude of completeness."""

from typing import Any

import numpy as np
import xarray as xr

from quakelazy.catalog.schema import Catalog, check_catalog, in_memory, numbers
from quakelazy.errors import InputError, check_choice, check_number
from quakelazy.grid.bins import DECIMALS, ladder, nudged
from quakelazy.results import Array, Field, plain_attrs

_FEWEST_FOR_STABILITY = 50
_STABILITY_RANGE = 0.5
_FIELDS = {
    "b": Field("Gutenberg-Richter b-value"),
    "error": Field("standard error of b (Shi and Bolt 1982)"),
    "a": Field("log10 of the number of events with M >= 0 that the law implies"),
    "events": Field("number of events used"),
    "mc": Field("magnitude of completeness"),
}


def b_value(events: Catalog, *, mc: float, step: float = 0.1) -> xr.Dataset:
    """The maximum-likelihood b-value of the events from magnitude `mc`, with its standard error.

    Magnitudes are rounded to bins of `step` centred on mc, mc + step, ..., and
    b = log10(1 + step / mean(M - mc)) / step. With ``step=0`` they are taken as continuous, and
    b = log10(e) / mean(M - mc) (Aki 1965).

    >>> fit = ql.b_value(ql.simulate_catalog(20_000, b=1.2, seed=0), mc=3.5)
    >>> bool(abs(fit.b - 1.2) < 2 * fit.error)
    True
    """
    mc, step = check_number("mc", mc), check_number("step", step, least=0)
    fit = _fit(magnitudes(events), mc, step)
    if fit is None:
        raise InputError(f"b needs two or more different magnitudes from mc={mc:g}; lower mc or use more events")
    return _result(fit, step=step)


def completeness(
    events: Catalog, *, method: str = "curvature", step: float = 0.1, correction: float = 0.0
) -> xr.Dataset:
    """The magnitude of completeness `mc`, with the b-value above it.

    "curvature" is the fullest bin (Wiemer and Wyss 2000), which runs low: a `correction` of 0.2 is
    usual. "stability" is the first bin whose b is within its error of the mean b over the next half
    unit (Woessner and Wiemer 2005).

    >>> float(ql.completeness(ql.simulate_catalog(20_000, mc=2.95, seed=0)).mc)
    3.0
    """
    check_choice("method", method, ["curvature", "stability"])
    step, mag = check_number("step", step, least=1e-3), magnitudes(events)
    centres, counts = frequency_magnitude(mag, step)
    mc = centres[counts.argmax()] if method == "curvature" else _first_stable(centres, counts, step)
    mc = round(float(mc) + check_number("correction", correction), DECIMALS)
    fit = _fit(mag, mc, step) or {"b": np.nan, "error": np.nan, "a": np.nan, "events": 0, "mc": mc}
    return _result(fit, method=method, step=step, correction=correction)


def magnitudes(events: Catalog) -> Array:
    check_catalog(events, ["mag"])
    mag = numbers(in_memory(events.select("mag"), ["mag"]), "mag")
    if not np.isfinite(mag).any():
        raise InputError("the catalog has no magnitudes; give one that has")
    return mag[np.isfinite(mag)]


def frequency_magnitude(mag: Array, step: float) -> tuple[Array, Array]:
    """Bin centres, on multiples of the step, and the number of events in each bin."""
    bins = np.floor(nudged(mag) / step + 0.5).astype(np.int64)
    counts = np.bincount(bins - bins.min())
    return ladder(bins.min() * step, step, len(counts)), counts


def _fit(mag: Array, mc: float, step: float) -> dict[str, float] | None:
    excess = np.floor((nudged(mag) - mc) / step + 0.5) * step if step else np.maximum(mag - mc, 0)[nudged(mag) >= mc]
    excess = excess[excess >= 0]
    if len(excess) < 2 or not np.ptp(excess):
        return None
    b, error = b_from_excess(excess, np.ones(len(excess)), step)
    return {"b": b, "error": error, "a": np.log10(len(excess)) + b * (mc - step / 2), "events": len(excess), "mc": mc}


def b_from_excess(excess: Array, counts: Array, step: float) -> tuple[float, float]:
    """b and its error from magnitudes above the lowest bin, each occurring `counts` times."""
    total, mean = counts.sum(), np.average(excess, weights=counts)
    b = np.log10(1 + step / mean) / step if step else 1 / (np.log(10) * mean)
    spread = np.sqrt(np.average((excess - mean) ** 2, weights=counts) / max(total - 1, 1))
    return float(b), float(np.log(10) * b**2 * spread)


def _first_stable(centres: Array, counts: Array, step: float) -> float:
    usable = (np.cumsum(counts[::-1])[::-1] >= _FEWEST_FOR_STABILITY)[:-1].sum()
    fits = [b_from_excess(centres[k:] - centres[k], counts[k:], step) for k in range(usable)]
    span = max(round(_STABILITY_RANGE / step), 2)
    for k in range(usable - span + 1):
        if abs(np.mean([b for b, _ in fits[k : k + span]]) - fits[k][0]) <= fits[k][1]:
            return float(centres[k])
    raise InputError(
        f"b is not stable at any magnitude with {_FEWEST_FOR_STABILITY} or more events half a unit above it; "
        "use more events, or method='curvature'"
    )


def _result(fit: dict[str, float], **parameters: Any) -> xr.Dataset:
    return xr.Dataset(
        {name: ((), fit[name], field.attrs) for name, field in _FIELDS.items()}, attrs=plain_attrs(parameters)
    )
