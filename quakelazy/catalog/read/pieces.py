"""Cutting the files of `scan_catalog` into pieces that tasks can read side by side."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np
import polars as pl

from quakelazy.catalog.read import parts
from quakelazy.catalog.read.parts import Part, ReadRows, conformed, event_batches
from quakelazy.catalog.read.repeats import repeat_keys
from quakelazy.catalog.read.scan import Scan
from quakelazy.catalog.schema import REQUIRED, Catalog
from quakelazy.files import AnyPath, is_readable
from quakelazy.internals.polars_streams import frame_batches, query_errors
from quakelazy.results import Array

_MOST_PIECES = 256  # each hands a summary of some hundred kB to the calling process


class OutOfReachError(Exception):
    """This process does not have what the calling process has. The message names that."""


class _FilePart(NamedTuple):
    part: Part
    file: int  # the number of its file, in the order of reading
    has_ids: bool


@dataclass(frozen=True)
class ScanPiece:
    """Parts of the files of `scan_catalog`, by their numbers in the whole catalog. It yields their batches."""

    parts: Mapping[int, _FilePart]
    types: Mapping[str, pl.DataType]  # the columns to read
    sizes: Mapping[AnyPath, int]  # of the files, as the calling process saw them
    repeats: Mapping[int, Array] = field(default_factory=dict)  # the rows to leave out of each part

    def __iter__(self) -> Iterator[pl.DataFrame]:
        return self._filled(self._rows())

    def id_batches(self) -> Iterator[pl.DataFrame]:
        """The `repeat_keys` of each row that has an id, with its `file`, `part` and `row` in that part."""
        return self._filled(self._ids())

    def without(self, repeats: Mapping[int, Array]) -> "ScanPiece":
        return replace(self, repeats={number: repeats[number] for number in self.parts if number in repeats})

    def _filled(self, small_batches: Iterable[pl.DataFrame]) -> Iterator[pl.DataFrame]:
        """Check the files, and join their batches, so that many small ones cost no more to sort than a large one."""
        for path, size in self.sizes.items():
            if not is_readable(path) or path.stat().st_size != size:
                raise OutOfReachError(str(path))
        waiting: list[pl.DataFrame] = []
        rows = 0
        for batch in small_batches:
            if rows and rows + batch.height > parts.BATCH_ROWS:
                yield pl.concat(waiting)
                waiting = []
                rows = 0
            waiting.append(batch)
            rows += batch.height
        if rows:
            yield pl.concat(waiting)

    def _rows(self) -> Iterator[pl.DataFrame]:
        for number, (part, _, _) in self.parts.items():
            first_row = 0
            for batch in event_batches(part, self.types):
                rows = np.arange(first_row, first_row + batch.height)
                first_row += batch.height
                if number in self.repeats:
                    batch = batch.filter(~np.isin(rows, self.repeats[number]))
                yield conformed(batch, self.types)

    def _ids(self) -> Iterator[pl.DataFrame]:
        for number, (part, file, has_ids) in self.parts.items():
            first_row = 0
            for batch in event_batches(part, ["id"]) if has_ids else ():
                ids = repeat_keys(batch).with_row_index("row", offset=first_row)
                first_row += batch.height
                yield ids.drop_nulls("id").with_columns(file=file, part=number)


def batches(events: Catalog, columns: Sequence[str] = REQUIRED) -> Iterator[pl.DataFrame]:
    """Some columns of any catalog, a bounded number of rows at a time, read by the calling process."""
    rows = events.select(columns)
    size = parts.BATCH_ROWS
    with query_errors():
        yield from rows.iter_slices(size) if isinstance(rows, pl.DataFrame) else frame_batches(rows, size)


def scan_pieces(scan: Scan, columns: Sequence[str]) -> list[ScanPiece] | None:
    """Neighbouring parts, in pieces of about one batch; or of several, where that would make too many pieces."""
    rows_in_memory = sum(source.whole.rows for source in scan.sources if isinstance(source.whole, ReadRows))
    if rows_in_memory > parts.BATCH_ROWS:  # sending those would cost more than binning them
        return None
    file_parts = [
        _FilePart(part, file, "id" in source.schema)
        for file, source in enumerate(scan.sources)
        for part in source.whole.split()
    ]
    rows = [item.part.rows or 0 for item in file_parts]
    types = {name: scan.schema[name] for name in columns}
    pieces = []
    for span in filled_spans(rows, limit=max(parts.BATCH_ROWS, sum(rows) // _MOST_PIECES)):
        group = {number: file_parts[number] for number in span}
        paths = {item.part.path for item in group.values() if not isinstance(item.part, ReadRows)}
        pieces.append(ScanPiece(group, types, {path: path.stat().st_size for path in sorted(paths, key=str)}))
    return pieces


def filled_spans(sizes: Iterable[int], limit: int) -> list[range]:
    """The places of neighbours whose sizes add up to at most `limit`. A larger one stands alone.

    >>> filled_spans([2, 2, 9, 0, 3], limit=4)
    [range(0, 2), range(2, 3), range(3, 5)]
    """
    spans: list[range] = []
    total = 0
    for place, size in enumerate(sizes):
        if spans and total + size <= limit:
            spans[-1] = range(spans[-1].start, place + 1)
            total += size
        else:
            spans.append(range(place, place + 1))
            total = size
    return spans
