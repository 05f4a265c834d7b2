"""A catalog-based forecast set against what was observed: the Dask wiring that the catalog tests share."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import dask.array as da
import numpy as np
import xarray as xr

from quakelazy.evaluation.catalogs import passes
from quakelazy.evaluation.catalogs.passes import CatalogChunk, ChunkCounts, Everything, Pool, Sums
from quakelazy.evaluation.catalogs.statistics import condensed
from quakelazy.evaluation.shared.observed import Observed, targets_of
from quakelazy.evaluation.shared.wiring import Finish, by_window
from quakelazy.forecast.catalogs.counts import CatalogForecast, catalog_windows, is_series
from quakelazy.forecast.catalogs.mean import area_shares
from quakelazy.forecast.convention import DIMS, has_period, periods
from quakelazy.graph import ArrayData, Graph, Later, chunks_of
from quakelazy.grid.labels import region_of, time_coords
from quakelazy.results import Field


class _WindowCatalogs(NamedTuple):
    chunks: list[Later[CatalogChunk]]
    counts: list[Later[ChunkCounts]]
    pool: Later[Pool]


class CatalogsWithTargets:
    """Tests that are computed together share each pass over the catalogs."""

    def __init__(self, forecast: CatalogForecast, observed: Observed) -> None:
        windows = catalog_windows("the forecast", forecast)
        self._bins = _bins_of(windows, is_series(forecast))
        # Catalogs of different windows are joined by their numbers, so a series has as many as its smallest window.
        self.catalogs = min(window.sizes["catalog"] for window in windows)
        targets = targets_of(observed, self._bins)
        self._left_out = targets.left_out
        arrays = [_with_whole_magnitudes(window.data) for window in windows]
        region = region_of(self._bins)
        region = np.ones(self._bins.shape[-3:-1], bool) if region is None else region > 0
        identity = None if targets.graph.lazy else targets.by_window
        self._graph = Graph("pool", identity, np.packbits(region), self._bins.dims, after=[targets.graph, *arrays])
        shared_region = self._graph.share(region)
        self._windows = []
        for array, own_targets in zip(arrays, targets.by_window, strict=True):
            catalogs, *cell_chunks, _ = chunks_of(array)
            recipes = list(self._graph.recipes(array).values())
            tiles = len(recipes) // len(catalogs)
            chunks = [
                self._graph.inline(CatalogChunk, recipes[n * tiles : (n + 1) * tiles], size, cell_chunks, shared_region)
                for n, size in enumerate(catalogs)
            ]
            counts = [self._graph.add(passes.count_chunk, chunk, array.shape[3]) for chunk in chunks]
            pool = self._graph.add(passes.pooled, counts, shared_region, own_targets)
            self._windows.append(_WindowCatalogs(chunks, counts, pool))

    @property
    def pools(self) -> list[Later[Pool]]:
        return [window.pool for window in self._windows]

    def log_shares(self, floor: float) -> tuple[Graph, list[Later[Sums]]]:
        """A graph, and in it each window's sums of ln(r_k / R) over events."""
        area = area_shares(self._bins) if floor else np.zeros(())
        graph = self.start("log-shares", floor, area)
        shared_area = graph.share(area)
        sums = []
        for window in self._windows:
            by_cell = graph.add(passes.log_shares, window.pool, shared_area, floor)
            parts = [graph.add(passes.sum_over_events, chunk, by_cell) for chunk in window.chunks]
            sums.append(graph.add(passes.with_observed, parts, window.pool, by_cell))
        return graph, sums

    def held_out(self) -> tuple[Graph, list[Later[Sums]]]:
        """A graph, and in it each window's sums of the log density by all other catalogs."""
        area = area_shares(self._bins)
        graph = self.start("held-out", area)
        shared_area = graph.share(area)
        sums = []
        for window in self._windows:
            everything = graph.add(Everything.of, window.pool, shared_area)
            parts = [
                graph.add(passes.held_out_sums, chunk, counts, everything)
                for chunk, counts in zip(window.chunks, window.counts, strict=True)
            ]
            sums.append(graph.add(passes.with_observed_held_out, parts, window.pool, everything))
        return graph, sums

    def start(self, name: str, *identity: object, after: Sequence[object] = ()) -> Graph:
        """A graph for one test's own tasks. `identity` is all else that they depend on."""
        return Graph(name, *identity, after=[self._graph, *after])

    def result(
        self,
        graph: Graph,
        states: Sequence[object],
        finish: Finish,
        fields: Mapping[str, Field],
        *,
        cumulative: bool,
        **parameters: object,
    ) -> xr.Dataset:
        masked = [graph.add(_masked, pool) for pool in self.pools]
        sizes = {"simulation": self.catalogs}
        parameters |= {"catalogs": self.catalogs, **self._left_out}
        return by_window(graph, self._bins, states, masked, finish, fields, cumulative, sizes, parameters, condensed)


def _bins_of(windows: list[xr.DataArray], is_series: bool) -> xr.DataArray:
    """A forecast without values, for its bins, its windows and its limits."""
    first = windows[0]
    coords = {str(name): coord.variable for name, coord in first.coords.items() if "catalog" not in coord.dims}
    shape = first.shape[1:]
    if is_series and has_period(first):
        starts, ends = np.concatenate([periods(window) for window in windows], axis=1)
        coords |= time_coords(starts, ends)
        shape = (len(windows), *shape)
    return xr.DataArray(np.broadcast_to(0.0, shape), coords, ("time", *DIMS)[-len(shape) :], attrs=first.attrs)


def _with_whole_magnitudes(array: ArrayData) -> ArrayData:
    return array.rechunk({3: -1}) if isinstance(array, da.Array) else array


def _masked(pool: Pool) -> int:
    return pool.masked
