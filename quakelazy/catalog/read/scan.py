"""Catalogs too large for memory, as lazy frames."""

import weakref
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np
import polars as pl

from quakelazy.catalog.read.files import Paths, expand, joined
from quakelazy.catalog.read.parts import CatalogFile, conformed, event_batches, open_source
from quakelazy.catalog.read.raw import Columns, Crs, Keep, ReadOptions
from quakelazy.catalog.read.repeats import repeat_keys, repeats
from quakelazy.catalog.schema import Catalog, has_catalog_numbers
from quakelazy.internals.polars_streams import lazy_frame
from quakelazy.notes import warn
from quakelazy.results import Array

# By the identity of the frame that `scan_catalog` gave. Polars has no public way to ask a query for its source.
_scans: dict[int, "Scan"] = {}


def scan_catalog(
    path: Paths,
    *,
    format: str | None = None,
    columns: Columns = None,
    keep: Keep = None,
    dayfirst: bool | None = None,
    timezone: str | None = None,
    encoding: str | None = None,
    errors: str = "raise",
    crs: Crs = None,
) -> pl.LazyFrame:
    """Like `read_catalog`, but lazy, for `build_cube` to stream.

    Parquet, ComCat CSV and CSEP CSV are read in batches when the frame is collected, and a bad row is
    an error then. Other formats are read at once.

    Parameters
    ----------
    path : str, path or list of them
        Files or glob patterns. Where several files have ids, a first pass finds the rows that repeat an event.
        That takes memory for every row, but not in `build_cube` with a store. One file alone is not searched.
    format : str, optional
        As for `read_catalog`. By default it is found from the content.
    columns : dict or list, optional
        As for `read_catalog`. ``{"id": None}`` turns the search for repeats off.
    keep : list of str or bool, optional
        Headings of further columns to keep, or True for all. Text is then read at once, to find their types.
    dayfirst : bool, optional
        Whether the day comes first in dates such as 01/02/2021.
    timezone : str, optional
        The zone of times that state none, as "Asia/Tokyo" or "+09:00". By default UTC is assumed.
    encoding : str, optional
        The code page, as "cp1251". Text is then read at once.
    errors : {"raise", "skip"}
        Whether a bad row is an error that names its line, or is left out and counted.
    crs : str, int or tuple, optional
        The projection or the origin of eastings and northings, as for `read_catalog`.

    Returns
    -------
    polars.LazyFrame
        The columns of `read_catalog`, with the rows in file order.

    Examples
    --------
    >>> ql.write_catalog(ql.simulate_catalog(1000, seed=0), "events.parquet")
    >>> ql.scan_catalog("*.parquet").select(pl.len()).collect().item()
    1000
    """
    options = ReadOptions(columns, dayfirst, timezone, encoding, errors, keep, crs)
    sources = [open_source(file.absolute(), format, options) for file in expand(path)]
    schema = joined([pl.DataFrame(schema=source.schema) for source in sources]).schema
    simulated = sum(source.simulated for source in sources)
    if not simulated and has_catalog_numbers(schema):
        del schema["catalog"]
    if simulated > 1:
        warn("several files number simulated catalogs, and rows with one number count as one catalog")
    scan = Scan(sources, schema)
    frame = lazy_frame(scan.batches, schema)
    _scans[id(frame)] = scan
    weakref.finalize(frame, _scans.pop, id(frame))
    return frame


def scan_behind(events: Catalog) -> "Scan | None":
    """None for anything but the very frame that `scan_catalog` gave, and so for any query on it."""
    return _scans.get(id(events))


class Scan(NamedTuple):
    """The files behind a frame from `scan_catalog`."""

    sources: Sequence[CatalogFile]
    schema: pl.Schema

    @property
    def may_repeat(self) -> bool:
        """Whether rows that repeat an event are looked for."""
        with_ids = [source for source in self.sources if "id" in source.schema]
        return len(with_ids) > 1 and not any(source.simulated for source in self.sources)

    def batches(self, types: Mapping[str, pl.DataType]) -> Iterator[pl.DataFrame]:
        repeated = self._repeated() if self.may_repeat else np.zeros(0, bool)
        for source in self.sources:
            for batch in event_batches(source.whole, types):
                if "id" in source.schema:
                    is_repeat = repeated[: batch.height]
                    repeated = repeated[batch.height :]
                    if is_repeat.any():
                        batch = batch.filter(~is_repeat)
                yield conformed(batch, types)

    def _repeated(self) -> Array:
        keys = [
            repeat_keys(batch).with_columns(part=pl.lit(number, pl.Int32))
            for number, source in enumerate(self.sources)
            if "id" in source.schema
            for batch in event_batches(source.whole, ["id"])
        ]
        return repeats(pl.concat(keys)).to_numpy() if keys else np.zeros(0, bool)
