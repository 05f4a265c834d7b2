"""The model that a catalog can bear: ETAS, fitted around the mainshock on the time before it, or Reasenberg-Jones."""

from typing import NamedTuple

import numpy as np
import polars as pl
import xarray as xr

from quakelazy.catalog.schema import Events
from quakelazy.errors import InputError
from quakelazy.grid.bins import with_edge_tolerance
from quakelazy.grid.cells import Grid
from quakelazy.grid.sphere import KM_PER_DEGREE, wrap_longitude
from quakelazy.grid.time import DAY
from quakelazy.models.aftershocks.mainshock import Mainshock
from quakelazy.models.aftershocks.reasenberg_jones import reasenberg_jones_model
from quakelazy.models.etas.fitting.fit import NOT_CONVERGED, fit_etas
from quakelazy.models.etas.fitting.period import FitPeriod
from quakelazy.models.etas.model import read_events
from quakelazy.models.etas.sequences.law import is_large
from quakelazy.notes import give, held_notes, warn

_FEWEST_EVENTS = 200
_ENOUGH_EVENTS = 2000
_MOST_EVENTS = 15_000  # mc is raised until there are no more, so that a fit takes seconds
_SHORTEST = 30 * DAY
_LEAST_REACH = 300.0  # km
_MOST_CELLS_ACROSS = 200
_STEPS = (0.02, 0.05, 0.1, 0.25, 0.5, 1.0, 2.0)  # degrees


class Surroundings(NamedTuple):
    """A box around a mainshock, and its complete events before it."""

    grid: Grid
    learning: FitPeriod
    events: Events


def default_model(frame: pl.DataFrame, mainshock: Mainshock, around: Surroundings | None) -> xr.Dataset:
    if around is None or not is_large(np.array(mainshock.mag), around.learning.mc):
        return reasenberg_jones_model()
    try:
        with held_notes() as notes:
            model = fit_etas(frame, around.grid, **around.learning._asdict())
    except InputError as error:
        reason, _, _ = str(error).partition(";")  # the remedy is for those who call the fit themselves
    else:
        if model["converged"]:
            give(notes)
            return model
        fault = next(note.values["fault"] for note in notes if note.kind == NOT_CONVERGED)
        reason = f"the ETAS fit has not converged: {fault}"
    warn("Reasenberg-Jones is used, since ETAS could not be fitted: {reason}", reason=reason)
    return reasenberg_jones_model()


def surroundings(frame: pl.DataFrame, mainshock: Mainshock) -> Surroundings | None:
    """The box grows until it holds enough events, or the whole catalog. None if that is too little to learn from."""
    events, completeness = read_events(frame, None)
    is_earlier = events.complete & (events.time < mainshock.time)
    events, completeness = events.take(is_earlier), completeness[is_earlier]
    found = None
    for reach in max(3 * mainshock.zone.radius, _LEAST_REACH) * 2.0 ** np.arange(8):
        grid = _box(events, mainshock, reach)
        inside = events.take(grid.locate(events.lat, events.lon)[0] >= 0)
        if len(inside.time) < _FEWEST_EVENTS:
            continue
        with held_notes():
            learning = FitPeriod.choose(events, grid, None, None, mainshock.time, None, completeness)
        used = inside.take((inside.time >= learning.t0) & (with_edge_tolerance(inside.mag) >= learning.mc))
        while len(used.time) > _MOST_EVENTS:
            learning = learning._replace(mc=round(learning.mc + 0.1, 2))
            used = used.take(with_edge_tolerance(used.mag) >= learning.mc)
        if len(used.time) >= _FEWEST_EVENTS and learning.t2 - learning.t0 >= _SHORTEST:
            found = Surroundings(grid, learning, used)
        if len(used.time) >= _ENOUGH_EVENTS or len(inside.time) == len(events.time):
            break
    return found


def _box(events: Events, mainshock: Mainshock, reach: float) -> Grid:
    """As far from the mainshock as `reach` km, but not beyond the catalog's events."""
    north = np.append(events.lat - mainshock.lat, 0.0)
    east = np.append(wrap_longitude(events.lon - mainshock.lon), 0.0)
    half_height = reach / KM_PER_DEGREE
    half_width = half_height / np.cos(np.radians(mainshock.lat))
    lat = mainshock.lat + np.clip([north.min(), north.max()], -half_height, half_height)
    lon = float(wrap_longitude(mainshock.lon)) + np.clip([east.min(), east.max()], -half_width, half_width)
    step = next(step for step in _STEPS if max(np.ptp(lat), np.ptp(lon)) <= _MOST_CELLS_ACROSS * step)
    south, north_edge = (step * (np.floor(lat / step) + np.arange(2))).round(2)
    west, east_edge = (step * (np.floor(lon / step) + np.arange(2))).round(2)
    sides = tuple(wrap_longitude(np.array([west, east_edge])).round(2)) if east_edge - west < 360 else (-180.0, 180.0)
    return Grid((south, min(north_edge, 90.0)), sides, step)
