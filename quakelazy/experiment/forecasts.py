"""Issuing an experiment's forecasts, and writing them out."""

import json
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import polars as pl
import xarray as xr

from quakelazy.errors import InputError, warn
from quakelazy.evaluation.shared.submission import Submission
from quakelazy.experiment.cache import Cache, code_digest, digest
from quakelazy.experiment.forecasters import Forecaster
from quakelazy.experiment.inputs import frame_digest
from quakelazy.experiment.region import on_region
from quakelazy.experiment.request import WindowRequest
from quakelazy.experiment.simulated import packed, unpacked
from quakelazy.files import remove, writing
from quakelazy.forecast.array_files import write_zarr_forecast
from quakelazy.forecast.catalog_mean import mean_forecast
from quakelazy.forecast.catalogs import is_catalog_forecast
from quakelazy.forecast.convention import DIMS, fits_in_memory, has_period, periods, rescale
from quakelazy.forecast.files import read_forecast, write_forecast
from quakelazy.grid.labels import check_dims, time_coords
from quakelazy.grid.strip import as_strip
from quakelazy.models.ensemble import ensemble, fit_ensemble
from quakelazy.results import time_text

_MOST_DAT_BINS = 20_000_000


class WindowForecast(NamedTuple):
    """A model's forecast of one window, and a name for all that it depends on."""

    forecast: xr.DataArray
    key: str
    catalogs: xr.DataArray | None = None  # the counts, if `forecast` is the mean of simulated catalogs


def issue_forecast(forecaster: Forecaster, request: WindowRequest, cache: Cache) -> WindowForecast:
    """Make a forecast or take it from the cache. Either way, the warnings of its making are given."""
    request = request._replace(tiles=forecaster.tiles)
    period_before = request._replace(start=request.start - (request.end - request.start), end=request.start)
    members_before = [issue_forecast(member, period_before, cache) for member in forecaster.members]
    members_now = [issue_forecast(member, request, cache) for member in forecaster.members]
    key = _key(forecaster, request, [*members_before, *members_now])
    name = f"forecast-{key}"  # Zarr for rates, and NetCDF for simulated catalogs
    if not cache.has(name):
        try:
            with cache.keeping_notes(name):
                if forecaster.make is None:
                    made = _blend(forecaster, request, members_before, members_now)
                else:
                    made = forecaster.make(request)
                kept = packed(made, request) if is_catalog_forecast(made) else held(_checked(made, forecaster, request))
            if isinstance(kept, xr.Dataset):
                cache.save(name, {"catalogs": kept})
            else:
                write_zarr_forecast(kept, cache.path(name), overwrite=False)
        except InputError as error:
            place = f"model {forecaster.model.name!r}, window from {time_text(request.start)}"
            raise InputError(f"{place}: {error}") from None
    cache.give_notes(name)
    if cache.path(name).is_dir():
        return WindowForecast(as_strip(read_forecast(cache.path(name))), key)
    description = request.inputs.description
    floor = description.tests.scoring(description.seed).floor
    catalogs = unpacked(cache.load(name)["catalogs"], request)
    return WindowForecast(as_strip(mean_forecast(catalogs, floor=floor)), digest(key, floor), catalogs)


def _key(forecaster: Forecaster, request: WindowRequest, members: list[WindowForecast]) -> str:
    is_file = forecaster.model.file is not None
    past = None if is_file else frame_digest(request.events(declustered=False))
    tables: dict[str, Any] = {
        "catalog": {"max_depth", "resolution"},
        "region": True,
        "learning": True,
        "windows": {"mag", "start", "end"} if is_file else {"mag"},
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


def _checked(made: xr.DataArray, forecaster: Forecaster, request: WindowRequest) -> xr.DataArray:
    """The forecast on the experiment's bins, with its period and its depths."""
    description = request.inputs.description
    forecast = check_dims("the forecast", on_region(made, description, request.tiles), DIMS, "return one window")
    if has_period(forecast) and (np.ravel(periods(forecast)) != (request.start, request.end)).any():
        raise InputError("the forecast is for another period than was asked for; use start and end")
    if forecaster.model.file is None and description.catalog.max_depth is not None:
        forecast = forecast.assign_attrs({"depth_max": description.catalog.max_depth, **forecast.attrs})
    return forecast.assign_coords(time_coords(request.start, request.end))


def _blend(
    forecaster: Forecaster, request: WindowRequest, before: list[WindowForecast], now: list[WindowForecast]
) -> xr.DataArray:
    """The members' forecasts, with the weights that were best in the period of the same length before."""
    options = forecaster.model.options

    def by_name(members: list[WindowForecast]) -> dict[str, xr.DataArray]:
        return {name: held(member.forecast) for name, member in zip(options["members"], members, strict=True)}

    weights = fit_ensemble(by_name(before), request.events(), kind=options.get("kind", "additive"))
    return ensemble(by_name(now), weights.compute())


def held(forecast: xr.DataArray) -> xr.DataArray:
    """In memory if it is small, so that workers need not see this machine's disk."""
    return forecast.compute() if fits_in_memory(forecast) else forecast


def submission(name: str, windows: list[WindowForecast], since: np.datetime64, targets: pl.DataFrame) -> Submission:
    """A model's windows from `since` on, to be tested."""
    forecast = joined(windows, since)
    by_start = {one.catalogs.time.values[()]: one.catalogs for one in windows if one.catalogs is not None}
    starts, _ = periods(forecast)
    if by_start and not all(start in by_start for start in starts):
        warn(
            f"{name} is tested as a gridded forecast from {time_text(since)}, by its mean, since it has no simulated "
            "catalogs for some window that starts then or later"
        )
        return Submission(name, forecast, targets)
    return Submission(name, forecast, targets, catalogs=tuple(by_start[start] for start in starts if by_start))


def joined(windows: Iterable[WindowForecast], since: np.datetime64 | None = None) -> xr.DataArray:
    """The windows as one forecast. One under way at `since` is cut to start there; of several, the latest."""
    parts = [window.forecast for window in windows]
    if since is not None:
        under_way = [part for part in parts if part.time.values <= since < part.time_end.values]
        later = [part for part in parts if part.time.values > since]
        parts = [as_strip(rescale(part, start=since, end=part.time_end.values)) for part in under_way[-1:]] + later
    if len(parts) == 1:
        return held(parts[0])
    return held(xr.concat(parts, "time", coords=["time_end"], compat="override", combine_attrs="drop_conflicts"))


def write_outputs(issued: Mapping[str, list[WindowForecast]], folder: Path, cache: Cache) -> None:
    """Write each forecast, by its file stem, as Zarr and .dat, and remove those of earlier runs that are outdated."""
    index = cache.path("outputs.json")
    before = json.loads(index.read_text(encoding="utf-8")) if index.exists() else {}
    now = {}
    for stem, windows in issued.items():
        for name, parts in _files_of(stem, windows).items():
            now[name] = digest([part.key for part in parts])
            if before.get(name) != now[name] or not (folder / name).exists():
                write_forecast(joined(parts), folder / name, overwrite=True)
    for name in before.keys() - now.keys():
        remove(folder / Path(name).name)
    with writing(index, overwrite=True) as scratch:
        scratch.write_text(json.dumps(now), encoding="utf-8")


def _files_of(stem: str, windows: list[WindowForecast]) -> dict[str, list[WindowForecast]]:
    """The windows that each of a model's files holds."""
    files = {f"{stem}.zarr": windows}
    if windows[0].forecast.size > _MOST_DAT_BINS:
        warn(f"{stem} has more than {_MOST_DAT_BINS:,} bins, so it is written as Zarr alone")
    elif len(windows) == 1:
        files[f"{stem}.dat"] = windows
    else:
        for window in windows:
            start = time_text(window.forecast.time.values[()]).replace(":", "")
            files[f"{stem}_{start}.dat"] = [window]
    return files
