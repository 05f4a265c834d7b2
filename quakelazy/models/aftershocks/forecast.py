"""The table of chances and ranges for a mainshock's zone."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import polars as pl
import xarray as xr

from quakelazy.catalog.checks import event_arrays, in_memory
from quakelazy.catalog.learning.rounding import Rounding
from quakelazy.catalog.schema import Catalog
from quakelazy.catalog.selection import select_events
from quakelazy.errors import InputError, check_number, check_seed
from quakelazy.grid.cells import Grid
from quakelazy.grid.time import DAY, TimeLike
from quakelazy.models.aftershocks import reasenberg_jones
from quakelazy.models.aftershocks.default_model import default_model, surroundings
from quakelazy.models.aftershocks.mainshock import Mainshock, find_mainshock
from quakelazy.models.aftershocks.reasenberg_jones import ReasenbergJones, mixture_quantile
from quakelazy.models.etas.fitting.period import since_t0
from quakelazy.models.etas.fitting.slopes import fit_slopes
from quakelazy.models.etas.forecasting.counting import Counting
from quakelazy.models.etas.forecasting.ordinary import CompletePeriod
from quakelazy.models.etas.forecasting.words import caveats
from quakelazy.models.etas.history import MARGIN_KM
from quakelazy.models.etas.kernels.edges import is_near
from quakelazy.models.etas.magnitudes import MagnitudeLaw
from quakelazy.models.etas.model import LEAST_CORNER, Etas
from quakelazy.models.etas.past import Past
from quakelazy.notes import warn
from quakelazy.results import Array, Field, plain_attrs

_CATALOGS = 4000
_LEVELS = (0.5, 0.025, 0.975)
_MOST_DAYS = 3653.0
_ROOM_ABOVE = 0.5  # from the mainshock's magnitude to the corner
_TABLE = ("days", "mag")
_FIELDS = {
    "probability": Field("chance of one or more earthquakes", _TABLE),
    "expected": Field("mean number of earthquakes", _TABLE),
    "median": Field("median number of earthquakes", _TABLE, "int64"),
    "lower": Field("lower end of the number's 95% range", _TABLE, "int64"),
    "upper": Field("upper end of the number's 95% range", _TABLE, "int64"),
    "ordinary_probability": Field("chance of one or more earthquakes in an ordinary period", _TABLE),
    "probability_larger": Field("chance of an earthquake as large as the mainshock, or larger", ("days",)),
}


class _Chances(NamedTuple):
    table: Array  # (days, mag, column): the first five fields
    attrs: dict[str, object]
    record: CompletePeriod | None
    law: MagnitudeLaw | None  # of the record's events


def aftershock_forecast(
    events: Catalog,
    *,
    mainshock: TimeLike | int | None = None,
    start: TimeLike | None = None,
    days: Sequence[float] | float = (1, 7, 30, 365),
    mag: Sequence[float] | float = (3, 4, 5, 6, 7),
    model: xr.Dataset | None = None,
    seed: int | None = None,
) -> xr.Dataset:
    """The chances and numbers of earthquakes in a mainshock's zone, from the events before `start`.

    The zone is a circle of one and a half rupture lengths, 1.5 * 10^(-2.44 + 0.59 M) km, and at least 50 km.
    By ETAS, the numbers from the model's `mc` are those that the catalog is expected to record, and those below it
    are extrapolated. The work is done at the call.

    Parameters
    ----------
    events : polars.DataFrame or polars.LazyFrame
        The catalog, up to date; or the mainshock alone. Rows whose `type` is no earthquake are left out.
    mainshock : str or datetime, optional
        Its id, its time to the minute, or its date. By default the largest event of the catalog's last 30 days
        before `start`.
    start : str or datetime, optional
        When the periods begin; by default the minute after the catalog's last event.
    days : float or sequence of float
        The lengths of the periods.
    mag : float or sequence of float
        Events are counted from each of these magnitudes.
    model : xarray.Dataset, optional
        From `fit_etas`, `etas_model` or `reasenberg_jones_model`. By default ETAS is fitted around the mainshock, on
        the time before it, if the catalog has 200 complete events there and is complete from 1.5 below the mainshock.
        Otherwise it is `reasenberg_jones_model()`.
    seed : int, optional
        Fixes the 4,000 simulations of ETAS.

    Returns
    -------
    xarray.Dataset
        By `(days, mag)`: the `probability` of one or more events; their `expected` and `median` number, and its 95%
        range from `lower` to `upper`; and the `ordinary_probability` in the zone before the mainshock, which is NaN
        where the catalog is too short to tell. By `days`, `probability_larger`: that of an event of the mainshock's
        magnitude or more. `attrs` holds the `model` that was used, its `caveats`, the `start`, the zone's `radius`
        in km, and `mainshock_time`, `mainshock_mag` and so on.

    Examples
    --------
    >>> shock = pl.DataFrame({"time": np.array(["2020-01-01"], "datetime64[us]"), "lat": 34, "lon": -117, "mag": 7})
    >>> forecast = ql.aftershock_forecast(shock)
    >>> forecast.attrs["model"], round(float(forecast.probability.sel(days=7, mag=6)), 2)
    ('reasenberg-jones', 0.28)
    """
    lengths = _rising("days", days, above=0, most=_MOST_DAYS)
    edges = _rising("mag", mag, least=-5, most=10)
    seed = check_seed(seed)
    frame = select_events(in_memory(events), None)[0]
    shock, first = find_mainshock(frame, mainshock, start, region_of(model))
    model = default_model(frame, shock) if model is None else model

    with_mainshock = np.append(edges, shock.mag)
    if is_reasenberg_jones(model):
        answer = _by_reasenberg_jones(model, frame, shock, first, lengths, with_mainshock)
    else:
        answer = _by_etas(model, frame, shock, first, lengths, with_mainshock, seed)
    # Each period has simulations of its own, whose scatter could put a longer one below a shorter.
    table = np.maximum.accumulate(answer.table, axis=0)
    values = dict(zip(_FIELDS, np.moveaxis(table[:, :-1], -1, 0), strict=False))
    values["ordinary_probability"] = _ordinary(answer, shock, lengths, edges)
    values["probability_larger"] = table[:, -1, 0]

    variables = {name: (one.dims, values[name].astype(one.dtype), one.attrs) for name, one in _FIELDS.items()}
    coords = {
        "days": ("days", lengths, {"long_name": "length of the period, in days"}),
        "mag": ("mag", edges, Field("least magnitude").attrs),
    }
    about_shock = {f"mainshock_{name}": value for name, value in shock._asdict().items()}
    attrs = {**answer.attrs, "start": first, "radius": shock.zone.radius, **about_shock}
    return xr.Dataset(variables, coords, plain_attrs(attrs))


def suitable_magnitudes(mainshock_mag: float) -> list[float]:
    """3 to 7, or for a small mainshock the four whole ones up to a unit above it."""
    top = np.ceil(mainshock_mag) + 1
    return np.arange(3, 8.0).tolist() if top > 6 else np.arange(top - 3, top + 1).tolist()


def is_reasenberg_jones(model: object) -> bool:
    return isinstance(model, xr.Dataset) and model.attrs.get("model") == reasenberg_jones.NAME


def region_of(model: xr.Dataset | None) -> Grid | None:
    return None if model is None or is_reasenberg_jones(model) else Etas.of(model).grid


def _rising(name: str, values: Sequence[float] | float, **rules: float) -> Array:
    checked = [check_number(name, value, **rules) for value in np.ravel(np.array(values, object))]
    if not checked:
        raise InputError(f"{name} is empty; give one value or more")
    return np.unique(checked)


def _by_reasenberg_jones(
    model: xr.Dataset, frame: pl.DataFrame, shock: Mainshock, start: np.datetime64, days: Array, mag: Array
) -> _Chances:
    events = event_arrays(frame)
    sequence = ReasenbergJones(model, shock, events.take(events.complete & (events.time < start)), start)

    def row(means: Array, weights: Array) -> list[float]:
        quantiles = [mixture_quantile(means, weights, level) for level in _LEVELS]
        return [float(-weights @ np.expm1(-means)), float(weights @ means), *quantiles]

    table = np.array([[row(*sequence.means(length, least)) for least in mag] for length in days])
    source = "updated from the aftershocks so far" if sequence.is_updated else "not from this sequence"
    attrs: dict[str, object] = {"model": reasenberg_jones.NAME, "regime": model.attrs["regime"]}
    attrs |= {"updated": sequence.is_updated, "a": sequence.mean_a, "mc": sequence.completeness.mc}
    attrs |= {name: float(model[name]) for name in ("p", "c", "b")}
    attrs["caveats"] = (
        f"The productivity is from past sequences of the regime {attrs['regime']}, {source}; b is assumed."
    )
    if (around := surroundings(frame, shock)) is None:
        return _Chances(table, attrs, None, None)
    t0, _, t2, mc = around.learning
    rounding = Rounding.of(around.events.mag)
    slopes = fit_slopes(around.events.mag, np.full(len(around.events.mag), mc), mc, rounding, None)
    law = MagnitudeLaw(mc, float(rounding.true_edges(mc)), slopes.b, np.inf, rounding)
    return _Chances(table, attrs, CompletePeriod(around.events, t0, t2), slopes.applied_to(law))


def _by_etas(
    model: xr.Dataset, frame: pl.DataFrame, shock: Mainshock, start: np.datetime64, days: Array, mag: Array, seed: int
) -> _Chances:
    etas = Etas.of(with_room_for(model, shock))
    _check_covered(etas, shock)
    past = Past.before(etas, since_t0(frame, model), start, start)
    rows = []
    for length in days:
        counts = Counting(past, start, start + length * DAY, mag, shock.zone).counts(_CATALOGS, seed)
        quantiles = np.quantile(counts.recorded, _LEVELS, axis=1, method="inverted_cdf")
        rows.append(np.column_stack([counts.chances, counts.expected, *quantiles]))
    notes = caveats(model.attrs, past.law.b)
    if etas.sequence_law is None:
        notes.append("This is plain ETAS, which learns nothing from the sequence and often forecasts far too few.")
        warn("the model is plain ETAS, whose ranges are too low after large earthquakes; fit it anew with ql.fit_etas")
    attrs = {"model": "etas", "mc": etas.mc, "b": past.law.b, "seed": seed}
    return _Chances(np.array(rows), attrs | {"caveats": " ".join(notes)}, CompletePeriod.of_model(model), past.law)


def with_room_for(model: xr.Dataset, shock: Mainshock) -> xr.Dataset:
    """A taper that the fit set by the past must not rule out the like of the mainshock. One set lower by hand stays."""
    corner = model.attrs["corner"]
    if shock.mag < corner < LEAST_CORNER:
        return model
    return model.assign_attrs(corner=max(corner, shock.mag + _ROOM_ABOVE))


def _check_covered(etas: Etas, shock: Mainshock) -> None:
    remedy = "fit a model that takes it in, or give none"
    if not is_near(shock.zone.centre[None], etas.grid, MARGIN_KM)[0]:
        raise InputError(f"the {shock} lies far outside the model's region; {remedy}")
    if shock.mag < etas.mc:
        raise InputError(f"the {shock} is below the model's mc={etas.mc:g}; {remedy}")
    if etas.max_depth is not None and shock.depth > etas.max_depth:
        raise InputError(f"the {shock} is deeper than the model's max_depth={etas.max_depth:g}; {remedy}")
    if etas.grid.locate(np.array([shock.lat]), np.array([shock.lon]))[0][0] < 0:
        warn(f"the {shock} lies outside the model's region, so only the aftershocks inside are learnt from; {remedy}")


def _ordinary(answer: _Chances, shock: Mainshock, days: Array, mag: Array) -> Array:
    if answer.record is None or answer.law is None:
        return np.full((len(days), len(mag)), np.nan)
    events, start, end = answer.record
    in_zone = CompletePeriod(events.take(shock.zone.holds(events.lat, events.lon)), start, min(end, shock.time))
    above = answer.law.reported_from(mag)
    return np.array([in_zone.chances(length, above) for length in days])
