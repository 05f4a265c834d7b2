"""ETAS: San Jacinto's fit and scores, ten times the events, a day's catalogs and ten years of daily maps.

Each is set beside the plain NumPy version in tests/literal_etas.py, which is timed on a part and scaled up.
"""

import time
import warnings
from collections.abc import Callable
from typing import NamedTuple, TypeVar
from unittest import mock

import numpy as np
import pandas as pd
import polars as pl
import xarray as xr

import quakelazy as ql
from benchmarks.aftershock_cases import CASES
from benchmarks.harness import CALIFORNIA, isolated
from quakelazy.models.etas.kernels import sums
from tests import literal_etas as literal
from tests.models.etas import cases

SAN_JACINTO = ql.Grid((33, 34), (-117, -116))
AREA = SAN_JACINTO.area.sum()
RELM = ql.Grid.named("relm")
_Value = TypeVar("_Value")


class Cost(NamedTuple):
    seconds: float
    cpu: float

    def __str__(self) -> str:
        return f"{self.seconds:.1f} s ({self.cpu:.1f} s of CPU)"

    def beside(self, plain_cpu: float) -> str:
        return f"{self}; plain NumPy {plain_cpu:,.0f} s of CPU, {plain_cpu / self.cpu:,.0f} times as much"


def timed(function: Callable[[], _Value]) -> tuple[_Value, Cost]:
    wall, cpu = time.perf_counter(), time.process_time()
    value = function()
    return value, Cost(time.perf_counter() - wall, time.process_time() - cpu)


def warm_up() -> None:
    """Compile the kernels, or load them, outside the timings."""
    warnings.simplefilter("ignore", ql.InputWarning)
    model = ql.fit_etas(cases.catalog(), cases.GRID, t0="2000", t1="2001", t2="2003", mc=3, form="plain")
    ql.etas_likelihood(model, cases.catalog(), start="2003", end="2004")
    ql.etas_forecast(model, cases.catalog(), start="2003", end="1D").compute()


def one_plain_pass(shocks: literal.Shocks, start: str, end: str) -> float:
    """CPU seconds for the likelihood over all pairs, without its gradient."""
    targets = shocks.take((shocks.day >= literal.days(start)) & (shocks.day < literal.days(end)))
    some = targets.take(slice(None, None, len(targets.day) // 100))
    _, cost = timed(lambda: literal.rates(cases.SAN_JACINTO, shocks, some, AREA))
    return cost.cpu * len(targets.day) / len(some.day)


def print_scores(name: str, model: xr.Dataset, events: pl.DataFrame) -> None:
    score = ql.etas_likelihood(model, events, start="2016", end="2018")
    print(f"  2016-2017, {name}:", *(f"{part} {float(score[part]):.4f}" for part in ("temporal", "spatial", "total")))


def salton_sea() -> None:
    case = CASES["Salton Sea"]._replace(times="2008 2009 2016 2018")
    events = case.events()
    model, cost = timed(lambda: case.fit(events))
    print(f"Salton Sea, {int(model.observed):,} events: {cost}")
    print_scores("fitted", model, events)


def san_jacinto() -> tuple[xr.Dataset, pl.DataFrame]:
    events = CASES["San Jacinto"]._replace(times="2008 2009 2016 2018").events()
    model, cost = timed(lambda: ql.fit_etas(events, SAN_JACINTO, t0="2008", t1="2009", t2="2016", mc=1.0))
    one_pass = one_plain_pass(literal.Shocks.of(events, 1.0), "2009", "2016")
    print(f"San Jacinto, {int(model.observed):,} events: {cost}, as much as {cost.cpu / one_pass:.1f} plain passes")
    print_scores("the benchmark's", ql.etas_model(SAN_JACINTO, mc=1.0, **cases.SAN_JACINTO), events)
    print_scores("fitted", model, events)
    return model, events


def fit_simulated(events: pl.DataFrame, end: str) -> tuple[xr.Dataset, Cost]:
    warm_up()
    return timed(lambda: ql.fit_etas(events, SAN_JACINTO, t0="2016", t1="2017", t2=end, mc=1.0, form="extended"))


def ten_times(model: xr.Dataset) -> None:
    events = ql.simulate_etas(model, None, start="2016", end="2087", catalogs=1, seed=0)
    _, small = fit_simulated(events, "2024")
    run = isolated(fit_simulated, events, "2087")
    fitted, large = run.value
    print(f"{int(fitted.observed):,} simulated events: {large}, {run.megabytes:,.0f} MB")
    print(f"  {large.cpu / small.cpu:.1f} times the CPU of the first tenth of them")
    print(f"  as much as {large.cpu / one_plain_pass(literal.Shocks.of(events, 1.0), '2017', '2087'):.2f} plain passes")

    # The last four months, with all the events before them as their history.
    def total(most_exact: int, tolerance: float) -> float:
        with mock.patch.multiple(sums, MOST_EXACT_PAIRS=most_exact, SCORING_TOLERANCE=tolerance):
            return float(ql.etas_likelihood(fitted, events, start="2086-09", end="2087").total)

    exact = total(10**18, 0.0)
    for name, tolerance in {"scoring": sums.SCORING_TOLERANCE, "fitting": sums.FITTING_TOLERANCE}.items():
        print(f"  in {name}, {total(0, tolerance) - exact:+.0e} nats an event from the sum over all pairs")


def one_day(model: xr.Dataset, events: pl.DataFrame) -> None:
    _, cost = timed(lambda: ql.simulate_etas(model, events, start="2016-06-11", end="1D", seed=0))
    start = literal.days("2016-06-11")  # the day after an M 5.2 earthquake
    shocks = literal.Shocks.of(events, 1.0)
    past = shocks.take(shocks.day < start)
    rng = np.random.default_rng(0)
    box = (33, 34, -117, -116)
    _, plain = timed(lambda: [literal.simulate(cases.SAN_JACINTO, past, start, start + 1, box, rng) for _ in range(10)])
    print(f"10,000 catalogs of one day: {cost.beside(plain.cpu * 1000)}")


def daily_maps() -> None:
    events = ql.read_catalog(CALIFORNIA).filter(pl.col("time").dt.year() >= 1975)
    model = ql.fit_etas(events, RELM, t0="1975", t1="1981", t2="2001", mc=3.0)
    days = pd.date_range("2001-01-01", "2010-12-31")
    _, cost = timed(lambda: ql.etas_forecast(model, events, start=days, end="1D", mag=(4.95, 4.95, 1)).compute())
    # The plain version takes each cell's centre alone, and leaves out the later generations.
    values = {name: float(model[name]) for name in cases.SAN_JACINTO}
    start = literal.days("2006-01-01")
    square = ql.Grid((35, 36), (-119, -118))
    _, plain = timed(lambda: literal.direct_map(values, literal.Shocks.of(events, 3.0), start, start + 1, square, 1))
    print(f"{len(days):,} daily maps of California: {cost.beside(plain.cpu * RELM.region.sum() / 100 * len(days))}")


def main() -> None:
    warm_up()
    model, events = san_jacinto()
    salton_sea()
    one_day(model, events)
    daily_maps()
    ten_times(model)


if __name__ == "__main__":
    main()
