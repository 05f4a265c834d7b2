"""Scoring a model on the events of a period, as the EarthquakeNPP benchmark does.

Each result is (2, time after the first): the rate a day, and its integral since the time before.
"""

import numpy as np
import xarray as xr

from quakelazy.catalog.learning.coverage import Coverage
from quakelazy.catalog.schema import Catalog
from quakelazy.grid.time import TimeLike, as_period
from quakelazy.models.etas.history import FINEST_BLUR, History, blur_of_digits
from quakelazy.models.etas.kernels.counts import rates_in_time
from quakelazy.models.etas.kernels.edges import region_shares
from quakelazy.models.etas.kernels.sources import in_days
from quakelazy.models.etas.kernels.sums import PairSum
from quakelazy.models.etas.model import Etas, event_coords
from quakelazy.models.etas.past import Past
from quakelazy.models.etas.recording import recorded_share, seen_share
from quakelazy.models.etas.sequences.law import FOLLOWED_DAYS
from quakelazy.models.etas.sequences.learning import AGES, Sequence
from quakelazy.models.tasks import run_as_task
from quakelazy.notes import warn
from quakelazy.results import Array, Field, plain_attrs, time_text

_BY_EVENT = ("event",)
_FIELDS = {
    "temporal": Field("log-likelihood of the times, in nats per event"),
    "spatial": Field("log-likelihood of the places given the times, in nats per event"),
    "total": Field("log-likelihood, in nats per event"),
    "observed": Field("number of events"),
    "expected": Field("integral of the rate over the region and the period"),
    "rate": Field("rate at the event", _BY_EVENT, units="km-2 day-1"),
    "event_temporal": Field("ln of the rate in time, less its integral since the event before", _BY_EVENT),
    "event_spatial": Field("ln of the density of the event's place", _BY_EVENT),
    "background_probability": Field("chance that the event is not an aftershock", _BY_EVENT),
    "transformed_time": Field("number of events expected in the region from the start to this one", _BY_EVENT),
}


def etas_likelihood(model: xr.Dataset, events: Catalog, *, start: TimeLike, end: TimeLike) -> xr.Dataset:
    """The log-likelihood of a period's events under an ETAS model, each with all earlier events as its history.

    With R(t) the rate integrated over space, `temporal` is (sum of ln R(t_i) - integral of R) / n, and `spatial` the
    mean of ln(rate(t_i, x_i) / R(t_i)), for days and km². As in the EarthquakeNPP benchmark, R takes the kernels of
    the region's events over the whole plane. Events outside the region add only what falls in it.

    The rates are those of recorded events. Epicentres that are rounded more coarsely than the fitted ones are taken
    to lie apart within their rounding, so that rounding cannot raise the score.

    Up to 300 million pairs are summed one by one. Beyond that, far pairs are sampled, which leaves each rate within
    about 0.1% and the means within 0.0001. The work is done at the call, on a cluster if there is one.

    Parameters
    ----------
    model : xarray.Dataset
        From `fit_etas` or `etas_model`.
    events : polars.DataFrame or polars.LazyFrame
        The catalog, with the events before `start` too.
    start, end : str or datetime
        The region's events from the model's `mc` in this period are scored.

    Returns
    -------
    xarray.Dataset
        `temporal`, `spatial` and their sum `total`, in nats per event, which are NaN without events; the numbers
        `observed` and `expected` in the region. By `event`, with `event_time`, `event_lat`, `event_lon` and
        `event_mag`: the `rate`, `event_temporal`, `event_spatial`, `background_probability`, and `transformed_time`,
        in which the events of a right model are a Poisson process of rate 1.

    References
    ----------
    Stockman et al., the EarthquakeNPP benchmark, for the scores.

    Examples
    --------
    >>> grid = ql.Grid(lat=(33, 35), lon=(-118, -116))
    >>> values = dict(mu=1e-5, k0=2e-3, a=1.6, c=0.005, omega=0.05, tau=1000, d=0.3, gamma=1.0, rho=0.6)
    >>> model = ql.etas_model(grid, mc=3, b=1, **values)
    >>> events = ql.simulate_etas(model, None, start="2000", end="2005", catalogs=1, seed=1)
    >>> score = ql.etas_likelihood(model, events, start="2003", end="2005")
    >>> bool(abs(score.observed - score.expected) < 3 * np.sqrt(score.expected))
    True
    """
    etas = Etas.of(model)
    first, last = as_period(start, end)
    catalog, completeness = etas.read(events)
    if coverage := Coverage.of(catalog.time):
        coverage.check(first, last, "the scored period")
    history = History(catalog, etas.grid, etas.mc, last, completeness)
    return run_as_task(_scores, etas, history, first, last, _blur(model, etas, history, history.targets(first)))


def _scores(etas: Etas, history: History, first: np.datetime64, last: np.datetime64, blur: float) -> xr.Dataset:
    targets = history.targets(first)
    points = history.points[targets]
    past = Past.of(etas, history, first, blur)

    background = past.etas.background_per_day * etas.background.density(points, blur)
    true_rate = background + past.sequence_rates[targets] + PairSum(past.sources, points, blur=blur).rates(background)
    # A stated completeness holds from the event before, and after the last event.
    floors = np.append(history.floor[targets], history.floor[-1] if len(history) else etas.mc)
    above_floor = past.law.above_floor(floors)
    rate = true_rate * above_floor[:-1] * recorded_share(past.seen[targets])

    times = np.concatenate([[in_days(first)], points["time"], [in_days(last)]])
    in_region = region_shares(past.sources, etas.grid)
    by_mainshocks = of_mainshocks(past, times)
    on_plane = of_events(past, np.where(history.in_region, 1.0, in_region), times)
    rate_in_time, between = above_floor * (on_plane + by_mainshocks)
    _, between_in_region = above_floor * (of_events(past, in_region, times) + by_mainshocks)
    transformed = np.cumsum(between_in_region)

    count = len(targets)
    if not count:
        period = {"start": time_text(first), "end": time_text(last)}
        warn("the region has no event of M >= {mc:g} from {start} to {end} to score", mc=etas.mc, **period)
    with np.errstate(divide="ignore", invalid="ignore"):  # without a background an event can be impossible
        log_rate_in_time = np.log(rate_in_time[:-1])
        spatial = np.where(rate > 0, np.log(rate) - log_rate_in_time, -np.inf)
        probability = background / true_rate
    values = {
        "temporal": (log_rate_in_time.sum() - between.sum()) / count if count else np.nan,
        "spatial": spatial.mean() if count else np.nan,
        "observed": count,
        "expected": transformed[-1],
        "rate": rate,
        "event_temporal": log_rate_in_time - between[:-1],
        "event_spatial": spatial,
        "background_probability": probability,
        "transformed_time": transformed[:-1],
    }
    values["total"] = values["temporal"] + values["spatial"]
    variables = {name: (field.dims, values[name], field.attrs) for name, field in _FIELDS.items()}
    attrs = plain_attrs({"start": first, "end": last, "mc": etas.mc})
    return xr.Dataset(variables, event_coords(history.events.take(targets)), attrs)


def _blur(model: xr.Dataset, etas: Etas, history: History, targets: Array) -> float:
    """The fit's, unless the scored epicentres are rounded more coarsely than the fitted ones.

    A model from given values is taken to suit the earlier events, if those are rounded to a kilometre or less.
    """
    scored = history.events.take(targets)
    blur = blur_of_digits(scored.lat, scored.lon)
    if "event_lat" not in model:
        earlier = history.events.take(slice(targets[0] if len(targets) else 0))
        return blur if blur > min(blur_of_digits(earlier.lat, earlier.lon), FINEST_BLUR) else 0.0
    if blur <= max(blur_of_digits(model["event_lat"].values, model["event_lon"].values), etas.blur):
        return etas.blur
    warn(
        "the scored epicentres are rounded to about {km:.2g} km, and the fitted ones more finely, "
        "which lowers the spatial score; round both alike",
        km=np.sqrt(6 * blur),
    )
    return blur


def of_events(past: Past, shares: Array, times: Array) -> Array:
    """The background and the ordinary aftershocks, with a share of each source's."""
    result = past.etas.background_per_day * np.array([np.ones(len(times) - 1), np.diff(times)])
    if len(past.sources):
        result += rates_in_time(past.sources, shares, times)
    for learnt in past.followed(times[0], times[-1]):
        _take_away_hidden(result, past, learnt.sequence, shares, times)
    return result


def _take_away_hidden(result: Array, past: Past, sequence: Sequence, shares: Array, times: Array) -> None:
    """A mainshock hides a part of its own events' aftershocks, which changes little within a step."""
    blind_times = sequence.time + np.append(AGES[sequence.blind > AGES], sequence.blind)
    first, stop = np.searchsorted(times, [sequence.time, blind_times[-1]], side="right")
    steps = np.union1d(np.clip(blind_times, times[0], times[-1]), times[first:stop])
    if len(steps) < 2:
        return
    is_own = (past.mainshock == sequence.zone.mainshock) & (past.sources["time"] < blind_times[-1])
    rates, counts = rates_in_time(past.sources[is_own], shares[is_own], steps)

    def hidden_share(ages: Array) -> Array:
        return 1 - recorded_share(seen_share(ages, sequence.blind, sequence.b))

    ages = steps - sequence.time
    hidden_rates = np.append(0.0, hidden_share(ages[1:]) * rates)
    hidden_counts = hidden_share(np.sqrt(ages[1:] * ages[:-1])) * counts
    while_blind = np.arange(max(first, 1), stop)
    result[0, while_blind - 1] -= hidden_rates[np.searchsorted(steps, times[while_blind])]
    np.subtract.at(result[1], np.searchsorted(times, steps[1:]) - 1, hidden_counts)


def of_mainshocks(past: Past, times: Array) -> Array:
    """The mainshocks' own aftershocks."""
    result = np.zeros((2, len(times) - 1))
    for learnt in past.followed(times[0], times[-1]):
        ages = times - learnt.sequence.time
        first = max(np.searchsorted(ages, 0.0) - 1, 0)
        stop = np.searchsorted(ages, FOLLOWED_DAYS) + 1
        rates, integrals = learnt.in_time(ages[first:stop])
        result[:, first : stop - 1] += [rates[1:], np.diff(integrals)]
    return result
