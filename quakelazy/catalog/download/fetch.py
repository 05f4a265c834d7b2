"""Downloading a catalog, so that a broken run can go on where it stopped."""

import contextlib
import hashlib
import json
import math
from collections.abc import Mapping
from dataclasses import asdict

import polars as pl
from rich.console import Console
from rich.progress import Progress

from quakelazy.catalog.download.paging import Pager, is_whole
from quakelazy.catalog.download.query import Query, check_parameters, halves_to_try
from quakelazy.catalog.download.service import NO_EVENTS, QueryBox, Response, Service, query_url
from quakelazy.catalog.read.files import merged
from quakelazy.catalog.read.parquet import scan_rows
from quakelazy.catalog.write import catalog_format, write_catalog
from quakelazy.errors import InputError, check_choice, check_count, check_number
from quakelazy.files import AnyPath, PathLike, as_path, check_target, remove, write_file
from quakelazy.grid.bins import decimal
from quakelazy.grid.cells import Bounds, box_edges
from quakelazy.grid.time import TimeLike, as_period
from quakelazy.notes import Note, give, warn


def fetch_catalog(
    *,
    start: TimeLike,
    end: TimeLike,
    lat: Bounds = (-90, 90),
    lon: Bounds = (-180, 180),
    min_mag: float | None = None,
    max_mag: float | None = None,
    service: str = "usgs",
    parameters: Mapping[str, str | float | bool] | None = None,
    errors: str = "raise",
    out: PathLike | None = None,
    overwrite: bool = False,
    page_size: int = 20_000,
    retries: int = 5,
    progress: bool = True,
) -> pl.DataFrame:
    """Download a catalog from an FDSN event service.

    Services cap their answers, some without saying so. Every answer that a cap may have ended is asked for again
    in parts, and the period, the box and the magnitudes are applied once more to what arrives. Whatever is left
    out, skipped or could not be checked is counted in an `InputWarning`.

    Parameters
    ----------
    start, end : str, datetime or datetime64
        The period ``[start, end)``, in UTC.
    lat : (float, float)
        South and north edges in degrees, both included.
    lon : (float, float)
        West and east edges in degrees, both included. The box may cross 180, as ``(175, -172)`` does.
    min_mag, max_mag : float, optional
        The least and the greatest magnitude, both included. With either, events without a magnitude are left out.
    service : str
        The address of a service, or one of usgs, emsc, geonet, ingv, isc and ncedc.
    parameters : mapping, optional
        Further query parameters, passed on as they are, such as ``{"magnitudetype": "Mw", "maxdepth": 30}``.
    errors : {"raise", "skip"}
        Whether an event that cannot be read, such as one without an origin, is an error or is counted and left out.
    out : path, optional
        A .parquet or .csv file to write the catalog to. Pages wait in ``<out>.part``, so the same call resumes.
    overwrite : bool
        Whether to replace `out` if it exists.
    page_size : int
        The most events to ask for at once. It is lowered or left out if the service refuses it.
    retries : int
        How often to repeat a failed request, after pauses of 1, 2, 4... seconds.
    progress : bool
        Whether to show a progress bar on a terminal.

    Returns
    -------
    polars.DataFrame
        The events in time order: `time`, `lat`, `lon`, `depth` (km), `mag`, and such further columns of
        `read_catalog` as the service fills.

    Raises
    ------
    ConnectionError
        If the service keeps failing.

    Examples
    --------
    >>> new_zealand = {"lat": (-48, -34), "lon": (165, -175)}
    >>> ql.fetch_catalog(start="2016", end="2017", **new_zealand, min_mag=4, service="geonet")  # doctest: +SKIP
    """
    least = -math.inf if min_mag is None else check_number("min_mag", decimal(min_mag))
    most = math.inf if max_mag is None else check_number("max_mag", decimal(max_mag), least=least)
    wanted = Query(*as_period(start, end), *box_edges(lat, lon), min_mag=least, max_mag=most)
    asked = wanted.widened()
    source = Service(
        query_url(service),
        asked.magnitude_parameters() | check_parameters(parameters),
        limit=check_count("page_size", page_size, least=2),
        retries=check_count("retries", retries, least=0),
    )
    check_choice("errors", errors, ["raise", "skip"])
    folder = None
    if out is not None:
        catalog_format(out)
        check_target(out, overwrite)
        folder = as_path(f"{out}.part")

    console = Console(stderr=True)
    downloads = []
    with Progress(console=console, transient=True, disable=not (progress and console.is_terminal)) as bar:
        for box in asked.boxes():
            whole = _BoxDownload(source, box, folder).finish(errors, bar)
            halves = [_BoxDownload(source, half, folder) for half in halves_to_try(box, whole.pages)]
            downloads += [whole, *(half.finish(errors, bar) for half in halves)]
    _report(source, downloads)
    events = _joined([page for download in downloads for page in download.pages], wanted)
    if events.is_empty():
        warn(
            "{host} has no events for this query; if it should, check the period, the box and the service",
            host=source.host,
        )

    if out is not None and folder is not None:
        write_catalog(events, out, overwrite=overwrite)
        with contextlib.suppress(OSError):
            remove(folder)
    return events


class _BoxDownload:
    """The pages of one box and what is left to ask for, mirrored on disk if there is a folder for that."""

    def __init__(self, service: Service, box: QueryBox, parent: AnyPath | None) -> None:
        self.service = service
        self.box = box
        self.pending = [box]
        self.pages: list[pl.DataFrame] = []
        self.bad: dict[str, str] = {}
        self.unchecked: list[int] = []
        query = json.dumps([service.url, service.parameters, asdict(box)], sort_keys=True)
        self.folder = None if parent is None else parent / hashlib.sha256(query.encode()).hexdigest()[:16]
        if self.folder is not None and (self.folder / "state.json").exists():
            self._load(self.folder)

    def finish(self, errors: str, bar: Progress) -> "_BoxDownload":
        self._check_events(errors)
        if not self.pending:
            return self
        task = bar.add_task("Downloading", total=self.box.duration)
        pager = Pager(self.service, self.pending, self.unchecked, last_page=self.pages[-1] if self.pages else None)
        for answer in pager.answers():
            self._keep(answer)
            self._check_events(errors)
            reached = self.pending[0].start if self.pending else self.box.end
            bar.update(task, completed=reached - self.box.start)
        return self

    def _check_events(self, errors: str) -> None:
        if self.bad and errors == "raise":
            raise InputError(
                f"{self.service.host} sent an event that cannot be read ({next(iter(self.bad.values()))}); "
                "pass errors='skip' (--errors skip) to leave such events out"
            )

    def _keep(self, answer: Response) -> None:
        self.bad |= answer.bad
        self.pages.append(answer.events)
        if self.folder is None:
            return
        write_catalog(answer.events, self.folder / f"{len(self.pages) - 1}.parquet", overwrite=True)
        state = {
            "pending": [asdict(box) for box in self.pending],
            "pages": len(self.pages),
            "bad": self.bad,
            "unchecked": self.unchecked,
            "longest_answer": self.service.longest_answer,
            "notes": [asdict(note) for note in self.service.notes.values()],
        }
        write_file(self.folder / "state.json", json.dumps(state))

    def _load(self, folder: AnyPath) -> None:
        try:
            state = json.loads((folder / "state.json").read_bytes())
            self.pending = [QueryBox(**box) for box in state["pending"]]
            self.pages = [scan_rows(folder / f"{page}.parquet").collect() for page in range(state["pages"])]
            self.bad = state["bad"]
            self.unchecked = state["unchecked"]
            self.service.longest_answer = max(self.service.longest_answer, state["longest_answer"])
            notes = state["notes"]
            is_text = isinstance(notes, dict)  # as earlier releases kept them
            self.service.keep_notes(map(Note, notes.values()) if is_text else (Note(**note) for note in notes))
        except (FileNotFoundError, ValueError, KeyError, TypeError, pl.exceptions.PolarsError) as error:
            raise InputError(f"the pages in {folder} are damaged ({error}); delete that folder to start anew") from None


def _report(service: Service, downloads: list[_BoxDownload]) -> None:
    give(service.notes.values())
    bad = {event: fault for download in downloads for event, fault in download.bad.items()}
    if bad:
        noun = "event" if len(bad) == 1 else "events"
        warn(
            "skipped {events:,} bad {noun} from {host} (the first: {first})",
            events=len(bad),
            noun=noun,
            host=service.host,
            first=next(iter(bad.values())),
        )
    # A longer answer that came later clears the doubt.
    if unchecked := [size for download in downloads for size in download.unchecked if not is_whole(size, service)]:
        warn(
            "{host} sent no more than {capacity:,} events at once, and {answers:,} of its answers stayed about that "
            "long however little was asked for; if that is its cap, events are missing",
            host=service.host,
            capacity=service.capacity,
            answers=len(unchecked),
        )


def _joined(pages: list[pl.DataFrame], wanted: Query) -> pl.DataFrame:
    """Each wanted event once, though pages overlap. One that was revised meanwhile is kept as it came last."""
    numbered = [page.with_columns(page=pl.lit(number)) for number, page in enumerate([NO_EVENTS, *pages])]
    rows = pl.concat(numbered, how="diagonal")
    rows = rows.unique(rows.drop("page").columns, keep="last", maintain_order=True)
    return merged(wanted.apply(rows).partition_by("page", include_key=False) or [NO_EVENTS])
