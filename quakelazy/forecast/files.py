"""Reading and writing forecast files."""

import contextlib
import gzip
import re
from pathlib import Path
from typing import Any

import fsspec
import numpy as np
import xarray as xr

from quakelazy.cube.frame import TILE
from quakelazy.cube.staging import readable_url, staged
from quakelazy.errors import InputError, warn
from quakelazy.files import PathLike, open_bytes, writing
from quakelazy.forecast.convention import as_forecast, has_period, labelled, periods, rescale
from quakelazy.forecast.csep_ascii import read_ascii, write_ascii
from quakelazy.forecast.csep_bins import gridded
from quakelazy.forecast.csep_xml import read_xml
from quakelazy.graph import is_lazy
from quakelazy.grid.labels import time_coords
from quakelazy.grid.time import TimeLike, as_period
from quakelazy.results import plain_attrs, time_text

VERSION = 1
_MARK = "quakelazy_forecast_version"
_TIME_ENCODING = {"units": "microseconds since 1970-01-01", "calendar": "proleptic_gregorian", "dtype": "int64"}


def read_forecast(
    path: PathLike, *, start: TimeLike | None = None, end: TimeLike | None = None, swap_latlon: bool = False
) -> xr.DataArray:
    """Read CSEP ASCII (.dat) or XML, also compressed, or Zarr or NetCDF; the content tells which.

    A .dat file has no period, so `start` and `end` say what its rates are for. The other formats state
    theirs, and are rescaled if another is given. `swap_latlon` is for CSEP files with latitude first.
    Zarr is read lazily.

    >>> _ = Path("model.dat").write_text("-118 -117 34 35 0 30 5 6 0.25 1\\n-118 -117 34 35 0 30 6 10 0.5 0")
    >>> ql.read_forecast("model.dat", start="2006", end="2011").values.tolist()
    [[[0.25, nan]]]
    """
    if (start is None) != (end is None):
        raise InputError("only one of start and end is given; give both, or neither")
    period = None if start is None else as_period(start, end)
    forecast = read_unscaled(path, swap_latlon)
    if not has_period(forecast):
        if period is None:
            raise InputError(f"{path} does not say what period it is for; pass start= and end= (--start, --end)")
        return forecast.assign_coords(time_coords(*period))
    starts, ends = periods(forecast)
    if period is None or (starts[0], ends.max()) == period:
        return forecast
    if "time" in forecast.dims:
        raise InputError(f"{path} has {len(starts)} windows of its own; leave start and end out")
    warn(
        f"{path} is for {time_text(starts[0])} to {time_text(ends[0])}; its rates are rescaled to the period asked for"
    )
    return rescale(forecast, start=period[0], end=period[1])


def read_unscaled(path: PathLike, swap_latlon: bool = False) -> xr.DataArray:
    """The forecast as the file has it, with no period if the file gives none."""
    file = Path(path).expanduser()
    if "://" in str(path) or file.is_dir() or file.suffix == ".zarr":
        return _from_xarray(str(path), readable_url(path), engine="zarr", consolidated=False, chunks={})
    with open_bytes(file) as stream:
        head = stream.read(256)
        stream.seek(0)
        if head.startswith((b"\x89HDF", b"CDF")):
            return _from_xarray(str(path), file, engine="scipy" if head.startswith(b"CDF") else "h5netcdf")
        if head.replace(b"\0", b"").lstrip(b"\xef\xbb\xbf\xff\xfe \t\r\n").startswith(b"<"):
            bins, attrs = read_xml(str(path), stream, swap_latlon)
        else:
            bins, attrs = read_ascii(str(path), stream.read(), swap_latlon)
    grid, edges, rates = gridded(bins)
    start, end = attrs.pop("start", None), attrs.pop("end", None)
    period = as_period(start, end) if start and end else (None, None)
    forecast = labelled(rates, grid.coords, edges, *period, **attrs, source=file.name)
    return forecast if start and end else forecast.drop_vars(["time", "time_end"])


def is_forecast(path: str) -> bool:
    """Whether a path looks like a forecast, and not a catalog or a cube."""
    if "://" in path or Path(path).is_dir():
        with contextlib.suppress(OSError, ValueError), fsspec.open(f"{readable_url(path)}/forecast/zarr.json"):
            return True
    if not Path(path).is_file():
        return False
    with open_bytes(Path(path)) as stream:
        head = stream.read(2048)
    # Only CSEP's rows begin with two pairs of edges the same distance apart.
    row = re.search(rb"(?m)^\s*" + rb"[\s,]+".join([rb"(-?[\d.]+\d(?:e[+-]?\d+)?|-?\d)"] * 9), head)
    edges = np.array(row.groups()[:4], float) if row else np.zeros(4)
    is_ascii = edges[1] > edges[0] and abs(edges[1] - edges[0] - edges[3] + edges[2]) < 1e-4
    return head.startswith((b"\x89HDF", b"CDF")) or b"CSEPForecast" in head or bool(is_ascii)


def read_map(path: str) -> xr.DataArray | None:
    """The map in a NetCDF file: its `score`, or its only variable. None for any other file."""
    if path.endswith(".nc") and Path(path).is_file():
        with contextlib.suppress(OSError), xr.open_dataset(path, engine="h5netcdf") as dataset:
            if "mag" not in dataset.dims and ("score" in dataset or len(dataset) == 1):
                return dataset["score" if "score" in dataset else next(iter(dataset))].load()
    return None


def read_forecast_or_map(path: str, **options: Any) -> xr.DataArray:
    cells = read_map(path)
    return read_forecast(path, **options) if cells is None else cells


def _from_xarray(name: str, source: Any, **options: Any) -> xr.DataArray:
    try:
        dataset = xr.open_dataset(source, decode_times=xr.coders.CFDatetimeCoder(time_unit="us"), **options)
        with dataset:
            dataset = dataset if "chunks" in options else dataset.load()
            dataset = dataset.assign_coords({key: value.variable.compute() for key, value in dataset.coords.items()})
    except (OSError, ValueError, KeyError, RuntimeError) as error:
        raise InputError(f"{name} cannot be read as a forecast ({error}); give a whole Zarr or NetCDF file") from error
    if dataset.attrs.get(_MARK, VERSION) != VERSION:
        raise InputError(
            f"{name} has forecast format version {dataset.attrs[_MARK]}, and this release reads version {VERSION}; "
            "upgrade quakelazy"
        )
    names = (
        ["forecast"]
        if "forecast" in dataset
        else [key for key in dataset if {"lat", "lon", "mag"} <= set(dataset[key].dims)]
    )
    if len(names) != 1:
        raise InputError(
            f"{name} does not hold exactly one (lat, lon, mag) variable; give a forecast, not a cube or a map"
        )
    return as_forecast(name, dataset[names[0]].drop_encoding())


def write_forecast(forecast: xr.DataArray, path: PathLike, *, overwrite: bool = False) -> None:
    """Write a forecast, all or nothing, as .dat or .dat.gz (CSEP ASCII, one window), .zarr or .nc.

    >>> cells = xr.DataArray(np.ones((2, 2)), ql.Grid(lat=(0, 2), lon=(0, 2), step=1).coords, ("lat", "lon"))
    >>> forecast = ql.forecast_from_map(cells, total=10, start="2021", end="2022")
    >>> ql.write_forecast(forecast, "model.nc")
    >>> ql.read_forecast("model.nc").identical(forecast)
    True
    """
    forecast, kind = as_forecast("the forecast", forecast), forecast_format(path)
    if kind == ".zarr":
        dataset, encoding = _dataset(forecast)
        chunks = {dim: {"time": 1, "mag": size}.get(str(dim), min(TILE, size)) for dim, size in forecast.sizes.items()}
        if is_lazy(forecast):
            dataset["forecast"] = dataset["forecast"].variable.chunk(chunks)
        # With NaN as the fill value, a lost chunk would pass for masked bins.
        encoding["forecast"] = {"chunks": tuple(chunks.values()), "fill_value": -1.0, "_FillValue": None}
        with staged(path, overwrite=overwrite, kind=_MARK) as stage:
            dataset.to_zarr(stage.url, encoding=encoding, consolidated=False, zarr_format=3)
    elif kind == ".nc":
        with writing(path, overwrite=overwrite) as scratch:
            dataset, encoding = _dataset(forecast.compute())
            dataset.to_netcdf(
                scratch, engine="h5netcdf", encoding=encoding | {"forecast": {"zlib": True, "complevel": 1}}
            )
    else:
        if forecast.sizes.get("time", 1) > 1:
            raise InputError("a .dat file holds one window; write the series as .zarr or .nc, or each window by itself")
        with (
            writing(path, overwrite=overwrite) as scratch,
            gzip.open(scratch, "wb", 3) if kind == ".gz" else scratch.open("wb") as stream,
        ):
            write_ascii(forecast.squeeze("time") if "time" in forecast.dims else forecast, stream)


def forecast_format(path: PathLike) -> str:
    name = str(path).lower().rstrip("/")
    if not name.endswith((".dat", ".dat.gz", ".zarr", ".nc")):
        raise InputError(f"{path} does not say which format to write; end it in .dat, .dat.gz, .zarr or .nc")
    if "://" in name and not name.endswith(".zarr"):
        raise InputError(f"{path} is a URL, where only .zarr can be written; give a local path")
    return Path(name).suffix


def _dataset(forecast: xr.DataArray) -> tuple[xr.Dataset, dict[str, Any]]:
    forecast = forecast.drop_encoding().drop_attrs(deep=False).assign_attrs(plain_attrs(forecast.attrs))
    dataset = forecast.to_dataset(name="forecast").assign_attrs({"Conventions": "CF-1.11", _MARK: VERSION})
    times = [name for name, coord in dataset.coords.items() if np.issubdtype(coord.dtype, np.datetime64)]
    return dataset, {str(name): dict(_TIME_ENCODING) for name in times}
