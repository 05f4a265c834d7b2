"""The catalogs that hypoDD (.reloc and .loc) and GrowClust write. Their errors are relative, within a cluster."""

import re
from collections.abc import Sequence

from quakelazy.catalog.read.bulletins.records import numbered_lines, origin_time, record_table
from quakelazy.catalog.read.raw import Fields, RawTable, ReadOptions
from quakelazy.catalog.read.tables.layout import first_content, is_number

# Columns without a role keep the names of the programs' manuals, for `keep=`.
_HYPODD_OFFSETS = ["X", "Y", "Z", "EX", "EY", "EZ"]
_HYPODD_COUNTS = ["NCCP", "NCCS", "NCTP", "NCTS", "RCC", "RCT"]  # only in .reloc
_HYPODD = [
    "id", "lat", "lon", "depth", "time", "mag", "horizontal_error (m)", "depth_error (m)",
    *_HYPODD_OFFSETS, *_HYPODD_COUNTS, "CID",
]  # fmt: skip
_GROWCLUST = [
    "time", "id", "lat", "lon", "depth", "mag", "qID", "cID", "nbranch", "qnpair", "qndiffP", "qndiffS", "rmsP", "rmsS",
    "horizontal_error", "depth_error", "time_error", "latC", "lonC", "depC",
]  # fmt: skip
_GROWCLUST_WIDTH = 25
_TIME = r"[12]\d{3}(?: -?\d\d?){4} -?\d*\.?\d+"
_DECIMAL = r"-?\d+(?:\.\d*)?"
# Fortran fills a field that overflows with stars, and fields may touch, so the time is found by its form.
_HYPODD_LINE = re.compile(
    rf"(?P<id>\d+) (?P<lat>\S+) (?P<lon>\S+) (?P<depth>[^\s*]+|\*+) ?(?P<offsets>\S+(?: \S+){{0,5}}) "
    rf"(?P<time>{_TIME}) (?P<mag>\S+) (?P<rest>.+)"
)


def _words(line: str) -> list[str]:
    """A minus sign starts a new field, even where it touches the last."""
    return re.sub(r"(?<=\d)-", " -", line).replace(",", " ").split()


def is_hypodd(lines: Sequence[str]) -> bool:
    words = _words(first_content(lines))
    return 15 <= len(words) <= 24 and _HYPODD_LINE.fullmatch(" ".join(words)) is not None


def read_hypodd(source: str, data: bytes, options: ReadOptions) -> RawTable:
    """ID LAT LON DEPTH X Y Z EX EY EZ YR MO DY HR MI SC MAG, then in a .reloc six counts and residuals, then CID."""
    return record_table(source, _HYPODD, numbered_lines(data), _hypodd_fields)


def _hypodd_fields(line: str) -> Fields:
    found = _HYPODD_LINE.fullmatch(" ".join(_words(line)))
    if found is None:
        raise ValueError("it is not an id, a position, six offsets and errors, a time, a magnitude and a cluster")
    offsets = _named(_HYPODD_OFFSETS, found["offsets"].split())
    *rest, cluster = found["rest"].split()
    counts = _named(_HYPODD_COUNTS, rest)
    horizontal_errors = [error for error in (offsets["EX"], offsets["EY"]) if error is not None]
    time = origin_time(found["time"].split()).isoformat()
    event = [*found.group("id", "lat", "lon", "depth"), time, found["mag"]]
    errors = [max(horizontal_errors, key=float, default=None), offsets["EZ"]]
    return [*event, *errors, *offsets.values(), *counts.values(), cluster]


def _named(names: Sequence[str], words: Sequence[str]) -> dict[str, str | None]:
    """Numbers by name; none at all where fields have run together."""
    if len(words) != len(names):
        return dict.fromkeys(names)
    return {name: word if is_number(word) else None for name, word in zip(names, words, strict=True)}


def is_growclust(lines: Sequence[str]) -> bool:
    words = _words(first_content(lines))
    start = rf"{_TIME} \d+( {_DECIMAL}){{4}}( \d+){{6}} "
    return len(words) == _GROWCLUST_WIDTH and re.match(start, " ".join(words)) is not None


def read_growclust(source: str, data: bytes, options: ReadOptions) -> RawTable:
    """The relocated position is taken. An event that was not relocated has its first position, and errors of -1."""
    return record_table(source, _GROWCLUST, numbered_lines(data), _growclust_fields)


def _growclust_fields(line: str) -> Fields:
    words = _words(line)
    if len(words) != _GROWCLUST_WIDTH:
        raise ValueError(f"it has {len(words)} fields, not {_GROWCLUST_WIDTH}")
    return [origin_time(words[:6]).isoformat(), *words[6:]]
