"""Finding a file's format from its content, and reading it as a Table."""

import re
from collections.abc import Callable, Sequence
from typing import IO

from quakelazy.catalog.read import foreign
from quakelazy.catalog.read.bulletins import isf, jma, ndk, nordic, quakeml, relocations, zmap
from quakelazy.catalog.read.decode import as_utf8, marked_encoding, states_encoding
from quakelazy.catalog.read.parquet import read_parquet
from quakelazy.catalog.read.raw import RawTable, ReadOptions
from quakelazy.catalog.read.tables import layout, workbooks
from quakelazy.catalog.read.tables.delimited import head_lines, read_delimited
from quakelazy.catalog.read.tables.json_text import read_json
from quakelazy.errors import InputError, check_choice
from quakelazy.files import ZIP_SIGNATURE, AnyPath, open_bytes
from quakelazy.notes import warn

Reader = Callable[[str, bytes, ReadOptions], RawTable]
_OLD_OFFICE_SIGNATURE = b"\xd0\xcf\x11\xe0"
_BYTE_READERS: dict[str, Reader] = {
    "parquet": read_parquet,
    "xlsx": workbooks.read_workbook,
    "mat": zmap.read_mat,
    "spreadsheetml": workbooks.read_spreadsheet_xml,
}
_TEXT_READERS: dict[str, Reader] = {
    "table": read_delimited,
    "json": read_json,
    "zmap": zmap.read_zmap,
    "ndk": ndk.read_ndk,
    "jma": jma.read_jma,
    "isf": isf.read_isf,
    "nordic": nordic.read_nordic,
    "hypodd": relocations.read_hypodd,
    "growclust": relocations.read_growclust,
}
# Formats that their lines give away for certain.
_UNMISTAKABLE = {"isf": isf.is_isf, "ndk": ndk.is_ndk, "jma": jma.is_jma, "nordic": nordic.is_nordic}
# Rows of plain numbers, which are such a format only if no header says otherwise.
_BARE_NUMBERS = {"hypodd": relocations.is_hypodd, "growclust": relocations.is_growclust, "zmap": zmap.is_zmap}
_SYNONYMS = {
    **dict.fromkeys(["csv", "comcat", "fdsn", "iscgem", "scedc", "csep", "hmtk", "horus"], "table"),
    "geojson": "json",
    "ims": "isf",
}
FORMATS = [*_TEXT_READERS, "quakeml", *_BYTE_READERS, *_SYNONYMS]


def read_file(path: AnyPath, format: str | None, options: ReadOptions) -> RawTable:
    foreign.refuse_zipped(path)
    with open_bytes(path) as stream:
        return read_stream(str(path), stream, format, options)


def read_stream(source: str, stream: IO[bytes], format: str | None, options: ReadOptions) -> RawTable:
    if format is not None:
        format = _SYNONYMS.get(check_choice("format", format, FORMATS), format)
    head = stream.read(4096)
    stream.seek(0)
    foreign.refuse_binary(source, head)
    format = format or _marked_format(source, head)
    if format == "quakeml":
        return quakeml.event_table(source, quakeml.event_elements(source, stream))
    if format in _BYTE_READERS:
        return _BYTE_READERS[format](source, stream.read(), options)

    data = stream.read()
    if options.keep and not options.encoding and not states_encoding(data):
        warn(
            "{source} is not UTF-8, so its code page is guessed; if kept text looks garbled, pass encoding=",
            source=source,
        )
    data = as_utf8(source, data, options.encoding, lambda text: layout.search(text.splitlines(), options.columns).merit)
    if not data or data.isspace():
        raise InputError(f"{source} is empty; give a catalog with at least a header")
    return _TEXT_READERS[format or _text_format(source, data, options)](source, data, options)


def _marked_format(source: str, head: bytes) -> str | None:
    """The format that the first bytes announce; None for lines of text."""
    if head.startswith(b"PAR1"):
        return "parquet"
    if head.startswith((ZIP_SIGNATURE, _OLD_OFFICE_SIGNATURE)):
        return "xlsx"
    if head.startswith(b"MATLAB 5.0 MAT-file"):
        return "mat"
    text = head.decode(marked_encoding(head) or "utf-8", "ignore").lstrip("\ufeff \t\r\n")
    if len(re.findall(r"[\0-\x08\x0e-\x19]", text[:400])) > 8:
        raise InputError(f"{source} is a binary file of no known catalog format; give text, Parquet or xlsx")
    if text.startswith("<"):
        return _markup_format(source, text)
    return "json" if re.match(r"\{|\[\s*[\[\]{]", text) else None


def _markup_format(source: str, text: str) -> str | None:
    if text.lower().startswith("<!doctype html"):
        return None
    first_tag = re.search(r"<(?:[\w.-]+:)?([\w.-]+)[\s/>]", re.sub(r"(?s)<!--.*?(-->|$)", "", text))
    if first_tag is None or first_tag[1].lower() in quakeml.ROOTS:
        return "quakeml"  # whose reader checks the root again, if a long preamble has hidden it here
    if first_tag[1] == "Workbook":
        return "spreadsheetml"
    if re.fullmatch(foreign.PAGE_TAGS, first_tag[1]):
        return None  # data centres wrap plain listings in a page
    raise foreign.xml_refusal(source, first_tag[1])


def _text_format(source: str, data: bytes, options: ReadOptions) -> str:
    if isinstance(options.columns, Sequence):
        return "table"
    lines = head_lines(data)[:500]
    if name := next((name for name, fits in _UNMISTAKABLE.items() if fits(lines)), None):
        return name
    if layout.search(lines, options.columns).merit >= layout.FULL_HEADER:
        return "table"
    if name := next((name for name, fits in _BARE_NUMBERS.items() if fits(lines)), None):
        return name
    foreign.refuse_text(source, lines[:30])
    return "table"
