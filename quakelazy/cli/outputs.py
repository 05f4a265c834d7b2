"""Writing the forecasts and maps that commands make."""

from typing import TYPE_CHECKING

import quakelazy as ql
from quakelazy.errors import InputError

if TYPE_CHECKING:
    import xarray as xr

    from quakelazy.files import PathLike
    from quakelazy.models.declaration import Output


def check_out(out: str, overwrite: bool, *, is_map: bool = False) -> None:
    """Fail before the work, not after it."""
    from quakelazy.files import check_target, local_path
    from quakelazy.forecast.files.formats import forecast_format

    if is_map and not out.endswith(".nc"):
        raise InputError(f"{out} is not a NetCDF name; end it in .nc")
    # On an object store, only the write itself can tell a store from what a writer that died has left.
    if forecast_format(out) != ".zarr" or local_path(out) is not None:
        check_target(out, overwrite)


def save(output: "Output", out: str, overwrite: bool, *, is_map: bool = False) -> dict[str, object]:
    """Write a model's output, and give the facts to print."""
    import dask
    import xarray as xr

    from quakelazy.forecast.convention import fits_in_memory
    from quakelazy.forecast.files.formats import write_maps

    result, numbers = output.result, output.numbers or xr.Dataset()
    if is_map or fits_in_memory(result):
        result, numbers = dask.compute(result, numbers)
    numbers = numbers.compute()
    report = output.report(numbers) if output.report else {str(name): one.item() for name, one in numbers.items()}
    if isinstance(result, xr.DataArray) and not is_map:
        return {**_save_forecast(result, out, overwrite), **report}
    write_maps(result, out, overwrite=overwrite)
    return {"map": out, **parameters_of(result), **report}


def _save_forecast(forecast: "xr.DataArray", out: str, overwrite: bool) -> dict[str, object]:
    from quakelazy.cluster import within_reach
    from quakelazy.files import as_path

    ql.write_forecast(forecast, out, overwrite=overwrite)
    facts = {"forecast": out, "shape": dict(forecast.sizes), **parameters_of(forecast)}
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
