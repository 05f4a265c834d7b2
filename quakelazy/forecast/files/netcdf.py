"""NetCDF files that follow the CF conventions, and that GDAL can place on the Earth.

What is added for their sake is listed in the file, so that reading takes away exactly that.
"""

from collections.abc import Hashable, Mapping
from pathlib import Path

import numpy as np
import xarray as xr

from quakelazy.grid.labels import grid_of

CONVENTIONS = "CF-1.11"
_ADDED = "quakelazy_added_for_cf"
_CRS = "crs"
_TIME_ENCODING = {"units": "microseconds since 1970-01-01", "calendar": "proleptic_gregorian", "dtype": "int64"}
_AXES = {
    "lat": {"standard_name": "latitude", "units": "degrees_north", "axis": "Y"},
    "lon": {"standard_name": "longitude", "units": "degrees_east", "axis": "X"},
    "time": {"standard_name": "time"},
    "mag": {"long_name": "lower edge of the magnitude bin", "units": "1"},
}
# Agencies give epicentres on WGS 84, or on a datum that is far less than a cell away from it.
_WGS84 = {
    "long_name": "coordinate reference system",
    "grid_mapping_name": "latitude_longitude",
    "semi_major_axis": 6378137.0,
    "inverse_flattening": 298.257223563,
    "longitude_of_prime_meridian": 0.0,
    "crs_wkt": (
        'GEOGCS["WGS 84",DATUM["WGS_1984",SPHEROID["WGS 84",6378137,298.257223563]],PRIMEM["Greenwich",0],'
        'UNIT["degree",0.0174532925199433],AXIS["Latitude",NORTH],AXIS["Longitude",EAST],AUTHORITY["EPSG","4326"]]'
    ),
}


def time_encoding(dataset: xr.Dataset) -> dict[Hashable, dict[str, object]]:
    """Whole microseconds, which keep every time exactly."""
    return {name: dict(_TIME_ENCODING) for name, coord in dataset.coords.items() if coord.dtype.kind == "M"}


def write_netcdf(dataset: xr.Dataset, path: Path, title: str) -> None:
    """Write variables by latitude and longitude, which CF and GDAL both want as the last two dimensions."""
    dataset = dataset.drop_encoding().transpose(..., "time", "lat", "lon", missing_dims="ignore").copy()
    added = []
    for name, variable in dataset.variables.items():
        for key, value in _cf_attrs(dataset, name).items():
            if key not in variable.attrs:
                variable.attrs[key] = value
                added.append(f"{name}:{key}")
    encoding = time_encoding(dataset)
    for name in dataset.coords:
        encoding.setdefault(name, {})["_FillValue"] = None
    for name in dataset.data_vars:
        encoding[name] = {"zlib": True, "complevel": 1}
    if _CRS not in dataset.variables:
        # As a coordinate it leaves a file of one variable open to xarray.open_dataarray.
        dataset = dataset.assign_coords({_CRS: xr.Variable((), np.int32(0), _WGS84 | _placement(dataset))})
        added.append(_CRS)
    described = {"title": title, "history": "written by quakelazy"}
    dataset.attrs = {**described, **dataset.attrs, "Conventions": CONVENTIONS, _ADDED: " ".join(added)}
    dataset.to_netcdf(path, engine="h5netcdf", encoding=encoding)


def _placement(dataset: xr.Dataset) -> dict[str, str]:
    """GDAL finds a cell's size from the labels, and must be told it where there is only one row."""
    if dataset.sizes.get("lat") != 1 or not all("step" in dataset[dim].attrs for dim in ("lat", "lon")):
        return {}
    grid = grid_of(dataset.drop_vars("region", errors="ignore"))
    (_, north), (west, _) = grid.bounds
    lat_step, lon_step = grid.step
    return {"GeoTransform": f"{west} {lon_step} 0 {north} 0 {-lat_step}"}


def _cf_attrs(dataset: xr.Dataset, name: Hashable) -> Mapping[str, str]:
    attrs = {"long_name": str(name), **_AXES.get(str(name), {})}
    if dataset[name].dtype.kind == "M":
        attrs["units_metadata"] = "leap_seconds: none"
    if name in dataset.data_vars:
        attrs["grid_mapping"] = _CRS
    return attrs


def as_it_was_given(dataset: xr.Dataset) -> xr.Dataset:
    """A dataset from a file, without what `write_netcdf` added to its variables."""
    dataset = dataset.copy()
    for item in str(dataset.attrs.pop(_ADDED, "")).split():
        name, _, key = item.rpartition(":")
        if item == _CRS:
            dataset = dataset.drop_vars(_CRS, errors="ignore")
        elif name in dataset.variables:
            dataset.variables[name].attrs.pop(key, None)
    return dataset
