"""Asking an FDSN event service for the events of one box, and telling why it will not answer.

Services word their errors as they like, so the wording is never read. A trial request for one second tells a
query that is too large from one that is wrong, and from a service that is down.
"""

import http.client
import io
import re
import time
import urllib.error
import urllib.parse
import urllib.request
from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import polars as pl

from quakelazy.catalog.read.detect import read_stream
from quakelazy.catalog.read.interpret import interpret
from quakelazy.catalog.read.raw import SKIPPED, RawTable, ReadOptions, topic
from quakelazy.catalog.schema import CORE, SCHEMA
from quakelazy.errors import InputError, suggest
from quakelazy.notes import Note, held_notes

SERVICES = {
    "usgs": "https://earthquake.usgs.gov",
    "emsc": "https://www.seismicportal.eu",
    "geonet": "https://service.geonet.org.nz",
    "ingv": "https://webservices.ingv.it",
    "isc": "https://www.isc.ac.uk",
    "ncedc": "https://service.ncedc.org",
}
NO_EVENTS = pl.DataFrame(schema={name: SCHEMA[name] for name in CORE})
SECOND = 1000  # times of a query are in milliseconds since 1970
_PASSING_STATUS = {408, 429, 500, 502, 503, 504}
_BAD_REQUEST_STATUS = {400, 422}
_SMALLER_LIMITS = (10_000, 1_000)
_TIMEOUT_SECONDS = 300
_FIRST_PAUSE_SECONDS = 1.0
_LONGEST_PAUSE_SECONDS = 120.0


@dataclass(frozen=True)
class QueryBox:
    """The period [start, end) in milliseconds since 1970, and an area within -180..180."""

    start: int
    end: int
    south: float
    north: float
    west: float
    east: float

    @property
    def duration(self) -> int:
        return self.end - self.start

    def first_second(self) -> "QueryBox":
        return replace(self, end=min(self.start + SECOND, self.end))


class Response(NamedTuple):
    """The events that one request brought."""

    events: pl.DataFrame
    bad: dict[str, str]  # for each event that cannot be read, what is wrong with it
    size: int  # how many were sent, good or bad


class TooLargeError(InputError):
    """The service works, but not for so large a box."""


class _BadRequestError(InputError):
    """The service objects to the query: to its size, or to one of its parameters."""


class _NotFoundError(InputError):
    """A wrong address, or the answer of some services where there is no event."""


class _PassingError(Exception):
    """A failure that may be gone at the next attempt."""

    def __init__(self, cause: str, *, retry_after: float | None = None, throttled: bool = False) -> None:
        super().__init__(cause)
        self.retry_after = retry_after
        self.throttled = throttled


def query_url(service: str) -> str:
    """The query method of a named service, or of one given by any part of its address."""
    address = SERVICES.get(str(service).lower(), str(service)).rstrip("/")
    if re.match(r"https?://[^/?]+.*\?", address):
        raise InputError(f"service={service!r} holds a query; give that as parameters={{...}} (--parameter NAME=VALUE)")
    if not re.match(r"https?://[^/?]", address):
        raise InputError(f"service={service!r} is neither an http(s) address nor known; {suggest(service, SERVICES)}")
    if address.endswith("/query"):
        return address
    return re.sub(r"/fdsnws(/event(/1)?)?$", "", address) + "/fdsnws/event/1/query"


class Service:
    """A service, and what its answers have shown of it. `parameters` go with every request."""

    def __init__(self, url: str, parameters: Mapping[str, str], *, limit: int, retries: int) -> None:
        self.url = url
        self.host = urllib.parse.urlsplit(url).netloc
        self.parameters = dict(parameters)
        if url.startswith(SERVICES["usgs"]):
            # QuakeML is the one format that every service must offer. USGS's CSV says as much and is far smaller.
            self.parameters.setdefault("format", "csv")
        self.retries = retries
        self.limit: int | None = limit
        self.ordered = True
        self.requests = 0
        self.longest_answer = 0
        self.notes: dict[Note, Note] = {}  # from reading the answers: the first on each topic
        self._parameters_accepted = False
        self._box_with_events: QueryBox | None = None

    @property
    def capacity(self) -> int:
        """How many events the service has shown that it can send at once."""
        return self.longest_answer if self.limit is None else min(self.longest_answer, self.limit)

    def keep_notes(self, notes: Iterable[Note]) -> None:
        for note in notes:
            self.notes.setdefault(topic(note), note)

    def ask(self, box: QueryBox) -> Response:
        """The service's answer, which may be only a part of the box's events. `TooLargeError` asks for less."""
        try:
            return self._ask_patiently(box)
        except _BadRequestError as refusal:
            if self._parameters_accepted or not self._drop_refused_parameters(box, refusal):
                raise TooLargeError(str(refusal)) from None
        return self.ask(box)

    def _drop_refused_parameters(self, box: QueryBox, refusal: InputError) -> bool:
        """Find the `limit` and `orderby` that the service takes, both being optional, and say if they changed."""
        limits = [self.limit, *(limit for limit in _SMALLER_LIMITS if limit < (self.limit or 0)), None]
        choices = [(limit, True) for limit in limits] + [(None, False)]
        for number, (limit, ordered) in enumerate(choices):
            self.limit = limit
            self.ordered = ordered
            try:
                self._ask_patiently(box.first_second())
            except _BadRequestError as error:
                refusal = error  # the barest query's refusal is the one about the caller's own parameters
                continue
            return number > 0
        raise InputError(str(refusal))

    def _ask_patiently(self, box: QueryBox) -> Response:
        attempt = 0
        while True:
            try:
                return self._request(box)
            except _PassingError as error:
                failure = error
            attempt += 1
            if attempt > self.retries:
                times = "once" if attempt == 1 else f"{attempt} times"
                raise ConnectionError(f"{self.host} failed {times} ({failure}); check the connection and run it again")
            pause = _FIRST_PAUSE_SECONDS * 2 ** (attempt - 1) if failure.retry_after is None else failure.retry_after
            time.sleep(min(pause, _LONGEST_PAUSE_SECONDS))
            # One failure may be chance. From the second on, the size of the box is suspect.
            if attempt >= min(2, self.retries) and not failure.throttled and self._answers_less_than(box):
                raise TooLargeError(f"{self.host} fails on long periods ({failure})")

    def _answers_less_than(self, box: QueryBox) -> bool:
        if box.duration <= SECOND:
            return False
        try:
            self._request(box.first_second())
        except _PassingError:
            return False
        return True

    def _body(self, box: QueryBox) -> bytes:
        query = _bounds(box) | self.parameters
        if self.ordered:
            query["orderby"] = "time-asc"
        if self.limit is not None:
            query["limit"] = str(self.limit)
        self.requests += 1
        return _download(f"{self.url}?{urllib.parse.urlencode(query, safe=':')}")

    def _body_or_nothing(self, box: QueryBox) -> bytes:
        """A 404 means "no events" only if it comes again after the service has answered for a known event."""
        try:
            return self._body(box)
        except _NotFoundError:
            if self._box_with_events is None:
                raise
        self._body(self._box_with_events)
        try:
            return self._body(box)
        except _NotFoundError:
            return b""

    def _request(self, box: QueryBox) -> Response:
        body = self._body_or_nothing(box)
        answer = self._read(body) if body.strip() else Response(NO_EVENTS, bad={}, size=0)
        self._parameters_accepted = True
        self.longest_answer = max(self.longest_answer, answer.size)
        if answer.events.height:
            first = answer.events["time"].dt.epoch("ms")[0]
            self._box_with_events = replace(box, start=first - SECOND, end=first + SECOND)
        return answer

    def _read(self, body: bytes) -> Response:
        options = ReadOptions(timezone="UTC", errors="skip")
        with held_notes() as notes:
            try:
                table = read_stream(f"an answer of {self.host}", io.BytesIO(body), None, options)
                events = interpret(table, options)
            except InputError:
                raise _unreadable(body) from None
        self.keep_notes(note for note in notes if note.kind != SKIPPED)  # answers overlap, so bad events count once
        return Response(events, bad=_bad_events(table), size=events.height + len(table.faults))


def decimal_text(value: float) -> str:
    """A number without an exponent, which not every service reads."""
    return np.format_float_positional(value, precision=9, trim="0")


def _bounds(box: QueryBox) -> dict[str, str]:
    """The box as query parameters. It starts a millisecond early, in case the service leaves its bounds out."""
    bounds = {"starttime": str(np.datetime64(box.start - 1, "ms")), "endtime": str(np.datetime64(box.end, "ms"))}
    if box.south > -90:
        bounds["minlatitude"] = decimal_text(box.south)
    if box.north < 90:
        bounds["maxlatitude"] = decimal_text(box.north)
    # To a service that compares longitudes in 0..360, -180..180 is one meridian.
    if box.east - box.west < 360:
        bounds["minlongitude"] = decimal_text(box.west)
        bounds["maxlongitude"] = decimal_text(box.east)
    return bounds


def _download(address: str) -> bytes:
    """Where no length is stated, a broken connection looks like the end. XML and JSON show it when they are parsed."""
    body, has_length = _get(address)
    if has_length or body.lstrip().startswith((b"<", b"{")):
        return body
    if len(body.splitlines()) <= 1:
        body, _ = _get(address)  # "no events" is believed the second time
    if body and not body.endswith((b"\n", b">", b"}")):
        raise _unreadable(body)
    return body


def _get(address: str) -> tuple[bytes, bool]:
    """The body, and whether the service said where it ends."""
    request = urllib.request.Request(address, headers={"User-Agent": "quakelazy"})
    try:
        with urllib.request.urlopen(request, timeout=_TIMEOUT_SECONDS) as response:
            body = bytes(response.read())  # 204, "no data", has an empty body
    except urllib.error.HTTPError as error:
        with error:
            raise _failure(address, error) from None
    except (OSError, http.client.HTTPException) as error:
        raise _PassingError(str(getattr(error, "reason", error))) from None
    return body, response.status == 204 or response.chunked or "Content-Length" in response.headers


def _unreadable(body: bytes) -> _PassingError:
    return _PassingError(f"its answer is cut short or no catalog: {_excerpt(body)}")


def _failure(address: str, error: urllib.error.HTTPError) -> Exception:
    if error.code in _PASSING_STATUS:
        asked = error.headers.get("Retry-After", "")
        retry_after = float(asked) if asked.isdigit() else None
        return _PassingError(f"HTTP {error.code} {error.reason}", retry_after=retry_after, throttled=error.code == 429)
    words = _excerpt(error.read(1000))
    message = f"the service refused {address} with HTTP {error.code} ({words}); check its address and the query"
    if error.code == 404:
        return _NotFoundError(message)
    if error.code == 413:
        return TooLargeError(message)
    return _BadRequestError(message) if error.code in _BAD_REQUEST_STATUS else InputError(message)


def _excerpt(body: bytes) -> str:
    return repr(" ".join(body[:1000].decode(errors="replace").split())[:300])


def _bad_events(table: RawTable) -> dict[str, str]:
    """The faults, under names that stay the same from one answer to the next, as places in the answer do not."""
    if not table.faults:
        return {}
    rows = {place: row for row, place in enumerate(table.places.tolist())}
    alike: Counter[str] = Counter()
    bad = {}
    for place, fault in table.faults.items():
        description = fault
        if place in rows:
            values = (column[rows[place]] for column in table.columns)
            description += " in: " + ", ".join(str(value) for value in values if value is not None)
        alike[description] += 1
        bad[f"{description} ({alike[description]})"] = description[:300]
    return bad
