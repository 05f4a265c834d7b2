"""From a catalog to a cube."""

import tempfile
from collections import Counter
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import dask.array as da
import polars as pl
import xarray as xr
from dask.base import tokenize
from dask.task_spec import DataNode

from quakelazy.catalog.depth import cut_depth
from quakelazy.catalog.extent import Extent, note_coarse_epicentres
from quakelazy.catalog.lazy import frame_batches
from quakelazy.catalog.rounding import check_resolution, note_float_noise
from quakelazy.catalog.schema import REQUIRED, Catalog, check_catalog, event_arrays
from quakelazy.catalog.summary import CatalogSummary
from quakelazy.cube.binning import bin_events, check_tally, tally_attrs
from quakelazy.cube.block import settle
from quakelazy.cube.format import write_store
from quakelazy.cube.frame import Axes, sparse_array
from quakelazy.cube.sorter import Sorter
from quakelazy.cube.staging import staged
from quakelazy.cube.store import open_cube
from quakelazy.errors import InputError
from quakelazy.files import PathLike
from quakelazy.grid.bins import MagnitudeBins, magnitude_edges
from quakelazy.grid.cells import Grid, check_grid
from quakelazy.grid.time import TimeLike, step_edges

BATCH_ROWS = 2_000_000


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
        A Zarr store to write. The catalog then streams through in batches, and the cube reads from that store.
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
    resolution = None if resolution is None else check_resolution(resolution)
    if store is None:
        sorter, attrs = _sort(events, axes, resolution, max_depth, None)
        return axes.label(in_memory_array(sorter), attrs)
    with staged(store, overwrite=overwrite) as stage, tempfile.TemporaryDirectory(dir=stage.scratch) as folder:
        sorter, attrs = _sort(events, axes, resolution, max_depth, Path(folder))
        write_store(stage, axes, sorter.chunks, sorter.blocks(), attrs)
    return open_cube(store)


def in_memory_array(sorter: Sorter) -> da.Array:
    blocks = list(sorter.blocks())
    return sparse_array(
        f"cube-{tokenize(sorter.chunks, blocks)}",
        sorter.chunks,
        lambda key, n: DataNode(key, settle(blocks[n].index, blocks[n].values, blocks[n].shape)),
    )


def _sort(
    events: Catalog, axes: Axes, resolution: float | None, max_depth: float | None, folder: Path | None
) -> tuple[Sorter, dict[str, float | str]]:
    """The events sorted into blocks, and the cube's attrs."""
    sorter = Sorter(axes, folder)
    tally = Counter[str]()
    summary = CatalogSummary(resolution=resolution)
    extent = Extent(axes.grid)
    depth_attrs: dict[str, float] = {}
    if max_depth is not None:
        events, depths = cut_depth(events, max_depth)
        tally["too_deep"] = depths["too_deep"]
        depth_attrs = {"depth_max": float(max_depth), "unknown_depth": depths["unknown_depth"]}
    with ThreadPoolExecutor(1) as beside:
        for number, frame in enumerate(batches(events)):
            batch = event_arrays(frame)
            if number == 0:
                note_float_noise(batch.mag)
                note_coarse_epicentres(batch, axes.grid)
            # NumPy frees the GIL, so on a second core these checks add no time to the binning and sorting.
            outermost_found = beside.submit(extent.add, batch)
            binned = bin_events(batch, axes, tally)
            batch_summary = beside.submit(CatalogSummary.of, batch, binned.in_region_and_period)
            sorter.add(binned.step, binned.row, binned.col, binned.mag)
            outermost_found.result()
            summary = summary.merged(batch_summary.result())
    check_tally(tally)
    extent.check()
    return sorter, {**tally_attrs(tally), **depth_attrs, **summary.attrs()}


def batches(events: Catalog, columns: Sequence[str] = REQUIRED) -> Iterator[pl.DataFrame]:
    """Some columns of the catalog, a bounded number of rows at a time."""
    rows = events.select(columns)
    try:
        if isinstance(rows, pl.DataFrame):
            yield from rows.iter_slices(BATCH_ROWS)
        else:
            yield from frame_batches(rows, BATCH_ROWS)
    except pl.exceptions.PolarsError as error:
        cause = str(error).strip().splitlines()[0].removeprefix("InputError: ")
        raise InputError(f"the catalog cannot be read: {cause}") from error
