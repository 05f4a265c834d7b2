"""Forecasts as labelled arrays, in Zarr and NetCDF. docs/formats.md describes the files."""

import contextlib
import json
import math
import uuid
from collections.abc import Hashable, Iterator, Mapping
from dataclasses import dataclass
from typing import IO, Any

import dask.array as da
import numpy as np
import xarray as xr
from zarr.codecs import BloscCodec

from quakelazy.cube.frame import TILE
from quakelazy.cube.store.guard import GuardedStore
from quakelazy.cube.store.location import Location
from quakelazy.cube.store.staging import staged
from quakelazy.errors import InputError
from quakelazy.files import PathLike, writing
from quakelazy.forecast.convention import DIMS, as_forecast
from quakelazy.forecast.factored import Factored, read_patterns
from quakelazy.forecast.files.chunk_writing import fill_array
from quakelazy.forecast.files.netcdf import CONVENTIONS, as_it_was_given, time_encoding, write_netcdf
from quakelazy.graph import Box, is_lazy
from quakelazy.grid.quadtree import on_quadtree
from quakelazy.grid.strip import strip_coords, unstripped
from quakelazy.grid.tiles import Quadtree
from quakelazy.remote import is_access_failure
from quakelazy.results import Array, Field, plain_attrs

VERSION = 1
COMPACT_VERSION = 2
VARIABLE = "forecast"
_MARK = "quakelazy_forecast_version"
_WRITE_ID = "quakelazy_write_id"
_NUMBERS_IN_CHUNK = 2**17  # of patterns; each is read with the rest of its chunk
_NO_TIME = np.iinfo(np.int64).min
_Encoding = dict[Hashable, dict[str, object]]
_TIMES = xr.coders.CFDatetimeCoder(time_unit="us")
PATTERNS = "patterns"
_COMPACT_VARIABLES = (PATTERNS, "pattern_of", "factors")


def write_zarr_forecast(forecast: xr.DataArray, path: PathLike, overwrite: bool) -> None:
    dataset = _as_dataset(forecast)
    # With NaN as the fill value, a lost chunk would pass for masked bins in other programs.
    encoding = {"chunks": tuple(_chunks(dataset[VARIABLE]).values()), "fill_value": -1.0, "_FillValue": None}
    _write_zarr(dataset, {VARIABLE: encoding}, path, overwrite)


def write_compact_forecast(forecast: xr.DataArray, path: PathLike, overwrite: bool) -> None:
    dataset = _with_plain_keys(compact_dataset(forecast))
    dataset = dataset.assign_attrs({"Conventions": CONVENTIONS, _MARK: COMPACT_VERSION})
    patterns = dataset[PATTERNS]
    chunks = _chunks(patterns[0])
    together = min(max(_NUMBERS_IN_CHUNK // math.prod(chunks.values()), 1), len(patterns))
    chunks = {"pattern": together, **chunks}
    encoding: _Encoding = {name: {"fill_value": -1, "_FillValue": None} for name in _COMPACT_VARIABLES}
    shuffling = BloscCodec(cname="zstd", clevel=1, shuffle="shuffle")
    encoding[PATTERNS] |= {"chunks": tuple(chunks.values()), "compressors": [shuffling]}
    _write_zarr(dataset, encoding, path, overwrite)


def _chunks(array: xr.DataArray) -> dict[str, int]:
    limits = {"time": 1, "lat": TILE, "lon": TILE, "cell": TILE**2}
    return {str(dim): min(size, limits.get(str(dim), size)) for dim, size in array.sizes.items()}


def _write_zarr(dataset: xr.Dataset, encoding: _Encoding, path: PathLike, overwrite: bool) -> None:
    """`encoding` has the chunks of each variable that may be lazy."""
    dataset = _with_loaded_coords(dataset)
    # With fill values that no label has, a reader can tell a lost chunk from one that was left out.
    encoding = encoding | {name: own | {"fill_value": _NO_TIME} for name, own in time_encoding(dataset).items()}
    if "region" in dataset.coords and dataset["region"].dtype == bool:
        dataset = dataset.assign_coords(region=dataset["region"].astype(np.int8).assign_attrs(dtype="bool"))
        encoding["region"] = {"fill_value": -1}
    lazy = {
        str(name): array.data.rechunk(encoding[name]["chunks"]) for name, array in dataset.items() if is_lazy(array)
    }
    # xarray describes the lazy arrays, and is given nothing to compute.
    dataset = dataset.assign({name: dataset[name].variable.copy(data=da.empty_like(lazy[name])) for name in lazy})
    with staged(path, overwrite=overwrite, kind=_MARK) as stage:
        dataset.attrs[_WRITE_ID] = stage.write_id  # by which a reader finds that its store was replaced
        dataset.to_zarr(
            stage.store, encoding=encoding, consolidated=False, zarr_format=3, write_empty_chunks=True, compute=False
        )
        for name, data in lazy.items():
            fill_array(stage, name, data, path)


def _with_loaded_coords(dataset: xr.Dataset) -> xr.Dataset:
    return dataset.assign_coords({key: coord.variable.compute() for key, coord in dataset.coords.items()})


def write_netcdf_forecast(forecast: xr.DataArray, path: PathLike, overwrite: bool) -> None:
    with writing(path, overwrite=overwrite) as scratch:
        write_netcdf(_as_dataset(forecast.compute()), scratch, title="Earthquake forecast")


def _as_dataset(forecast: xr.DataArray) -> xr.Dataset:
    forecast = unstripped(forecast).drop_encoding()
    forecast.attrs = plain_attrs(forecast.attrs)
    dataset = _with_plain_keys(forecast.to_dataset(name=VARIABLE))
    return dataset.assign_attrs({"Conventions": CONVENTIONS, _MARK: VERSION})


def _with_plain_keys(dataset: xr.Dataset) -> xr.Dataset:
    """Zarr specifies text of any length, and no text of fixed length."""
    if "key" not in dataset.coords or not on_quadtree(dataset["key"]):
        return dataset
    keys = dataset["key"].variable.to_base_variable().astype(object)
    return dataset.drop_vars("key").assign_coords(key=keys)


def read_zarr_forecast(name: str, location: Location) -> xr.DataArray:
    """The rates stay lazy."""
    with _reading(name):
        members = [] if location.system is None else _arrays_of_forecast(location)
        store = location.zarr_store(read_only=True, members=members)
        dataset = xr.open_dataset(
            GuardedStore(store, name, _has_every_chunk),  # type: ignore[arg-type]
            engine="zarr",
            # On the web, arrays under other names can be found only if the store has a list of its own.
            consolidated=location.on_web and not members,
            zarr_format=3 if members else None,
            decode_times=_TIMES,
            cache=False,
        )
        dataset = _with_loaded_coords(dataset)
        if dataset.attrs.get(_MARK) == COMPACT_VERSION and PATTERNS in dataset:
            return unstripped(as_forecast(name, compact_forecast(name, dataset)))
    rates = dataset[_forecast_name(name, dataset)]
    # A name that followed from the path would let a cluster take the chunks of a replaced store for these.
    lazy = rates.variable.chunk(rates.encoding.get("preferred_chunks", {}), name=f"read-forecast-{uuid.uuid4().hex}")
    return unstripped(as_forecast(name, rates.copy(deep=False, data=lazy.data).drop_encoding()))


def _has_every_chunk(array: str, metadata: Mapping[str, Any]) -> bool:
    """Writers may leave out a chunk that holds only the fill value, but no chunk of these arrays does."""
    fill = metadata["fill_value"]
    if array in (VARIABLE, *_COMPACT_VARIABLES, "region"):
        return fill == -1
    if array == "time" and math.prod(metadata["chunk_grid"]["configuration"]["chunk_shape"]) > 1:
        return True
    return array in ("lat", "lon", "mag", "time", "time_end", "key") and fill != 0


def _arrays_of_forecast(location: Location) -> list[str]:
    """The forecast's array names its dimensions and coordinates, so no listing is needed."""
    members = _array_with_coords(location, VARIABLE)
    if not members and _array_with_coords(location, PATTERNS):
        members = [member for name in _COMPACT_VARIABLES for member in _array_with_coords(location, name)]
    return list(dict.fromkeys(members))


def _array_with_coords(location: Location, name: str) -> list[str]:
    text = location.child(f"{name}/zarr.json").read()
    if text is None:
        return []
    array = json.loads(text)
    dims = [dim for dim in array["dimension_names"] if dim not in ("pattern", "cell")]  # those have no labels
    return [name, *dims, *array["attributes"].get("coordinates", "").split()]


def open_netcdf(stream: IO[bytes]) -> xr.Dataset:
    is_classic = stream.read(3) == b"CDF"
    stream.seek(0)
    return xr.open_dataset(stream, engine="scipy" if is_classic else "h5netcdf", decode_times=_TIMES)


def read_netcdf_forecast(name: str, stream: IO[bytes]) -> xr.DataArray:
    with _reading(name), open_netcdf(stream) as opened:
        dataset = as_it_was_given(opened.load())
    forecast = as_forecast(name, dataset[_forecast_name(name, dataset)].drop_encoding())
    # The file has magnitude first, and the kernels want it last in memory too.
    return unstripped(forecast.copy(deep=False, data=np.ascontiguousarray(forecast.values)))


@contextlib.contextmanager
def _reading(name: str) -> Iterator[None]:
    try:
        yield
    except (OSError, ValueError, KeyError, RuntimeError) as error:
        if is_access_failure(error) or isinstance(error, InputError):
            raise
        raise unreadable(name, error) from error


def unreadable(name: str, error: Exception) -> InputError:
    return InputError(f"{name} cannot be read as a forecast ({error}); give a whole Zarr, NetCDF or floatCSEP file")


def _forecast_name(name: str, dataset: xr.Dataset) -> str:
    if dataset.attrs.get(_MARK, VERSION) != VERSION:
        raise InputError(
            f"{name} has forecast format version {dataset.attrs[_MARK]}, and this release reads version {VERSION} "
            f"and compact Zarr files of version {COMPACT_VERSION}; upgrade quakelazy"
        )
    if VARIABLE in dataset:
        return VARIABLE
    names = [str(key) for key, variable in dataset.items() if set(DIMS) <= set(variable.dims)]
    if len(names) != 1:
        raise InputError(
            f"{name} does not hold exactly one (lat, lon, mag) variable; give a forecast, not a cube or a map"
        )
    return names[0]


def compact_dataset(forecast: xr.DataArray) -> xr.Dataset:
    """The forecast's attrs go with the factors."""
    parts = Factored.of(forecast.data)
    patterns = parts.patterns[..., 0] if parts.has_maps else parts.patterns
    dims = ("pattern", *DIMS)[: patterns.ndim]
    variables = {
        PATTERNS: (dims, patterns, Field("each distinct pattern; NaN where masked").attrs),
        "pattern_of": ("time", parts.pattern_of.astype(np.int64), Field("the pattern of each window").attrs),
        "factors": (("time", "mag"), np.atleast_2d(np.asarray(parts.factors)), plain_attrs(forecast.attrs)),
    }
    coords = {name: coord.variable for name, coord in forecast.drop_encoding().coords.items()}
    if "time" not in forecast.dims:
        coords |= {name: coords[name].set_dims("time") for name in ("time", "time_end") if name in coords}
    return unstripped(xr.Dataset(variables, coords))


@dataclass(frozen=True, eq=False)
class _PatternInFile:
    patterns: xr.Variable  # not yet read
    number: int

    def __call__(self, box: Box) -> Array:
        if "cell" in self.patterns.dims:
            values = self.patterns[self.number, box[1]].values[None]
        else:
            values = self.patterns[self.number, *box].values
        return values if "mag" in self.patterns.dims else values[:, :, None]


def compact_forecast(name: str, dataset: xr.Dataset) -> xr.DataArray:
    """The lazy forecast of a compact file, a quadtree as a strip. One window has no time dimension."""
    patterns = dataset[PATTERNS]
    pattern_of = dataset["pattern_of"].values
    factors = dataset["factors"].values
    if pattern_of.min() < 0 or pattern_of.max() >= len(patterns) or (factors == -1).any():
        raise InputError(f"a chunk of {name} is missing or damaged")
    coords = {str(key): coord.variable for key, coord in dataset.drop_encoding().coords.items()}
    if on_quadtree(patterns):
        tree = Quadtree(patterns["key"].values)
        coords = {key: coord for key, coord in coords.items() if "cell" not in coord.dims} | dict(strip_coords(tree))
        cells = (1, len(tree))
    else:
        cells = (patterns.sizes["lat"], patterns.sizes["lon"])
    readers = [_PatternInFile(patterns.variable, number) for number in range(len(patterns))]
    # A name that followed from the path would let a cluster take the chunks of a replaced store for these.
    lazy = read_patterns(f"read-forecast-{uuid.uuid4().hex}", readers, (*cells, patterns.sizes.get("mag", 1)))
    data = Factored(lazy, pattern_of, factors).rates()
    forecast = xr.DataArray(data, coords, ("time", *DIMS), name="forecast", attrs=dataset["factors"].attrs)
    return forecast if len(factors) > 1 else forecast.isel(time=0)
