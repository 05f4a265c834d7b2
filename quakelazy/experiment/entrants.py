"""An experiment's models, whether built in, forecast files or users' functions, checked and ready to issue."""

import importlib
import importlib.util
import inspect
import itertools
import sys
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from quakelazy.errors import InputError, check_choice, check_number, suggest
from quakelazy.experiment.description import Description, Model
from quakelazy.experiment.inputs import file_record
from quakelazy.experiment.methods import MAP_OPTIONS, METHODS, Issue, Options, split_map_options
from quakelazy.forecast.convention import DIMS, as_forecast, has_period, rescale
from quakelazy.forecast.files import read_unscaled
from quakelazy.grid.bins import LABEL_TOLERANCE, magnitude_edges
from quakelazy.grid.labels import aligned, check_dims, labels, mag_coord, time_coords
from quakelazy.grid.time import as_duration, as_period, as_time, is_duration
from quakelazy.models.adaptive.kernels import KERNELS
from quakelazy.models.adaptive.sources import COMPLETENESS, DECLUSTERINGS
from quakelazy.models.ensemble import KINDS
from quakelazy.models.gr_fit import METHODS as FITS
from quakelazy.models.pi.variants import VARIANTS
from quakelazy.results import Array

_OWN_KEYS = ("name", "method", "file", "function", "from", "classes")
_CHOICES = {
    "variant": VARIANTS,
    "kernel": KERNELS,
    "declustering": DECLUSTERINGS,
    "completeness": COMPLETENESS,
    "fit": FITS,
}


class Entrant(NamedTuple):
    model: Model
    make: Callable[[Issue], xr.DataArray] | None  # None for an ensemble
    source: dict[str, Any] | None = None  # the file that it comes from
    members: tuple["Entrant", ...] = ()


def entrants_of(description: Description, folder: Path) -> list[Entrant]:
    found: dict[str, Entrant] = {}
    for model in description.models:
        found[model.name] = _entrant(model, description, folder, found)
    return list(found.values())


def _entrant(model: Model, description: Description, folder: Path, earlier: dict[str, Entrant]) -> Entrant:
    try:
        if model.method == "ensemble":
            return _from_members(model, earlier)
        if model.file is not None:
            return _from_file(model, description, folder / Path(model.file).expanduser())
        if model.function is not None:
            return _from_function(model, model.function, folder)
        return _from_method(model, description)
    except InputError as error:
        raise InputError(f"model {model.name!r}: {error}") from None


def _check_keys(options: Options, known: Iterable[str], required: Iterable[str] = ()) -> None:
    known = list(known)
    for key in options:
        if key not in known:
            raise InputError(f"unknown key {key}; {suggest(key, [*known, *_OWN_KEYS])}")
    for key in required:
        if key not in options:
            raise InputError(f"{key} is missing; add it")


def _from_members(model: Model, earlier: dict[str, Entrant]) -> Entrant:
    _check_keys(model.options, ["members", "kind"], ["members"])
    check_choice("kind", model.options.get("kind", KINDS[0]), KINDS)
    names, usable = model.options["members"], [name for name, one in earlier.items() if one.model.file is None]
    if not isinstance(names, list) or len(names) < 2 or any(name not in usable for name in names):
        raise InputError(
            f"members={names!r} cannot be used; name two or more models that stand above it and are no files, "
            "since each must also forecast the period before"
        )
    return Entrant(model, None, members=tuple(earlier[name] for name in names))


def _from_method(model: Model, description: Description) -> Entrant:
    method, options = METHODS[check_choice("method", model.method, [*METHODS, "ensemble"])], model.options
    # "method" names the model here, so static GR's option of that name is called "fit".
    _check_keys(options, ["fit" if key == "method" else key for key in method.options], method.required)
    if description.learning is None and not (model.method == "uniform" and "total" in options):
        raise InputError("it learns from the catalog; add [learning] with t0 and mc")
    for key, value in options.items():
        _check_value(key, value, description.entry(model))
    options = {"method" if key == "fit" else key: value for key, value in options.items()}
    return Entrant(model, lambda issue: method.make(issue, options))


def _check_value(key: str, value: Any, first_start: np.datetime64) -> None:
    if key in _CHOICES:
        check_choice(key, value, _CHOICES[key])
    elif key == "t1" and is_duration(value):
        as_duration(key, value)
    elif key in ("t0", "t1", "t2", "t_max"):
        if as_time(key, value) > first_start:
            raise InputError(
                f"{key}={value} is after the first window starts; a model may learn only from earlier events"
            )
    elif not isinstance(value, bool) and value != np.inf:
        check_number(key, value)


def _from_file(model: Model, description: Description, path: Path) -> Entrant:
    options = model.options
    _check_keys(options, ["start", "end", "swap_latlon"])
    forecast = read_unscaled(path, bool(options.get("swap_latlon")))
    if not has_period(forecast):
        period = as_period(options.get("start", description.windows.start), options.get("end", description.windows.end))
        forecast = forecast.assign_coords(time_coords(*period))
    forecast = on_region(forecast, description)

    def make(issue: Issue) -> xr.DataArray:
        own = forecast
        if "time" in own.dims:
            holds = np.flatnonzero((own.time.values <= issue.start) & (own.time_end.values >= issue.end))
            if not len(holds):
                raise InputError(f"{path.name} has no window that covers the one from {issue.start}; change [windows]")
            own = own.isel(time=holds[-1])
        return rescale(own, start=issue.start, end=issue.end)

    return Entrant(model, make, file_record(path))


def _from_function(model: Model, reference: str, folder: Path) -> Entrant:
    function = _load(reference, folder)
    parameters = inspect.signature(function).parameters
    own, spread = split_map_options(model.options)
    own |= {key: spread.pop(key) for key in list(spread) if key in parameters}
    if not any(one.kind == one.VAR_KEYWORD for one in parameters.values()):
        _check_keys(own, [*list(parameters)[2:], *MAP_OPTIONS])
    try:
        inspect.signature(function).bind(None, None, start=None, end=None, **own)
    except TypeError as error:
        raise InputError(
            f"{reference} must take (events, grid, *, start, end) and the model's options ({error})"
        ) from None

    def make(issue: Issue) -> xr.DataArray:
        events = issue.inputs.history(issue.event_class, issue.start)
        result = function(events, issue.inputs.grid, start=issue.start, end=issue.end, **own)
        if "mag" in getattr(result, "dims", ()):
            return result
        return issue.from_map(
            check_dims("its result", result, DIMS[:2], "return a forecast or a (lat, lon) map"), **spread
        )

    source = inspect.getsourcefile(inspect.unwrap(function)) if inspect.isfunction(function) else None
    return Entrant(model, make, file_record(Path(source)) if source else None)


def _load(reference: str, folder: Path) -> Callable[..., Any]:
    """A function named as "file.py:name" or "package.module:name". Loading it runs its module."""
    where, _, name = reference.rpartition(":")
    if not where:
        raise InputError(f"function={reference!r} names no function; write it as 'my_model.py:forecast'")
    path = folder / (where if where.endswith(".py") else f"{where}.py")
    try:
        if where.endswith(".py") or path.exists():
            spec: Any = importlib.util.spec_from_file_location(f"quakelazy_user_{path.stem}", path)
            module = importlib.util.module_from_spec(spec)
            # Known by name only while it loads, so that Dask sends its functions to workers whole.
            sys.modules[spec.name] = module
            try:
                exec(compile(path.read_bytes(), path, "exec"), vars(module))
            finally:
                del sys.modules[spec.name]
        else:
            module = importlib.import_module(where)
    except (FileNotFoundError, ImportError, SyntaxError) as error:
        raise InputError(
            f"{where} cannot be loaded ({error}); check the path, which is relative to the experiment file"
        ) from None
    if not callable(function := getattr(module, name, None)):
        known = [key for key, item in vars(module).items() if callable(item)]
        raise InputError(f"{where} has no function {name}; {suggest(name, known)}")
    return function


def _regrouped(forecast: xr.DataArray, edges: Array) -> xr.DataArray:
    """The forecast on fewer magnitude bins, if their edges are among its own."""
    own = labels(forecast, "mag")
    firsts = np.searchsorted(own, edges - LABEL_TOLERANCE)
    if len(edges) == len(own) or firsts[-1] == len(own) or np.abs(own[firsts] - edges).max() > LABEL_TOLERANCE:
        return forecast
    spans = itertools.pairwise([*firsts, len(own)])
    sums = [forecast.isel(mag=slice(*span)).sum("mag", skipna=False, keep_attrs=True) for span in spans]
    return xr.concat(sums, "mag", coords="minimal", compat="override").transpose(..., "mag").assign_coords(mag=edges)


def on_region(forecast: Any, description: Description) -> xr.DataArray:
    """The forecast on the experiment's cells: masked where it has none, and cut where it has more."""
    forecast, grid = as_forecast("the forecast", forecast), description.region.grid()
    template = xr.DataArray(np.empty(len(edges := magnitude_edges(description.windows.mag))), mag_coord(edges), ["mag"])
    forecast = aligned("the forecast", _regrouped(forecast, edges), template, "[windows] mag").drop_vars(
        "region", errors="ignore"
    )
    lon = (labels(forecast, "lon") - grid.lon[0] + LABEL_TOLERANCE) % 360 + grid.lon[0] - LABEL_TOLERANCE
    forecast = forecast.assign_coords(lat=labels(forecast, "lat"), lon=lon)
    for dim, step in zip(("lat", "lon"), grid.step, strict=True):
        own, wanted = np.sort(forecast[dim].values), getattr(grid, dim)
        shared = (
            np.abs(own[np.searchsorted(own, wanted - 2 * LABEL_TOLERANCE) % len(own)] - wanted) < 2 * LABEL_TOLERANCE
        )
        if not shared.any() or (len(own) > 1 and abs(np.diff(own).min() - step) > 2 * LABEL_TOLERANCE):
            raise InputError(f"the forecast's cells do not line up with those of [region], {grid}; give one grid")
        if len(own) != len(wanted) or not np.allclose(forecast[dim], wanted, rtol=0, atol=2 * LABEL_TOLERANCE):
            forecast = forecast.sortby(dim).reindex({dim: wanted}, method="nearest", tolerance=2 * LABEL_TOLERANCE)
    forecast = forecast.assign_coords(grid.coords | mag_coord(edges))
    return forecast if grid.region.all() else forecast.where(forecast.region)
