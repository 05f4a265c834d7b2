"""ZMAP: 9 to 14 numbers a line, without a header, or the same as a matrix in a MATLAB file."""

import io
import statistics
from collections.abc import Sequence

import numpy as np
import polars as pl

from quakelazy.catalog.read.bulletins.records import numbered_lines, record_table
from quakelazy.catalog.read.raw import Fields, RawTable, ReadOptions
from quakelazy.catalog.read.tables.layout import first_content, is_number
from quakelazy.errors import InputError
from quakelazy.notes import warn
from quakelazy.results import Array

# The year may be a decimal one. The errors and the network are CSEP's additions.
_HEADER = [
    "lon", "lat", "year", "month", "day", "mag", "depth", "hour", "minute", "second",
    "horizontal_error", "depth_error", "mag_error", "network",
]  # fmt: skip
_FEWEST = 9


def is_zmap(lines: Sequence[str]) -> bool:
    fields = _fields(first_content(lines))
    if not _FEWEST <= len(fields) <= len(_HEADER) or not all(map(is_number, fields[:5])):
        return False
    return _is_origin(*(float(field.replace(",", ".")) for field in fields[:5]))


def _is_origin(lon: float, lat: float, year: float, month: float, day: float) -> bool:
    return abs(lon) <= 360 and abs(lat) <= 360 and 100 < year < 3000 and month <= 12 and day <= 31


def read_zmap(source: str, data: bytes, options: ReadOptions) -> RawTable:
    records = numbered_lines(data)
    width = _width([line for _, line in records])

    def parse(line: str) -> Fields:
        fields = _fields(line)
        lacks_only_last_fields = _FEWEST <= len(fields) < width and _ends_empty(line)
        if len(fields) != width and not lacks_only_last_fields:
            raise ValueError(f"it has {len(fields)} fields, not {width}")
        return [*fields, *[None] * (width - len(fields))]

    return record_table(source, _HEADER[:width], records, parse)


def read_mat(source: str, data: bytes, options: ReadOptions) -> RawTable:
    """ZMAP keeps its catalog in the matrix `a`. What follows the minutes varies, and is read only if it is seconds."""
    from scipy.io import loadmat

    try:
        variables = {name: value for name, value in loadmat(io.BytesIO(data)).items() if not name.startswith("__")}
    except Exception as error:  # SciPy passes on whatever its parsers raise
        raise InputError(f"{source} is not a whole MATLAB file ({error}); get it again") from error
    names = sorted((name for name in variables if _is_catalog(variables[name])), key=lambda name: name != "a")
    if not names:
        raise InputError(
            f"{source} is a MATLAB file without a matrix in ZMAP's layout among {', '.join(variables)}; load another "
            "matrix with ql.as_catalog(scipy.io.loadmat(path)[name], columns=[...]), "
            "or export a table or an object from MATLAB with writetable, as CSV"
        )
    if len(names) > 1:
        warn(
            "{source}: only the matrix {matrix!r} is read, not {others}",
            source=source,
            matrix=names[0],
            others=", ".join(names[1:]),
        )
    matrix = variables[names[0]].astype(float)
    rest = matrix[:, _FEWEST : _FEWEST + 1]
    has_seconds = rest.size > 0 and not ((rest < 0) | (rest > 61)).any()
    header = _HEADER[: _FEWEST + has_seconds]
    columns = [pl.Series(matrix[:, place]) for place in range(len(header))]
    return RawTable(source, header, columns, np.arange(1, len(matrix) + 1), "row", standard=True, typed=True)


def _is_catalog(matrix: Array) -> bool:
    is_wide = isinstance(matrix, np.ndarray) and matrix.ndim == 2 and matrix.shape[1] >= _FEWEST
    has_numbers = is_wide and matrix.dtype.kind in "fiu" and len(matrix) > 0
    return has_numbers and _is_origin(*np.nanmedian(matrix[:, :5], axis=0))


def _width(lines: Sequence[str]) -> int:
    lengths = [len(_fields(line)) for line in lines[:1000]] or [_FEWEST]
    usual = max(lengths) if any(map(_ends_empty, lines)) else statistics.mode(lengths)
    return min(max(_FEWEST, usual), len(_HEADER))


def _fields(line: str) -> list[str]:
    line = line.replace('"', "").strip(" ").rstrip(",;|\t ").lstrip("\t")
    marks = (mark for mark in (";", "\t", "|") if line.count(mark) >= _FEWEST - 1)
    separator = next(marks, "," if len(line.split()) < _FEWEST or ", " in line else None)
    if separator == "\t" and "\t\t" not in line:  # tabs and blanks may be mixed
        separator = None
    return [field.strip() for field in line.split(separator)]


def _ends_empty(line: str) -> bool:
    """Whether it is the last fields that a short row lacks; between blanks it could be any."""
    return line.rstrip(" ").endswith((",", ";", "|", "\t"))
