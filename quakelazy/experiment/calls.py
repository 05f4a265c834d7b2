"""One call of a model, just as a user would make it, and what an experiment makes of the result."""

from collections.abc import Callable, Mapping, Sequence
from types import MappingProxyType
from typing import Any, NamedTuple

import dask
import numpy as np
import xarray as xr

from quakelazy.catalog.checks import check_catalog
from quakelazy.cube.attributes import without_summary
from quakelazy.errors import InputError, check_number
from quakelazy.experiment.cache import Content, code_digest, digest, encoded_pattern, packed_datasets
from quakelazy.experiment.region import on_cells, on_region
from quakelazy.experiment.setting import Setting
from quakelazy.experiment.simulated import counted, packed
from quakelazy.forecast.convention import DESCRIPTION, DIMS, as_forecast, as_map, fits_in_memory, has_period, periods
from quakelazy.forecast.factored import Factored
from quakelazy.forecast.laws import cell_shares, exceedance, in_bins, normalised
from quakelazy.grid.labels import check_dims, region_of
from quakelazy.models.declaration import Options, Source
from quakelazy.notes import Note, collected_notes
from quakelazy.results import Array, plain_attrs, time_text

AT_PAST_RATE = "at the past rate"  # as `total`: the number of targets that the region's rate since t0 gives
_MAP_FLOOR = 0.01


class Call(NamedTuple):
    """It sees the events before its last start. A function that takes a series gives each window only its own past."""

    model: str
    function: Callable[..., Any]
    origin: object  # stands for the function in the key: its name, or the digest of its files
    source: Source | None  # what the function takes before its keywords. None for a forecast file
    keywords: Options
    starts: Array
    ends: Array
    mainshocks: bool  # is it for that class?
    declusters: bool = False  # the function finds the mainshocks itself, so it is given all events
    # What to make of the result: `total`, `b` and `floor` for a map, `catalogs` for a frame of simulated catalogs.
    # With `spread`, it has one bin of large events, which are spread over the experiment's bins by `b`.
    finish: Options = MappingProxyType({})
    fit: "Call | None" = None  # whose result the function takes first, before the events
    is_fit: bool = False

    def key(self, setting: Setting) -> str:
        """A name that follows from all that is passed, from the source of the code and from the libraries' versions."""
        events = None if self.source is None else setting.events_key(self.starts[-1])
        declustering = setting.description.declustering.chosen() if self.mainshocks else None
        fit = None if self.fit is None else self.fit.key(setting)
        passed = (self.keywords, self.starts, self.ends, self.finish, events, declustering, fit)
        return digest(code_digest(), self.origin, setting.key, passed)


class Record(NamedTuple):
    """What the cache holds of a call, as JSON. Each list has an item for each window."""

    files: list[str]  # a pattern; Zarr for one that is too large for memory; or simulated catalogs or a fit
    factors: Sequence[Sequence[float]] = ()
    attrs: Sequence[Mapping[str, object]] = ()
    has_maps: bool = False
    notes: Sequence[Note] = ()


class Made(NamedTuple):
    record: Record
    files: dict[str, Content]


def make(shared: tuple[Setting, Mapping[str, xr.Dataset]], call: Call, key: str) -> Made:
    """It writes nothing, so it can run on any worker. `shared` has each call's fitted model, by the call's key."""
    setting, fits = shared
    try:
        with collected_notes() as notes:
            record, files = _finished(_result(call, setting, fits.get(key)), call, setting, key)
    except InputError as error:
        windows = "window" if len(call.starts) == 1 else "windows"
        raise InputError(f"model {call.model!r}, {windows} from {time_text(call.starts[0])}: {error}") from None
    return Made(record._replace(notes=notes), files)


def _result(call: Call, setting: Setting, fitted: xr.Dataset | None) -> object:
    if call.source is None:
        return call.function(**call.keywords)
    if call.source is Source.GRID:
        return call.function(setting.grid, **call.keywords)
    past = setting.past(call.starts[-1], call.mainshocks and not call.declusters)
    keywords = dict(call.keywords)
    if keywords.get("total") == AT_PAST_RATE:
        keywords["total"] = past.totals(call.starts, call.ends)[0]
    if call.source is Source.CUBE:
        return call.function(past.cube(), **keywords)
    if fitted is not None:
        forecast = call.function(fitted, past.events(), **keywords)
        return forecast.assign_attrs(fitted_until=fitted.attrs.get("t2"), converged=int(fitted.converged))
    return call.function(past.events(), setting.grid, **keywords)


def _finished(result: Any, call: Call, setting: Setting, key: str) -> Made:
    start, end = call.starts[0], call.ends[0]
    if call.is_fit:
        return _as_dataset(f"fit-{key}.npz", result)
    if hasattr(result, "collect_schema") or hasattr(result, "columns"):  # a frame of Polars or pandas
        result = counted(check_catalog(result, many=True), setting, start, end, call.finish.get("catalogs"))
    if isinstance(result, xr.DataArray) and "catalog" in result.dims:
        return _as_dataset(f"catalogs-{key}.npz", packed(result, setting, start, end))
    if isinstance(result, xr.Dataset) and "forecast" in result:
        result = result["forecast"]
    elif isinstance(result, xr.Dataset) and "score" in result:
        result = result["score"].assign_attrs(result.attrs)

    is_forecast = isinstance(result, xr.DataArray) and "mag" in result.dims
    parts, by_window = (_of_forecast if is_forecast else _of_map)(result, call, setting)
    attrs = without_summary(result.attrs)
    if call.source is not None:
        attrs.setdefault("depth_max", setting.description.catalog.max_depth)
    if len(call.starts) > 1 and "t2" in attrs and not np.isscalar(call.keywords.get("t2")):
        by_window["t2"] = setting.last_edge(call.starts)  # a series states only the last
    own_attrs = [{name: values[number] for name, values in by_window.items()} for number in range(len(call.starts))]
    return _encoded(parts, [plain_attrs(attrs | own) | DESCRIPTION for own in own_attrs], setting, key)


def _as_dataset(name: str, content: xr.Dataset) -> Made:
    return Made(Record([name]), {name: packed_datasets({"content": content})})


def _of_forecast(result: xr.DataArray, call: Call, setting: Setting) -> tuple[Factored, dict[str, Array]]:
    forecast = as_forecast("the forecast", result)
    if len(call.starts) == 1 and "spread" not in call.finish:
        check_dims("the forecast", forecast, DIMS, "return one window")
    if has_period(forecast) and not np.array_equal(periods(forecast), (call.starts, call.ends)):
        raise InputError("the forecast is for another period than was asked for; use start and end")
    if "spread" not in call.finish:
        return on_region(forecast, setting), {}
    large = forecast.values
    if np.isnan(large[0]).all():
        raise InputError("it has no forecast yet, since it needs 13 years and then 1,000 events; start later")
    past = setting.past(call.starts[-1], call.mainshocks)
    b = call.keywords.get("b", 1.0)
    targets = past.true_edges(call.starts, setting.mag_edges)
    factors = in_bins(exceedance(targets, past.true_edges(call.starts, forecast.mag.values), b))
    return Factored(on_cells(large, forecast, setting), np.arange(len(factors)), factors), {}


def _of_map(result: object, call: Call, setting: Setting) -> tuple[Factored, dict[str, Array]]:
    """A share `floor` is spread equally over the cells, which removes zeros and keeps the ranking."""
    if len(call.starts) == 1:
        check_dims("its result", result, DIMS[:2], "return a forecast, a (lat, lon) map or simulated catalogs")
    floor = check_number("floor", call.finish.get("floor", _MAP_FLOOR), least=0, most=0.99)
    b = check_number("b", call.finish.get("b", 1.0), above=0)
    past = setting.past(call.starts[-1], call.mainshocks)
    if "total" in call.finish:
        totals = np.full(len(call.starts), check_number("total", call.finish["total"], least=0))
    else:
        totals = past.totals(call.starts, call.ends)
    true_edges = past.true_edges(call.starts, setting.mag_edges)
    laws = [normalised(in_bins(exceedance(edges, edges[0], b)), "law") for edges in true_edges]

    weights = as_map("the map", result)
    region = region_of(weights)
    shares = np.array([_floored_shares(one, region, floor) for one in weights.values.reshape(-1, *weights.shape[-2:])])
    # A series of maps is by the end of each one's learning period.
    pattern_of = np.searchsorted(weights.time, call.starts, side="right") - 1 if weights.ndim == 3 else [0]
    parts = Factored(
        on_cells(shares[..., None], weights, setting), np.resize(pattern_of, len(totals)), totals[:, None] * laws
    )
    return parts, {"floor": np.full_like(totals, floor), "b": np.full_like(totals, b), "total": totals}


def _floored_shares(weights: Array, region: Array | None, floor: float) -> Array:
    weights = weights if region is None else np.where(region > 0, weights, np.nan)
    mean = 0.0 if np.isnan(weights).all() else np.nanmean(weights)
    return cell_shares(weights + mean * floor / (1 - floor), None)


def _encoded(parts: Factored, attrs: list[dict[str, object]], setting: Setting, key: str) -> Made:
    """Patterns that are too large for memory stay lazy, to be written a tile at a time."""
    files: list[tuple[str, Content]]
    if parts.has_maps or fits_in_memory(parts.patterns):
        patterns, factors = dask.compute(parts.patterns, parts.factors)
        files = [encoded_pattern(pattern) for pattern in patterns]
    else:
        factors = np.asarray(parts.factors)
        files = [
            (f"rates-{key}-{number}.zarr", xr.DataArray(pattern, setting.bins, DIMS))
            for number, pattern in enumerate(parts.patterns)
        ]
    names = [files[number][0] for number in parts.pattern_of]
    return Made(Record(names, np.atleast_2d(factors).tolist(), attrs, parts.has_maps), dict(files))
