"""A small FDSN event service on loopback, with the habits of real ones as options."""

import contextlib
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import parse_qsl, urlsplit

import numpy as np
import polars as pl

BOUNDS = {"latitude": "lat", "longitude": "lon", "magnitude": "mag"}
KNOWN = {"starttime", "endtime", "orderby", "limit", *(end + name for end in ("min", "max") for name in BOUNDS)}
EVENT = (
    '<event publicID="smi:test/event/{id}"><origin><time><value>{time:%Y-%m-%dT%H:%M:%S.%f}Z</value></time>'
    "<latitude><value>{lat}</value></latitude><longitude><value>{lon}</value></longitude></origin>"
    "<magnitude><mag><value>{mag}</value></mag></magnitude></event>"
)


class Service(BaseHTTPRequestHandler):
    def do_GET(self):
        server, url = self.server, urlsplit(self.path)
        query = dict(parse_qsl(url.query))
        server.requests.append(query)
        status, body = (404, "no such method") if url.path != "/fdsnws/event/1/query" else self.answer(query)
        failure = server.failures.get(len(server.requests), server.failures.get("always"))
        self.send_response(failure if isinstance(failure, int) else status)
        self.send_header("Content-Length", str(len(body) + 9 * (failure == "cut")))
        self.end_headers()
        self.wfile.write(body.encode())

    def answer(self, query):
        server = self.server
        if unknown := set(query) - (KNOWN - {"limit"} if server.habit == "no limit" else KNOWN):
            return 400, f"Unknown query parameter: {unknown.pop()}"
        if max(abs(float(query[f"{end}longitude"])) for end in ("min", "max")) > 180:
            return 400, "longitude is out of range"
        rows = server.events.filter(
            pl.col("time").is_between(*np.array([query["starttime"], query["endtime"]], "datetime64[us]"))
        )
        for name, column in BOUNDS.items():
            rows = rows.filter(
                pl.col(column).is_between(float(query.get(f"min{name}", "-inf")), float(query.get(f"max{name}", "inf")))
            )
        rows = rows.sort("time", descending=query.get("orderby") != "time-asc")
        if server.habit == "usgs" and int(query["limit"]) > server.cap:
            return 400, f"Bad limit value. Valid values are 0 <= limit <= {server.cap}"
        if server.habit in ("413", "no limit") and rows.height > server.cap:
            return 413, "Request Entity Too Large"
        rows = rows.head(min(int(query.get("limit", server.cap)), server.cap))
        events = "".join(EVENT.format(**row) for row in rows.iter_rows(named=True))
        return (200, f"<quakeml><eventParameters>{events}</eventParameters></quakeml>") if events else (204, "")

    def log_message(self, *args):
        pass


@contextlib.contextmanager
def serving(events, *, cap=20_000, habit="silent cap", failures=None):
    """`failures` maps the number of a request, or "always", to a status or to "cut"."""
    with ThreadingHTTPServer(("127.0.0.1", 0), Service) as server:
        vars(server).update(
            events=events.with_row_index("id"), cap=cap, habit=habit, failures=failures or {}, requests=[]
        )
        server.url = f"http://127.0.0.1:{server.server_port}"
        threading.Thread(target=server.serve_forever, args=[0.01], daemon=True).start()
        yield server
        server.shutdown()
