"""The layout of a compact forecast file: window t is `patterns[pattern_of[t]] * factors[t]`. See docs/formats.md."""

import uuid
from dataclasses import dataclass

import numpy as np
import xarray as xr

from quakelazy.errors import InputError
from quakelazy.forecast.convention import DIMS
from quakelazy.forecast.factored import Factored, read_patterns
from quakelazy.graph import Box
from quakelazy.grid.quadtree import on_quadtree
from quakelazy.grid.strip import strip_coords, unstripped
from quakelazy.grid.tiles import Quadtree
from quakelazy.results import Array, Field, plain_attrs

PATTERNS = "patterns"
VARIABLES = (PATTERNS, "pattern_of", "factors")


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
