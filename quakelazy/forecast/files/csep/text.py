"""Splitting the text of a forecast file into its heading and its columns."""

import io
import re
from collections.abc import Collection, Sequence
from typing import NamedTuple

import numpy as np
import polars as pl

from quakelazy.errors import InputError
from quakelazy.forecast.files.csep.cells import Where, first_wrong

TextColumns = tuple[list[pl.Series], Where]
_FIELD = r"""[^\s,;"']+"""
_COLUMN_NAME = re.compile(r"lon|lat|min|tile|key", re.IGNORECASE)


class Head(NamedTuple):
    """The start of a file."""

    lines: list[str]  # the comments, blank lines and column names that stand before the first row
    first_row: str


def fields_of(line: str) -> list[str]:
    return re.findall(_FIELD, line.partition("#")[0])


def as_number(text: str) -> float | None:
    try:
        return float(text)
    except ValueError:
        return None


def head_of(data: bytes) -> Head:
    lines: list[str] = []
    has_names = False
    for raw in io.BytesIO(data):
        line = raw.decode(errors="ignore").rstrip("\r\n")
        if fields := fields_of(line):
            if has_names or not any(_COLUMN_NAME.search(field) for field in fields):
                return Head(lines, line)
            has_names = True
        lines.append(line)
    return Head(lines, "")


def read_columns(
    source: str, data: bytes, head: Head, widths: Sequence[int], text: Collection[int] = ()
) -> TextColumns:
    """Columns of numbers, but for those in `text`. Their count is the first of `widths`, or another that fits."""
    if not head.first_row:
        raise InputError(f"{source} has no rows; give a CSEP forecast of {widths[0]} columns")
    return _regular(source, data, head, widths, text) or _irregular(source, data, head, widths, text)


def _regular(source: str, data: bytes, head: Head, widths: Sequence[int], text: Collection[int]) -> TextColumns | None:
    """The usual file, with one separator and nothing but rows after its head. It is read several times faster."""
    width = len(fields_of(head.first_row))
    if width not in widths:
        return None
    separator = next((mark for mark in "\t,;" if mark in head.first_row), " ")
    schema = {str(column): pl.String if column in text else pl.Float64 for column in range(width)}
    try:
        frame = pl.read_csv(
            data, has_header=False, skip_lines=len(head.lines), separator=separator, schema=schema, quote_char=None
        )
    except pl.exceptions.PolarsError:
        return None
    if not frame.height or any(column.null_count() for column in frame):
        return None
    frame = frame.with_columns(pl.col(pl.String).str.strip_chars(" \"'"))
    if any(column.str.starts_with("#").any() for column in frame.select(pl.col(pl.String))):
        return None
    return frame.get_columns(), lambda row: f"{source}, line {len(head.lines) + row + 1}"


def _irregular(source: str, data: bytes, head: Head, widths: Sequence[int], text: Collection[int]) -> TextColumns:
    """Any spacing or commas, with comments and blank lines."""
    lines = pl.Series(data.decode().split("\n")).str.replace(r"#.*", "")
    rows = pl.DataFrame({"fields": lines.str.extract_all(_FIELD)}).with_row_index("line", 1)
    rows = rows.slice(len(head.lines)).filter(pl.col("fields").list.len() > 0)
    line_numbers = rows["line"].to_numpy()

    def where(row: int) -> str:
        return f"{source}, line {line_numbers[row]}"

    lengths = rows["fields"].list.len().to_numpy()
    width = int(lengths[0]) if lengths[0] in widths and lengths[0] == np.median(lengths) else widths[0]
    first_wrong(where, lengths != width, f"ragged: the row does not have this forecast's {width} columns; mend it")
    columns = []
    for number in range(width):
        column = rows["fields"].list.get(number)
        # Fortran writes the exponent of a double with a D.
        columns.append(column if number in text else column.str.replace("[dD]", "e").cast(pl.Float64, strict=False))
    first_wrong(where, np.any([column.is_null() for column in columns], axis=0), "a value is not a number; mend it")
    return columns, where
