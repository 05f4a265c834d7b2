"""The table of chances and ranges for a mainshock's zone."""

from collections.abc import Sequence

import numpy as np
import xarray as xr

from quakelazy.catalog.checks import event_arrays, in_memory
from quakelazy.catalog.learning.rounding import Rounding
from quakelazy.catalog.schema import Catalog
from quakelazy.catalog.selection import select_events
from quakelazy.errors import InputError, check_number, check_seed
from quakelazy.grid.time import DAY, TimeLike
from quakelazy.models.aftershocks import reasenberg_jones
from quakelazy.models.aftershocks.default_model import default_model, surroundings
from quakelazy.models.aftershocks.mainshock import Mainshock, find_mainshock
from quakelazy.models.aftershocks.reasenberg_jones import ReasenbergJones, mixture_quantile
from quakelazy.models.etas.fitting.period import since_t0
from quakelazy.models.etas.forecasting.chances import CompletePeriod, caveats
from quakelazy.models.etas.forecasting.counting import Counting
from quakelazy.models.etas.history import MARGIN_KM
from quakelazy.models.etas.kernels.edges import is_near
from quakelazy.models.etas.magnitudes import MagnitudeLaw, fit_slopes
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
    request = checked_request(days, mag, seed)
    return Outlook(events, mainshock, start, model).forecast(*request)


def checked_request(days: object, mag: object, seed: object) -> tuple[Array, Array, int]:
    return _rising("days", days, above=0, most=_MOST_DAYS), _rising("mag", mag, least=-5, most=10), check_seed(seed)


class Outlook:
    """A mainshock, and what its forecast rests on. Only ETAS has a `past`."""

    def __init__(
        self, events: Catalog, mainshock: TimeLike | int | None, start: TimeLike | None, model: xr.Dataset | None
    ) -> None:
        self._frame = frame = select_events(in_memory(events))[0]
        region = None if model is None or is_reasenberg_jones(model) else Etas.of(model).grid
        self.shock, self.start = find_mainshock(frame, mainshock, start, region)
        self._around = surroundings(frame, self.shock) if region is None else None
        self.model = default_model(frame, self.shock, self._around) if model is None else model
        self.past: Past | None = None
        if not is_reasenberg_jones(self.model):
            etas = Etas.of(with_room_for(self.model, self.shock))
            _check_covered(etas, self.shock)
            self.past = Past.before(etas, since_t0(frame, self.model), self.start, self.start)

    def forecast(self, lengths: Array, edges: Array, seed: int) -> xr.Dataset:
        with_mainshock = np.append(edges, self.shock.mag)
        if self.past is None:
            table, attrs = self._by_reasenberg_jones(lengths, with_mainshock)
        else:
            table, attrs = self._by_etas(self.past, lengths, with_mainshock, seed)
        # Each period has simulations of its own, whose scatter could put a longer one below a shorter.
        table = np.maximum.accumulate(table, axis=0)
        values = dict(zip(_FIELDS, np.moveaxis(table[:, :-1], -1, 0), strict=False))
        values["ordinary_probability"] = self._ordinary(lengths, edges)
        values["probability_larger"] = table[:, -1, 0]

        variables = {name: (one.dims, values[name].astype(one.dtype), one.attrs) for name, one in _FIELDS.items()}
        coords = {
            "days": ("days", lengths, {"long_name": "length of the period, in days"}),
            "mag": ("mag", edges, Field("least magnitude").attrs),
        }
        attrs |= {"start": self.start, "radius": self.shock.zone.radius}
        attrs |= {f"mainshock_{name}": value for name, value in self.shock._asdict().items()}
        return xr.Dataset(variables, coords, plain_attrs(attrs))

    def _by_reasenberg_jones(self, days: Array, mag: Array) -> tuple[Array, dict[str, object]]:
        """The first five fields, by (days, mag, field), and the attributes."""
        model, events = self.model, event_arrays(self._frame)
        known = events.take(events.complete & (events.time < self.start))
        sequence = ReasenbergJones(model, self.shock, known, self.start)

        def row(means: Array, weights: Array) -> list[float]:
            quantiles = [mixture_quantile(means, weights, level) for level in _LEVELS]
            return [float(-weights @ np.expm1(-means)), float(weights @ means), *quantiles]

        regime = model.attrs["regime"]
        source = "updated from the aftershocks so far" if sequence.is_updated else "not from this sequence"
        attrs: dict[str, object] = {"model": reasenberg_jones.NAME, "regime": regime}
        attrs |= {"updated": sequence.is_updated, "a": sequence.mean_a, "mc": sequence.completeness.mc}
        attrs |= {name: float(model[name]) for name in ("p", "c", "b")}
        attrs["caveats"] = f"The productivity is from past sequences of the regime {regime}, {source}; b is assumed."
        return np.array([[row(*sequence.means(length, least)) for least in mag] for length in days]), attrs

    def _by_etas(self, past: Past, days: Array, mag: Array, seed: int) -> tuple[Array, dict[str, object]]:
        """The same."""
        rows = []
        for length in days:
            counts = Counting(past, self.start, self.start + length * DAY, mag, self.shock.zone).counts(_CATALOGS, seed)
            quantiles = np.quantile(counts.recorded, _LEVELS, axis=1, method="inverted_cdf")
            rows.append(np.column_stack([counts.chances, counts.expected, *quantiles]))
        said = caveats(self.model.attrs, past.law.b)
        if past.etas.sequence_law is None:
            said.append("This is plain ETAS, which learns nothing from the sequence and often forecasts far too few.")
            warn(
                "the model is plain ETAS, whose ranges are too low after large earthquakes; "
                "fit it anew with ql.fit_etas"
            )
        attrs = {"model": "etas", "mc": past.etas.mc, "b": past.law.b, "seed": seed, "caveats": " ".join(said)}
        return np.array(rows), attrs

    def _ordinary(self, days: Array, mag: Array) -> Array:
        record = None
        if self.past is not None:
            record, law = CompletePeriod.of_model(self.model), self.past.law
        elif self._around is not None:
            events, learning = self._around.events, self._around.learning
            mc = learning.mc
            rounding = Rounding.of(events.mag)
            slopes = fit_slopes(events.mag, np.full(len(events.mag), mc), mc, rounding, None)
            law = slopes.applied_to(MagnitudeLaw(mc, float(rounding.true_edges(mc)), slopes.b, np.inf, rounding))
            record = CompletePeriod(events, learning.t0, learning.t2)
        if record is None:
            return np.full((len(days), len(mag)), np.nan)
        in_zone = record.events.take(self.shock.zone.holds(record.events.lat, record.events.lon))
        record = CompletePeriod(in_zone, record.start, min(record.end, self.shock.time))
        return np.array([record.chances(length, law.reported_from(mag)) for length in days])


def suitable_magnitudes(mainshock_mag: float) -> list[float]:
    """3 to 7, or for a small mainshock the four whole ones up to a unit above it."""
    top = np.ceil(mainshock_mag) + 1
    return np.arange(3, 8.0).tolist() if top > 6 else np.arange(top - 3, top + 1).tolist()


def is_reasenberg_jones(model: object) -> bool:
    return isinstance(model, xr.Dataset) and model.attrs.get("model") == reasenberg_jones.NAME


def _rising(name: str, values: object, **rules: float) -> Array:
    checked = [check_number(name, value, **rules) for value in np.ravel(np.array(values, object))]
    if not checked:
        raise InputError(f"{name} is empty; give one value or more")
    return np.unique(checked)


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
        warn(
            "the {shock} lies outside the model's region, so only the aftershocks inside are learnt from; {remedy}",
            shock=shock,
            remedy=remedy,
        )
