"""An experiment's models, whether declared, forecast files or users' functions, checked and ready to forecast."""

import functools
import hashlib
import inspect
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import NamedTuple

import numpy as np
import xarray as xr

from quakelazy.catalog.checks import check_catalog
from quakelazy.catalog.many import holds_simulated_catalogs
from quakelazy.errors import InputError, check_choice, suggest
from quakelazy.experiment.description import Description, ModelTable
from quakelazy.experiment.inputs import file_record
from quakelazy.experiment.region import on_region, tiles_of
from quakelazy.experiment.request import MAP_OPTIONS, Period, WindowRequest
from quakelazy.experiment.series import held
from quakelazy.experiment.user_functions import load_function
from quakelazy.files import AnyPath, as_path
from quakelazy.forecast.convention import DESCRIPTION, DIMS, fits_in_memory, has_period, periods, rescale
from quakelazy.forecast.files.formats import read_unscaled
from quakelazy.forecast.files.window_files import names_windows, window_file
from quakelazy.forecast.products import Product
from quakelazy.grid.labels import check_dims, time_coords
from quakelazy.grid.tiles import Quadtree
from quakelazy.grid.time import as_duration, as_period, as_time, is_duration, steps_from
from quakelazy.models.declaration import REQUIRED, BareForecast, Model, Options, Source, declared_models
from quakelazy.models.ensemble import KINDS
from quakelazy.options import Option
from quakelazy.results import Array, time_text

_Maker = Callable[[WindowRequest], xr.DataArray | BareForecast]
_TABLE_KEYS = ("name", "method", "file", "function", "from", "classes")
REFIT = Option("refit", str, "Time between fits.", check=as_duration)  # for every model that has none of its own
_SUPPLIED = ("t0", "t2", "mc")  # by [learning] and the window, unless the model's table gives them


class Forecaster(NamedTuple):
    model: ModelTable
    make: _Maker | None  # None for an ensemble
    source: dict[str, str] | None = None  # the file that it comes from
    members: tuple["Forecaster", ...] = ()
    tiles: Quadtree | None = None  # where the experiment tests on a quadtree
    refits: Array | None = None  # the times at which it learns, if not at the start of every window
    file: AnyPath | None = None  # the forecast file that it reads, or the first of them
    depends_on: tuple[str, ...] = ()  # keys of [windows], other than mag, that change the forecast of a given period


def forecasters_of(description: Description, folder: AnyPath) -> list[Forecaster]:
    found: dict[str, Forecaster] = {}
    tiles = tiles_of(description, folder)
    for table in description.models:
        try:
            found[table.name] = _forecaster(table, description, folder, found, tiles)._replace(tiles=tiles)
        except InputError as error:
            raise InputError(f"model {table.name!r}: {error}") from None
    return list(found.values())


def _forecaster(
    table: ModelTable,
    description: Description,
    folder: AnyPath,
    earlier: Mapping[str, Forecaster],
    tiles: Quadtree | None,
) -> Forecaster:
    if table.method == "ensemble":
        return _from_members(table, description, earlier)
    if table.file is not None:
        path = as_path(table.file, folder)
        if names_windows(table.file):
            return _from_window_files(table, description, path, tiles)
        return _from_file(table, description, path, tiles)
    if table.function is not None:
        return _from_function(table, description, table.function, folder)
    models = {model.name: model for model in declared_models() if model.name is not None}
    return _from_model(table, description, models[check_choice("method", table.method, [*models, "ensemble"])])


def _check_keys(options: Options, known: Iterable[str], required: Iterable[str] = ()) -> None:
    known = list(known)
    for key in options:
        if key not in known:
            raise InputError(f"unknown key {key}; {suggest(key, [*known, *_TABLE_KEYS])}")
    for key in required:
        if key not in options:
            raise InputError(f"{key} is missing; add it")


def _refits(table: ModelTable, description: Description) -> Array | None:
    if REFIT.name not in table.options:
        return None
    step = as_duration(REFIT.name, table.options[REFIT.name])
    return steps_from(description.windows.start, description.windows.end, step)


def _from_members(table: ModelTable, description: Description, earlier: Mapping[str, Forecaster]) -> Forecaster:
    _check_keys(table.options, ["members", "kind", REFIT.name], ["members"])
    check_choice("kind", table.options.get("kind", KINDS[0]), KINDS)
    names = table.options["members"]
    usable = [name for name, forecaster in earlier.items() if forecaster.model.file is None]
    if not isinstance(names, list) or len(names) < 2 or any(name not in usable for name in names):
        raise InputError(
            f"members={names!r} cannot be used; name two or more models that stand above it and are no files, "
            "since each must also forecast the period before"
        )
    return Forecaster(table, None, members=tuple(earlier[name] for name in names), refits=_refits(table, description))


def _from_model(table: ModelTable, description: Description, model: Model) -> Forecaster:
    own = {option.key or option.name: option for option in model.options if option.in_experiments}
    required = [key for key, option in own.items() if key not in _SUPPLIED and model.default_of(option) is REQUIRED]
    for_maps = {option.name: option for option in MAP_OPTIONS} if model.is_map else {}
    known = {REFIT.name: REFIT} | for_maps | own
    _check_keys(table.options, known, required)
    learns = model.source is not Source.GRID or "total" not in table.options
    if learns and description.learning is None:
        raise InputError("it learns from the catalog; add [learning] with t0 and mc")
    for key, value in table.options.items():
        _check_value(known[key], key, value, description.entry(table))
    options = {known[key].name: value for key, value in table.options.items() if known[key] is not REFIT}
    forecaster = Forecaster(table, lambda request: request.from_model(model, options))
    if REFIT.name in own:  # it counts its refits from the first window
        return forecaster._replace(depends_on=("start",))
    return forecaster._replace(refits=_refits(table, description))


def _check_value(option: Option, key: str, value: object, first_start: np.datetime64) -> None:
    option.check_value(key, value)
    if option.is_learning_time and not is_duration(value) and as_time(key, value) > first_start:
        raise InputError(f"{key}={value} is after the first window starts; a model may learn only from earlier events")


def _from_window_files(
    table: ModelTable, description: Description, pattern: AnyPath, tiles: Quadtree | None
) -> Forecaster:
    """Each file is read when its window's turn comes. One without a period is for that window."""
    _check_keys(table.options, ["catalogs", "swap_latlon"])
    spans = [
        (start, end)
        for start, end in zip(*description.windows.periods(), strict=True)
        if end > description.entry(table)
    ]
    paths = {period: as_path(window_file(str(pattern), *period)) for period in spans}
    for (start, _), path in paths.items():
        if not path.exists():
            raise InputError(f"{path} does not exist; the window from {time_text(start)} needs it")

    def make(request: WindowRequest) -> xr.DataArray | BareForecast:
        start, end = request.start, request.end
        if (start, end) not in paths:  # a model that enters late has the rest of a window
            start, end = max(period for period in spans if period[0] <= start and period[1] >= end)
        return _file_maker(table, description, paths[start, end], (start, end), tiles)(request)

    source = _record_of(pattern.name, list(paths.values()))
    return Forecaster(table, make, source, file=paths[spans[0]], depends_on=("start", "end"))


def _record_of(name: str, files: Sequence[AnyPath]) -> dict[str, str]:
    """As `file_record`, for one file or several together."""
    hashes = [file_record(file)["sha256"] for file in files]
    together = hashes[0] if len(hashes) == 1 else hashlib.sha256("".join(hashes).encode()).hexdigest()
    return {"name": name, "sha256": together}


def _from_file(table: ModelTable, description: Description, path: AnyPath, tiles: Quadtree | None) -> Forecaster:
    period = (description.windows.start, description.windows.end)
    make = _file_maker(table, description, path, period, tiles)
    return Forecaster(table, make, file_record(path), file=path, depends_on=("start", "end"))


def _file_maker(
    table: ModelTable, description: Description, path: AnyPath, usual_period: Period, tiles: Quadtree | None
) -> _Maker:
    options = table.options
    if holds_simulated_catalogs(path):
        _check_keys(options, ["catalogs"])
        return lambda request: request.from_catalogs(path, options.get("catalogs"))
    _check_keys(options, ["start", "end", "swap_latlon"])
    forecast = read_unscaled(path, bool(options.get("swap_latlon")))
    if not has_period(forecast):
        start, end = usual_period
        period = as_period(options.get("start", start), options.get("end", end))
        forecast = forecast.assign_coords(time_coords(*period))
    forecast = on_region(forecast, description, tiles)
    starts, ends = periods(forecast)

    @functools.lru_cache(1)
    def window(number: int) -> xr.DataArray:
        return held(forecast.isel(time=number) if "time" in forecast.dims else forecast)

    def rescaled(number: int, request: WindowRequest) -> xr.DataArray | BareForecast:
        """The file's rates are kept once, however many windows they serve."""
        rates = window(number)
        if not fits_in_memory(rates):
            return rescale(rates, start=request.start, end=request.end)
        factor = (request.end - request.start) / (ends[number] - starts[number])
        return BareForecast(Product(rates.values, np.full(rates.sizes["mag"], factor)), DESCRIPTION | rates.attrs)

    def make(request: WindowRequest) -> xr.DataArray | BareForecast:
        if "time" not in forecast.dims:
            return rescaled(0, request)
        covering = np.flatnonzero((starts <= request.start) & (ends >= request.end))
        if not len(covering):
            raise InputError(f"{path.name} has no window that covers the one from {request.start}; change [windows]")
        return rescaled(int(covering[-1]), request)

    return make


def _from_function(table: ModelTable, description: Description, reference: str, folder: AnyPath) -> Forecaster:
    function, files = load_function(reference, folder)
    signature = inspect.signature(function)
    takes_any_key = any(one.kind == one.VAR_KEYWORD for one in signature.parameters.values())
    # These say what to make of the result, unless the function takes them itself.
    result_keys = [option.name for option in MAP_OPTIONS if option.name not in signature.parameters]
    if not takes_any_key:
        result_keys += [key for key in ("catalogs", REFIT.name) if key not in signature.parameters]
    spreading = {key: value for key, value in table.options.items() if key in result_keys}
    own = {key: value for key, value in table.options.items() if key not in result_keys}
    if not takes_any_key:
        _check_keys(own, [*list(signature.parameters)[2:], *result_keys])
    try:
        arguments = signature.bind(None, None, start=None, end=None, **own)
    except TypeError as error:
        raise InputError(
            f"{reference} must take (events, grid, *, start, end) and the model's options ({error})"
        ) from None
    arguments.apply_defaults()
    catalogs = table.options.get("catalogs", arguments.arguments.get("catalogs"))

    def make(request: WindowRequest) -> xr.DataArray | BareForecast:
        result = function(request.events(), request.grid, start=request.start, end=request.end, **own)
        if isinstance(result, xr.DataArray) and "mag" in result.dims:
            return result
        if hasattr(result, "collect_schema") or hasattr(result, "columns"):  # a frame of Polars or pandas
            return request.from_catalogs(check_catalog(result, many=True), catalogs)
        cells = check_dims("its result", result, DIMS[:2], "return a forecast, a (lat, lon) map or simulated catalogs")
        return request.from_map(cells, spreading)

    refits = _refits(table, description) if REFIT.name in result_keys else None
    return Forecaster(table, make, _record_of(files[0].name, files) if files else None, refits=refits)
