"""A catalog-based forecast set against what was observed: the Dask wiring that the catalog tests share."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import xarray as xr

from quakelazy.evaluation.catalogs import passes
from quakelazy.evaluation.catalogs.passes import CatalogChunk, ChunkCounts, PlaceScore, Pool, Sums
from quakelazy.evaluation.catalogs.statistics import WindowStatistics
from quakelazy.evaluation.shared.observed import Observed, targets_of
from quakelazy.evaluation.shared.passes import batches_of
from quakelazy.evaluation.shared.wiring import WindowedTests
from quakelazy.forecast.catalogs.counts import CatalogForecast, catalog_windows, is_series
from quakelazy.forecast.catalogs.mean import area_shares
from quakelazy.forecast.convention import DIMS, has_period, periods
from quakelazy.graph import Graph, Later, chunks_of, is_lazy
from quakelazy.grid.labels import region_of, time_coords


class _WindowCatalogs(NamedTuple):
    chunks: list[Later[CatalogChunk]]
    counts: list[Later[ChunkCounts]]
    pool: Later[Pool]


class CatalogsWithTargets(WindowedTests):
    """Tests that are computed together share each pass over the catalogs."""

    def __init__(self, forecast: CatalogForecast, observed: Observed) -> None:
        windows = catalog_windows("the forecast", forecast)
        bins = _bins_of(windows, is_series(forecast))
        # Catalogs of different windows are joined by their numbers, so a series has as many as its smallest window.
        self.catalogs = min(window.sizes["catalog"] for window in windows)
        targets = targets_of(observed, bins)
        arrays = [window.data.rechunk({3: -1}) if is_lazy(window) else window.data for window in windows]
        region = region_of(bins)
        region = np.ones(bins.shape[-3:-1], bool) if region is None else region > 0
        identity = None if targets.graph.lazy else targets.by_window
        graph = Graph("pool", identity, np.packbits(region), bins.dims, after=[targets.graph, *arrays])
        shared_region = graph.share(region)
        self._windows = []
        for array, own_targets in zip(arrays, targets.by_window, strict=True):
            catalogs, *cell_chunks, _ = chunks_of(array)
            recipes = list(graph.recipes(array).values())
            tiles = len(recipes) // len(catalogs)
            chunks = [
                graph.inline(CatalogChunk, recipes[n * tiles : (n + 1) * tiles], size, cell_chunks, shared_region)
                for n, size in enumerate(catalogs)
            ]
            counts = [graph.add(passes.count_chunk, chunk, array.shape[3]) for chunk in chunks]
            pool = graph.add(passes.pooled, counts, shared_region, own_targets)
            self._windows.append(_WindowCatalogs(chunks, counts, pool))
        masked = [graph.add(getattr, window.pool, "masked") for window in self._windows]
        super().__init__(bins, [graph], batches_of(len(windows)), masked, targets.left_out)

    def statistics(
        self, name: str, identity: object, score: type[PlaceScore] | None = None, floor: float = 0.0
    ) -> tuple[Graph, list[Later[WindowStatistics]]]:
        """A test's graph, and in it each window's statistics. Only a `score` of the places takes a second pass."""
        scoring, places = self._place_sums(score, floor) if score else (None, [None] * len(self._windows))
        graph = self.start(name, identity, after=[scoring])
        windows = zip(self._windows, places, strict=True)
        return graph, [graph.add(WindowStatistics.of, window.pool, self.catalogs, own) for window, own in windows]

    def _place_sums(self, score: type[PlaceScore], floor: float) -> tuple[Graph, Sequence[Later[Sums]]]:
        area = area_shares(self.forecast) if floor else np.zeros(())
        graph = self.start("places", score.__name__, floor, area)
        shared_area = graph.share(area)
        sums = []
        for chunks, counts, pool in self._windows:
            own = graph.add(score.of, pool, shared_area, floor)
            parts = [graph.add(passes.chunk_sums, *chunk, own) for chunk in zip(chunks, counts, strict=True)]
            sums.append(graph.add(passes.with_observed, parts, pool, own))
        return graph, sums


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
