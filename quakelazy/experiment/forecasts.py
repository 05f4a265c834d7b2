"""Issuing an experiment's forecasts, a window at a time, and keeping them in its cache."""

import json
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import dask
import numpy as np
import xarray as xr

from quakelazy.errors import InputError
from quakelazy.experiment.cache import Cache, code_digest, digest
from quakelazy.experiment.forecasters import Forecaster
from quakelazy.experiment.patterns import StoredPattern, store_pattern
from quakelazy.experiment.region import on_cells, on_region
from quakelazy.experiment.request import WindowRequest
from quakelazy.experiment.series import WindowForecast, joined
from quakelazy.experiment.simulated import packed, unpacked
from quakelazy.files import write_file
from quakelazy.forecast.catalogs.mean import mean_forecast
from quakelazy.forecast.convention import DIMS, fits_in_memory, has_period, periods
from quakelazy.forecast.files.arrays import write_zarr_forecast
from quakelazy.forecast.files.formats import read_forecast
from quakelazy.forecast.products import Product, finding_products
from quakelazy.grid.geometry import shape_of
from quakelazy.grid.labels import check_dims, time_coords
from quakelazy.grid.strip import as_strip
from quakelazy.models.declaration import BareForecast
from quakelazy.models.ensemble import ensemble, fit_ensemble
from quakelazy.notes import collected_notes
from quakelazy.results import plain_attrs, time_text


class _Record(NamedTuple):
    """What the cache holds of a window, as JSON."""

    file: str  # a pattern; Zarr for rates that are too large for memory; or NetCDF for simulated catalogs
    notes: Sequence[str] = ()
    attrs: Mapping[str, object] | None = None
    factors: Sequence[float] = ()
    is_map: bool = False


def issue_forecast(forecaster: Forecaster, request: WindowRequest, cache: Cache) -> WindowForecast:
    """Make a forecast or take it from the cache. Either way, it comes with the warnings of its making."""
    if forecaster.refits is None or request.start < forecaster.refits[0]:
        return _issued(forecaster, request, cache)
    # The window gets what one of its length would have got at the latest refit.
    refit = forecaster.refits[np.searchsorted(forecaster.refits, request.start, side="right") - 1]
    length = request.end - request.start
    then = request._replace(start=refit, end=refit + length, following=())
    window = request.latest(("refit", forecaster.model.name), (refit, length), lambda: _issued(forecaster, then, cache))
    if window.catalogs is not None:
        raise InputError(
            f"model {forecaster.model.name!r}: simulated catalogs are for their own window alone; leave out refit"
        )
    attrs = {**window.attrs, "fitted_until": time_text(refit)}
    return window._replace(key=digest(window.key, request.start), start=request.start, end=request.end, attrs=attrs)


def _issued(forecaster: Forecaster, request: WindowRequest, cache: Cache) -> WindowForecast:
    request = request._replace(tiles=forecaster.tiles)
    now = request._replace(following=())
    before = now._replace(start=request.start - (request.end - request.start), end=request.start)
    members_before = [issue_forecast(member, before, cache) for member in forecaster.members]
    members_now = [issue_forecast(member, now, cache) for member in forecaster.members]
    members = [*members_before, *members_now]
    key = _key(forecaster, request, members)
    name = f"forecast-{key}.json"
    record = _Record(**json.loads(cache.path(name).read_bytes())) if cache.has(name) else None
    if record is None or not cache.path(record.file).exists():
        try:
            with collected_notes() as notes:
                made = _made(forecaster, request, members_before, members_now)
                record = _stored(made, key, cache)
        except InputError as error:
            place = f"model {forecaster.model.name!r}, window from {time_text(request.start)}"
            raise InputError(f"{place}: {error}") from None
        record = record._replace(notes=list(map(str, notes)))
        write_file(cache.path(name), json.dumps(record._asdict()))
    window = _restored(record, key, request, cache)
    return window._replace(notes=[note for one in [*members, window] for note in one.notes])


def _key(forecaster: Forecaster, request: WindowRequest, members: list[WindowForecast]) -> str:
    is_file = forecaster.model.file is not None
    past = None if is_file else request.inputs.history("all", request.start).digest(request.start)
    tables: dict[str, Any] = {
        "catalog": {"max_depth", "resolution"},
        "region": True,
        "learning": True,
        "windows": {"mag", *forecaster.depends_on},
    }
    return digest(
        code_digest(),
        forecaster.model.model_dump(exclude={"name", "classes"}),
        forecaster.source,
        [member.key for member in members],
        request.inputs.description.model_dump(include=tables),
        past,
        None if request.tiles is None else request.tiles.keys.tolist(),
        (request.declustering, request.start, request.end),
    )


def _made(
    forecaster: Forecaster, request: WindowRequest, before: list[WindowForecast], now: list[WindowForecast]
) -> BareForecast | xr.DataArray | xr.Dataset:
    """On the experiment's bins: a product, or else rates that are too large for memory, or packed catalogs."""
    with finding_products() as parts_of:
        made = _blend(forecaster, request, before, now) if forecaster.make is None else forecaster.make(request)
        product = parts_of(made.data) if isinstance(made, xr.DataArray) and made.dims == DIMS else None
    if isinstance(made, BareForecast) and request.tiles is not None and forecaster.model.file is None:
        made = request.labelled(made)  # models learn on the region's cells
    if isinstance(made, xr.DataArray) and "catalog" in made.dims:
        return packed(made, request)
    kept = made if isinstance(made, BareForecast) else _checked(made, product, request)
    max_depth = request.inputs.description.catalog.max_depth
    if forecaster.model.file is not None or max_depth is None:
        return kept
    attrs = {**kept.attrs, "depth_max": kept.attrs.get("depth_max", max_depth)}
    return kept._replace(attrs=attrs) if isinstance(kept, BareForecast) else kept.assign_attrs(attrs)


def _checked(made: xr.DataArray, product: Product | None, request: WindowRequest) -> BareForecast | xr.DataArray:
    """The forecast on the experiment's bins, with its period."""
    if product is not None and request.tiles is None and request.has_magnitudes_of(made):
        _check_period(made, request)
        pattern, factors = dask.compute(*product)
        if not request.has_cells_of(made):
            pattern = on_cells(made[..., :1].copy(data=pattern), request.grid).values
        return BareForecast(Product(request.in_region(pattern), factors), made.attrs)
    forecast = on_region(made, request.inputs.description, request.tiles)
    forecast = check_dims("the forecast", forecast, DIMS, "return one window")
    _check_period(forecast, request)
    if fits_in_memory(forecast):
        return BareForecast(Product(forecast.values, np.ones(forecast.sizes["mag"])), forecast.attrs)
    return forecast.assign_coords(time_coords(request.start, request.end))


def _check_period(forecast: xr.DataArray, request: WindowRequest) -> None:
    if has_period(forecast) and (np.ravel(periods(forecast)) != (request.start, request.end)).any():
        raise InputError("the forecast is for another period than was asked for; use start and end")


def _stored(made: BareForecast | xr.DataArray | xr.Dataset, key: str, cache: Cache) -> _Record:
    if isinstance(made, xr.Dataset):
        cache.save(f"catalogs-{key}.nc", {"catalogs": made})
        return _Record(f"catalogs-{key}.nc")
    if isinstance(made, xr.DataArray):
        write_zarr_forecast(made, cache.path(f"rates-{key}.zarr"), overwrite=True)
        return _Record(f"rates-{key}.zarr")
    pattern = store_pattern(np.asarray(made.product.pattern), cache)
    factors = np.asarray(made.product.factors, np.float64).tolist()
    return _Record(pattern.path.name, attrs=plain_attrs(made.attrs), factors=factors, is_map=pattern.is_map)


def _restored(record: _Record, key: str, request: WindowRequest, cache: Cache) -> WindowForecast:
    path = cache.path(record.file)
    bins = request.inputs.bins(request.tiles)
    magnitudes = len(request.inputs.mag_edges)
    if not path.suffix:
        pattern = StoredPattern(path.absolute(), (*shape_of(request.tested_cells), 1 if record.is_map else magnitudes))
        factors = np.array(record.factors)
        return WindowForecast(key, request.start, request.end, bins, pattern, factors, record.attrs or {}, record.notes)
    catalogs = None
    if path.suffix == ".zarr":
        whole = read_forecast(path)
    else:
        description = request.inputs.description
        floor = description.tests.scoring(description.seed).floor
        catalogs = unpacked(cache.load(record.file)["catalogs"], request)
        whole = mean_forecast(catalogs, floor=floor)
        key = digest(key, floor)
    rates = as_strip(whole).chunk().data
    attrs = plain_attrs(whole.attrs)
    return WindowForecast(
        key, request.start, request.end, bins, rates, np.ones(magnitudes), attrs, record.notes, catalogs
    )


def _blend(
    forecaster: Forecaster, request: WindowRequest, before: list[WindowForecast], now: list[WindowForecast]
) -> xr.DataArray:
    """The members' forecasts, with the weights that were best in the period of the same length before."""
    options = forecaster.model.options

    def by_name(members: list[WindowForecast]) -> dict[str, xr.DataArray]:
        return {name: joined([member]) for name, member in zip(options["members"], members, strict=True)}

    weights = fit_ensemble(by_name(before), request.events(), kind=options.get("kind", "additive"))
    return ensemble(by_name(now), weights.compute())
