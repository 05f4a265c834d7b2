"""What the formats share whose fields are known by position."""

import datetime as dt
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from typing import TypeVar

from quakelazy.catalog.read.raw import Fields, RawTable
from quakelazy.catalog.read.tables.layout import has_content

Record = TypeVar("Record")


def numbered_lines(data: bytes) -> list[tuple[int, str]]:
    """The lines that are neither blank nor comments, each with its number in the file."""
    lines = enumerate(data.decode().split("\n"), 1)
    return [(number, line) for number, line in lines if has_content(line)]


def record_table(
    source: str, header: Sequence[str], records: Iterable[tuple[int, Record]], parse: Callable[[Record], Fields]
) -> RawTable:
    """A row for each record, which comes with its line's number. One that `parse` fails on is a bad row."""
    rows: dict[int, Fields] = {}
    faults: dict[int, str] = {}
    for number, record in records:
        try:
            rows[number] = parse(record)
        except (ValueError, IndexError, OverflowError) as error:
            faults[number] = f"the record cannot be read ({error})"
    return replace(RawTable.of_rows(source, header, rows), faults=faults, standard=True)


def stripped(text: str | None) -> str | None:
    return (text or "").strip() or None


def origin_time(parts: Sequence[str], shift: float = 0.0) -> dt.datetime:
    """From year to second, plus `shift` seconds. Location programs leave seconds below 0 or above 60."""
    year, month, day, hour, minute = map(int, parts[:5])
    seconds = float(parts[5]) + shift
    if not (-1 <= hour <= 24 and -1 <= minute <= 60 and abs(seconds) < 1000):
        raise ValueError(f"{':'.join(parts[3:6])} is no time of day")
    return dt.datetime(year, month, day) + dt.timedelta(hours=hour, minutes=minute, seconds=seconds)
