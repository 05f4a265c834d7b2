"""A model as users hold it, a Dataset that can be saved, and as the calculations need it."""

import io
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import xarray as xr

from quakelazy.catalog.checks import event_arrays, in_memory
from quakelazy.catalog.learning.completeness_table import CompletenessTable, is_table
from quakelazy.catalog.learning.rounding import Rounding, check_resolution
from quakelazy.catalog.schema import Catalog, Events, numbers
from quakelazy.catalog.selection import select_events
from quakelazy.errors import InputError, check_number
from quakelazy.files import PathLike, as_path
from quakelazy.grid.cells import Grid, check_grid
from quakelazy.grid.labels import grid_of
from quakelazy.grid.time import TIME_DTYPE, as_time
from quakelazy.models.etas.background import Background, kernels_at
from quakelazy.models.etas.history import History
from quakelazy.models.etas.kernels.sources import SOURCE, in_days, points_at
from quakelazy.models.etas.magnitudes import Blindness, MagnitudeLaw
from quakelazy.models.etas.sequences.law import SequenceLaw
from quakelazy.models.etas.triggering import EXTENSIONS, Coefficients, Offspring, Ranges
from quakelazy.notes import warn
from quakelazy.results import Array, Field, plain_attrs, time_text

PARAMETERS = {
    "mu": Field("mean background rate in the region", units="km-2 day-1"),
    "k0": Field("productivity, for delays in days and distances in km"),
    "a": Field("growth of productivity with magnitude, before the kernel's width is allowed for"),
    "c": Field("delay at which the Omori decay sets in, at magnitude mc", units="day"),
    "omega": Field("Omori exponent less 1, at magnitude mc"),
    "tau": Field("taper time of the Omori law", units="day"),
    "d": Field("squared width of the kernel, at magnitude mc", units="km2"),
    "gamma": Field("growth of ln d with magnitude"),
    "rho": Field("exponent of the kernel's tail"),
    "c_slope": Field("growth of ln c with magnitude"),
    "omega_slope": Field("growth of omega with magnitude"),
    "stretch": Field("elongation of the kernel along the earlier neighbours"),
    "widening": Field("growth of ln d with ln of the distance to the earlier neighbours"),
    "uniform_share": Field("share of the background that is spread evenly"),
    "b": Field("Gutenberg-Richter b-value"),
    "alpha": Field("productivity exponent, a - rho gamma"),
    "branching_ratio": Field("mean number of direct aftershocks of an event"),
}
_RULES: dict[str, dict[str, float]] = {
    "mu": {"least": 0},
    "k0": {"least": 0},
    "a": {"least": -10, "most": 20},
    "c": {"above": 0},
    "omega": {"above": -1, "most": 5},
    "tau": {"above": 0},
    "d": {"above": 0},
    "gamma": {"least": -10, "most": 10},
    "rho": {"above": 0, "most": 10},
    **{name: {"least": 0} for name in EXTENSIONS},
    "uniform_share": {"least": 0, "most": 1},
    "b": {"above": 0},
}
FORMAT_VERSION = 2  # models without one are plain ETAS: format 1, or from `etas_model`
COMPLETENESS = "mc_current"  # the catalog's column
LEAST_CORNER = 8.0  # of a fit
_FAR_CORNER = 10.0
_LATEST_EVENTS = 500
_FEWEST_FOR_WAITS = 50


def etas_model(
    grid: Grid,
    *,
    mc: float,
    b: float,
    mu: float,
    k0: float,
    a: float,
    c: float,
    omega: float,
    tau: float,
    d: float,
    gamma: float,
    rho: float,
    corner: float = _FAR_CORNER,
    resolution: float | None = None,
) -> xr.Dataset:
    """An ETAS model with a uniform background, from given values (not their logarithms).

    The rate of events from `mc`, a day and km², is `mu` plus, for each earlier event of magnitude mc + m at a delay
    of s days and a distance of r km,

        k0 exp(a m) * exp(-s / tau) (s + c)^-(1 + omega) * (r² + d exp(gamma m))^-(1 + rho)

    Parameters
    ----------
    grid : Grid
        The region of the background, and the cells of forecasts.
    mc : float
        The model is for the events with M >= mc, as the catalog reports them.
    b : float
        The b-value.
    mu : float
        Background events a day and km².
    k0 : float
        The productivity.
    a : float
        Its growth with magnitude. The number of aftershocks grows as exp((a - rho gamma) m).
    c : float
        The delay at which the Omori decay sets in, in days.
    omega : float
        The Omori exponent less 1.
    tau : float
        The taper time in days; `inf` for none.
    d : float
        The squared width of the kernel at `mc`, in km².
    gamma : float
        The growth of ln d with magnitude.
    rho : float
        The exponent of the kernel's tail.
    corner : float
        The magnitude at which the Gutenberg-Richter law is tapered.
    resolution : float, optional
        The step to which magnitudes are rounded, or 0 for none. By default a forecast finds it from the events before
        its first window.

    Returns
    -------
    xarray.Dataset
        The parameters, `alpha`, `branching_ratio`, and `background`, each cell's share of the background events.

    References
    ----------
    Mizrahi et al. (2021) for this form of the model.

    Examples
    --------
    >>> grid = ql.Grid(lat=(33, 35), lon=(-118, -116))
    >>> values = dict(mu=1e-5, k0=2e-3, a=1.6, c=0.005, omega=0.05, tau=1000, d=0.3, gamma=1.0, rho=0.6)
    >>> round(float(ql.etas_model(grid, mc=3, b=1, **values).branching_ratio), 2)
    0.44
    """
    grid = check_grid(grid)
    given = {"mu": mu, "k0": k0, "a": a, "c": c, "omega": omega, "tau": tau, "d": d, "gamma": gamma, "rho": rho, "b": b}
    values = _checked(given | dict.fromkeys(EXTENSIONS, 0.0) | {"uniform_share": 1.0})
    mc = check_number("mc", mc)
    corner = check_number("corner", corner, above=mc, most=12)
    rounding = Rounding() if resolution is None else Rounding((check_resolution(resolution),))
    law = MagnitudeLaw(mc, float(rounding.true_edges(mc)), values["b"], corner, rounding)
    coefficients = Coefficients.from_parameters(values)
    ratio, _ = Offspring(law, Ranges(), None).branching_ratio(coefficients)
    if ratio >= 1:
        warn(
            "the branching ratio is {ratio:.3g}, so sequences need not die out and long forecasts grow without end",
            ratio=ratio,
        )
    values |= {"alpha": coefficients.alpha, "branching_ratio": ratio}
    attrs = {"mc": mc, "corner": corner} if resolution is None else law_attrs(law)
    return model_dataset(grid, values, even_shares(grid), attrs)


def _checked(values: Mapping[str, float]) -> dict[str, float]:
    checked = {}
    for name, rules in _RULES.items():
        is_untapered = name == "tau" and values[name] == np.inf
        try:
            checked[name] = np.inf if is_untapered else check_number(name, values[name], **rules)
        except InputError as error:
            may_be_logarithm = name in ("mu", "k0", "c", "tau", "d")
            raise InputError(f"{error}, not its logarithm" if may_be_logarithm else str(error)) from None
    return checked


def even_shares(grid: Grid) -> Array:
    return grid.area * grid.region / grid.area.sum(where=grid.region)


def law_attrs(law: MagnitudeLaw) -> dict[str, object]:
    rounding = {"rounding_steps": law.rounding.steps, "rounding_shares": law.rounding.shares}
    blindness = {"blind_share": law.blindness.share, "blind_rise": law.blindness.rise}
    knee = {"knee": law.knee, "b_small": law.b_small} if np.isfinite(law.knee) else {}
    return {"mc": law.mc, "threshold": law.threshold, "corner": law.corner, **rounding, **blindness, **knee}


def sequence_attrs(law: SequenceLaw) -> dict[str, object]:
    return {"format_version": FORMAT_VERSION} | {f"sequence_{name}": value for name, value in law._asdict().items()}


def model_dataset(grid: Grid, values: Mapping[str, float], shares: Array, attrs: Mapping[str, object]) -> xr.Dataset:
    variables = {name: xr.Variable((), values[name], field.attrs) for name, field in PARAMETERS.items()}
    background = Field("share of the background events", ("lat", "lon"))
    variables["background"] = xr.Variable(background.dims, np.where(grid.region, shares, np.nan), background.attrs)
    return xr.Dataset(variables, grid.coords, plain_attrs({"model": "etas", **attrs}))


def event_coords(events: Events) -> dict[str, xr.Variable]:
    return {
        "event_time": xr.Variable("event", events.time, {"long_name": "origin time (UTC)"}),
        "event_lat": xr.Variable("event", events.lat, Field("latitude", units="degrees_north").attrs),
        "event_lon": xr.Variable("event", events.lon, Field("longitude", units="degrees_east").attrs),
        "event_mag": xr.Variable("event", events.mag, Field("magnitude").attrs),
    }


@dataclass(frozen=True)
class Etas:
    """A model's Dataset, checked and unpacked."""

    grid: Grid
    values: dict[str, float]
    attrs: Mapping[str, Any]
    coefficients: Coefficients
    ranges: Ranges
    background: Background
    background_shares: Array  # by cell
    sequence_law: SequenceLaw | None

    @classmethod
    def of(cls, model: object) -> "Etas":
        if not isinstance(model, xr.Dataset) or not {*_RULES, "background"} <= set(model) or "mc" not in model.attrs:
            raise InputError(
                f"the model is a {type(model).__name__} without ETAS parameters; give the result of ql.fit_etas or "
                "ql.etas_model, or open a saved one with xarray.open_dataset"
            )
        values = _checked({name: model[name].item() for name in _RULES})
        grid = grid_of(model)
        shares = np.nan_to_num(model["background"].transpose("lat", "lon").values)
        if abs(shares.sum(where=grid.region) - 1) > 1e-6:
            raise InputError("the model's background does not sum to 1; keep its cells whole, and cut the forecast")
        kernels = np.empty(0, SOURCE)
        if "kernel_weight" in model:
            days = in_days(model["event_time"].values.astype(TIME_DTYPE))
            points = points_at(days, model["event_lat"].values, model["event_lon"].values)
            kernels = kernels_at(points, model["kernel_width"].values, model["kernel_weight"].values)
        background = Background(float(grid.area.sum(where=grid.region)), values["uniform_share"], kernels)
        ranges = Ranges(**{name: float(model.attrs[name]) for name in Ranges._fields if name in model.attrs})
        coefficients = Coefficients.from_parameters(values)
        sequence_law = _sequence_law(model.attrs)
        return cls(grid, values, dict(model.attrs), coefficients, ranges, background, shares, sequence_law)

    def _number(self, name: str) -> float:
        return check_number(name, self.attrs[name])

    @property
    def mc(self) -> float:
        return self._number("mc")

    @property
    def max_depth(self) -> float | None:
        return self._number("depth_max") if "depth_max" in self.attrs else None

    @property
    def background_per_day(self) -> float:
        return self.values["mu"] * self.background.area

    @property
    def blur(self) -> float:
        """As in `history`."""
        return self._number("blur") if "blur" in self.attrs else 0.0

    def as_of(self, start: np.datetime64) -> "Etas":
        """After the fitted period, the background keeps the level at which that ended."""
        if "background_level" not in self.attrs or start < as_time("t2", self.attrs["t2"]):
            return self
        return replace(self, values=self.values | {"mu": self.values["mu"] * self._number("background_level")})

    def read(self, events: Catalog) -> tuple[Events, Array | float]:
        """Plain ETAS takes the catalog as complete."""
        catalog, completeness = read_events(events, self.max_depth)
        return catalog, np.nan if self.sequence_law is None else completeness

    def law(self, history: History, start: np.datetime64) -> MagnitudeLaw:
        """A model that does not state the catalog's rounding takes that of the events before `start`."""
        if "threshold" in self.attrs:
            stated = (np.ravel(self.attrs[name]).tolist() for name in ("rounding_steps", "rounding_shares"))
            rounding = Rounding(*map(tuple, stated))
            threshold = self._number("threshold")
            blindness = Blindness(self._number("blind_share"), self._number("blind_rise"))
        else:
            rounding = Rounding.of(history.events.mag[history.events.time < start])
            threshold = float(rounding.true_edges(self.mc))
            blindness = Blindness()
        law = MagnitudeLaw(self.mc, threshold, self.values["b"], self._number("corner"), rounding, blindness)
        return law._replace(knee=self._number("knee"), b_small=self._number("b_small")) if "knee" in self.attrs else law

    def history_for(self, events: Catalog | None, first_start: np.datetime64, last_start: np.datetime64) -> History:
        """The past of some windows that are to be forecast."""
        if "t2" in self.attrs and first_start < as_time("t2", self.attrs["t2"]):
            warn(
                "the model was fitted up to {t2}, so it has seen events after start={start} and this is no true "
                "forecast; fit with t2 at or before start",
                t2=self.attrs["t2"],
                start=time_text(first_start),
            )
        if events is None:
            return History(Events(np.empty(0, TIME_DTYPE), *np.empty((3, 0))), self.grid, self.mc, last_start)
        catalog, completeness = self.read(events)
        note_stale(np.sort(catalog.time[catalog.complete]), last_start)
        history = History(catalog, self.grid, self.mc, last_start, completeness)
        if not len(history):
            warn(
                "the catalog has no event of M >= {mc:g} in or near the region before {start}, "
                "so only the background is forecast; give the past events too, or None if there are none",
                mc=self.mc,
                start=time_text(last_start),
            )
        return history


def _sequence_law(attrs: Mapping[str, Any]) -> SequenceLaw | None:
    version = attrs.get("format_version", 1)
    if version > FORMAT_VERSION:
        raise InputError(
            f"the model has format {version}, and this release reads up to {FORMAT_VERSION}; upgrade quakelazy"
        )
    if version == 1:
        return None
    names = [f"sequence_{name}" for name in SequenceLaw._fields]
    return SequenceLaw(*(check_number(name, attrs.get(name)) for name in names))


def open_model(name: PathLike) -> xr.Dataset:
    path = as_path(name)
    if not path.is_file():
        raise InputError(f"the model {path} does not exist; give the path of a saved one")
    content = io.BytesIO(path.read_bytes())
    try:
        return xr.load_dataset(content)
    except (OSError, ValueError):
        raise InputError(f"{path} is no saved model, or is damaged; give a NetCDF file that holds one") from None


def read_events(events: Catalog, max_depth: float | None) -> tuple[Events, Array]:
    """The events, and the magnitude from which the catalog says that it was complete at each, or NaN."""
    frame = select_events(in_memory(events), max_depth)[0]
    if COMPLETENESS in frame.columns:
        frame = in_memory(frame, [COMPLETENESS], many=True)
    return event_arrays(frame), numbers(frame, COMPLETENESS)


def apply_table(
    mc: object, time: Array, completeness: Array, t0: np.datetime64 | None, t2: np.datetime64
) -> tuple[float, Array]:
    """The least mc, and the completeness at each event. A table raises what the catalog states itself."""
    if not is_table(mc):
        return check_number("mc", mc), completeness
    table = CompletenessTable.of(mc, t2, t0)
    if np.isinf(table.mc).any() or (t0 is not None and table.edges[0] > t0):
        raise InputError("the table mc must cover all the time from t0 to t2; add the missing years, or move t0")
    return table.least, np.fmax(completeness, table.at(time))


def note_stale(times: Array, start: np.datetime64) -> None:
    """The latest events matter most, and a catalog that was fetched a while ago lacks them."""
    waits = np.diff(times[-_LATEST_EVENTS:])
    if len(times) >= _FEWEST_FOR_WAITS and start - times[-1] > 2 * waits.max():
        warn(
            "the catalog ends at {end}, well before start={start}, so aftershocks of the events in between are "
            "missing; bring the catalog up to date",
            end=time_text(times[-1].astype("datetime64[m]")),
            start=time_text(start),
        )
