"""The b-value and the magnitude of completeness."""

from typing import NamedTuple

import numpy as np
import xarray as xr

from quakelazy.catalog.rounding import Rounding, note_float_noise
from quakelazy.catalog.schema import Catalog, check_catalog, in_memory, numbers
from quakelazy.errors import InputError, check_choice, check_number
from quakelazy.grid.bins import DECIMALS, ladder, nudged
from quakelazy.results import Array, Field, plain_attrs

_FEWEST_FOR_STABILITY = 50
_STABILITY_RANGE = 0.5
MISFIT_CAUSES = "some years may be incomplete, scales may be mixed, or the law may taper"
_FIELDS = {
    "b": Field("Gutenberg-Richter b-value"),
    "error": Field("standard error of b (Shi and Bolt 1982)"),
    "a": Field("log10 of the number of events with M >= 0 that the law implies"),
    "events": Field("number of events used"),
    "mc": Field("magnitude of completeness"),
}


class Slope(NamedTuple):
    b: float
    error: float


class MagnitudeFit(NamedTuple):
    b: float
    error: float
    a: float
    events: int
    mc: float


def b_value(events: Catalog, *, mc: float, step: float = 0.1, resolution: float | None = None) -> xr.Dataset:
    """The maximum-likelihood b-value of the events with M >= `mc`, with its standard error.

    Magnitudes are counted in bins of `step` from `mc`, and b = log10(1 + step / mean excess) / step. With ``step=0``,
    b = log10(e) / mean(M - threshold), where the threshold is the true one that `mc` stands for.

    Parameters
    ----------
    events : polars.DataFrame or polars.LazyFrame
        A catalog with a `mag` column.
    mc : float
        The least magnitude used, as the catalog reports it.
    step : float
        The width of the bins, or 0 for none. It is widened to a multiple of the catalog's rounding.
    resolution : float, optional
        The step to which magnitudes are rounded, or 0 for none. By default it is found from the catalog.

    Returns
    -------
    xarray.Dataset
        `b`; its standard `error`; `a`, log10 of the number of events from true magnitude 0 that the law implies;
        the number of `events` used; and `mc`.

    References
    ----------
    Aki (1965) for the estimate without bins; Shi and Bolt (1982) for the error.

    Examples
    --------
    >>> fit = ql.b_value(ql.simulate_catalog(20_000, b=1.2, seed=0), mc=3.5)
    >>> bool(abs(fit.b - 1.2) < 2 * fit.error)
    True
    """
    mc = check_number("mc", mc)
    step = check_number("step", step, least=0)
    mag = magnitudes(events)
    rounding = rounding_from(mag, mc, resolution)
    fit = fit_magnitudes(mag, mc, step, rounding)
    if fit is None:
        raise InputError(f"b needs two or more different magnitudes from mc={mc:g}; lower mc or use more events")
    return _result(fit, step=rounding.bin_width(step), resolution=rounding.resolution)


def completeness(
    events: Catalog,
    *,
    method: str = "curvature",
    step: float = 0.1,
    correction: float = 0.0,
    resolution: float | None = None,
) -> xr.Dataset:
    """The magnitude of completeness `mc` of a whole catalog, with the b-value above it.

    The catalog is complete for M >= `mc`, which is what `mc` means to every model. To see it change through time,
    use `completeness_history`.

    Parameters
    ----------
    events : polars.DataFrame or polars.LazyFrame
        A catalog with a `mag` column.
    method : {"curvature", "stability"}
        "curvature" takes the fullest bin, which runs low. "stability" takes the first bin whose b is within its
        error of the mean b over the next half unit.
    step : float
        The width of the bins, whose lower edges are its multiples. It is widened to a multiple of the rounding.
    correction : float
        Added to the magnitude found; 0.2 is usual for "curvature".
    resolution : float, optional
        The step to which magnitudes are rounded, or 0 for none. By default it is found from the catalog.

    Returns
    -------
    xarray.Dataset
        The fields of `b_value`, at the `mc` found. They are NaN if too few events lie above it.

    References
    ----------
    Wiemer and Wyss (2000) for "curvature"; Woessner and Wiemer (2005) for "stability".

    Examples
    --------
    >>> float(ql.completeness(ql.simulate_catalog(20_000, mc=2.95, seed=0)).mc)
    3.0
    """
    check_choice("method", method, ["curvature", "stability"])
    correction = check_number("correction", correction)
    mag = magnitudes(events)
    step = Rounding.of(mag, resolution).bin_width(check_number("step", step, least=1e-3))
    edges, counts = frequency_magnitude(mag, step)
    found = edges[counts.argmax()] if method == "curvature" else _first_stable(edges, counts, step)
    mc = round(float(found) + correction, DECIMALS)
    rounding = rounding_from(mag, mc, resolution)
    fit = fit_magnitudes(mag, mc, step, rounding) or MagnitudeFit(np.nan, np.nan, np.nan, 0, mc)
    return _result(fit, method=method, step=step, correction=correction, resolution=rounding.resolution)


def magnitudes(events: Catalog) -> Array:
    """The known magnitudes, of which there must be one."""
    frame = in_memory(check_catalog(events, ["mag"]).select("mag"), ["mag"])
    mag = numbers(frame, "mag")
    if not np.isfinite(mag).any():
        raise InputError("the catalog has no magnitudes; give one that has")
    note_float_noise(mag)
    return mag[np.isfinite(mag)]


def rounding_from(mag: Array, mc: float, resolution: float | None) -> Rounding:
    """The rounding of the events from mc, which often differs from that of the smaller ones."""
    return Rounding.of(mag[nudged(mag) >= mc], resolution)


def frequency_magnitude(mag: Array, step: float) -> tuple[Array, Array]:
    """The lower edges of bins, on multiples of the step, and the number of events in each bin."""
    bins = np.floor(nudged(mag) / step).astype(np.int64)
    counts = np.bincount(bins - bins.min())
    return ladder(bins.min() * step, step, len(counts)), counts


def fit_magnitudes(mag: Array, mc: float, step: float, rounding: Rounding) -> MagnitudeFit | None:
    """None unless the events from mc differ in size."""
    mag = mag[nudged(mag) >= mc]
    threshold = float(rounding.true_edges(mc))
    step = rounding.bin_width(step)
    excess = np.floor((nudged(mag) - mc) / step) * step if step else np.maximum(mag - threshold, 0)
    if len(excess) < 2 or not np.ptp(excess):
        return None
    slope = _slope(excess, np.ones(len(excess)), step)
    return MagnitudeFit(slope.b, slope.error, np.log10(len(mag)) + slope.b * threshold, len(mag), mc)


def _slope(excess: Array, counts: Array, step: float) -> Slope:
    """From magnitudes above the lowest bin, each occurring `counts` times."""
    mean = np.average(excess, weights=counts)
    b = np.log10(1 + step / mean) / step if step else 1 / (np.log(10) * mean)
    variance = np.average((excess - mean) ** 2, weights=counts)
    error_of_mean = np.sqrt(variance / max(counts.sum() - 1, 1))
    return Slope(float(b), float(np.log(10) * b**2 * error_of_mean))


def _first_stable(edges: Array, counts: Array, step: float) -> float:
    events_above = np.cumsum(counts[::-1])[::-1]
    usable = np.count_nonzero(events_above[:-1] >= _FEWEST_FOR_STABILITY)
    slopes = [_slope(edges[k:] - edges[k], counts[k:], step) for k in range(usable)]
    span = max(round(_STABILITY_RANGE / step), 2)
    for k in range(usable - span + 1):
        mean_b = np.mean([slope.b for slope in slopes[k : k + span]])
        if abs(mean_b - slopes[k].b) <= slopes[k].error:
            return float(edges[k])
    raise InputError(
        f"b is not stable at any magnitude with {_FEWEST_FOR_STABILITY} or more events half a unit above it; "
        "use more events, or method='curvature'"
    )


class Misfit(NamedTuple):
    """Where a fitted law is furthest from the counts."""

    mag: float
    observed: int
    expected: float

    def __str__(self) -> str:
        return f"the law gives {self.expected:,.0f} events from M {self.mag:g}, and the catalog has {self.observed:,}"


def law_misfit(mag: Array, fit: xr.Dataset, resolution: float | None = None) -> Misfit | None:
    """None unless the law of a `b_value` result is off by a factor of 1.4 somewhere, and by far more than chance."""
    mc, b = float(fit.mc), float(fit.b)
    if np.isnan(b):
        return None
    rounding = rounding_from(mag, mc, resolution)
    step = rounding.bin_width(0.1)
    edges = ladder(mc, step, int((mag.max() - mc) / step) + 2)
    observed = len(mag) - np.searchsorted(np.sort(nudged(mag)), edges)
    expected = 10 ** (float(fit.a) - b * rounding.true_edges(edges))
    factor = np.abs(np.log((observed + 0.5) / (expected + 0.5)))
    # The square root of a Poisson count has a deviation of a half.
    sigmas = 2 * np.abs(np.sqrt(observed) - np.sqrt(expected))
    visible = np.flatnonzero((factor > np.log(1.4)) & (sigmas > 4))
    if not len(visible):
        return None
    worst = visible[sigmas[visible].argmax()]
    return Misfit(float(edges[worst]), int(observed[worst]), float(expected[worst]))


def _result(fit: MagnitudeFit, **parameters: str | float) -> xr.Dataset:
    variables = {name: ((), getattr(fit, name), field.attrs) for name, field in _FIELDS.items()}
    return xr.Dataset(variables, attrs=plain_attrs(parameters))
