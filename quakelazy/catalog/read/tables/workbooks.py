"""Workbooks: .xlsx, .xls, .xlsb and .ods, and the spreadsheet XML of Excel 2003 that web sites serve as .xls."""

import io
from collections.abc import Sequence
from xml.etree.ElementTree import Element

from quakelazy.catalog.read.columns.names import checked_roles
from quakelazy.catalog.read.decode import parsable_xml
from quakelazy.catalog.read.raw import Columns, RawTable, ReadOptions, cell_text, listed
from quakelazy.catalog.read.tables.layout import (
    FULL_HEADER,
    Candidate,
    Layout,
    best_header,
    looks_like_data,
    trimmed,
    with_units,
)
from quakelazy.catalog.read.tables.rows import Row, tabulate
from quakelazy.errors import InputError
from quakelazy.files import xml_elements
from quakelazy.notes import warn

Sheet = list[list[str]]


_MOST_ROWS = 1_048_576
_MOST_COLUMNS = 16_384


def read_workbook(source: str, data: bytes, options: ReadOptions) -> RawTable:
    """openpyxl comes first because calamine takes a date before 1900 for a time of day."""
    try:
        sheets = _by_openpyxl(data)
    except Exception:  # whatever its parsers raise: of another format, or of a flaw that Excel overlooks
        sheets = _by_calamine(source, data)
    return _first_table(source, sheets, options)


def _by_openpyxl(data: bytes) -> dict[str, Sheet]:
    import openpyxl

    sheets = {}
    for sheet in openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True).worksheets:
        sheet.reset_dimensions()  # some writers state a wrong extent, which would cut rows off
        sheets[sheet.title] = [[cell_text(cell) or "" for cell in row] for row in sheet.iter_rows(values_only=True)]
    return sheets


def _by_calamine(source: str, data: bytes) -> dict[str, Sheet]:
    from python_calamine import CalamineError, CalamineWorkbook

    try:
        book = CalamineWorkbook.from_filelike(io.BytesIO(data))
        sheets = {name: book.get_sheet_by_name(name).to_python(skip_empty_area=False) for name in book.sheet_names}
    except (CalamineError, OSError) as error:
        raise InputError(
            f"{source} cannot be read as a workbook ({error}); if a spreadsheet opens it, save it there as CSV"
        ) from error
    return {name: [[_calamine_text(cell) for cell in row] for row in rows] for name, rows in sheets.items()}


def _calamine_text(cell: object) -> str:
    """It gives whole numbers, such as ids, as floats."""
    return cell_text(int(cell) if isinstance(cell, float) and cell.is_integer() else cell) or ""


def read_spreadsheet_xml(source: str, data: bytes, options: ReadOptions) -> RawTable:
    """Empty rows and cells are left out of such a file, and the next one states its `Index`."""
    sheets: dict[str, Sheet] = {}
    rows: Sheet = []
    for element in xml_elements(parsable_xml(source, io.BytesIO(data)), source):
        if element.tag == "Row":
            number = _count(source, element, "Index", _MOST_ROWS)
            rows += [[] for _ in range(number - 1 - len(rows))]
            rows.append(_cells(source, element))
            element.clear()
        elif element.tag == "Worksheet":
            sheets[_attribute(element, "Name") or f"Sheet{len(sheets) + 1}"] = rows
            rows = []
    return _first_table(source, sheets, options)


def _cells(source: str, row: Element) -> list[str]:
    cells: list[str] = []
    for cell in row.iterfind("Cell"):
        number = _count(source, cell, "Index", _MOST_COLUMNS)
        cells += [""] * (number - 1 - len(cells))
        value = cell.find("Data")
        cells.append("" if value is None else "".join(value.itertext()).strip())
        cells += [""] * _count(source, cell, "MergeAcross", _MOST_COLUMNS)
    return cells


def _attribute(element: Element, name: str) -> str | None:
    return next((value for key, value in element.items() if key.rpartition("}")[2] == name), None)


def _count(source: str, element: Element, name: str, most: int) -> int:
    """A whole-number attribute; 0 where it is absent."""
    text = _attribute(element, name) or "0"
    if not text.strip().isdecimal() or int(text) > most:
        raise InputError(f"{source} has a {element.tag} with {name}={text!r}, which no sheet can hold; save it again")
    return int(text)


def _first_table(source: str, sheets: dict[str, Sheet], options: ReadOptions) -> RawTable:
    """The first sheet with a full header."""
    headers = {title: _sheet_header(rows, options.columns) for title, rows in sheets.items()}
    title = max(headers, key=lambda name: min(headers[name].merit, FULL_HEADER), default="")
    layout = headers[title].layout if headers else None
    if layout is None:
        raise InputError(f"{source} has no sheet with a header for time, latitude and longitude; pass columns=")
    if others := [name for name in headers if name != title and headers[name].merit >= FULL_HEADER]:
        warn(
            "{source}: only the sheet {title!r} is read; save {others} as files of their own",
            source=source,
            title=title,
            others=", ".join(others),
        )
    width = len(layout.header)
    # A cell cannot slip into the next column, so whatever stands beside the table is no fault.
    body = [Row(number, (row + [""] * width)[:width]) for number, row in enumerate(sheets[title], 1)]
    roles = checked_roles(source, layout.header, options.columns)
    empty = RawTable.of_rows(source, layout.header, {}, place_name="row")
    return tabulate(empty, body[layout.first_row :], layout, roles)


def _sheet_header(rows: Sheet, columns: Columns) -> Candidate:
    lines = [" ".join(row) for row in rows]
    if isinstance(columns, Sequence):
        first = next((number for number, line in enumerate(lines) if looks_like_data(line)), None)
        return Candidate(0, None) if first is None else Candidate(FULL_HEADER, Layout(listed(columns), "", first))
    merit, layout = best_header(lines, lambda number: [Layout(trimmed(rows[number]), "", number + 1)], columns)
    if layout is not None and layout.first_row < len(rows):
        layout = with_units(layout, rows[layout.first_row])
    return Candidate(merit, layout)
