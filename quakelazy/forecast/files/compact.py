"""The layout of a compact forecast file: window t is `patterns[pattern_of[t]] * factors[t]`. See docs/formats.md."""

import uuid
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import xarray as xr

from quakelazy.errors import InputError
from quakelazy.forecast.convention import DIMS
from quakelazy.forecast.products import Box, lazy_series
from quakelazy.graph import ArrayData
from quakelazy.grid.quadtree import on_quadtree
from quakelazy.grid.strip import strip_coords, unstripped
from quakelazy.grid.tiles import Quadtree
from quakelazy.results import Array, Field, plain_attrs

PATTERNS = "patterns"
VARIABLES = (PATTERNS, "pattern_of", "factors")


def compact_dataset(
    patterns: ArrayData,
    pattern_of: Array,
    factors: Array,
    coords: Mapping[str, xr.Variable],
    attrs: Mapping[str, object],
) -> xr.Dataset:
    """`patterns` is (pattern, lat, lon, 1) for maps. The forecast's attrs go with the factors."""
    are_maps = patterns.shape[-1] == 1
    dims = ("pattern", *DIMS)
    about_patterns = Field("each distinct pattern; NaN where masked").attrs
    variables = {
        PATTERNS: (dims[:-1], patterns[..., 0], about_patterns) if are_maps else (dims, patterns, about_patterns),
        "pattern_of": ("time", pattern_of.astype(np.int64), Field("the pattern of each window").attrs),
        "factors": (("time", "mag"), factors, plain_attrs(attrs)),
    }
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


def spelt_out(name: str, dataset: xr.Dataset) -> xr.DataArray:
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
    readers = [_PatternInFile(patterns.variable, number) for number in pattern_of.tolist()]
    # A name that followed from the path would let a cluster take the chunks of a replaced store for these.
    data = lazy_series(f"read-forecast-{uuid.uuid4().hex}", readers, factors, cells)
    forecast = xr.DataArray(data, coords, ("time", *DIMS), name="forecast", attrs=dataset["factors"].attrs)
    return forecast if len(readers) > 1 else forecast.isel(time=0)
