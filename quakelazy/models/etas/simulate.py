"""Catalogs drawn from an ETAS model, a generation at a time and for many catalogs at once."""

from typing import NamedTuple

import dask
import numpy as np
import polars as pl
import xarray as xr
from scipy.special import exprel

from quakelazy.catalog.schema import SCHEMA, Catalog
from quakelazy.errors import InputError, check_count, check_seed
from quakelazy.graph import block_starts, even_chunks
from quakelazy.grid.bins import nudged
from quakelazy.grid.sphere import RADIUS_KM, displace, wrap_longitude
from quakelazy.grid.time import DAY, TimeLike, as_duration, as_period, as_time, is_duration
from quakelazy.models.etas.cascade import Cascade
from quakelazy.models.etas.count_kernels import FADED
from quakelazy.models.etas.magnitudes import MagnitudeLaw
from quakelazy.models.etas.model import Etas
from quakelazy.models.etas.offspring import Offspring
from quakelazy.models.etas.sources import in_days, lat_lon, points_at, positions
from quakelazy.models.etas.sums import direct_counts
from quakelazy.models.etas.triggering import Triggers
from quakelazy.results import Array

MOST_CATALOGS = 10_000_000
MOST_EVENTS = 200_000_000
_EVENTS_IN_TASK = 250_000
_MOST_IN_TASK = 20_000_000


class Drawn(NamedTuple):
    """Events before their magnitudes are drawn."""

    catalog: Array
    days: Array
    lat: Array
    lon: Array

    def take(self, which: Array) -> "Drawn":
        return Drawn(*(column[which] for column in self))

    @classmethod
    def joined(cls, parts: list["Drawn"]) -> "Drawn":
        return cls(*(np.concatenate(column) for column in zip(*parts, strict=True)))


def simulate_etas(
    model: xr.Dataset,
    events: Catalog | None,
    *,
    start: TimeLike,
    end: TimeLike,
    catalogs: int = 10_000,
    seed: int | None = None,
) -> pl.DataFrame:
    """Catalogs that continue `events` through a window, as an ETAS model has it.

    Each holds the region's events from the model's `mc`, with magnitudes rounded as the catalog rounds them. Events
    that fall outside the region have aftershocks too, but are not listed. The catalogs are drawn at the call, on the
    current Dask scheduler, and one seed gives the same ones on any.

    Parameters
    ----------
    model : xarray.Dataset
        From `fit_etas` or `etas_model`.
    events : polars.DataFrame or polars.LazyFrame or None
        The catalog, of which the events before `start` are used; None for no past events.
    start, end : str or datetime
        The window. `end` may be its length, such as "7D".
    catalogs : int
        How many to draw.
    seed : int, optional
        Fixes the random numbers.

    Returns
    -------
    polars.DataFrame
        `time`, `lat`, `lon`, `depth` (null), `mag` and `catalog`, numbered from 0; in order of catalog and time.
        An empty catalog has no row, so give `catalogs` to `catalog_forecast` too.

    Examples
    --------
    >>> grid = ql.Grid(lat=(33, 35), lon=(-118, -116))
    >>> values = dict(mu=1e-5, k0=2e-3, a=1.6, c=0.005, omega=0.05, tau=1000, d=0.3, gamma=1.0, rho=0.6)
    >>> model = ql.etas_model(grid, mc=3, b=1, **values)
    >>> shock = pl.DataFrame({"time": np.array(["2020-01-01T23"], "datetime64[us]"), "lat": 34, "lon": -117, "mag": 7})
    >>> week = ql.simulate_etas(model, shock, start="2020-01-02", end="7D", seed=0)
    >>> chance_of_m5 = week.filter(pl.col("mag") >= 5)["catalog"].n_unique() / 10_000
    >>> round(chance_of_m5, 1)
    0.1
    """
    etas = Etas.of(model)
    first, last = as_window(start, end)
    catalogs = check_count("catalogs", catalogs, most=MOST_CATALOGS)
    seed = check_seed(seed)
    history = etas.history_for(events, first, first)
    simulation = Simulation(etas, etas.law(history, first), etas.sources(history), first, last)

    in_each = simulation.most_expected()
    if in_each * catalogs > MOST_EVENTS or in_each > _MOST_IN_TASK:
        raise InputError(
            f"{catalogs:,} catalogs would hold about {in_each * catalogs:.2g} events, and the limits are "
            f"{MOST_EVENTS:,} in all and {_MOST_IN_TASK:,} in one; draw fewer, or use a shorter window or a higher mc"
        )
    sizes = even_chunks(catalogs, max(int(_EVENTS_IN_TASK / max(in_each, 1)), 1))
    seeds = np.random.SeedSequence(seed).spawn(len(sizes))
    shared = dask.delayed(simulation, traverse=False)
    batches = dask.compute(*(shared.draw(size, one) for size, one in zip(sizes, seeds, strict=True)))
    first_numbers = block_starts(sizes)[:-1]
    return pl.concat(
        _frame(drawn, mag, number, first, last) for (drawn, mag), number in zip(batches, first_numbers, strict=True)
    )


def as_window(start: object, end: object) -> tuple[np.datetime64, np.datetime64]:
    return as_period(start, as_duration("end", end).after(as_time("start", start)) if is_duration(end) else end)


def _frame(drawn: Drawn, mag: Array, first_catalog: int, start: np.datetime64, end: np.datetime64) -> pl.DataFrame:
    microsecond = np.timedelta64(1, "us")
    elapsed = ((drawn.days - in_days(start)) * (DAY / microsecond)).astype(np.int64) * microsecond
    columns = {"time": np.clip(start + elapsed, start, end - microsecond), "lat": drawn.lat, "lon": drawn.lon}
    return pl.DataFrame(columns).with_columns(
        depth=pl.lit(None, SCHEMA["depth"]), mag=pl.Series(mag), catalog=pl.Series(drawn.catalog + first_catalog)
    )


class Simulation:
    def __init__(self, etas: Etas, law: MagnitudeLaw, past: Array, start: np.datetime64, end: np.datetime64) -> None:
        self._etas = etas
        self._law = law
        self._past = past
        self._start = float(in_days(start))
        self._end = float(in_days(end))
        self._background = etas.background_per_day * (self._end - self._start)

    def most_expected(self) -> float:
        """A bound on the mean size of a catalog: as if all first events had the whole window for their descendants."""
        length = self._end - self._start
        offspring = Offspring(self._law, self._etas.ranges).sources(self._etas.coefficients)
        direct, later = Cascade(offspring, length).weights(length)[0]
        return float(
            (self._background + direct_counts(self._past, self._start, self._end).sum()) * (1 + later / direct)
        )

    def draw(self, catalogs: int, seed: np.random.SeedSequence) -> tuple[Drawn, Array]:
        """The listed events of so many catalogs, and their magnitudes."""
        etas = self._etas
        rng = np.random.default_rng(seed)
        generation = self._first_generation(catalogs, rng)
        generations = [generation]
        magnitudes = []
        while len(generation.days):
            magnitudes.append(self._law.draw(len(generation.days), rng))
            points = points_at(generation.days, generation.lat, generation.lon)
            sources = Triggers(points, magnitudes[-1], etas.mc, etas.ranges).sources(etas.coefficients)
            parent, days = self._aftershock_times(sources, 1, rng)
            generation = _around(sources[parent], generation.catalog[parent], days, rng)
            generations.append(generation)
        drawn = Drawn.joined(generations)
        mag = np.concatenate([np.empty(0), *magnitudes])
        listed = np.flatnonzero((etas.grid.locate(drawn.lat, drawn.lon)[0] >= 0) & (nudged(mag) >= etas.mc))
        listed = listed[np.lexsort((drawn.days[listed], drawn.catalog[listed]))]
        return drawn.take(listed), mag[listed]

    def _first_generation(self, catalogs: int, rng: np.random.Generator) -> Drawn:
        """The catalogs share their past, so its aftershocks are drawn once for all, and then dealt out."""
        parent, days = self._aftershock_times(self._past, catalogs, rng)
        aftershocks = _around(self._past[parent], rng.integers(catalogs, size=len(days)), days, rng)

        kernels = self._etas.background.kernels
        parent = np.repeat(
            np.arange(len(kernels)), rng.poisson(catalogs * self._background * np.exp(kernels["log_rate"]))
        )
        smoothed = _around(kernels[parent], *self._any_time(len(parent), catalogs, rng), rng)

        count = rng.poisson(catalogs * self._background * self._etas.background.uniform_share)
        even = Drawn(*self._any_time(count, catalogs, rng), *self._anywhere(count, rng))
        return Drawn.joined([aftershocks, smoothed, even])

    def _any_time(self, count: int, catalogs: int, rng: np.random.Generator) -> tuple[Array, Array]:
        return rng.integers(catalogs, size=count), rng.uniform(self._start, self._end, count)

    def _anywhere(self, count: int, rng: np.random.Generator) -> tuple[Array, Array]:
        grid = self._etas.grid
        areas = (grid.area * grid.region).ravel()
        row, col = np.unravel_index(rng.choice(len(areas), count, p=areas / areas.sum()), grid.shape)
        dlat, dlon = grid.step
        south, north = (np.sin(np.radians(grid.lat[row] + side * dlat / 2)) for side in (-1, 1))
        lon = grid.lon[col] + dlon * rng.uniform(-0.5, 0.5, count)
        return np.degrees(np.arcsin(rng.uniform(south, north))), wrap_longitude(lon)

    def _aftershock_times(self, sources: Array, copies: int, rng: np.random.Generator) -> tuple[Array, Array]:
        """Each aftershock's source and time: drawn from Omori's law without its taper, and then thinned by that."""
        begins = np.maximum(self._start, sources["time"])
        age = begins - sources["time"]
        low = age + sources["c"]
        log_range = np.log1p(np.clip(self._end - begins, 0, FADED / sources["decay"]) / low)
        power = -sources["omega"] * log_range
        mean = (
            np.exp(sources["log_rate"] - sources["decay"] * age) * low ** -sources["omega"] * log_range * exprel(power)
        )
        if copies * mean.sum() > 5 * _MOST_IN_TASK:
            raise InputError("a simulated sequence grew beyond what memory holds; use a lower corner or a higher mc")
        parent = np.repeat(np.arange(len(sources)), rng.poisson(copies * mean))

        power = np.where(power == 0, np.finfo(float).eps, power)[parent]
        fraction = np.log1p(rng.random(len(parent)) * np.expm1(power)) / power
        wait = low[parent] * np.expm1(fraction * log_range[parent])
        kept = rng.exponential(size=len(parent)) > sources["decay"][parent] * wait
        return parent[kept], (begins[parent] + wait)[kept]


def _around(sources: Array, catalog: Array, days: Array, rng: np.random.Generator) -> Drawn:
    """One event from each source's kernel. What the plane would put beyond the antipode is lost."""
    log_ratio = np.minimum(rng.exponential(size=len(sources)) / sources["rho"], 100.0)
    turn = rng.uniform(0, 2 * np.pi, len(sources))
    offset = np.sqrt(sources["spread"] * np.expm1(log_ratio)) * np.exp(1j * turn)  # east + i north
    # Stretch the circle along the ellipse's axis, and shrink it as much across.
    stretch = sources["stretch_east"] + 1j * sources["stretch_northeast"]
    mean_scale = np.sqrt((np.sqrt(1 + np.abs(stretch) ** 2) + 1) / 2)
    offset = mean_scale * offset + stretch / (2 * mean_scale) * offset.conj()

    half_chord = np.abs(offset) / (2 * RADIUS_KM)
    km = 2 * RADIUS_KM * np.arcsin(np.minimum(half_chord, 1.0))
    lat, lon = displace(*lat_lon(positions(sources)), km, np.arctan2(offset.real, offset.imag))
    return Drawn(catalog, days, lat, lon).take(half_chord < 1)
