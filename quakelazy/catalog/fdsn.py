"""One request to an FDSN event service, with retries."""

import http.client
import io
import re
import time
import urllib.error
import urllib.parse
import urllib.request
from collections.abc import Mapping
from typing import Any

import polars as pl

from quakelazy.catalog.formats.detect import read_stream
from quakelazy.catalog.formats.interpret import interpret
from quakelazy.catalog.formats.raw import Options
from quakelazy.catalog.schema import CORE, SCHEMA
from quakelazy.errors import InputError, suggest

SERVICES = {
    "usgs": "https://earthquake.usgs.gov",
    "emsc": "https://www.seismicportal.eu",
    "geonet": "https://service.geonet.org.nz",
    "ingv": "https://webservices.ingv.it",
    "isc": "https://www.isc.ac.uk",
    "ncedc": "https://service.ncedc.org",
}
NO_EVENTS = pl.DataFrame(schema={name: SCHEMA[name] for name in CORE})
_PASSING = {408, 429, 500, 502, 503, 504}
_TIMEOUT_SECONDS = 300
_FIRST_PAUSE_SECONDS = 1.0
_LONGEST_PAUSE_SECONDS = 120.0


class TooLargeError(InputError):
    """The service wants a smaller request."""


class NoLimitError(InputError):
    """The service does not know `limit`, which the specification leaves optional."""


def query_url(service: str) -> str:
    """The query method of a named service, or of one given by any part of its address."""
    address = SERVICES.get(str(service).lower(), str(service)).rstrip("/")
    if not re.match(r"https?://[^/?]+[^?]*$", address):
        raise InputError(f"service={service!r} is neither an http(s) address nor known; {suggest(service, SERVICES)}")
    if address.endswith("/query"):
        return address
    return re.sub(r"/fdsnws(/event(/1)?)?$", "", address) + "/fdsnws/event/1/query"


def request_events(url: str, parameters: Mapping[str, Any], retries: int) -> pl.DataFrame:
    """QuakeML is the one format that every service must offer. USGS's CSV says as much and is far smaller."""
    if url.startswith(SERVICES["usgs"]):
        parameters = {**parameters, "format": "csv"}
    address = f"{url}?{urllib.parse.urlencode(parameters, safe=':')}"
    body = _download(address, retries)
    if not body.strip():
        return NO_EVENTS
    return interpret(read_stream(address, io.BytesIO(body), None, Options()), Options())


def _download(address: str, retries: int) -> bytes:
    request = urllib.request.Request(address, headers={"User-Agent": "quakelazy"})
    for attempt in range(retries + 1):
        pause = _FIRST_PAUSE_SECONDS * 2**attempt
        try:
            with urllib.request.urlopen(request, timeout=_TIMEOUT_SECONDS) as response:
                return bytes(response.read())  # 204, "no data", has an empty body
        except urllib.error.HTTPError as error:
            if error.code not in _PASSING:
                raise _refusal(address, error) from None
            asked = error.headers.get("Retry-After", "")
            pause, cause = float(asked) if asked.isdigit() else pause, f"HTTP {error.code} {error.reason}"
        except (OSError, http.client.HTTPException) as error:
            cause = str(getattr(error, "reason", error))
        if attempt < retries:
            time.sleep(min(pause, _LONGEST_PAUSE_SECONDS))
    host = urllib.parse.urlsplit(address).netloc
    raise ConnectionError(f"{host} failed {retries + 1} times ({cause}); check the connection and run it again")


def _refusal(address: str, error: urllib.error.HTTPError) -> InputError:
    text = " ".join(error.read(600).decode(errors="replace").split())
    message = f"the service refused {address} with HTTP {error.code} ({text[:300]}); check its address and the query"
    if error.code == 400 and re.search(r"(?i)(unknown|unsupported|unrecogni[sz]ed)[^.]{0,30}limit", text):
        return NoLimitError(message)
    # USGS answers 400 where the specification says 413.
    if error.code == 413 or (error.code == 400 and re.search(r"(?i)exceed|too (many|large|much)|bad limit", text)):
        return TooLargeError(message)
    return InputError(message)
