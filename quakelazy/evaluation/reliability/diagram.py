"""Reliability diagrams: do events happen as often as the forecast says? (Holliday et al. 2012)"""

import functools

import numpy as np
import xarray as xr

from quakelazy.errors import InputError, check_choice, check_count, check_seed
from quakelazy.evaluation.consistency.quantile import not_below
from quakelazy.evaluation.declaration import Context, Declaration, Figure, Number, OverWindows, Results, on_forecast
from quakelazy.evaluation.reliability.counting import Design, Timeline
from quakelazy.evaluation.reliability.passes import diagram
from quakelazy.evaluation.shared.observed import Observed, placed_on
from quakelazy.evaluation.shared.reasons import MASKED, REASON
from quakelazy.evaluation.shared.simulation import MOST_SIMULATIONS
from quakelazy.evaluation.shared.submission import Aspect
from quakelazy.evaluation.shared.wiring import ForecastWithTargets
from quakelazy.forecast.convention import as_forecast, has_period, on_bins_of, periods
from quakelazy.graph import ArrayData, is_lazy
from quakelazy.grid.labels import aligned
from quakelazy.grid.strip import as_strip
from quakelazy.options import Option
from quakelazy.results import Array, Field

_VIEWS = ("combined", "spatial", "temporal")
_MOST_GROUPS = 1000
_FIELDS = {
    "predicted": Field("mean simulated number of events per bin", ("group",)),
    "observed": Field("observed number of events per bin", ("group",)),
    "lower": Field("16% point of the simulated number per bin", ("group",)),
    "upper": Field("84% point of the simulated number per bin", ("group",)),
    "frequency": Field("share of the bins that are in the group", ("group",)),
    "events": Field("observed number of events in the group", ("group",)),
    "chi2": Field("chi-squared of the observed departures"),
    "simulated": Field("chi-squared of each simulated catalog", ("simulation",)),
    "exceedance": Field("share of simulated catalogs whose chi-squared is at least the observed one"),
    **REASON,
    **MASKED,
}


def reliability(
    forecast: xr.DataArray,
    observed: Observed,
    *,
    groups: int | xr.DataArray = 4,
    view: str = "combined",
    simulations: int = 10_000,
    seed: int | None = None,
) -> xr.Dataset:
    """Compare forecast and observed frequencies in groups of bins, against catalogs drawn from the forecast.

    Windows may overlap: an earthquake in k of them counts 1/k in each. A small `exceedance` rejects the forecast.
    One near 1 is suspect too: a fit closer than chance allows suggests that the model was tuned on these events.

    Parameters
    ----------
    forecast : xarray.DataArray
        Expected counts by (lat, lon, mag), for one window or a series.
    observed : polars.DataFrame or xarray.DataArray
        A catalog, or counts on the forecast's bins.
    groups : int or xarray.DataArray
        A number of groups of equal total probability, or labels along time, lat and lon, such as `high_risk`.
    view : {"combined", "spatial", "temporal"}
        A bin is a cell in a window, the same given that the window has an earthquake, or a whole window.
    simulations : int
        Number of catalogs drawn from the forecast.
    seed : int, optional
        Seed of the simulations. By default one is drawn, and recorded in `attrs`.

    Returns
    -------
    xarray.Dataset
        Along `group`: the `predicted` and `observed` numbers of events per bin, the 16% and 84% points `lower` and
        `upper` of the simulated ones, the group's share of the bins, `frequency`, and its number of `events`.
        `chi2` of the departures; `simulated`, that of each drawn catalog; `exceedance`, the share of those at
        least as large; the number of events `masked`; and `reason`.

    References
    ----------
    Holliday, Gaggioli and Knox (2012), Testing earthquake forecasts using reliability diagrams, sections 3 and 4.

    Examples
    --------
    >>> forecast = xr.DataArray(np.linspace(0.01, 0.5, 400).reshape(20, 20, 1), dims=("lat", "lon", "mag"))
    >>> observed = forecast.copy(data=np.random.default_rng(0).poisson(forecast))
    >>> [bool(ql.reliability(forecast * k, observed, seed=0).exceedance < 0.01) for k in (1, 3)]
    [False, True]
    """
    observed = on_bins_of(forecast, observed)
    forecast = as_forecast("the forecast", forecast)
    view = check_choice("view", view, _VIEWS)
    simulations = check_count("simulations", simulations, least=2, most=MOST_SIMULATIONS)
    seed = check_seed(seed)
    timeline = _timeline(forecast)
    placed = None
    if not isinstance(observed, xr.DataArray):
        observed = placed = placed_on(observed, forecast)
    elif view == "spatial" and timeline.depths().max() > 1:
        raise InputError("the spatial view of overlapping windows needs the times of the events; give the catalog")
    tested = ForecastWithTargets(forecast, observed)
    labels, names = _labels(groups, forecast, view)
    design = Design(view, len(names), simulations, seed)
    graph, result = diagram(tested, labels, placed, timeline, design)
    parameters = {"test": "reliability", "view": view, "simulations": simulations, "seed": seed, **tested.left_out}
    sizes = {"group": len(names), "simulation": simulations}
    return graph.dataset(result, _FIELDS, sizes, **parameters).assign_coords(group=names)


def _timeline(forecast: xr.DataArray) -> Timeline:
    if has_period(forecast):
        return Timeline.of(*periods(forecast))
    windows = np.arange(forecast.sizes.get("time", 1))
    return Timeline.of(windows, windows + 1)


def _labels(groups: int | xr.DataArray, forecast: xr.DataArray, view: str) -> tuple[ArrayData | None, Array]:
    """Group numbers that broadcast to (window, cell), or None for equal shares; and the groups' names."""
    if np.ndim(groups) == 0:
        return None, np.arange(check_count("groups", groups, most=_MOST_GROUPS))
    dims = forecast.dims[:-1]
    if not isinstance(groups, xr.DataArray):
        groups = xr.DataArray(np.asarray(groups), dims={1: ["time"], 2: ["lat", "lon"]}.get(np.ndim(groups), dims))
    groups = as_strip(groups)
    allowed = {"time"} & set(dims) if view == "temporal" else set(dims)
    if not set(groups.dims) <= allowed:
        raise InputError(
            f"groups has dimensions {groups.dims}; label the forecast's {dims}, or time alone for the temporal view"
        )
    variable = aligned("groups", groups, forecast, "the forecast").variable
    if variable.dtype == bool:
        names = np.array([False, True])
        variable = variable.astype(np.int16)
    elif is_lazy(variable):
        raise InputError("the number of groups must be known; give boolean labels, or compute them first")
    else:
        names, numbers = np.unique(variable.values, return_inverse=True)
        if len(names) > _MOST_GROUPS:
            raise InputError(
                f"groups has {len(names):,} different labels, over the limit of {_MOST_GROUPS:,}; use fewer"
            )
        variable = variable.copy(data=numbers.reshape(variable.shape))
    cells = {dim: forecast.sizes[dim] if variable.dims != ("time",) else 1 for dim in ("lat", "lon")}
    return variable.set_dims({"time": variable.sizes.get("time", 1), **cells}).data, names


def _remark(result: xr.Dataset, context: Context) -> str:
    # With few events many catalogs tie with the observed one, and an exceedance of 1 then means nothing.
    as_close = float((result.simulated <= result.chi2 * (1 + 1e-9) + 1e-12).mean())
    if result.exceedance > 0.5 and as_close < context.settings.significance / 2:
        return (
            f"Its reliability p-value of {float(result.exceedance):.3f} is suspect: so close a fit is rare, "
            "unless the model was tuned on these earthquakes."
        )
    return ""


def _figures(results: Results, context: Context) -> list[Figure]:
    caption = (
        "Observed against forecast frequency. A bar holds 68% of the model's own catalogs; "
        "a dotted line joins it to its point."
    )
    return [Figure("Reliability", "reliability", caption, "reliability", results, size=(5.6, 5.4))]


_GROUPS = Option(
    "groups",
    int,
    "Groups of probability in the reliability test.",
    default=4,
    check=functools.partial(check_count, most=_MOST_GROUPS),
)
_VIEW = Option(
    "view", str, "View of the reliability test: combined, spatial or temporal.", choices=_VIEWS, default="combined"
)
RELIABILITY = Declaration(
    name="reliability",
    explanation="Reliability: do earthquakes come as often as the probabilities say? Near 0 fails; near 1 is suspect.",
    run=on_forecast(reliability),
    position=180,
    usual=True,
    needs=Aspect.NUMBER | Aspect.PLACE,
    windows=OverWindows.OVERLAPPING,
    options=(_GROUPS, _VIEW),
    brings=("sequence-N", "sequence-S"),
    headline=Number("Reliability (p-value)", "exceedance"),
    passes=lambda result, significance: not_below(float(result.exceedance), significance),
    listed_as="Reliability",
    remark=_remark,
    figures=_figures,
)
