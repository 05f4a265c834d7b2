"""How often the verdicts are wrong, on catalogs whose true forecast is known.

python -m benchmarks.verdicts [CATALOGS [SEED]] prints the tables of docs/verdicts.md. For speed it calls the tests'
arithmetic on bare arrays; tests/verdicts/test_study.py checks that `ql.evaluate` finds the same.
"""

import functools
import sys
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
import polars as pl
import xarray as xr
from scipy import ndimage, optimize, stats

import quakelazy as ql
from quakelazy.catalog.checks import event_arrays
from quakelazy.catalog.schema import Events
from quakelazy.evaluation.sequences.gain import gain_limits
from quakelazy.evaluation.sequences.grouping import FEWEST_SEQUENCES, Sequences, group
from quakelazy.evaluation.sequences.magnitude import magnitude_test
from quakelazy.evaluation.sequences.number import number_p_value
from quakelazy.evaluation.sequences.place import Areas, LogRates, place_test
from quakelazy.evaluation.shared.simulation import Draws
from quakelazy.grid.time import DAY
from quakelazy.results import Array
from quakelazy.verdicts.words import corrected

LEVEL = 0.05
SIMULATIONS = 1200  # fewer than `ql.evaluate` draws, which leaves the level as it is
START = np.datetime64("2000-01-01", "us")
EDGES = 4.95 + 0.1 * np.arange(41)
WIDE = ql.Grid((30, 40), (130, 140), 0.25)
SMALL = ql.Grid((34, 36), (134, 136), 0.1)
_FLOOR = 1e-4  # the share of a counted map that is spread evenly, for cells that the count missed


class Forecast(NamedTuple):
    total: float
    cells: Array  # shares
    magnitudes: Array  # shares

    def log_rates(self, cell: Array, mag: Array) -> Array:
        return np.log(self.total * self.cells.ravel()[cell] * self.magnitudes[mag])


class World(NamedTuple):
    """A true forecast, and catalogs that come from it."""

    grid: ql.Grid
    days: int
    truth: Forecast
    catalogs: Iterator[Events]


class Targets(NamedTuple):
    cell: Array
    mag: Array
    sequences: Sequences

    @classmethod
    def of(cls, events: Events, world: World) -> "Targets":
        cell = _cells(events, world.grid)
        sequences = group(events, cell, START, START + world.days * DAY)
        return cls(cell, np.searchsorted(EDGES, events.mag, "right") - 1, sequences)


def _cells(events: Events, grid: ql.Grid) -> Array:
    row, col = grid.locate(events.lat, events.lon)
    return np.where(row >= 0, row * grid.shape[1] + col, -1)


def _law(b: float, m_max: float | None = None) -> Array:
    return ql.gutenberg_richter((4.95, 8.95, 0.1), b=b, m_max=m_max).values


def _field(grid: ql.Grid, random: np.random.Generator) -> Array:
    """Normal numbers of unit variance, which are alike over a few cells."""
    field = ndimage.gaussian_filter(random.normal(size=grid.shape), 1.5)
    return field / field.std()


def _shares(weights: Array) -> Array:
    return weights / weights.sum()


def clustered(
    targets: int,
    random: np.random.Generator,
    *,
    mean_size: float = 1,
    heavy: bool = False,
    dense: bool = False,
    copies: bool = False,
) -> World:
    """Sequences at one place each, whose delays follow Omori's law.

    Their sizes are geometric, or with `heavy` have a power-law tail without a variance. With `copies` their
    magnitudes are all the same.
    """
    grid = SMALL if dense else WIDE
    days = 365 if dense else 3650
    truth = Forecast(targets, _shares(np.exp(1.5 * _field(grid, random))), _law(1))
    sizes = np.arange(1, 1001)
    chances = _shares(sizes**-2.2 if heavy else stats.geom.pmf(sizes, 1 / mean_size))

    def catalog() -> Events:
        count = random.poisson(targets / (chances @ sizes))
        first = np.repeat(np.arange(count), random.choice(sizes, count, p=chances))
        row, col = np.unravel_index(random.choice(truth.cells.size, count, p=truth.cells.ravel()), grid.shape)
        lat = grid.lat[row] + grid.step[0] * random.uniform(-0.49, 0.49, count)
        lon = grid.lon[col] + grid.step[1] * random.uniform(-0.49, 0.49, count)
        # Delays of up to 100 days, wrapped round the period so that the expected number stays exact.
        day = (random.uniform(0, days, count)[first] + 10 ** random.uniform(-2, 2, len(first))) % days
        mag = 4.95 + random.exponential(np.log10(np.e), len(first))
        return Events(
            START + (day * 86_400e6).astype("timedelta64[us]"), lat[first], lon[first], mag[first] if copies else mag
        )

    return World(grid, days, truth, iter(catalog, None))


def simulated(targets: int, random: np.random.Generator, *, mc: float, branching: float) -> World:
    """Decades cut from long runs of `simulate_catalog`, so that each also holds aftershocks of earlier ones."""
    days = 3650
    row, col = np.unravel_index(
        random.choice(WIDE.area.size, 300, p=_shares(np.exp(2 * _field(WIDE, random))).ravel()), WIDE.shape
    )
    sources = pl.DataFrame({"lat": WIDE.lat[row], "lon": WIDE.lon[col]})
    per_decade = targets * 10 ** (4.95 - mc)
    decades = int(min(1_000_000 / per_decade, 700))

    def run() -> Events:
        events = ql.simulate_catalog(
            round(per_decade * decades), sources=sources, start=START, end=START + decades * days * DAY,
            mc=mc, branching=branching, scatter=20, seed=int(random.integers(2**53)),
        )  # fmt: skip
        found = event_arrays(events.filter(pl.col("mag") >= EDGES[0]))
        return found.take(_cells(found, WIDE) >= 0)

    def catalogs() -> Iterator[Events]:
        while True:
            events = run()
            decade = (events.time - START) // (days * DAY)
            for number in range(1, decades):  # the first has no past
                own = events.take(decade == number)
                yield own._replace(time=own.time - number * days * DAY)

    runs = max(2, round(1_000_000 / (targets * decades)))
    counts = sum(np.bincount(_cells(run(), WIDE), minlength=WIDE.area.size) for _ in range(runs)).reshape(WIDE.shape)
    cells = (1 - _FLOOR) * _shares(counts) + _FLOOR / counts.size
    return World(WIDE, days, Forecast(counts.sum() / (runs * decades), cells, _law(1, m_max=9)), catalogs())


WORLDS: dict[str, Callable[[int, np.random.Generator], World]] = {
    "independent": clustered,
    "independent, dense": functools.partial(clustered, dense=True),
    "mean size 2": functools.partial(clustered, mean_size=2),
    "mean size 2, dense": functools.partial(clustered, mean_size=2, dense=True),
    "mean size 4, one magnitude": functools.partial(clustered, mean_size=4, copies=True),
    "power-law sizes": functools.partial(clustered, heavy=True),
    "`simulate_catalog`": functools.partial(simulated, mc=3.95, branching=0.5),
    "`simulate_catalog`, from M 4.95": functools.partial(simulated, mc=4.95, branching=0.5),
    "`simulate_catalog`, branching 0.8": functools.partial(simulated, mc=3.95, branching=0.8),
}


class Judge:
    """The tests on sequences for one forecast."""

    def __init__(self, forecast: Forecast, grid: ql.Grid, simulations: int = SIMULATIONS) -> None:
        self.forecast = forecast
        self._simulations = simulations
        self._cell_areas = np.cos(np.radians(grid.lat))[:, None]
        self._areas = Areas.of(forecast.cells)

    def p_values(self, targets: Targets, seed: int) -> list[float]:
        """Of number, place and magnitude."""
        forecast = self.forecast
        sequences = targets.sequences
        number = number_p_value(sequences, forecast.total)
        if len(sequences.sizes) < FEWEST_SEQUENCES:
            return [number, np.nan, np.nan]
        log_rates = LogRates.of(forecast.total * forecast.cells, self._cell_areas, targets.cell)
        place = place_test(sequences, log_rates, self._areas, targets.cell, Draws(seed, 0, self._simulations))
        _, magnitude = magnitude_test(sequences, forecast.magnitudes, targets.mag)
        return [number, place.p_value, magnitude]

    def rejects(self, targets: Targets, seed: int) -> bool:
        p_values = self.p_values(targets, seed)
        return any(corrected(p_value, len(p_values)) < LEVEL for p_value in p_values)


def winner(forecast: Forecast, other: Forecast, targets: Targets) -> int:
    if len(targets.sequences.sizes) < FEWEST_SEQUENCES:
        return 0
    ratios = forecast.log_rates(targets.cell, targets.mag) - other.log_rates(targets.cell, targets.mag)
    lower, upper = gain_limits(targets.sequences, ratios, forecast.total - other.total, LEVEL)
    return int(lower > 0) - int(upper < 0)


def equal_pairs(truth: Forecast, grid: ql.Grid, random: np.random.Generator) -> dict[str, tuple[Forecast, Forecast]]:
    """Different forecasts with the same expected log-likelihood."""

    def with_map(weights: Array) -> Forecast:
        return truth._replace(cells=_shares(weights))

    def score(forecast: Forecast) -> float:
        return truth.total * (np.log(forecast.total) + (truth.cells * np.log(forecast.cells)).sum()) - forecast.total

    def pair(
        first: Forecast, family: Callable[[float], Forecast], low: float, high: float
    ) -> tuple[Forecast, Forecast]:
        return first, family(optimize.brentq(lambda x: score(family(x)) - score(first), low, high))

    errors = _field(grid, random)
    noisy = with_map(truth.cells * np.exp(0.7 * _field(grid, random)))
    return {
        "maps": pair(noisy, lambda x: with_map(truth.cells * np.exp(x * errors)), 0, 5),
        "smooth, sharp": pair(with_map(truth.cells**0.5), lambda x: with_map(truth.cells**x), 1, 5),
        "high, low": pair(
            truth._replace(total=1.5 * truth.total), lambda x: truth._replace(total=x * truth.total), 0.1, 1
        ),
    }


def _classical_rejection(world: World, targets: Targets, seed: int) -> bool:
    rates = xr.DataArray(world.truth.total * world.truth.cells[..., None], dims=("lat", "lon", "mag"))
    counts = rates.copy(data=np.bincount(targets.cell, minlength=rates.size).reshape(rates.shape))
    number = ql.n_test(rates, counts)
    place = ql.s_test(rates, counts, simulations=200, seed=seed)
    return bool(min(number.delta1, number.delta2) < LEVEL / 2 or place.quantile_score < LEVEL)


def study(name: str, targets: int, catalogs: int, seed: int, for_power: int) -> dict[str, float]:
    """The share of catalogs with each outcome. Power needs less precision, and takes the first `for_power`."""
    random = np.random.default_rng([seed, targets, list(WORLDS).index(name)])
    world = WORLDS[name](targets, random)
    truth = world.truth
    wrong = {
        "wrong map": truth._replace(cells=truth.cells[::-1, ::-1] * 0.99 + 0.01 / truth.cells.size),
        "flat map": truth._replace(cells=_shares(world.grid.area)),
        "rate × 3": truth._replace(total=3 * truth.total),
        "rate / 3": truth._replace(total=truth.total / 3),
        "b = 0.7": truth._replace(magnitudes=_law(0.7)),
    }
    true_judge = Judge(truth, world.grid)
    judges = {fault: Judge(forecast, world.grid) for fault, forecast in wrong.items()}
    pairs = equal_pairs(truth, world.grid, random)
    rows = []
    for number in range(catalogs):
        found = Targets.of(next(world.catalogs), world)
        rejected = true_judge.rejects(found, number)
        row = {
            "sequences": len(found.sequences.sizes),
            "rejected": rejected,
            "too few": not rejected and found.sequences.effective < FEWEST_SEQUENCES,
            **{f"winner: {kind}": winner(*pair, found) != 0 for kind, pair in pairs.items()},
        }
        if number < for_power:
            row["N or S fails"] = _classical_rejection(world, found, number)
            row |= {fault: judge.rejects(found, number) for fault, judge in judges.items()}
            row["beats wrong map"] = winner(truth, wrong["wrong map"], found) == 1
        rows.append(row)
    return {key: float(np.mean([row[key] for row in rows if key in row])) for key in rows[0]}


_SIZE = (
    "sequences",
    "N or S fails",
    "rejected",
    "too few",
    "winner: maps",
    "winner: smooth, sharp",
    "winner: high, low",
)


def main(catalogs: int = 1000, seed: int = 2026) -> None:
    found = {
        (name, targets): study(name, targets, catalogs, seed, for_power=catalogs // 10)
        for name in WORLDS
        for targets in (30, 100, 1000)
    }
    power = [key for key in next(iter(found.values())) if key not in _SIZE]
    for columns in (_SIZE, power):
        print(f"\n| Catalogs | Targets | {' | '.join(columns)} |\n{'|---' * (len(columns) + 2)}|")
        for (name, targets), row in found.items():
            cells = " | ".join(_text(key, row[key]) for key in columns)
            print(f"| {name} | {targets:,} | {cells} |")


def _text(column: str, value: float) -> str:
    if column == "sequences":
        return f"{value:.0f}"
    is_error_rate = column == "rejected" or column.startswith("winner")
    return f"{100 * value:.{1 if is_error_rate else 0}f}"


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
