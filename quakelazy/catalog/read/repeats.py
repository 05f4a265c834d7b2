"""Finding the rows that repeat an event: copies, and solutions that a later file revises."""

from typing import NamedTuple

import polars as pl

from quakelazy.grid.sphere import KM_PER_DEGREE
from quakelazy.notes import warn

# Two solutions of one event differ by seconds. Rows further apart only share a row number.
_SAME_EVENT = pl.duration(minutes=10)
# How far a revision may move an event; less far if its size changes too, or if one file has both rows.
_REVISED_KM = 200
_REVISED_WITH_SIZE_KM = 25
_REVISED_SIZE = 0.25
_IN_ONE_FILE_KM = 50
_LARGEST_REVISION = 2.0  # of a magnitude
_MOST_EVENTS_WITH_ONE_KEY = 20  # beyond these, rows with one id and time are kept without being compared


class Repeats(NamedTuple):
    is_repeat: pl.Series  # for each row
    shared: int  # the rows that are kept, though they share an id with another


def repeat_keys(events: pl.DataFrame) -> pl.DataFrame:
    """What tells a repeated event, in few bytes: its time, a hash of its id, its place and its size."""
    event_id = pl.col("id") if "id" in events.columns else pl.lit(None, pl.String)
    return events.select(
        "time", pl.col("lat", "lon", "mag").cast(pl.Float32), id=pl.when(event_id.is_not_null()).then(event_id.hash())
    )


def repeats(keys: pl.DataFrame) -> pl.Series:
    """Which rows repeat an event that is read later, going by `repeat_keys` and the number of the file, `part`."""
    found = find_repeats(keys, one_id=keys["id"].min() == keys["id"].max())
    note_repeats(int(found.is_repeat.sum()), found.shared)
    return found.is_repeat


def find_repeats(keys: pl.DataFrame, *, one_id: bool) -> Repeats:
    """The same among some of a catalog's ids. `one_id` says that the whole catalog has no other."""
    repeated = pl.repeat(False, keys.height, eager=True)
    ids = keys["id"].drop_nulls().sort()
    twice = ids.filter(ids == ids.shift())
    if twice.is_empty():
        return Repeats(repeated, shared=0)
    rows = keys.with_row_index().filter(pl.col("id").is_in(twice.implode()))
    rows = rows.with_columns(pl.col("mag").fill_nan(None))
    # One id for all rows identifies nothing: within a file, two events may well share a second.
    says_nothing = one_id and rows["time"].n_unique() > 1
    repeated = repeated.scatter(_copies(rows, across_files_only=says_nothing), True)
    if not says_nothing:
        repeated = repeated.scatter(_revised(rows), True)
    kept = rows.filter(~repeated.gather(rows["index"]))
    return Repeats(repeated, shared=kept.height - kept["id"].n_unique())


def _copies(rows: pl.DataFrame, *, across_files_only: bool) -> pl.Series:
    """Rows with the id and time of a later one. Each round settles the copies of one event of each id and time."""
    key = ("id", "time")
    is_like_last = _is_like_last(*key)
    is_earlier = pl.col("part" if across_files_only else "index")
    is_copy = is_like_last & (is_earlier < is_earlier.last().over(key))
    found = [rows["index"].clear()]
    for _ in range(_MOST_EVENTS_WITH_ONE_KEY):
        if rows.is_empty():
            break
        found.append(rows.filter(is_copy)["index"])
        rows = rows.filter(~is_like_last)
    return pl.concat(found).sort()


def _revised(rows: pl.DataFrame) -> pl.Series:
    part = pl.col("part")
    time = pl.col("time")
    is_revised = (
        (part < part.last().over("id"))
        & ((time - time.last().over("id")).abs() < _SAME_EVENT)
        & (pl.len().over("id", "part") == 1)
        & _is_like_last("id")
    )
    return rows.filter(is_revised)["index"]


def _is_like_last(*key: str) -> pl.Expr:
    """Whether a row and the last with its key are near enough in place and size to be solutions of one event."""

    def change(name: str) -> pl.Expr:
        return pl.col(name) - pl.col(name).last().over(key)

    eastwards = ((change("lon") + 180) % 360 - 180) * pl.col("lat").radians().cos()
    km = (change("lat") ** 2 + eastwards**2).sqrt() * KM_PER_DEGREE
    resized = change("mag").abs().fill_null(0)
    is_in_one_file = change("part") == 0
    limit = pl.when(resized > _REVISED_SIZE).then(_REVISED_WITH_SIZE_KM).when(is_in_one_file).then(_IN_ONE_FILE_KM)
    return (km <= limit.otherwise(_REVISED_KM)) & (resized <= _LARGEST_REVISION)


def note_repeats(dropped: int, shared: int) -> None:
    if dropped:
        warn("dropped {dropped:,} rows that repeat the id of another; the last one read is kept", dropped=dropped)
    if shared:
        warn("{shared:,} rows share an id with an event of another time, place or size; they are kept", shared=shared)
