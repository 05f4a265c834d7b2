"""Adding time steps to a store, at the cost of the new steps.

Blocks lie row after row in time, and a bin's flat index does not depend on how many steps follow. So new rows go at
the end, and what is there stays. Thin rows are joined as they add up, which keeps them few.
"""

import itertools
from collections.abc import Iterator, Sequence

import numpy as np
import xarray as xr
import zarr

from quakelazy.catalog.read.pieces import filled_spans
from quakelazy.cube.attributes import appended_attrs
from quakelazy.cube.frame import BLOCK_ENTRIES, Axes, as_cube, block_boxes
from quakelazy.cube.store.cubes import as_counts, as_dask
from quakelazy.cube.store.format import CHUNK_ENTRIES, Contents, StoredEntries
from quakelazy.cube.store.location import existing_store
from quakelazy.cube.store.staging import check_writable, staged_change
from quakelazy.cube.store.writing import BlockTable, EntryWriter, create_entries, finish_store, stored_entries
from quakelazy.errors import InputError
from quakelazy.files import PathLike
from quakelazy.grid.labels import aligned
from quakelazy.internals.dask_arrays import each_block
from quakelazy.results import Array, time_text

_THIN_ROW = 2 * CHUNK_ENTRIES  # entries; to write so few again costs less than to keep a row for them
_ENTRIES_AT_ONCE = 1 << 21


def append_cube(cube: xr.DataArray, store: PathLike) -> None:
    """Add time steps to a store, all or nothing. Only the end of the store is read and written.

    Parameters
    ----------
    cube : xarray.DataArray
        The new steps. They begin where the store ends, and have its grid, magnitude bins and length of step.
    store : str or path
        The store's folder, or its URL on an object store.

    Examples
    --------
    >>> events, grid = ql.simulate_catalog(500, seed=0), ql.Grid.named("relm")
    >>> _ = ql.build_cube(events, grid, start="1970", end="2000", freq="YS", store="growing.zarr")
    >>> ql.append_cube(ql.build_cube(events, grid, start="2000", end="2020", freq="YS"), "growing.zarr")
    >>> ql.open_cube("growing.zarr").sizes["time"]
    50
    """
    cube = as_cube(cube)
    check_writable(store, existing_store(store, "counts"))
    with staged_change(store) as stage:
        old = Contents(store)
        axes = _extended(old.axes, Axes.of(cube))
        attrs = appended_attrs(old.attrs, cube.attrs)
        new_steps, new_blocks = _new_blocks(cube, old, axes)
        first_row = _whole_row(new_blocks, old.tiles)
        old_steps, *other_chunks = old.chunks
        kept_rows = _rows_to_keep(old, first_row)
        kept_blocks = kept_rows * old.tiles
        offsets = old.offsets[: kept_blocks + 1].tolist()
        checksums = old.checksums[:kept_blocks].tolist()

        group = zarr.create_group(stage.store, zarr_format=3)
        writer = _writer_after(old, offsets[-1], group, attrs)
        writer.add_blocks(_joined(old, kept_rows, first_row), offsets, checksums)
        writer.add_blocks(new_blocks, offsets, checksums)
        writer.finish()

        steps = (*old_steps[:kept_rows], sum(old_steps[kept_rows:]) + new_steps[0], *new_steps[1:])
        built_rows = min(len(old_steps) - old.appended_rows, kept_rows + 1)
        table = BlockTable((steps, *other_chunks), offsets, checksums, appended_rows=len(steps) - built_rows)
        finish_store(group, stage, axes, table)


def _new_blocks(cube: xr.DataArray, old: Contents, axes: Axes) -> tuple[tuple[int, ...], Iterator[StoredEntries]]:
    """The steps in each row of the new blocks, and those blocks, in the store's tiles."""
    one_step = old.axes.one_step()
    counts = as_dask(aligned("the new steps", cube, one_step, "the store"))
    counts = counts.rechunk((counts.chunks[0], *old.chunks[1:]))
    # With the old steps as one row in front, the boxes have their places in the extended cube.
    boxes = block_boxes(((old.axes.shape[0], *counts.chunks[0]), *old.chunks[1:]))[old.tiles :]
    placed = zip(each_block(as_counts, counts), boxes, strict=True)
    return counts.chunks[0], (stored_entries(block, box, axes.shape) for block, box in placed)


def _whole_row(blocks: Iterator[StoredEntries], tiles: int) -> list[StoredEntries]:
    """The first row of blocks; or only its beginning, if it is too large to hold and so to be joined."""
    row = []
    entries = 0
    for block in itertools.islice(blocks, tiles):
        row.append(block)
        entries += len(block.bins)
        if entries > _ENTRIES_AT_ONCE:
            break
    return row


def _rows_to_keep(old: Contents, new_row: Sequence[StoredEntries]) -> int:
    """The others are joined to the new row. A row is joined once what follows is half its size."""
    sizes = old.block_sizes
    kept = len(sizes)
    if len(new_row) < old.tiles:
        return kept
    joined: Array = np.array([len(block.bins) for block in new_row])
    while kept:
        last = sizes[kept - 1]
        is_thin = last.sum() <= max(2 * joined.sum(), _THIN_ROW)
        if not is_thin or (last + joined).max() > BLOCK_ENTRIES:
            break
        joined = joined + last
        kept -= 1
    return kept


def _joined(old: Contents, kept_rows: int, new_row: Sequence[StoredEntries]) -> Iterator[StoredEntries]:
    """Each new block, behind the entries that its tile has in the rows that are not kept."""
    for tiles in filled_spans(old.block_sizes[kept_rows:, : len(new_row)].sum(axis=0).tolist(), _ENTRIES_AT_ONCE):
        earlier = old.reader.by_tile(old.stretches(kept_rows, tiles), len(tiles))
        for entries, tile in zip(earlier, tiles, strict=True):
            yield StoredEntries.joined([entries, new_row[tile]])


def _writer_after(old: Contents, kept: int, group: zarr.Group, attrs: dict[str, object]) -> EntryWriter:
    """A writer that has the store's first entries behind it, and writes only the chunk in which they end."""
    untouched = kept - kept % CHUNK_ENTRIES
    bins, counts = create_entries(group, untouched, attrs)
    if not (_same_encoding(bins, old.reader.bin) and _same_encoding(counts, old.reader.counts)):
        untouched = 0  # another program has copied the store, and its chunks cannot stay
        bins.resize((0,))
        counts.resize((0,))
    writer = EntryWriter(bins, counts)
    for first in range(untouched, kept, _ENTRIES_AT_ONCE):
        writer.add(old.reader.entries(first, min(first + _ENTRIES_AT_ONCE, kept)))
    return writer


def _same_encoding(one: zarr.Array, other: zarr.Array) -> bool:
    keys = ("data_type", "chunk_grid", "chunk_key_encoding", "codecs")
    return all(one.metadata.to_dict()[key] == other.metadata.to_dict()[key] for key in keys)


def _extended(old: Axes, new: Axes) -> Axes:
    end = old.time_edges[-1]
    start = new.time_edges[0]
    if start != end:
        raise InputError(
            f"the new steps start at {time_text(start)} and the store ends at {time_text(end)}, which would leave "
            f"{'an overlap' if start < end else 'a gap'}; start them at {time_text(end)}"
        )
    if new.grid != old.grid:
        raise InputError(f"the new steps are on {new.grid} and the store on {old.grid}; use the store's grid")
    edges = np.append(old.time_edges, new.time_edges[1:])
    months = edges.astype("datetime64[M]")
    are_equal_months = (months == edges).all() and len(np.unique(np.diff(months))) == 1
    if not are_equal_months and len(np.unique(np.diff(edges))) > 1:
        raise InputError("the new steps differ in length from the store's; build them with the store's freq")
    return Axes(old.grid, edges, old.mag_edges)
