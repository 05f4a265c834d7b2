"""The Gutenberg-Richter law of one set of magnitudes, and the magnitude from which they follow it."""

from typing import NamedTuple

import numpy as np
import xarray as xr

from quakelazy.catalog.learning.rounding import Rounding, note_float_noise
from quakelazy.catalog.schema import Catalog, numbers
from quakelazy.catalog.selection import earthquake_columns
from quakelazy.errors import InputError, check_choice, check_number
from quakelazy.grid.bins import DECIMALS, ladder, with_edge_tolerance
from quakelazy.results import Array, Field, plain_attrs

_FEWEST_EVENTS = 50
_STABILITY_RANGE = 0.5
_KS_SIMULATIONS = 10_000
_KS_LEAST_P = 0.1
MISFIT_CAUSES = "some years may be incomplete, scales may be mixed, or the law may taper"
FIELDS = {
    "b": Field("Gutenberg-Richter b-value"),
    "error": Field("standard error of b"),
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
    method : {"curvature", "stability", "ks"}
        "curvature" takes the fullest bin, which runs low. "stability" takes the first bin whose b is within its
        error of the mean b over the next half unit. "ks" takes the first bin from which the Kolmogorov-Smirnov
        distance to the fitted law has p >= 0.1 among 10,000 simulations, whose seed is fixed. It runs high in a
        large catalog, where the slightest bend counts.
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
    Wiemer and Wyss (2000) for "curvature"; Woessner and Wiemer (2005) for "stability"; Clauset et al. (2009) and
    Mizrahi et al. (2021) for "ks".

    Examples
    --------
    >>> float(ql.completeness(ql.simulate_catalog(20_000, mc=2.95, seed=0)).mc)
    3.0
    """
    check_choice("method", method, _FINDERS)
    correction = check_number("correction", correction)
    mag = magnitudes(events)
    step = Rounding.of(mag, resolution).bin_width(check_number("step", step, least=1e-3))
    edges, counts = frequency_magnitude(mag, step)
    found = _FINDERS[method](edges, counts, step)
    mc = round(found + correction, DECIMALS)
    rounding = rounding_from(mag, mc, resolution)
    fit = fit_magnitudes(mag, mc, step, rounding) or MagnitudeFit(np.nan, np.nan, np.nan, 0, mc)
    return fit_dataset(fit, method=method, step=step, correction=correction, resolution=rounding.resolution)


def magnitudes(events: Catalog) -> Array:
    """The known magnitudes, of which there must be one."""
    frame = earthquake_columns(events, ["mag"])
    mag = numbers(frame, "mag")
    if not np.isfinite(mag).any():
        raise InputError("the catalog has no magnitudes; give one that has")
    note_float_noise(mag)
    return mag[np.isfinite(mag)]


def rounding_from(mag: Array, mc: float, resolution: float | None) -> Rounding:
    """The rounding of the events from mc, which often differs from that of the smaller ones."""
    return Rounding.of(mag[with_edge_tolerance(mag) >= mc], resolution)


def frequency_magnitude(mag: Array, step: float) -> tuple[Array, Array]:
    """The lower edges of bins, on multiples of the step, and the number of events in each bin."""
    bins = np.floor(with_edge_tolerance(mag) / step).astype(np.int64)
    counts = np.bincount(bins - bins.min())
    return ladder(bins.min() * step, step, len(counts)), counts


def fit_magnitudes(mag: Array, mc: float, step: float, rounding: Rounding) -> MagnitudeFit | None:
    """None unless the events from mc differ in size."""
    mag = mag[with_edge_tolerance(mag) >= mc]
    threshold = float(rounding.true_edges(mc))
    step = rounding.bin_width(step)
    excess = excess_over(mag, mc, step, rounding)
    if len(excess) < 2 or not np.ptp(excess):
        return None
    slope = fit_slope(excess, np.ones(len(excess)), step)
    return MagnitudeFit(slope.b, slope.error, np.log10(len(mag)) + slope.b * threshold, len(mag), mc)


def excess_over(mag: Array, mc: Array | float, step: float, rounding: Rounding) -> Array:
    """In whole bins from mc, or with a step of 0 from the true threshold."""
    return binned(mag, mc, step) if step else np.maximum(mag - rounding.true_edges(mc), 0)


def binned(mag: Array, mc: Array | float, step: float) -> Array:
    """How far the lower edge of each magnitude's bin lies above mc."""
    return np.floor((with_edge_tolerance(mag) - mc) / step) * step


def b_of_mean(excess: float, step: float) -> float:
    return float(np.log10(1 + step / excess) / step if step else 1 / (np.log(10) * excess))


def fit_slope(excess: Array, counts: Array, step: float) -> Slope:
    """From magnitudes above the lowest bin, each occurring `counts` times. The error is Shi and Bolt's."""
    mean = np.average(excess, weights=counts)
    b = b_of_mean(mean, step)
    variance = np.average((excess - mean) ** 2, weights=counts)
    error_of_mean = np.sqrt(variance / max(counts.sum() - 1, 1))
    return Slope(b, float(np.log(10) * b**2 * error_of_mean))


def _fullest(edges: Array, counts: Array, step: float) -> float:
    return float(edges[counts.argmax()])


def _slopes_by_bin(edges: Array, counts: Array, step: float) -> list[Slope]:
    """From each bin that leaves enough events."""
    events_above = np.cumsum(counts[::-1])[::-1]
    usable = np.count_nonzero(events_above[:-1] >= _FEWEST_EVENTS)
    return [fit_slope(edges[k:] - edges[k], counts[k:], step) for k in range(usable)]


def _first_stable(edges: Array, counts: Array, step: float) -> float:
    slopes = _slopes_by_bin(edges, counts, step)
    span = max(round(_STABILITY_RANGE / step), 2)
    for k in range(len(slopes) - span + 1):
        mean_b = np.mean([slope.b for slope in slopes[k : k + span]])
        if abs(mean_b - slopes[k].b) <= slopes[k].error:
            return float(edges[k])
    raise InputError(
        f"b is not stable at any magnitude with {_FEWEST_EVENTS} or more events half a unit above it; "
        "use more events, or method='curvature'"
    )


def _first_passing_ks(edges: Array, counts: Array, step: float) -> float:
    for k, slope in enumerate(_slopes_by_bin(edges, counts, step)):
        if ks_p_value(counts[k:], slope.b, step) >= _KS_LEAST_P:
            return float(edges[k])
    raise InputError(
        f"the law passes the KS test from no magnitude with {_FEWEST_EVENTS} or more events; "
        "use more events or fewer years, or method='curvature'"
    )


def ks_p_value(counts: Array, b: float, step: float) -> float:
    """The share of samples of the binned law that are as far from it as these counts; 0 if that is under 0.001."""
    events = counts.sum()
    law = 1 - 10 ** (-b * step * np.arange(1, len(counts) + 1))
    distance = np.abs(np.cumsum(counts) / events - law).max()
    # The Dvoretzky-Kiefer-Wolfowitz bound spares most simulations.
    if 2 * np.exp(-2 * events * distance**2) < 0.001:
        return 0.0
    random = np.random.default_rng(0)
    larger = np.full(_KS_SIMULATIONS, events)
    distances = np.zeros(_KS_SIMULATIONS)
    share_larger = 1.0
    while larger.any():
        larger = random.binomial(larger, 10 ** (-b * step))
        share_larger *= 10 ** (-b * step)
        distances = np.maximum(distances, np.abs(larger / events - share_larger))
    return float(np.mean(distances >= distance))


_FINDERS = {"curvature": _fullest, "stability": _first_stable, "ks": _first_passing_ks}


def law_misfit(mag: Array, fit: xr.Dataset, resolution: float | None = None) -> str | None:
    """Where the law of a `b_value` result is furthest off, if by a factor of 1.4 and by far more than chance."""
    mc, b = float(fit.mc), float(fit.b)
    if np.isnan(b):
        return None
    rounding = rounding_from(mag, mc, resolution)
    step = rounding.bin_width(0.1)
    edges = ladder(mc, step, int((mag.max() - mc) / step) + 2)
    observed = len(mag) - np.searchsorted(np.sort(with_edge_tolerance(mag)), edges)
    expected = 10 ** (float(fit.a) - b * rounding.true_edges(edges))
    factor = np.abs(np.log((observed + 0.5) / (expected + 0.5)))
    # The square root of a Poisson count has a deviation of a half.
    sigmas = 2 * np.abs(np.sqrt(observed) - np.sqrt(expected))
    visible = np.flatnonzero((factor > np.log(1.4)) & (sigmas > 4))
    if not len(visible):
        return None
    worst = visible[sigmas[visible].argmax()]
    law_gives = f"the law gives {expected[worst]:,.0f} events from M {edges[worst]:g}"
    return f"{law_gives}, and the catalog has {observed[worst]:,}"


def fit_dataset(fit: MagnitudeFit, **parameters: object) -> xr.Dataset:
    variables = {name: ((), getattr(fit, name), field.attrs) for name, field in FIELDS.items()}
    return xr.Dataset(variables, attrs=plain_attrs(parameters))
