"""Issuing an experiment's forecasts, and writing them out."""

import json
import re
import unicodedata
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from quakelazy.errors import InputError, warn
from quakelazy.experiment.cache import Cache, code_digest, digest
from quakelazy.experiment.entrants import Entrant, on_region
from quakelazy.experiment.inputs import frame_digest
from quakelazy.experiment.methods import Issue
from quakelazy.files import remove, writing
from quakelazy.forecast.convention import DIMS, has_period, periods, rescale
from quakelazy.forecast.files import read_forecast, write_forecast
from quakelazy.grid.labels import check_dims, time_coords
from quakelazy.models.ensemble import ensemble, fit_ensemble
from quakelazy.results import time_text

_IN_MEMORY_BYTES = 2**28
_MOST_DAT_BINS = 20_000_000


class Issued(NamedTuple):
    """A model's forecast of one window, and a name for all that it depends on."""

    forecast: xr.DataArray
    key: str


def issue_forecast(entrant: Entrant, issue: Issue, cache: Cache) -> Issued:
    description = issue.inputs.description
    past = None if entrant.model.file else frame_digest(issue.inputs.history("all", issue.start))
    settings = description.model_dump(
        include={
            "region": True,
            "learning": True,
            "windows": {"mag", "start", "end"} if entrant.model.file else {"mag"},
        }
    )
    before = issue._replace(start=issue.start - (issue.end - issue.start), end=issue.start)
    members = [[issue_forecast(one, when, cache) for one in entrant.members] for when in (before, issue)]
    sources = [entrant.source, *(part.key for parts in members for part in parts)]
    key = digest(
        code_digest(), entrant.model.model_dump(exclude={"name", "classes"}), sources, settings, past, issue[1:]
    )
    name = f"forecast-{key}.zarr"
    if not cache.has(name):
        try:
            made = entrant.make(issue) if entrant.make else _blend(entrant, issue, *members)
            forecast = check_dims("the forecast", on_region(made, description), DIMS, "return one window")
            if has_period(forecast) and (np.ravel(periods(forecast)) != issue[2:]).any():
                raise InputError("the forecast is for another period than was asked for; use start and end")
            write_forecast(held(forecast.assign_coords(time_coords(issue.start, issue.end))), cache.path(name))
        except InputError as error:
            raise InputError(f"model {entrant.model.name!r}, window from {time_text(issue.start)}: {error}") from None
    return Issued(read_forecast(cache.path(name)), key)


def _blend(entrant: Entrant, issue: Issue, before: list[Issued], now: list[Issued]) -> xr.DataArray:
    """The members' forecasts, with the weights that were best in the period of the same length before."""
    names, events = entrant.model.options["members"], issue.inputs.history(issue.event_class, issue.start)
    earlier, members = (
        {name: held(part.forecast) for name, part in zip(names, parts, strict=True)} for parts in (before, now)
    )
    return ensemble(
        members, fit_ensemble(earlier, events, kind=entrant.model.options.get("kind", "additive")).compute()
    )


def held(forecast: Any) -> Any:
    """In memory if it is small, so that workers need not see this machine's disk."""
    return forecast.compute() if forecast.nbytes <= _IN_MEMORY_BYTES else forecast


def joined(windows: Iterable[Issued], since: Any = None) -> xr.DataArray:
    """The windows as one forecast. One under way at `since` is cut to start there; of several, the latest."""
    parts = [window.forecast for window in windows if since is None or window.forecast.time_end.values > since]
    begun = [n for n, part in enumerate(parts) if since is not None and part.time.values <= since]
    if begun:
        parts = [rescale(parts[begun[-1]], start=since, end=parts[begun[-1]].time_end), *parts[begun[-1] + 1 :]]
    if len(parts) == 1:
        return held(parts[0])
    return held(xr.concat(parts, "time", coords=["time_end"], compat="override", combine_attrs="drop_conflicts"))


def slugs(names: Iterable[str]) -> dict[str, str]:
    """A distinct, safe file name for each name."""
    taken: dict[str, str] = {}
    for name in names:
        base = re.sub(r"[^a-z0-9]+", "-", unicodedata.normalize("NFKD", name).lower()).strip("-")[:60] or "model"
        taken[name] = next(
            one for one in (base, *(f"{base}-{n}" for n in range(2, len(taken) + 3))) if one not in taken.values()
        )
    return taken


def write_outputs(issued: Mapping[str, list[Issued]], folder: Path, cache: Cache) -> None:
    """Write each forecast, by its file stem, as Zarr and .dat, and remove those of earlier runs that are outdated."""
    index = cache.path("outputs.json")
    before, now = json.loads(index.read_text()) if index.exists() else {}, {}
    for stem, windows in issued.items():
        files = {f"{stem}.zarr": windows}
        if windows[0].forecast.size > _MOST_DAT_BINS:
            warn(f"{stem} has more than {_MOST_DAT_BINS:,} bins, so it is written as Zarr alone")
        else:
            dates = [
                f"_{time_text(window.forecast.time.values[()]).replace(':', '')}" * (len(windows) > 1)
                for window in windows
            ]
            files |= {f"{stem}{date}.dat": [window] for date, window in zip(dates, windows, strict=True)}
        for name, parts in files.items():
            now[name] = digest([part.key for part in parts])
            if before.get(name) != now[name] or not (folder / name).exists():
                write_forecast(joined(parts), folder / name, overwrite=True)
    for name in before.keys() - now.keys():
        remove(folder / Path(name).name)
    with writing(index, overwrite=True) as scratch:
        scratch.write_text(json.dumps(now))
