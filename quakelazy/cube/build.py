"""From a catalog to a cube."""

import tempfile
from collections import Counter
from collections.abc import Iterator
from pathlib import Path

import polars as pl
import xarray as xr
from dask.base import tokenize
from dask.task_spec import DataNode

from quakelazy.catalog.schema import REQUIRED, Catalog, Events, check_catalog, event_arrays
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
) -> xr.DataArray:
    """Count events in bins of time, latitude, longitude and magnitude.

    `freq` is a fixed step ("6h", "1D") or a calendar one ("MS", "YS"); `mag` is (first edge, last edge,
    step), and the last bin is open above. `attrs` says how many rows were left out and why. With `store`
    the catalog streams through in batches, and the cube that comes back reads from that store.

    >>> events = ql.simulate_catalog(5000, seed=0)
    >>> cube = ql.build_cube(events, ql.Grid.named("relm"), start="1970-01-01", end="2020-01-01")
    >>> cube.shape, int(cube.sum()) + cube.attrs["left_out"]
    ((18262, 115, 123, 61), 5000)
    """
    check_catalog(events)
    axes = Axes(check_grid(grid), step_edges(start, end, freq), magnitude_edges(mag))
    if store is None:
        sorter, attrs = _sort(events, axes, None)
        return axes.label(in_memory_array(sorter), attrs)
    with staged(store, overwrite=overwrite) as stage, tempfile.TemporaryDirectory(dir=stage.scratch) as folder:
        sorter, attrs = _sort(events, axes, Path(folder))
        write_store(stage, axes, sorter.chunks, sorter.blocks(), attrs)
    return open_cube(store)


def in_memory_array(sorter: Sorter) -> object:
    blocks = list(sorter.blocks())
    return sparse_array(
        f"cube-{tokenize(sorter.chunks, blocks)}",
        sorter.chunks,
        lambda key, n: DataNode(key, settle(blocks[n].index, blocks[n].values, blocks[n].shape)),
    )


def _sort(events: Catalog, axes: Axes, folder: Path | None) -> tuple[Sorter, dict[str, int]]:
    sorter, tally = Sorter(axes, folder), Counter[str]()
    for batch in batches(events):
        sorter.add(*bin_events(batch, axes, tally))
    check_tally(tally)
    return sorter, tally_attrs(tally)


def batches(events: Catalog) -> Iterator[Events]:
    """The catalog as NumPy arrays, a bounded number of rows at a time."""
    rows = events.select(REQUIRED)
    try:
        frames = (
            rows.iter_slices(BATCH_ROWS)
            if isinstance(rows, pl.DataFrame)
            else rows.collect_batches(chunk_size=BATCH_ROWS)
        )
        yield from map(event_arrays, frames)
    except pl.exceptions.PolarsError as error:
        cause = str(error).strip().splitlines()[0].removeprefix("InputError: ")
        raise InputError(f"the catalog cannot be read: {cause}") from error
