"""Fitting ETAS to a catalog."""

from collections.abc import Mapping

import numpy as np
import xarray as xr
from scipy.optimize import approx_fprime

from quakelazy.catalog.learning.completeness_table import Completeness
from quakelazy.catalog.learning.extent import check_extent
from quakelazy.catalog.learning.rounding import Rounding, check_resolution, note_float_noise
from quakelazy.catalog.learning.summary import CatalogSummary
from quakelazy.catalog.schema import Catalog, Events
from quakelazy.cube.frame import tile_chunks
from quakelazy.errors import InputError, check_choice, check_number
from quakelazy.graph import block_slices
from quakelazy.grid.bins import with_edge_tolerance
from quakelazy.grid.cells import Grid, check_grid
from quakelazy.grid.time import TimeLike, as_period
from quakelazy.models.etas.background import kernels_at, map_digest, recent_level
from quakelazy.models.etas.fitting.objective import TRIGGERING, Period, Problem
from quakelazy.models.etas.fitting.search import MOST_BRANCHING, Estimate, Search
from quakelazy.models.etas.history import History
from quakelazy.models.etas.kernels.cells import Footprints
from quakelazy.models.etas.magnitudes import USUAL_B, MagnitudeLaw
from quakelazy.models.etas.model import (
    LEAST_CORNER,
    PARAMETERS,
    apply_table,
    even_shares,
    event_coords,
    law_attrs,
    model_dataset,
    read_events,
    sequence_attrs,
)
from quakelazy.models.etas.triggering import EXTENSIONS, Coefficients, Offspring
from quakelazy.models.tasks import run_as_task
from quakelazy.notes import warn
from quakelazy.results import Array, Field, plain_attrs, time_text

BACKGROUNDS = ("smoothed", "uniform")
FORMS = ("auto", "plain", "extended")
FEWEST_EVENTS = 20
_FEWEST_TRIGGERED = 20
_MOST_TIED = 0.05
_FIELDS = {
    "converged": Field("the fit reached a clear maximum"),
    "log_likelihood": Field("log-likelihood of the fitted events, for rates a day and km2"),
    "observed": Field("number of fitted events"),
    "background_probability": Field("chance that the event is not an aftershock", ("event",)),
    "kernel_width": Field("width of the event's kernel in the background", ("event",), units="km"),
    "kernel_weight": Field("weight of the event's kernel in the background", ("event",)),
}
NOT_CONVERGED = (
    "the ETAS fit has not converged: {fault}; give more events that are not declustered, or use ql.etas_model"
)
_NAMES_OF_LIMITS = {"log_rate": "k0", "log_c": "c", "log_decay": "tau", "log_d": "d", "log_rho": "rho"}


def fit_etas(
    events: Catalog,
    grid: Grid,
    *,
    t0: TimeLike,
    t1: TimeLike,
    t2: TimeLike,
    mc: Completeness,
    background: str = "smoothed",
    form: str = "auto",
    b: float | None = None,
    corner: float | None = None,
    resolution: float | None = None,
    max_depth: float | None = None,
) -> xr.Dataset:
    """Fit the epidemic-type aftershock sequence model by maximum likelihood, on the sphere.

    The rate is that of `etas_model`, with a background that varies in space. Each mainshock has further aftershocks,
    in proportion to 10^(b M), whose number and places are learnt from its sequence so far; and small events go
    unrecorded in its first hours. In the extended form c and omega grow with the parent's magnitude, and each kernel
    follows the direction and spacing of the earlier events around it. The branching ratio stays below 1.
    The work is done at the call, on a cluster if there is one, in a time near to linear in the number of events.

    Parameters
    ----------
    events : polars.DataFrame or polars.LazyFrame
        The catalog, not declustered. Events within 200 km of the region trigger, and those in it are fitted.
        A column `mc_current` may give the completeness at each event: only the events from there are then fitted.
    grid : Grid
        The region, and the cells of forecasts.
    t0 : str or datetime
        Events trigger from this time on.
    t1, t2 : str or datetime
        The events in `[t1, t2)` are fitted. Leave a year or more after `t0`, so that the first have their parents.
    mc : float, dict or xarray.Dataset
        Use the events with M >= mc, as the catalog reports them. It must be complete from there in quiet times,
        unless it has `mc_current`. A completeness table, as for `b_value`, stands for that column.
    background : {"smoothed", "uniform"}
        Smoothed from each event's chance of being background, or the same everywhere.
    form : {"auto", "plain", "extended"}
        "plain" has the kernels of `etas_model`. "auto" extends it where the Bayesian information criterion says so.
    b : float, optional
        The b-value; by default it is fitted, with a prior of 1.0 ± 0.2. If the smaller events follow another
        slope, `b` is that of the larger, and `attrs` holds the `knee` between them and `b_small`.
    corner : float, optional
        The magnitude at which the law is tapered; by default 8, or the largest event's if that is more.
    resolution : float, optional
        The step to which magnitudes are rounded, or 0 for none. By default it is found from the catalog.
    max_depth : float, optional
        Leave out events deeper than this, in km, here and in the model's forecasts and scores.

    Returns
    -------
    xarray.Dataset
        The parameters of `etas_model`; those of the extended form, `c_slope`, `omega_slope`, `stretch` and `widening`;
        `uniform_share`, `alpha` and `branching_ratio`; and for each of these its standard error, as in `a_error`.
        `converged` (a warning says why not), `log_likelihood` and `observed`. By `(lat, lon)`, `background`: each
        cell's share of the background events. By `event`, with `event_time`, `event_lat`, `event_lon` and `event_mag`:
        `background_probability`, and the `kernel_width` and `kernel_weight` of a smoothed background.
        `attrs` holds the `form`, the law of mainshocks (`sequence_rate` and so on), the prior's weight in b
        (`b_prior_share`), and the names of the parameters that ended `at_limit`. Save it with `to_netcdf`.

    References
    ----------
    Mizrahi et al. (2021) for the plain form. Reasenberg and Jones (1989) for a mainshock's aftershocks, and
    Helmstetter et al. (2006) for the unrecorded ones. The rest is ours.

    Examples
    --------
    >>> grid = ql.Grid(lat=(33, 35), lon=(-118, -116))
    >>> values = dict(mu=1e-5, k0=2e-3, a=1.6, c=0.005, omega=0.05, tau=1000, d=0.3, gamma=1.0, rho=0.6)
    >>> truth = ql.etas_model(grid, mc=3, b=1, **values)
    >>> events = ql.simulate_etas(truth, None, start="2000", end="2005", catalogs=1, seed=1)
    >>> model = ql.fit_etas(events, grid, t0="2000", t1="2001", t2="2005", mc=3)
    >>> bool(model.converged), bool(abs(model.a - 1.6) < 2 * model.a_error)
    (True, True)
    """
    grid = check_grid(grid)
    first, last = as_period(t1, t2, ("t1", "t2"))
    since, _ = as_period(t0, last, ("t0", "t2"))
    if since > first:
        raise InputError(f"t0={time_text(since)} is after t1={time_text(first)}; fitted events must trigger too")
    check_choice("background", background, BACKGROUNDS)
    check_choice("form", form, FORMS)
    resolution = None if resolution is None else check_resolution(resolution)

    catalog, completeness = read_events(events, max_depth)
    mc, completeness = apply_table(mc, catalog.time, completeness, since, last)
    is_recent = catalog.time >= since
    history = History(catalog.take(is_recent), grid, mc, last, completeness[is_recent])
    targets = history.targets(first)
    is_earlier = catalog.complete & (catalog.time < last)
    catalog, completeness = catalog.take(is_earlier), completeness[is_earlier]
    note_float_noise(catalog.mag)
    _check_enough(history, targets, first, last, mc)
    check_extent(catalog, grid)
    summary = CatalogSummary.of(catalog, grid.locate(catalog.lat, catalog.lon)[0] >= 0, resolution)
    summary.check_learning(first, last, float(history.floor.max()))
    _note_below_completeness(catalog, completeness, grid, first, mc)

    largest = float(history.events.mag.max())
    corner = max(LEAST_CORNER, largest) if corner is None else check_number("corner", corner, above=mc, most=12)
    rounding = summary.rounding(first, last, mc)
    unfitted = MagnitudeLaw(mc, float(rounding.true_edges(mc)), USUAL_B, corner, summary.rounding_ahead(last, mc))
    model = run_as_task(_fitted, history, (first, last), unfitted, rounding, b, background, form)
    return model.assign_attrs(plain_attrs({"t0": since, "t1": first, "t2": last, "depth_max": max_depth}))


def _fitted(
    history: History, period: Period, law: MagnitudeLaw, rounding: Rounding, b: float | None, background: str, form: str
) -> xr.Dataset:
    problem = Problem(history, period, law, rounding, b, smoothed=background == "smoothed")
    estimate = Search(problem).run(form)
    grid, targets, smoother = history.grid, problem.targets, problem.smoother

    values, errors = _values_and_errors(problem, estimate)
    results = {
        "converged": _has_converged(estimate, values["branching_ratio"]),
        "log_likelihood": estimate.log_likelihood + problem.log_chance,
        "observed": len(targets),
        "background_probability": estimate.background_probability,
    }
    counts = problem.weights * estimate.background_probability
    shares = values["uniform_share"] * even_shares(grid)
    if smoother is not None:
        masses = _smoothed(kernels_at(problem.points, smoother.width, counts), grid)
        scale = (1 - values["uniform_share"]) / masses.sum()
        shares += scale * masses
        results |= {"kernel_width": smoother.width, "kernel_weight": scale * counts}
    attrs = {
        **law_attrs(problem.law),
        **problem.ranges._asdict(),
        **sequence_attrs(estimate.sequence_law),
        "background_digest": map_digest(shares),
        "b_prior_share": problem.slopes.prior_share,
        "blur": problem.blur,
        "background_level": recent_level(problem.points["time"], counts, problem.start, problem.end),
        "complete_since": np.append(history.events.time[history.floor > law.mc], period[0]).max(),
        "smoothing": background,
        "form": "extended" if any(values[name] for name in EXTENSIONS) else "plain",
        "turns": estimate.turns,
        "at_limit": " ".join(_NAMES_OF_LIMITS.get(name, name) for name in estimate.at_limit),
    }
    model = model_dataset(grid, values, shares, attrs).assign_coords(event_coords(history.events.take(targets)))
    return model.assign(_described(errors, results))


def _check_enough(history: History, targets: Array, t1: np.datetime64, t2: np.datetime64, mc: float) -> None:
    times = len(np.unique(history.events.time[targets]))
    if times < FEWEST_EVENTS:
        raise InputError(
            f"the region has {len(targets)} events of M >= {mc:g} from {time_text(t1)} to {time_text(t2)}, and a fit "
            f"needs {FEWEST_EVENTS} at different times; check t1, t2 and mc, and that latitude and longitude are "
            "not swapped"
        )
    if (tied := 1 - times / len(targets)) > _MOST_TIED:
        warn(
            "{tied:.0%} of the events have the time of another and cannot be its aftershocks, so the early decay and "
            "short forecasts are unreliable; give times that are not rounded, and drop repeated rows",
            tied=tied,
        )


def _note_below_completeness(catalog: Events, completeness: Array, grid: Grid, t1: np.datetime64, mc: float) -> None:
    mag = with_edge_tolerance(catalog.mag)
    below = catalog.take((catalog.time >= t1) & (mag >= mc) & (mag < completeness))
    if count := np.count_nonzero(grid.locate(below.lat, below.lon)[0] >= 0):
        warn(
            "{count:,} events of M >= {mc:g} lie below the catalog's mc_current or the table mc, and are not "
            "fitted; the others stand for them. Drop that column or table to fit them all",
            count=count,
            mc=mc,
        )


def _values_and_errors(problem: Problem, estimate: Estimate) -> tuple[dict[str, float], dict[str, float]]:
    """The errors follow by first derivatives from those of the unknowns, and of b, which is independent of them."""

    def reported(unknowns_and_b: Array) -> Array:
        log_background, uniform_share = unknowns_and_b[:2]
        b = unknowns_and_b[-1]
        coefficients = Coefficients(*unknowns_and_b[:-1][TRIGGERING])
        offspring = Offspring(problem.law._replace(b=b), problem.ranges, estimate.sequence_law)
        ratio, _ = offspring.branching_ratio(coefficients)
        values = coefficients.parameters() | {"alpha": coefficients.alpha, "branching_ratio": ratio, "b": b}
        values |= {"mu": np.exp(log_background) / problem.area, "uniform_share": uniform_share}
        return np.array([values[name] for name in PARAMETERS])

    found = np.append(estimate.unknowns, problem.law.b)
    slopes = approx_fprime(found, reported, 1e-6)
    variances = np.einsum("ij,jk,ik->i", slopes[:, :-1], estimate.covariance, slopes[:, :-1])
    variances += np.where(slopes[:, -1] == 0, 0.0, slopes[:, -1] * problem.slopes.error) ** 2
    return dict(zip(PARAMETERS, reported(found), strict=True)), dict(zip(PARAMETERS, np.sqrt(variances), strict=True))


def _has_converged(estimate: Estimate, branching_ratio: float) -> bool:
    triggered = (1 - estimate.background_probability).sum()
    if triggered < _FEWEST_TRIGGERED:
        fault = f"only about {triggered:.0f} events look like aftershocks, too few to show their laws"
    elif not estimate.settled:
        fault = f"it was still moving after {estimate.turns} turns"
    elif np.isnan(estimate.covariance).any():
        fault = "the likelihood has no clear maximum, so the errors are NaN"
    else:
        if branching_ratio > MOST_BRANCHING - 1e-3:
            warn(
                "the branching ratio is held at its limit of {limit}, so the errors are rough; a catalog "
                "that grows more complete with time, or a uniform background, often causes that",
                limit=MOST_BRANCHING,
            )
        return True
    warn(NOT_CONVERGED, fault=fault)
    return False


def _smoothed(kernels: Array, grid: Grid) -> Array:
    masses = np.zeros(grid.shape)
    for tile in block_slices(tile_chunks(grid.shape)):
        masses[tile] = Footprints.direct(kernels).in_cells(np.exp(kernels["log_rate"])[:, None], grid, tile)[0]
    return masses


def _described(errors: Mapping[str, float], results: Mapping[str, object]) -> dict[str, xr.Variable]:
    variables = {name: xr.Variable(_FIELDS[name].dims, value, _FIELDS[name].attrs) for name, value in results.items()}
    for name, error in errors.items():
        field = Field(f"standard error of {name}", units=PARAMETERS[name].units)
        variables[f"{name}_error"] = xr.Variable((), error, field.attrs)
    return variables
