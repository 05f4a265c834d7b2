"""Finding a file's format from its content, and reading it as a Table."""

import re
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import IO

from quakelazy.catalog.formats import layout, records, structured
from quakelazy.catalog.formats.decode import as_utf8, marked_encoding
from quakelazy.catalog.formats.delimited import head_lines, read_delimited
from quakelazy.catalog.formats.quakeml import read_quakeml
from quakelazy.catalog.formats.raw import Options, Table
from quakelazy.errors import InputError, check_choice
from quakelazy.files import open_bytes

Reader = Callable[[str, bytes, Options], Table]
_BINARY: dict[str, Reader] = {"parquet": structured.read_parquet, "xlsx": structured.read_xlsx}
_TEXT: dict[str, Reader] = {
    "table": read_delimited,
    "geojson": structured.read_geojson,
    "zmap": records.read_zmap,
    "ndk": records.read_ndk,
    "jma": records.read_jma,
}
_TABLES = ["csv", "comcat", "fdsn", "iscgem", "scedc", "csep", "hmtk", "horus"]
FORMATS = [*_TEXT, "quakeml", *_BINARY, *_TABLES]


def read_file(path: Path, format: str | None, options: Options) -> Table:
    with open_bytes(path) as stream:
        return read_stream(str(path), stream, format, options)


def read_stream(source: str, stream: IO[bytes], format: str | None, options: Options) -> Table:
    if format is not None and check_choice("format", format, FORMATS) in _TABLES:
        format = "table"
    head = stream.read(4096)
    stream.seek(0)
    format = format or _marked_format(source, head)
    if format == "quakeml":
        return read_quakeml(source, stream)
    if format in _BINARY:
        return _BINARY[format](source, stream.read(), options)
    data = as_utf8(
        source, stream.read(), options.encoding, lambda text: layout.search(text.splitlines(), options.columns)[0]
    )
    if not data or data.isspace():
        raise InputError(f"{source} is empty; give a catalog with at least a header")
    return _TEXT[format or _text_format(data, options)](source, data, options)


def _marked_format(source: str, head: bytes) -> str | None:
    if head.startswith(b"PAR1"):
        return "parquet"
    if head.startswith(b"PK\x03\x04"):
        return "xlsx"
    if head.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError(f"{source} is an old .xls workbook; save it as .xlsx or CSV")
    text = head.decode(marked_encoding(head) or "utf-8", "ignore").lstrip("\ufeff \t\r\n").lower()
    if len(re.findall(r"[\0-\x08\x0e-\x19]", text[:400])) > 8:
        raise InputError(f"{source} is a binary file of no known catalog format; give text, Parquet or xlsx")
    if text.startswith(("<!doctype html", "<html", "<pre", "<head", "<body")):
        return None  # data centres wrap plain listings in a page
    if text.startswith("<"):
        return "quakeml"
    return "geojson" if "".join(text.split()).startswith(("{", "[{", "[]")) else None


def _text_format(data: bytes, options: Options) -> str:
    lines = head_lines(data)[:100]
    if not isinstance(options.columns, Sequence):
        if records.is_ndk(lines):
            return "ndk"
        if records.is_jma(lines):
            return "jma"
        if records.is_zmap(lines) and layout.search(lines, options.columns)[0] < layout.FULL_HEADER:
            return "zmap"
    return "table"
