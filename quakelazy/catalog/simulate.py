"""A seeded ETAS-style catalog: background events on faults, Omori aftershocks, Gutenberg-Richter sizes."""

from typing import NamedTuple

import numpy as np
import polars as pl

from quakelazy.catalog.checks import check_catalog, in_memory
from quakelazy.catalog.schema import Catalog, numbers
from quakelazy.errors import InputError, check_count, check_number, check_seed
from quakelazy.grid.cells import Grid, check_grid
from quakelazy.grid.sphere import KM_PER_DEGREE, displace
from quakelazy.grid.time import DAY, TimeLike, as_period
from quakelazy.results import Array

_FAULTS = 14
_OMORI_C_DAYS, _OMORI_P = 0.01, 1.2
_PRODUCTIVITY = 0.8  # aftershocks grow as 10**(0.8 b M)
_LARGEST = 9.0
_LONGEST_RUPTURE_KM = 100.0


class _Shocks(NamedTuple):
    day: Array
    lat: Array
    lon: Array
    mag: Array


def simulate_catalog(
    count: int,
    *,
    grid: Grid | None = None,
    sources: Catalog | None = None,
    start: TimeLike = "1970-01-01",
    end: TimeLike = "2020-01-01",
    mc: float = 3.0,
    b: float = 1.0,
    branching: float = 0.5,
    scatter: float = 10.0,
    seed: int | None = None,
) -> pl.DataFrame:
    """Simulate a clustered catalog, for demonstrations and benchmarks. It is no fitted model.

    Background events lie around faults or given epicentres. Aftershocks follow Omori's law (c = 0.01 days, p = 1.2) and
    grow in number as 10**(0.8 b M). Events near the edge of the grid can fall outside it.

    Parameters
    ----------
    count : int
        The exact number of events.
    grid : Grid, optional
        Where to draw random faults; by default in the RELM region.
    sources : polars.DataFrame or polars.LazyFrame, optional
        A catalog whose epicentres take the place of the faults.
    start, end : str or datetime
        The period.
    mc : float
        The least magnitude. Magnitudes are not rounded, and end at 9.
    b : float
        The Gutenberg-Richter b-value.
    branching : float
        The mean number of an event's direct aftershocks, up to 0.95.
    scatter : float
        How far background events scatter around their faults, in km.
    seed : int, optional
        The same seed gives the same catalog.

    Returns
    -------
    polars.DataFrame
        `time`, `lat`, `lon`, `depth` and `mag`, in time order.

    Examples
    --------
    >>> events = ql.simulate_catalog(1000, seed=1)
    >>> events.height, events.columns
    (1000, ['time', 'lat', 'lon', 'depth', 'mag'])
    """
    count = check_count("count", count)
    random = np.random.default_rng(check_seed(seed))
    first, last = as_period(start, end)
    mc = check_number("mc", mc, most=_LARGEST - 0.1)
    b = check_number("b", b, above=0)
    branching = check_number("branching", branching, least=0, most=0.95)
    scatter = check_number("scatter", scatter, least=0)
    days = (last - first) / DAY
    anchors = _faults(check_grid(grid or Grid.named("relm")), random) if sources is None else _epicentres(sources)
    parts: list[_Shocks] = []
    while (made := sum(len(part.day) for part in parts)) < count:
        size = int((count - made) * (1 - branching)) + 1
        lat, lon = anchors[:, random.integers(anchors.shape[1], size=size)]
        lat, lon = displace(lat, lon, random.rayleigh(scatter, size), random.uniform(0, 2 * np.pi, size))
        parts.append(_Shocks(random.uniform(0, days, size), lat, lon, _sizes(random, size, mc, b)))
        while len(parts[-1].day):
            parts.append(_aftershocks(random, parts[-1], mc, b, branching, days))
    day, lat, lon, mag = (np.concatenate(column) for column in zip(*parts, strict=True))
    order = np.argsort(day)
    if made > count:
        order = np.delete(order, random.choice(made, made - count, replace=False))
    return pl.DataFrame({
        "time": first + (day[order] * 86_400e6).astype("timedelta64[us]"),
        "lat": lat[order],
        "lon": lon[order],
        "depth": random.gamma(4, 2, count).round(2),
        "mag": mag[order],
    })  # fmt: skip


def _epicentres(sources: Catalog) -> Array:
    sources = check_catalog(sources, ["lat", "lon"])
    frame = in_memory(sources.select("lat", "lon").drop_nulls(), [])
    if not frame.height:
        raise InputError("sources has no epicentres; give a catalog with events")
    return np.stack([numbers(frame, "lat"), numbers(frame, "lon")])


def _faults(grid: Grid, random: np.random.Generator) -> Array:
    """Points along curved faults of one general strike, patchy as real ones are."""
    row, col = np.unravel_index(random.choice(np.flatnonzero(grid.region), _FAULTS), grid.shape)
    extent = KM_PER_DEGREE * min(np.multiply(grid.shape, grid.step))
    along = random.beta(2, 2, (_FAULTS, 40)).repeat(random.geometric(0.1, 40), axis=1) - 0.5
    km = (along + random.normal(0, 0.01, along.shape)) * extent * random.uniform(0.1, 0.6, (_FAULTS, 1))
    bearing = random.normal(-0.7, 0.35, (_FAULTS, 1)) + along * random.normal(0, 0.5, (_FAULTS, 1))
    points = np.stack(displace(grid.lat[row, None], grid.lon[col, None], km, bearing)).reshape(2, -1)
    inside = grid.locate(*points)[0] >= 0
    return points[:, inside] if inside.any() else np.stack([grid.lat[row], grid.lon[col]])


def _sizes(random: np.random.Generator, count: int, mc: float, b: float) -> Array:
    return mc - np.log10(1 - random.random(count) * (1 - 10 ** (-b * (_LARGEST - mc)))) / b


def _aftershocks(
    random: np.random.Generator, parents: _Shocks, mc: float, b: float, branching: float, days: float
) -> _Shocks:
    rest = 1 - _PRODUCTIVITY
    span = b * (_LARGEST - mc)
    mean_growth = (1 - 10 ** (-rest * span)) / rest / (1 - 10**-span)
    expected = branching / mean_growth * 10 ** (_PRODUCTIVITY * b * (parents.mag - mc))
    parent = np.repeat(np.arange(len(expected)), random.poisson(expected))
    day = parents.day[parent] + _OMORI_C_DAYS * random.pareto(_OMORI_P - 1, len(parent))
    parent, day = parent[day < days], day[day < days]
    rupture = 0.5 + np.minimum(0.01 * 10 ** (0.5 * parents.mag[parent]), _LONGEST_RUPTURE_KM)
    km = rupture * np.sqrt(np.minimum(random.pareto(1.5, len(parent)), 25))
    lat, lon = displace(parents.lat[parent], parents.lon[parent], km, random.uniform(0, 2 * np.pi, len(parent)))
    return _Shocks(day, lat, lon, _sizes(random, len(parent), mc, b))
