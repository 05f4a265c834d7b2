"""Cutting a lazy catalog into pieces that tasks can read side by side.

That is right only if its query treats each row on its own. Polars' plan for the streaming engine shows this, since
any other step has a node of its own there. A plan that is not understood is not cut.
"""

import io
import os
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple, TypeAlias, TypeVar

import numpy as np
import polars as pl

from quakelazy.catalog.lazy import frame_batches, query_errors
from quakelazy.catalog.read import parts
from quakelazy.catalog.read.parts import Part, ReadRows, batch_slices, event_batches
from quakelazy.catalog.read.repeats import repeat_keys
from quakelazy.catalog.read.scan import Scan, answered, conformed, needed_types, reader_put_in, scans_taken_out
from quakelazy.catalog.schema import REQUIRED, Catalog
from quakelazy.files import AnyPath, is_readable
from quakelazy.results import Array

_MOST_PIECES = 256  # each hands a summary of some hundred kB to the calling process
_LONGEST_PLAN = 4 << 20  # bytes; a longer one holds data, of which each piece would get a copy
_ROW_BY_ROW = {"select", "with-columns", "filter"}
_OWN_SCAN = {"python-scan", "streaming-python-scan"}
_PARQUET_SCAN = {"multi-scan[parquet]"}
_Item = TypeVar("_Item")


class OutOfReachError(Exception):
    """This process does not have what the calling process has. The message names that."""


@dataclass(frozen=True)
class _RowQuery:
    """What a lazy frame does to the rows of its scan."""

    plan: bytes  # the frame, with a hole in place of the scan
    types: Mapping[str, pl.DataType]  # the columns that it reads

    def __call__(self, batch: pl.DataFrame) -> pl.DataFrame:
        def read(names: list[str] | None, predicate: pl.Expr | None, *_: int | None) -> Iterator[pl.DataFrame]:
            yield answered(batch, names, predicate)

        with reader_put_in(read), query_errors():
            return pl.LazyFrame.deserialize(io.BytesIO(self.plan)).collect(engine="streaming")


class _FilePart(NamedTuple):
    part: Part
    file: int  # the number of its file, in the order of reading
    has_ids: bool


@dataclass(frozen=True)
class ScanPiece:
    """Parts of the files of `scan_catalog`, by their numbers in the whole catalog."""

    parts: Mapping[int, _FilePart]
    query: _RowQuery
    sizes: Mapping[AnyPath, int]  # of the files, as the calling process saw them
    repeats: Mapping[int, Array] = field(default_factory=dict)  # the rows to leave out of each part

    def batches(self) -> Iterator[pl.DataFrame]:
        self._check_files()
        return map(self.query, _filled(self._rows()))

    def id_batches(self) -> Iterator[pl.DataFrame]:
        """The `repeat_keys` of each row that has an id, with its `file`, `part` and `row` in that part."""
        self._check_files()
        return _filled(self._ids())

    def without(self, repeats: Mapping[int, Array]) -> "ScanPiece":
        return replace(self, repeats={number: repeats[number] for number in self.parts if number in repeats})

    def _check_files(self) -> None:
        for path, size in self.sizes.items():
            if not is_readable(path) or path.stat().st_size != size:
                raise OutOfReachError(str(path))

    def _rows(self) -> Iterator[pl.DataFrame]:
        for number, (part, _, _) in self.parts.items():
            first_row = 0
            for batch in event_batches(part, self.query.types):
                rows = np.arange(first_row, first_row + batch.height)
                first_row += batch.height
                if number in self.repeats:
                    batch = batch.filter(~np.isin(rows, self.repeats[number]))
                yield conformed(batch, self.query.types)

    def _ids(self) -> Iterator[pl.DataFrame]:
        for number, (part, file, has_ids) in self.parts.items():
            first_row = 0
            for batch in event_batches(part, ["id"]) if has_ids else ():
                ids = repeat_keys(batch).with_row_index("row", offset=first_row)
                first_row += batch.height
                yield ids.drop_nulls("id").with_columns(file=file, part=number)


@dataclass(frozen=True)
class SlicePiece:
    """Slices of a frame from `polars.scan_parquet`, each as its first row and its number of rows."""

    plan: bytes
    slices: Sequence[tuple[int, int]]
    total: int  # the rows of the whole frame, as the calling process saw it
    folder: str | None  # the working folder, if the frame's paths start from it

    def batches(self) -> Iterator[pl.DataFrame]:
        if self.folder not in (None, os.getcwd()):
            raise OutOfReachError(f"the catalog's files, whose paths start from {self.folder}")
        frame = pl.LazyFrame.deserialize(io.BytesIO(self.plan))
        for first, rows in self.slices:
            try:
                with query_errors():
                    batch = frame.slice(first, rows).collect()
                    # Each query looks for the files of a glob anew, and one more would shift all later rows.
                    is_unchanged = batch.height == rows and _height(frame) == self.total
            except FileNotFoundError as error:
                raise OutOfReachError("the catalog's files") from error
            if not is_unchanged:
                raise OutOfReachError("the catalog's files")
            yield batch


@dataclass(frozen=True)
class FramePiece:
    """Rows that the calling process has read."""

    rows: pl.DataFrame

    def batches(self) -> Iterator[pl.DataFrame]:
        yield self.rows


Piece: TypeAlias = ScanPiece | SlicePiece | FramePiece


class ScanPieces(NamedTuple):
    pieces: list[ScanPiece]
    may_repeat: bool  # whether repeated events are still to be found, and left out by `without`


def batches(events: Catalog, columns: Sequence[str] = REQUIRED) -> Iterator[pl.DataFrame]:
    """Some columns of any catalog, a bounded number of rows at a time, read by the calling process."""
    rows = events.select(columns)
    with query_errors():
        if isinstance(rows, pl.DataFrame):
            yield from rows.iter_slices(parts.BATCH_ROWS)
        else:
            yield from frame_batches(rows, parts.BATCH_ROWS)


def scan_pieces(frame: pl.LazyFrame) -> ScanPieces | None:
    """The pieces of a frame from `scan_catalog`; None for any other, and if it cannot be cut."""
    if not _is_row_by_row(frame, _OWN_SCAN):
        return None
    with scans_taken_out() as scans:
        plan = _serialized(frame)
    if plan is None or len(scans) != 1:
        return None
    scan = scans[0]
    rows_in_memory = sum(source.whole.rows for source in scan.sources if isinstance(source.whole, ReadRows))
    query = _row_query(plan, scan)
    if query is None or rows_in_memory > parts.BATCH_ROWS:  # sending those would cost more than binning them
        return None
    file_parts = [
        _FilePart(part, file, "id" in source.schema)
        for file, source in enumerate(scan.sources)
        for part in source.whole.split()
    ]
    pieces = []
    for group in _grouped(list(enumerate(file_parts)), [item.part.rows or 0 for item in file_parts]):
        paths = {item.part.path for _, item in group if not isinstance(item.part, ReadRows)}
        pieces.append(ScanPiece(dict(group), query, {path: path.stat().st_size for path in sorted(paths, key=str)}))
    return ScanPieces(pieces, scan.may_repeat)


def slice_pieces(frame: pl.LazyFrame) -> list[SlicePiece] | None:
    """The pieces of a frame from `polars.scan_parquet`; None unless a slice of it reads only its own rows."""
    if not _is_row_by_row(frame.slice(1, 1), _PARQUET_SCAN) or (plan := _serialized(frame)) is None:
        return None
    with query_errors():
        total = _height(frame)
    slices = batch_slices(total)
    first_path = re.search(r"SCAN \[(.*)", frame.explain())
    is_anywhere = first_path is not None and (os.path.isabs(first_path[1]) or "://" in first_path[1])
    folder = None if is_anywhere else os.getcwd()
    return [SlicePiece(plan, group, total, folder) for group in _grouped(slices, [rows for _, rows in slices])]


def _height(frame: pl.LazyFrame) -> int:
    return frame.select(pl.len()).collect().item()


def _is_row_by_row(frame: pl.LazyFrame, scans: set[str]) -> bool:
    """Whether the plan is one scan of these kinds, and steps that look at one row at a time."""
    try:
        drawing = frame.show_graph(plan_stage="physical", engine="streaming", raw_output=True, show=False)
    except pl.exceptions.PolarsError:
        return False  # reading names the cause
    nodes = re.findall(r'(?m)^\d+ \[label="([^"\\]*)', str(drawing))
    links = re.findall(r"(?m)^\d+ -> \d+", str(drawing))
    others = [node for node in nodes if node not in _ROW_BY_ROW]
    return len(others) == 1 and others[0] in scans and len(links) == len(nodes) - 1


def _serialized(frame: pl.LazyFrame) -> bytes | None:
    try:
        plan = frame.serialize()
    except pl.exceptions.PolarsError:  # it calls a function that cannot be pickled
        return None
    return plan if len(plan) <= _LONGEST_PLAN else None


def _row_query(plan: bytes, scan: Scan) -> _RowQuery | None:
    """Run the plan on no rows, to learn what it asks of its scan. None if it asks for the first rows only."""
    questions: list[tuple[dict[str, pl.DataType], int | None]] = []

    def listen(
        names: list[str] | None, predicate: pl.Expr | None, rows: int | None, batch_size: int | None
    ) -> Iterator[pl.DataFrame]:
        types = needed_types(scan.schema, names, predicate)
        questions.append((types, rows))
        yield answered(pl.DataFrame(schema=types), names, predicate)

    try:
        with reader_put_in(listen):
            pl.LazyFrame.deserialize(io.BytesIO(plan)).collect(engine="streaming")
    except (pl.exceptions.PolarsError, LookupError):
        return None
    if len(questions) != 1:
        return None
    types, rows = questions[0]
    return _RowQuery(plan, types) if rows is None else None


def _grouped(items: Sequence[_Item], rows: Sequence[int]) -> list[list[_Item]]:
    """Neighbours, in groups of about one batch; or of several, where that would make too many groups."""
    limit = max(parts.BATCH_ROWS, sum(rows) // _MOST_PIECES)
    return [list(items[span.start : span.stop]) for span in filled_spans(rows, limit)]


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


def _filled(small_batches: Iterable[pl.DataFrame]) -> Iterator[pl.DataFrame]:
    """Join batches, so that many small files cost no more to sort than one large one."""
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
