"""Downloading a catalog in pages, so that a broken run can go on where it stopped."""

import hashlib
import json
import shutil
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl
from rich.console import Console
from rich.progress import Progress

from quakelazy.catalog.fdsn import NO_EVENTS, NoLimitError, TooLargeError, query_url, request_events
from quakelazy.catalog.read import merged
from quakelazy.catalog.write import catalog_format, write_catalog
from quakelazy.errors import InputError, check_count, check_number
from quakelazy.files import PathLike, check_target, writing
from quakelazy.grid.cells import Bounds, box_edges
from quakelazy.grid.time import TimeLike, as_period

Query = dict[str, Any]
_MILLISECOND = np.timedelta64(1, "ms")


def fetch_catalog(
    *,
    start: TimeLike,
    end: TimeLike,
    lat: Bounds = (-90, 90),
    lon: Bounds = (-180, 180),
    min_mag: float | None = None,
    max_mag: float | None = None,
    service: str = "usgs",
    out: PathLike | None = None,
    overwrite: bool = False,
    page_size: int = 20_000,
    retries: int = 5,
    progress: bool = True,
) -> pl.DataFrame:
    """Download the events of [start, end) in a box, which may cross 180, from an FDSN event service.

    `service` is an address or one of usgs, emsc, geonet, ingv, isc and ncedc. With `out` the catalog
    is also written there, and pages are kept in ``<out>.part`` until then: the same call resumes.
    Progress shows on a terminal. A service that keeps failing raises `ConnectionError`.
    """
    first, last = as_period(start, end)
    url, queries = query_url(service), _queries(first, last, box_edges(lat, lon), min_mag, max_mag)
    limit, retries = check_count("page_size", page_size, least=2), check_count("retries", retries, least=0)
    folder = None
    if out is not None:
        catalog_format(out)
        check_target(Path(out).expanduser(), overwrite)
        folder = Path(f"{out}.part").expanduser()
    pages = _Pages(folder, [url, queries], queries)
    console = Console(stderr=True)
    with Progress(console=console, transient=True, disable=not (progress and console.is_terminal)) as bar:
        task = bar.add_task("Downloading", total=_days(queries))
        for page in _download(url, pages.pending, limit, retries):
            pages.keep(page)
            done = _days(queries) - _days(pages.pending)
            bar.update(task, completed=done, description=f"{sum(map(len, pages.frames)):,} events")
    # Pages overlap by their last instant, and the service includes the end of an interval.
    events = pl.concat([NO_EVENTS, *pages.frames], how="diagonal").unique(maintain_order=True)
    events = merged([events.filter(pl.col("time").is_between(first, last, "left"))])
    if out is not None and folder is not None:
        write_catalog(events, out, overwrite=overwrite)
        shutil.rmtree(folder, ignore_errors=True)
    return events


def _queries(first: Any, last: Any, box: tuple[float, ...], min_mag: Any, max_mag: Any) -> list[Query]:
    """One query, or two for a box across 180, since the specification has longitudes in -180..180."""
    south, north, west, east = box
    common: Query = {"starttime": _stamp(first), "endtime": _stamp(last + np.timedelta64(999, "us"))}
    common |= {"minlatitude": south, "maxlatitude": north, "orderby": "time-asc"}
    if min_mag is not None:
        common["minmagnitude"] = check_number("min_mag", min_mag)
    if max_mag is not None:
        common["maxmagnitude"] = check_number("max_mag", max_mag, least=common.get("minmagnitude", -np.inf))
    spans = [(west, east)] if east <= 180 else [(west, 180.0), (-180.0, round(east - 360, 10))]
    return [common | {"minlongitude": left, "maxlongitude": right} for left, right in spans]


def _stamp(time: Any) -> str:
    return str(np.datetime64(time, "ms"))


def _span(query: Query) -> tuple[np.datetime64, np.datetime64]:
    return np.datetime64(query["starttime"], "ms"), np.datetime64(query["endtime"], "ms")


def _days(queries: list[Query]) -> float:
    return sum(float((last - first) / np.timedelta64(1, "D")) for first, last in map(_span, queries))


def _download(url: str, pending: list[Query], limit: int | None, retries: int) -> Iterator[pl.DataFrame]:
    """Work through the queries, putting back what is left of each.

    Paging is by time, because `offset` is optional and shifts while a catalog is being revised. A
    query is finished only when a page brings nothing later: a service may cap pages without saying so.
    """
    while pending:
        query = pending[0]
        try:
            page = request_events(url, query | ({"limit": limit} if limit else {}), retries)
        except NoLimitError:
            if limit is None:
                raise
            limit = None
            continue
        except TooLargeError as error:
            limit = limit and max(limit // 2, 2)
            pending[:1] = _halves(query, error)
            continue
        reached = np.datetime64(_stamp(page["time"].max())) if page.height else _span(query)[0]
        if page["time"].is_sorted() and _span(query)[0] < reached:
            pending[0] = query | {"starttime": _stamp(reached)}
            if reached >= _span(query)[1]:
                del pending[0]
        elif limit and page.height >= limit:
            crowded = InputError(f"more than {limit:,} events share the time {reached}; raise page_size")
            pending[:1] = _halves(query, crowded)
            continue
        else:
            del pending[0]
        yield page


def _halves(query: Query, failure: InputError) -> list[Query]:
    first, last = _span(query)
    if last - first <= _MILLISECOND:
        raise InputError(str(failure))
    middle = _stamp(first + (last - first) // 2)
    return [query | {"endtime": middle}, query | {"starttime": middle}]


class _Pages:
    """The pages so far and the queries still to make, mirrored in a folder if there is one."""

    def __init__(self, folder: Path | None, request: Any, queries: list[Query]) -> None:
        self.folder = folder and folder / hashlib.sha256(json.dumps(request).encode()).hexdigest()[:16]
        self.pending = list(queries)
        self.frames: list[pl.DataFrame] = []
        if self.folder and (self.folder / "state.json").exists():
            state = json.loads((self.folder / "state.json").read_text())
            self.pending = state["pending"]
            self.frames = [pl.read_parquet(self.folder / f"{n}.parquet", glob=False) for n in range(state["pages"])]

    def keep(self, page: pl.DataFrame) -> None:
        self.frames.append(page)
        if self.folder:
            write_catalog(page, self.folder / f"{len(self.frames) - 1}.parquet", overwrite=True)
            with writing(self.folder / "state.json", overwrite=True) as scratch:
                scratch.write_text(json.dumps({"pending": self.pending, "pages": len(self.frames)}))
