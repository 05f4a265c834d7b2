"""Reading and writing forecast files: which format a file has, and what holds for all of them."""

import contextlib
import functools
import gzip
import io
import os
import re
from collections.abc import Iterator
from pathlib import Path
from typing import IO

import xarray as xr

from quakelazy.catalog.read.decode import as_utf8
from quakelazy.cube.store.location import existing_store, find_store, locate
from quakelazy.errors import InputError
from quakelazy.files import PathLike, as_path, local_path, open_bytes, unpacked, writing
from quakelazy.forecast.catalogs.counts import is_catalog_forecast
from quakelazy.forecast.convention import as_forecast, has_period, periods, rescale
from quakelazy.forecast.files import arrays as array_files
from quakelazy.forecast.files.arrays import PATTERNS
from quakelazy.forecast.files.csep.ascii import looks_like_ascii, read_ascii, write_ascii
from quakelazy.forecast.files.csep.text import head_of
from quakelazy.forecast.files.csep.wide import read_hdf5, read_wide, wide_headings, write_tiles
from quakelazy.forecast.files.csep.xml import read_xml
from quakelazy.forecast.files.netcdf import as_it_was_given, write_netcdf
from quakelazy.grid.labels import time_coords
from quakelazy.grid.strip import is_strip
from quakelazy.grid.time import TimeLike, as_period
from quakelazy.notes import warn
from quakelazy.results import time_text

_HDF5_SIGNATURE = b"\x89HDF"  # NetCDF 4 is HDF5 too
_CLASSIC_NETCDF_SIGNATURE = b"CDF"
_BYTE_ORDER_MARKS = b"\xef\xbb\xbf\xff\xfe"
_HDF5_AND_GROUP = re.compile(r"(.*\.(?:hdf5|h5))/(.+)", re.IGNORECASE)


def read_forecast(
    path: PathLike, *, start: TimeLike | None = None, end: TimeLike | None = None, swap_latlon: bool = False
) -> xr.DataArray:
    """Read a forecast file; its content tells the format.

    The formats are CSEP's ASCII (.dat) and XML, floatCSEP's CSV and HDF5, Zarr and NetCDF. Zarr is read lazily,
    and an experiment's compact Zarr gives the same forecast as its whole one.

    Parameters
    ----------
    path : str or path
        A file, which may be compressed; a Zarr store or a zip of one; or the URL of any of these.
    start, end : str, datetime or datetime64, optional
        The period, in UTC. ASCII, CSV and HDF5 files have none, so this says what their rates are for. The other
        formats state theirs, and are rescaled with a warning if another is given.
    swap_latlon : bool
        For CSEP files that have latitude where longitude belongs.

    Returns
    -------
    xarray.DataArray
        Expected numbers of earthquakes by (lat, lon, mag), NaN where masked, with a leading `time` for several
        windows. On a quadtree the dimensions are (cell, mag), with `key`, `west`, `east`, `south` and `north` along
        `cell`. Where the file states them, `attrs` has `depth_min` and `depth_max` in km, and `mag_max` if the last
        magnitude bin is closed.

    Examples
    --------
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
        "{file} is for {start} to {end}; its rates are rescaled to the period asked for",
        file=path,
        start=time_text(starts[0]),
        end=time_text(ends[0]),
    )
    return rescale(forecast, start=period[0], end=period[1])


def read_unscaled(path: PathLike, swap_latlon: bool = False) -> xr.DataArray:
    """The forecast as the file has it, with no period if the file gives none."""
    name = str(path)
    store = find_store(path, array_files.VARIABLE)
    if store is not None or name.rstrip("/").endswith(".zarr"):
        return array_files.read_zarr_forecast(name, store or existing_store(path, array_files.VARIABLE))
    file, group = _file_and_group(os.fspath(path))
    with _opened(file) as stream:
        start = _start_of(stream)
        if start.startswith(_CLASSIC_NETCDF_SIGNATURE):
            return array_files.read_netcdf_forecast(name, io.BytesIO(stream.read()))
        if start.startswith(_HDF5_SIGNATURE):
            stream = _seekable(stream)
            try:
                forecast = read_hdf5(name, stream, group, swap_latlon)
            except (OSError, KeyError, TypeError) as error:
                raise array_files.unreadable(name, error) from error
            if forecast is None:
                stream.seek(0)
                return array_files.read_netcdf_forecast(name, stream)
        elif _as_ascii(start).startswith(b"<"):
            forecast = read_xml(name, stream, swap_latlon)
        else:
            forecast = _read_text(name, stream.read(), swap_latlon)
    # A web address may end in a signature, which must not be handed on with the forecast.
    address = file.partition("?")[0] if locate(file).on_web else file
    return forecast.assign_attrs(source=Path(address).name)


def _file_and_group(name: str) -> tuple[str, str]:
    """Split "model.hdf5/group", unless that is a file in a folder."""
    parts = _HDF5_AND_GROUP.fullmatch(name)
    return (parts[1], parts[2]) if parts and _is_file(parts[1]) else (name, "")


def _is_file(name: str) -> bool:
    location = locate(name)
    if location.system is not None and (location.on_web or location.in_zip):
        return location.system.isfile(location.path)
    return as_path(name).is_file()


@contextlib.contextmanager
def _opened(name: str) -> Iterator[IO[bytes]]:
    """The unpacked content of a file, which is fetched whole if it is not on a local disk."""
    if (path := local_path(name)) is not None:
        with open_bytes(path) as stream:
            yield stream
        return
    content = locate(name).read()
    if content is None:
        raise InputError(f"{name} does not exist; check the URL")
    with unpacked(io.BytesIO(content), name) as stream:
        yield stream


def _start_of(stream: IO[bytes]) -> bytes:
    start = stream.read(2**15)
    stream.seek(0)
    return start


def _as_ascii(start: bytes) -> bytes:
    """Enough decoding to recognise a format, from UTF-8 or UTF-16."""
    return start.replace(b"\0", b"").lstrip(_BYTE_ORDER_MARKS + b" \t\r\n")


def _seekable(stream: IO[bytes]) -> IO[bytes]:
    """HDF5 jumps about in its file, and a compressed stream would start again for each jump back."""
    return stream if isinstance(stream, io.FileIO | io.BytesIO) else io.BytesIO(stream.read())


def _read_text(name: str, data: bytes, swap_latlon: bool) -> xr.DataArray:
    data = as_utf8(name, data)
    head = head_of(data)
    if headings := wide_headings(head):
        return read_wide(name, data, head, headings, swap_latlon)
    if any("catalog_id" in line.lower() for line in head.lines if not line.startswith("#")):
        raise InputError(
            f"{name} holds catalogs of events, not rates by cell; read it with ql.read_catalog, "
            "or with ql.catalog_forecast if they are simulated"
        )
    return read_ascii(name, data, head, swap_latlon)


def is_forecast(path: str) -> bool:
    """Whether a path or a URL looks like a forecast or a map, and not a catalog or a cube."""
    if (store := find_store(path, array_files.VARIABLE)) is not None:
        arrays = (array_files.VARIABLE, PATTERNS)
        return any(store.child(f"{name}/zarr.json").read() is not None for name in arrays)
    file, _ = _file_and_group(path)
    if not _is_file(file):
        return False
    with _opened(file) as stream:
        start = _start_of(stream)
    if start.startswith((_HDF5_SIGNATURE, _CLASSIC_NETCDF_SIGNATURE)):
        return True
    text = _as_ascii(start)
    head = head_of(text)
    return b"CSEPForecast" in text or wide_headings(head) is not None or looks_like_ascii(text[:2048], head)


def read_map(path: str) -> xr.DataArray | None:
    """The map in a NetCDF file: its only variable, its `score` or its `b`. None for any other file."""
    if not path.endswith(".nc"):
        return None
    # What is wrong with a file that cannot be read is said when it is read as a forecast.
    with (
        _opened(path) as stream,
        contextlib.suppress(OSError, ValueError),
        array_files.open_netcdf(_seekable(stream)) as opened,
    ):
        dataset = as_it_was_given(opened)
        names = list(dataset) if len(dataset) == 1 else [name for name in ("score", "b") if name in dataset]
        if "mag" not in dataset.dims and names:
            return dataset[names[0]].load()
    return None


def read_forecast_or_map(
    path: str, *, start: TimeLike | None = None, end: TimeLike | None = None, swap_latlon: bool = False
) -> xr.DataArray:
    cells = read_map(path)
    return read_forecast(path, start=start, end=end, swap_latlon=swap_latlon) if cells is None else cells


def describe_quadtree(forecast: xr.DataArray) -> dict[str, object]:
    """What `quakelazy info` says of a forecast on a quadtree."""
    levels = [len(key) for key in forecast["key"].values]
    return {
        "kind": "forecast",
        "grid": "quadtree",
        "shape": dict(forecast.sizes),
        "levels": [min(levels), max(levels)],
        "lat": (float(forecast["south"].min()), float(forecast["north"].max())),
        "lon": (float(forecast["west"].min()), float(forecast["east"].max())),
        "mag_edges": [float(forecast["mag"][0]), float(forecast["mag"][-1])],
        **{name: value for name, value in forecast.attrs.items() if name not in ("long_name", "units")},
        "total": float(forecast.sum()),
    }


def write_forecast(forecast: xr.DataArray, path: PathLike, *, overwrite: bool = False, compact: bool = False) -> None:
    """Write a forecast, all or nothing; the name tells the format.

    Parameters
    ----------
    forecast : xarray.DataArray
        Expected numbers of earthquakes by (lat, lon, mag) or (cell, mag), with a leading `time` for several windows.
        Every format keeps the attributes `depth_min` and `depth_max` (km), and all but CSV keep `mag_max`; a text file
        without depths states 0 to 1,000 km.
    path : str or path
        Ends in .dat or .dat.gz (CSEP ASCII, for one window), .csv (one window on a quadtree), .nc (NetCDF) or .zarr.
        It may be a URL on an object store.
    overwrite : bool
        Replace a file, or a Zarr forecast, that is there.
    compact : bool
        For .zarr: write a forecast that is a map times a magnitude law as those two, which is some forty times
        smaller. `read_forecast` gives back the same numbers.

    Examples
    --------
    >>> cells = xr.DataArray(np.ones((2, 2)), ql.Grid(lat=(0, 2), lon=(0, 2), step=1).coords, ("lat", "lon"))
    >>> forecast = ql.forecast_from_map(cells, total=10, start="2021", end="2022")
    >>> ql.write_forecast(forecast, "model.nc")
    >>> ql.read_forecast("model.nc").identical(forecast)
    True
    """
    if is_catalog_forecast(forecast):
        raise InputError(
            "a forecast file holds rates, not simulated catalogs; write their events with "
            "ql.write_catalog(events, path, catalogs=...), or write ql.mean_forecast(forecast)"
        )
    forecast = as_forecast("the forecast", forecast)
    if compact and forecast_format(path) != ".zarr":
        raise InputError(f"only Zarr can be compact, and {path} is not; end it in .zarr, or leave compact out")
    if is_strip(forecast) and str(path).lower().endswith(".csv"):
        with writing(path, overwrite=overwrite) as scratch:
            write_tiles(_only_window(forecast, ".csv"), scratch)
        return
    suffix = forecast_format(path)
    if compact:
        array_files.write_compact_forecast(forecast, path, overwrite)
    elif suffix == ".zarr":
        array_files.write_zarr_forecast(forecast, path, overwrite)
    elif suffix == ".nc":
        array_files.write_netcdf_forecast(forecast, path, overwrite)
    else:
        window = _only_window(forecast, ".dat")
        opened = functools.partial(gzip.open, compresslevel=3) if suffix == ".gz" else open
        with writing(path, overwrite=overwrite) as scratch, opened(scratch, "wb") as stream:
            write_ascii(window, stream)


def _only_window(forecast: xr.DataArray, suffix: str) -> xr.DataArray:
    if forecast.sizes.get("time", 1) > 1:
        raise InputError(f"a {suffix} file holds one window; write the series as .zarr or .nc, or each window alone")
    return forecast.squeeze("time") if "time" in forecast.dims else forecast


def write_maps(maps: xr.Dataset | xr.DataArray, path: PathLike, *, overwrite: bool = False) -> None:
    """Write (lat, lon) maps as NetCDF, all or nothing."""
    dataset = maps.to_dataset(name=maps.name or "map") if isinstance(maps, xr.DataArray) else maps
    with writing(path, overwrite=overwrite) as scratch:
        write_netcdf(dataset.compute(), scratch, title="Seismicity maps")


def forecast_format(path: PathLike) -> str:
    """The last suffix of a name that a forecast can be written to."""
    name = str(path).lower().rstrip("/")
    if not name.endswith((".dat", ".dat.gz", ".zarr", ".nc")):
        raise InputError(f"{path} does not say which format to write; end it in .dat, .dat.gz, .zarr or .nc")
    return name[name.rindex(".") :]
