"""One ETAS fit of a million simulated events: its time and peak memory. An argument gives another number."""

import sys

import numpy as np
import polars as pl

import quakelazy as ql
from benchmarks.etas import SAN_JACINTO, Cost, timed, warm_up
from benchmarks.harness import isolated
from tests.models.etas import cases

_FEWEST_A_YEAR = 2000  # events; the mean is about 2,800


def fit(events: pl.DataFrame) -> tuple[str, Cost]:
    warm_up()
    period = {"t0": "2000", "t1": "2001", "t2": events["time"].to_numpy()[-1] + np.timedelta64(1, "us")}
    model, cost = timed(lambda: ql.fit_etas(events, SAN_JACINTO, **period, mc=1.0))
    outcome = f"{model.attrs['form']} form, {model.attrs['turns']} turns, converged: {bool(model.converged)}"
    return f"{int(model.observed):,} events ({outcome}; a = {float(model.a):.3f})", cost


def main() -> None:
    count = int(sys.argv[1]) if len(sys.argv) > 1 else 10**6
    truth = ql.etas_model(SAN_JACINTO, mc=1.0, corner=7.0, **cases.SAN_JACINTO)
    end = str(2002 + count // _FEWEST_A_YEAR)
    events = ql.simulate_etas(truth, None, start="2000", end=end, catalogs=1, seed=0)
    lead_in = events.filter(pl.col("time").dt.year() < 2001).height
    run = isolated(fit, events.head(lead_in + count))
    fitted, cost = run.value
    print(f"{fitted}: {cost}, {run.megabytes:,.0f} MB; the true a is {float(truth.a):.3f}")


if __name__ == "__main__":
    main()
