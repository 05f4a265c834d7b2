"""Writing the forecasts, maps and figures that commands make."""

from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING

import quakelazy as ql
from quakelazy.errors import InputError

if TYPE_CHECKING:
    import xarray as xr

    from quakelazy.files import PathLike
    from quakelazy.models.declaration import Explanation, Result

_LARGE = 10**9  # bytes


def check_out(out: str, overwrite: bool, *, is_map: bool = False) -> None:
    """Fail before the work, not after it."""
    from quakelazy.files import check_target, local_path
    from quakelazy.forecast.files.formats import forecast_format

    if is_map and not out.endswith(".nc"):
        raise InputError(f"{out} is not a NetCDF name; end it in .nc")
    # On an object store, only the write itself can tell a store from what a writer that died has left.
    if forecast_format(out) != ".zarr" or local_path(out) is not None:
        check_target(out, overwrite)


def save(
    result: "Result", explanation: "Explanation", out: str, overwrite: bool, *, is_map: bool = False
) -> dict[str, object]:
    """Write a model's result, and give the facts to print."""
    import dask
    import xarray as xr

    from quakelazy.forecast.convention import fits_in_memory
    from quakelazy.forecast.files.formats import write_maps

    numbers = explanation.numbers or xr.Dataset()
    if is_map or fits_in_memory(result):
        result, numbers = dask.compute(result, numbers)
    numbers = numbers.compute()
    report = (explanation.report or _scalars)(numbers)
    if isinstance(result, xr.DataArray) and not is_map:
        return {**_save_forecast(result, out, overwrite), **report}
    write_maps(result, out, overwrite=overwrite)
    return {"map": out, **parameters_of(result), **report}


def _scalars(numbers: "xr.Dataset") -> dict[str, object]:
    return {str(name): one.item() for name, one in numbers.items()}


def _is_compact(forecast: "xr.DataArray", out: str) -> bool:
    """A large forecast is written as a map and a law if it can be, and is otherwise announced."""
    from quakelazy.forecast.factored import known_parts
    from quakelazy.notes import warn

    if forecast.nbytes <= _LARGE:
        return False
    parts = known_parts(forecast.data)
    has_maps = parts is not None and parts.has_maps
    is_zarr = out.rstrip("/").endswith(".zarr")
    if not (has_maps and is_zarr):
        remedy = "as .zarr it is written compactly" if has_maps else "fewer cells, bins or windows take less"
        warn("the forecast has {size:,.1f} GB of rates; {remedy}", size=forecast.nbytes / 1e9, remedy=remedy)
    return has_maps and is_zarr


def _save_forecast(forecast: "xr.DataArray", out: str, overwrite: bool) -> dict[str, object]:
    from quakelazy.cluster import within_reach
    from quakelazy.files import as_path

    compact = _is_compact(forecast, out)
    ql.write_forecast(forecast, out, overwrite=overwrite, compact=compact)
    facts = {
        "forecast": out,
        **({"layout": "compact"} if compact else {}),
        "shape": dict(forecast.sizes),
        **parameters_of(forecast),
    }
    if forecast.chunks and out.rstrip("/").endswith(".zarr"):
        with within_reach(as_path(out)):  # a large forecast is cheaper to read back than to make again
            return {**facts, "total": float(ql.read_forecast(out).sum())}
    return {**facts, "total": float(forecast.sum())}


def save_model(model: "xr.Dataset", path: "PathLike", overwrite: bool) -> None:
    from quakelazy.files import writing

    with writing(path, overwrite=overwrite) as scratch:
        model.to_netcdf(scratch)


def parameters_of(array: "xr.DataArray | xr.Dataset") -> dict[str, object]:
    from quakelazy.cube.attributes import without_summary

    return {name: value for name, value in without_summary(array.attrs).items() if name not in ("long_name", "units")}


def check_figure_file(path: str, overwrite: bool) -> None:
    """Fail before the work, not after it."""
    from quakelazy.files import check_target
    from quakelazy.plot.render import check_format

    check_format(_format(path))
    check_target(path, overwrite)


def write_figure(
    draw: Callable[..., object], *data: object, size: tuple[float, float], path: str, overwrite: bool, **options: object
) -> None:
    from quakelazy.files import write_file
    from quakelazy.plot.render import render

    write_file(path, render(draw, *data, size=size, format=_format(path), **options), overwrite=overwrite)


def write_map(values: "xr.DataArray", path: str, overwrite: bool, **options: object) -> None:
    from quakelazy.cluster import in_this_process

    with in_this_process():  # it may be read from a file that the workers do not see
        write_figure(ql.plot.forecast_map, values, size=(6.4, 5.0), path=path, overwrite=overwrite, **options)


def _format(path: str) -> str:
    return Path(path).suffix[1:].lower()
