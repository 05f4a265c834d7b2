"""From a catalog to a cube."""

import contextlib
import itertools
import tempfile
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import dask.array as da
import numpy as np
import polars as pl
import xarray as xr
from dask.base import tokenize
from dask.task_spec import DataNode

from quakelazy.catalog.checks import check_catalog
from quakelazy.catalog.learning.coverage import Coverage
from quakelazy.catalog.learning.rounding import check_resolution
from quakelazy.catalog.read import parts
from quakelazy.catalog.schema import Catalog
from quakelazy.catalog.selection import Selection
from quakelazy.cube.binning import check_tally, tally_attrs
from quakelazy.cube.block import settle
from quakelazy.cube.frame import Axes, sparse_array
from quakelazy.cube.ingest.counting import Findings, Passes
from quakelazy.cube.ingest.scratch import FolderScratch, MemoryScratch, SortedRun
from quakelazy.cube.ingest.sorting import KeyOrder, merged_blocks, store_runs
from quakelazy.cube.ingest.workers import Workers, uses_other_processes
from quakelazy.cube.store.cubes import open_cube
from quakelazy.cube.store.location import Location
from quakelazy.cube.store.staging import Stage, staged
from quakelazy.errors import InputError
from quakelazy.files import PathLike
from quakelazy.grid.bins import MagnitudeBins, magnitude_edges
from quakelazy.grid.cells import Grid, check_grid
from quakelazy.grid.time import TimeLike, as_duration, as_period, as_time, step_edges, step_start, steps_from
from quakelazy.notes import warn


def build_cube(
    events: Catalog,
    grid: Grid,
    *,
    start: TimeLike,
    end: TimeLike,
    freq: str = "1D",
    mag: MagnitudeBins = (3.0, 9.0, 0.1),
    store: PathLike | None = None,
    overwrite: bool = False,
    resolution: float | None = None,
    max_depth: float | None = None,
) -> xr.DataArray:
    """Count events in bins of time, latitude, longitude and magnitude.

    The cube also keeps a summary of the catalog, from which models allow for rounded magnitudes and warn of years
    that are missing or incomplete.

    Parameters
    ----------
    events : polars.DataFrame or polars.LazyFrame
        The catalog. Give all of it: events outside the cube show when the catalog ran, and where it is complete.
    grid : Grid
        The cells and the region.
    start, end : str or datetime
        The period, in UTC. It must hold a whole number of steps.
    freq : str
        The time step: a fixed one ("6h", "1D") or a calendar one ("MS", "YS").
    mag : tuple of float
        The first lower edge, the last lower edge and the width of the magnitude bins. The last bin is open above.
    store : str or path, optional
        A Zarr store to write, from which the cube then reads. The catalog streams through in batches, as tasks on the
        current scheduler: a cluster's workers read a frame from `scan_catalog`, sort it and write the store.
    overwrite : bool
        Replace the store if it exists.
    resolution : float, optional
        The step to which magnitudes are rounded, or 0 for none. By default it is found from the catalog.
    max_depth : float, optional
        Leave out events deeper than this, in km. Forecasts from the cube state the limit.

    Returns
    -------
    xarray.DataArray
        Lazy counts by `(time, lat, lon, mag)`. `attrs` holds the number of `events`, the rows `left_out` and why,
        `mag_resolution`, and `depth_max` if there is a limit.

    Examples
    --------
    >>> events = ql.simulate_catalog(5000, seed=0)
    >>> cube = ql.build_cube(events, ql.Grid.named("relm"), start="1970-01-01", end="2020-01-01")
    >>> cube.shape, int(cube.sum()) + cube.attrs["left_out"]
    ((18262, 115, 123, 61), 5000)
    """
    events = check_catalog(events)
    axes = Axes(check_grid(grid), step_edges(start, end, freq), magnitude_edges(mag))
    return count_catalog(events, axes, Selection(max_depth), resolution, store, overwrite=overwrite).cube


class Counted(NamedTuple):
    cube: xr.DataArray
    not_earthquakes: int  # the rows that were dropped for their type


def count_catalog(
    events: Catalog,
    axes: Axes | Callable[[Coverage | None], Axes],
    selection: Selection,
    resolution: float | None,
    store: PathLike | None,
    *,
    overwrite: bool,
) -> Counted:
    """What `build_cube` does. The axes may be chosen from the catalog's coverage, which takes one more pass over it."""
    resolution = None if resolution is None else check_resolution(resolution)
    selection = Selection.of(events, selection.max_depth)
    staging = contextlib.nullcontext() if store is None else staged(store, overwrite=overwrite)
    with staging as stage, _workers(events, stage) as workers:
        passes = Passes(events, selection, workers)
        if not isinstance(axes, Axes):
            axes = axes(passes.coverage())
        findings = passes.count(axes)
        attrs = _checked_attrs(findings, selection, resolution)
        if stage is None:
            cube = axes.label(_in_memory(findings.runs, axes, workers), attrs)
        else:
            store_runs(findings.runs, axes, attrs, stage, workers)
    return Counted(cube if store is None else open_cube(store), findings.tally["not_earthquakes"])


@contextlib.contextmanager
def _workers(events: Catalog, stage: Stage | None) -> Iterator[Workers]:
    """Other processes can help only with a store, since they hand on their work in files beside it."""
    is_one_batch = isinstance(events, pl.DataFrame) and events.height <= parts.BATCH_ROWS
    if stage is None or is_one_batch:
        yield Workers(MemoryScratch(), remote=False)
        return
    remote = uses_other_processes()
    with contextlib.ExitStack() as stack:
        folder = stage.scratch
        if folder.system is not None and not remote:
            folder = Location(None, stack.enter_context(tempfile.TemporaryDirectory(ignore_cleanup_errors=True)))
        scratch = FolderScratch(folder)
        stack.callback(scratch.close)
        yield Workers(scratch, remote=remote)


def _checked_attrs(findings: Findings, selection: Selection, resolution: float | None) -> Mapping[str, object]:
    """Warn of what was found in the catalog, and put it in the cube's attrs."""
    tally = findings.tally
    depths = selection.report(tally)
    depth_attrs: dict[str, float] = {}
    if selection.max_depth is not None:
        tally["too_deep"] = depths["too_deep"]  # so that it is listed, even if it is 0
        depth_attrs = {"depth_max": selection.max_depth, "unknown_depth": depths["unknown_depth"]}
    check_tally(tally)
    findings.extent.check()
    summary = replace(findings.summary, resolution=resolution)
    return {**tally_attrs(tally), **depth_attrs, **summary.attrs()}


def _in_memory(runs: Sequence[SortedRun], axes: Axes, workers: Workers) -> da.Array:
    plan = KeyOrder(axes).plan(runs)
    numbers = [block.number for merge in plan.merges for block in merge.blocks]
    merged = itertools.chain.from_iterable(workers.map("merge", merged_blocks, plan.merges))
    blocks = dict(zip(numbers, merged, strict=True))
    return sparse_array(
        f"cube-{tokenize(plan.chunks, list(blocks.values()))}",
        plan.chunks,
        lambda key, n: DataNode(key, settle(blocks[n].index, blocks[n].values, blocks[n].shape)),
    )


class StoreLayout(NamedTuple):
    """What new steps must share with a store."""

    grid: Grid
    mag: MagnitudeBins
    freq: str
    end: np.datetime64
    max_depth: float | None

    @classmethod
    def of(cls, cube: xr.DataArray) -> "StoreLayout":
        axes = Axes.of(cube)
        times, sizes = axes.time_edges, axes.mag_edges
        months = times.astype("datetime64[M]")
        if (months == times).all():
            freq = f"{(months[-1] - months[-2]).astype(int)}MS"
        else:
            freq = f"{(times[-1] - times[-2]) // np.timedelta64(1, 's')}s"
        mag_step = round(sizes[1] - sizes[0], 9) if len(sizes) > 1 else 0.1
        return cls(axes.grid, (sizes[0], sizes[-1], mag_step), freq, times[-1], cube.attrs.get("depth_max"))


def cube_period(
    coverage: Coverage | None, start: TimeLike | None, end: TimeLike | None, freq: str
) -> tuple[np.datetime64, np.datetime64]:
    """A start or an end that is left out is chosen to cover the catalog. One that is given is checked against it."""
    if coverage is None:
        if start is None or end is None:
            raise InputError("the catalog has no events, so its period is not known; give --start and --end")
        warn("the catalog has no events")
        return as_period(start, end)
    step = as_duration("freq", freq)
    first = step_start(coverage.first, step) if start is None else as_time("start", start)
    just_after = max(coverage.last, first) + np.timedelta64(1, "us")
    period = as_period(first, steps_from(first, just_after, step)[-1] if end is None else end)
    if start is not None or end is not None:
        coverage.check(*period, "the cube")
    return period
