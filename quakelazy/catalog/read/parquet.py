"""Reading a Parquet file on a disk or an object store.

Polars would reach a URL by a client of its own, which knows nothing of fsspec's protocols and settings.
"""

import contextlib
import io
from collections.abc import Iterator
from pathlib import Path

import polars as pl

from quakelazy.catalog.read.raw import RawTable, ReadOptions, frame_table
from quakelazy.errors import InputError
from quakelazy.files import AnyPath

_SIGNATURE = b"PAR1"
_END_BYTES = 8  # the footer's length, and the signature


@contextlib.contextmanager
def parquet_errors(source: object) -> Iterator[None]:
    try:
        yield
    except (ConnectionError, TimeoutError, PermissionError):  # which say nothing about the file
        raise
    except (pl.exceptions.PolarsError, pl.exceptions.PanicException, OSError) as error:
        raise InputError(f"{source} is not a whole Parquet file ({error}); get it again") from None


def read_parquet(source: str, data: bytes, options: ReadOptions) -> RawTable:
    with parquet_errors(source):
        return frame_table(source, pl.read_parquet(data), options.columns)


def scan_rows(path: AnyPath) -> pl.LazyFrame:
    """A file on an object store is fetched whole."""
    return pl.scan_parquet(path if isinstance(path, Path) else io.BytesIO(path.read_bytes()), glob=False)


def scan_footer(path: AnyPath) -> pl.LazyFrame:
    """A frame to be asked only for its schema and its number of rows, which are at the file's end."""
    if isinstance(path, Path):
        return scan_rows(path)
    with path.open("rb") as file:
        size = file.seek(0, io.SEEK_END)
        file.seek(max(size - _END_BYTES, 0))
        footer_bytes = int.from_bytes(file.read(4), "little")
        file.seek(max(size - _END_BYTES - footer_bytes, 0))
        return pl.scan_parquet(io.BytesIO(_SIGNATURE + file.read()))
