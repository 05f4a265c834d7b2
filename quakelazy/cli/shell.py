"""What commands share: reading their inputs, choosing a scheduler, and printing."""

import contextlib
import json
import logging
import re
import sys
import tomllib
from collections.abc import Iterator, Mapping, Sequence, Sized
from typing import TYPE_CHECKING, Any

import quakelazy as ql
from quakelazy.cli import options as o
from quakelazy.errors import InputError

if TYPE_CHECKING:
    import polars as pl
    from distributed import Client

_CONNECT_SECONDS = 10
_LABELS = {  # for people, where a key of the JSON does not explain itself
    "mc": "mc (least magnitude used)",
    "t0": "t0 (start of learning)",
    "mainshocks": "mainshocks only (1 if so)",
    "half_life": "half life (years)",
    "min_width": "min width (km)",
    "block": "block (degrees)",
    "floor": "floor (share spread evenly)",
    "held_out_gain": "held out gain over uniform",
    "corner": "corner magnitude",
    "chosen": "chosen on held-out years",
    "at_limit": "parameters at a limit",
    "by_curvature": "mc by maximum curvature",
    "by_stability": "mc by stability of b",
    "by_ks": "mc by Kolmogorov-Smirnov",
}


@contextlib.contextmanager
def computing(scheduler: str | None, workers: int | None, doing: str | None = None) -> Iterator[None]:
    """Make the chosen scheduler the current one, and on a terminal show what is being done."""
    if scheduler and workers:
        raise InputError("--scheduler and --workers were both given; choose one")
    with contextlib.ExitStack() as stack:
        if scheduler or workers:
            stack.enter_context(_client(scheduler, workers))
        if doing and sys.stderr.isatty():
            stack.enter_context(_progress(doing))
        yield


def _client(scheduler: str | None, workers: int | None) -> "Client":
    from distributed import Client

    if workers:
        return Client(
            n_workers=workers,
            threads_per_worker=1,
            host="127.0.0.1",
            dashboard_address="127.0.0.1:0",
            silence_logs=logging.ERROR,
        )
    try:
        return Client(scheduler, timeout=_CONNECT_SECONDS)
    except (OSError, ValueError) as error:
        raise InputError(
            f"no Dask scheduler answers at {scheduler} ({error}); start one with `dask scheduler`"
        ) from None


@contextlib.contextmanager
def _progress(doing: str) -> Iterator[None]:
    """A bar of tasks on the local scheduler; a pulse on a cluster, whose dashboard has the detail."""
    from dask.callbacks import Callback
    from rich.console import Console
    from rich.progress import BarColumn, Progress, TextColumn, TimeElapsedColumn

    with Progress(
        TextColumn(doing), BarColumn(), TimeElapsedColumn(), console=Console(stderr=True), transient=True
    ) as bar:
        task = bar.add_task(doing, total=None)

        def advance(key: object, result: object, graph: object, state: Mapping[str, Sized], worker: object) -> None:
            left = sum(len(state[name]) for name in ("ready", "waiting", "running"))
            bar.update(task, completed=len(state["finished"]), total=len(state["finished"]) + left + 1)

        with Callback(posttask=advance):
            yield


def reading_options(
    format: str | None,
    column: Sequence[str] | None,
    dayfirst: bool | None,
    timezone: str | None,
    errors: str,
    crs: str | None,
) -> dict[str, Any]:
    """`--column a,b,c` lists the fields of a file without a header."""
    columns: list[str] | dict[str, str] | None = None
    if column and len(column) == 1 and "=" not in column[0] and "," in column[0]:
        columns = column[0].split(",")
    elif column:
        columns = dict(named_values("--column", column, "mag=ML, or list all fields as time,lat,lon,mag"))
    return {
        "format": format,
        "columns": columns,
        "dayfirst": dayfirst,
        "timezone": timezone,
        "errors": errors,
        "crs": crs,
    }


def named_values(flag: str, items: Sequence[str], example: str) -> list[tuple[str, str]]:
    """Repeated NAME=VALUE arguments."""
    if wrong := [item for item in items if "=" not in item]:
        raise InputError(f"{flag} {wrong[0]} has no '='; write it as {example}")
    return [(name, value) for name, _, value in (item.partition("=") for item in items)]


def key_values(flag: str, items: Sequence[str] | None) -> dict[str, object]:
    """The same, with each value read as in an experiment file."""
    return {key.strip(): toml_value(text) for key, text in named_values(flag, items or (), "KEY=VALUE")}


def toml_value(text: str) -> object:
    """A value written as in an experiment file, or else the text itself."""
    try:
        return tomllib.loads(f"value = {text}")["value"]
    except tomllib.TOMLDecodeError:
        # TOML wants a digit on each side of the point.
        return float(text) if re.fullmatch(r"[+-]?(\d+\.|\.\d+)", text) else text.strip()


def load_events(
    paths: Sequence[str], options: Mapping[str, Any], max_depth: float | None = None
) -> tuple["pl.DataFrame", dict[str, int]]:
    """The earthquakes of a catalog, and counts of the rows dropped."""
    from quakelazy.catalog.selection import select_events

    return select_events(ql.read_catalog(paths, **options), max_depth)


def choose_grid(region: str | None, lat: o.Pair, lon: o.Pair, step: float) -> "ql.Grid":
    from quakelazy.files import as_path

    if lat and lon and not region:
        return ql.Grid(lat, lon, step)
    if lat or lon or not region:
        raise InputError(
            "the region is not clear; give either --region NAME, or both --lat SOUTH NORTH and --lon WEST EAST"
        )
    file = as_path(region)
    if not file.is_file():
        return ql.Grid.named(region, step=step)
    lines = file.read_bytes().decode("utf-8-sig", errors="replace").splitlines()
    vertices = [line.partition("#")[0].replace(",", " ").split() for line in lines]
    return ql.Grid.from_polygon([fields for fields in vertices if fields], step=step)


def emit(result: Mapping[str, object], as_json: bool) -> None:
    """Print a result as JSON, or as one line for each item. A list of records takes a line for each."""
    from quakelazy.results import jsonable

    plain = {name: jsonable(value) for name, value in result.items()}
    if as_json:
        print(json.dumps(plain, indent=1, allow_nan=False))
        return
    labels = {name: _LABELS.get(name, name.replace("_", " ")) for name in plain}
    width = max(map(len, labels.values()))
    for name, value in plain.items():
        is_records = isinstance(value, list) and any(isinstance(item, dict) for item in value)
        lines = map(_text, value) if is_records else [str(value) if name == "seed" else _text(value) or "none"]
        print(labels[name].ljust(width), f"\n{'':{width}}  ".join(lines), sep="  ")


def _text(value: object) -> str:
    if isinstance(value, dict):
        return ", ".join(f"{name} {_text(item)}" for name, item in value.items())
    if isinstance(value, list):
        return (" to " if len(value) == 2 else ", ").join(map(_text, value))
    if isinstance(value, float):
        return f"{value:.6g}"
    return f"{value:,}" if type(value) is int else str(value)
