"""Aftershock forecasts after the real mainshocks of every catalog, beside Bayesian Reasenberg-Jones.

    python -m benchmarks.aftershocks [FIGURE]

Each catalog is fitted once, on earlier years. Forecasts start an hour, a day and a week after each mainshock, and
count the events from mc in its zone. ETAS is scored with the settings that do best on the other groups of catalogs.
"""

import sys
import warnings
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import polars as pl
import xarray as xr
from matplotlib.figure import Figure

import quakelazy as ql
from benchmarks.aftershock_cases import CASES, Case, in_zone
from quakelazy.catalog.checks import event_arrays
from quakelazy.catalog.schema import Events
from quakelazy.grid.time import DAY
from quakelazy.models.aftershocks.forecast import with_room_for
from quakelazy.models.aftershocks.mainshock import Mainshock
from quakelazy.models.aftershocks.reasenberg_jones import ReasenbergJones
from quakelazy.models.etas.forecasting.chances import CompletePeriod
from quakelazy.models.etas.forecasting.counting import Counting
from quakelazy.models.etas.model import Etas
from quakelazy.models.etas.past import Past
from quakelazy.plot.style import BLUE, GREY, VERMILION

CATALOGS = 1000
ISSUES = {"1 hour": DAY // 24, "1 day": DAY, "7 days": 7 * DAY}
SETTINGS = [(0.2, 0.5), (0.1, 0.5), (0.3, 0.5), (0.2, 0.35), (0.2, 0.65)]  # drift and forgetting; the model's first
RJ = "Reasenberg-Jones"
_BINS = 16  # of counts: 0, 1, 2, 3-4, 5-8 and so on


class Window(NamedTuple):
    shock: Mainshock
    issue: str
    days: int

    @property
    def start(self) -> np.datetime64:
        return self.shock.time + ISSUES[self.issue]

    @property
    def end(self) -> np.datetime64:
        return self.start + self.days * DAY

    def scored(self, events: Events, mc: float, counts: np.ndarray, chance_of_m6: float) -> dict[str, object]:
        came = in_zone(events, self.shock, self.start, self.end).mag + 1e-6
        observed = int((came >= mc).sum())
        lower, median, upper = np.quantile(counts, [0.025, 0.5, 0.975], method="inverted_cdf")
        in_bins = np.bincount(bin_of(counts), minlength=_BINS) + 0.25
        return {
            "mainshock": str(self.shock),
            "issue": self.issue,
            "days": self.days,
            "observed": observed,
            "median": float(median),
            "above": bool(observed > upper),
            "below": bool(observed < lower),
            "log_score": np.log(in_bins[bin_of(np.array(observed))] / in_bins.sum()),
            "chance": chance_of_m6,
            "came": bool((came >= 6).any()),
        }


def bin_of(counts: np.ndarray) -> np.ndarray:
    return np.minimum(np.ceil(np.log2(np.maximum(counts, 0.5))) + 1, _BINS - 1).astype(int)


def by_etas(model: xr.Dataset, frame: pl.DataFrame, windows: list[Window]) -> Iterator[dict[str, object]]:
    """What `aftershock_forecast` does, with one past for all windows. Each uses only the part before its start."""
    events = event_arrays(frame)
    past = Past.before(Etas.of(model), frame, events.time[-1], events.time[-1])
    for seed, window in enumerate(windows):
        law = past.law._replace(corner=with_room_for(model, window.shock).attrs["corner"])
        mag = np.array([law.mc, law.mc + 1, 6])
        counting = Counting(past._replace(law=law), window.start, window.end, mag, window.shock.zone)
        counts = counting.counts(CATALOGS, seed)
        larger = window.scored(events, mag[1], counts.recorded[1], counts.chances[2])
        row = window.scored(events, mag[0], counts.recorded[0], counts.chances[2])
        yield row | {"larger_outside": larger["above"] or larger["below"]}


def by_reasenberg_jones(case: Case, frame: pl.DataFrame, windows: list[Window]) -> Iterator[dict[str, object]]:
    events = event_arrays(frame)
    model = ql.reasenberg_jones_model(regime=case.regime)
    rng = np.random.default_rng(0)
    for window in windows:
        sequence = ReasenbergJones(model, window.shock, events.take(events.time < window.start), window.start)
        means, weights = sequence.means(window.days, case.mc)
        counts = rng.poisson(rng.choice(means, CATALOGS, p=weights))
        means, weights = sequence.means(window.days, 6)
        yield window.scored(events, case.mc, counts, -weights @ np.expm1(-means))


def ordinary_weeks(case: Case, model: xr.Dataset, frame: pl.DataFrame) -> Iterator[dict[str, object]]:
    """The stated chance of M mc + 1 in each zone, and the share of weeks with one from the fit to its mainshock."""
    events = event_arrays(frame)
    fitted, t1, t2 = CompletePeriod.of_model(model)
    law = Past.before(Etas.of(model), None, t2, t2).law
    above = law.reported_from([case.mc + 1])
    for shock in case.mainshocks(frame):
        weeks = max((shock.time - 30 * DAY - t2) // (7 * DAY), 0)
        came = in_zone(events, shock, t2, t2 + weeks * 7 * DAY)
        hits = np.unique((came.time[came.mag + 1e-6 >= case.mc + 1] - t2) // (7 * DAY))
        chance = CompletePeriod(fitted.take(shock.zone.holds(fitted.lat, fitted.lon)), t1, t2).chances(7, above)[0]
        yield {"weeks": int(weeks), "stated": chance * weeks, "came": len(hits)}


def run(name: str, case: Case) -> tuple[pl.DataFrame, pl.DataFrame]:
    frame = case.events()
    model = case.fit(frame)
    shocks = case.mainshocks(frame)
    windows = [Window(shock, issue, days) for shock in shocks for issue in ISSUES for days in (1, 7)]
    longer = [Window(shock, "1 day", days) for shock in shocks for days in (30, 365)]
    longer = [window for window in longer if window.end < frame["time"].to_numpy()[-1]]
    rows = [{"method": RJ, **row} for row in by_reasenberg_jones(case, frame, windows + longer)]
    for drift, forgetting in SETTINGS:
        varied = model.assign_attrs(sequence_drift=drift, sequence_forgetting=forgetting)
        chosen = windows + longer if (drift, forgetting) == SETTINGS[0] else windows
        rows += [{"method": f"{drift} {forgetting}", **row} for row in by_etas(varied, frame, chosen)]
    print(f"{name}: {len(shocks)} mainshocks", flush=True)
    labels = {"catalog": pl.lit(name), "group": pl.lit(case.group)}
    return pl.DataFrame(rows, infer_schema_length=None).with_columns(**labels), pl.DataFrame(
        ordinary_weeks(case, model, frame)
    )


def left_out(rows: pl.DataFrame) -> pl.DataFrame:
    """Each group's rows of Reasenberg-Jones, and of ETAS with the settings that are best without that group."""
    parts = [rows.filter(method=RJ)]
    for group in rows["group"].unique(maintain_order=True):
        others = rows.filter(pl.col("group") != group, pl.col("method") != RJ)
        best = others.group_by("method").agg(pl.mean("log_score")).sort("log_score")["method"][-1]
        print(f"drift and forgetting without {group}: {best}")
        parts.append(rows.filter(group=group, method=best).with_columns(method=pl.lit("ETAS")))
    return pl.concat(parts)


def summary(rows: pl.DataFrame, *by: str) -> pl.DataFrame:
    """The error of the share with an M 6 treats each mainshock's windows as one case."""
    misses = (pl.col("came") - pl.col("chance")).sum().over("method", "mainshock", *by)
    in_case = pl.len().over("method", "mainshock", *by)
    return (
        rows.with_columns(variance=misses**2 / in_case)
        .group_by(*by, "method")
        .agg(
            pl.len(),
            (1 - (pl.col("above") | pl.col("below")).mean()).alias("inside"),
            pl.mean("above", "below", "log_score", "chance", "came"),
            error=pl.sum("variance").sqrt() / pl.len(),
        )
        .sort(*by, "method")
    )


def draw(rows: pl.DataFrame, path: str) -> None:
    figure = Figure(figsize=(12, 4), layout="constrained")
    counts, ranges, chances = figure.subplots(1, 3)
    etas = rows.filter(method="ETAS")
    for is_outside, colour, label in ((False, BLUE, "inside the 95% range"), (True, VERMILION, "outside it")):
        some = etas.filter((pl.col("above") | pl.col("below")) == is_outside)
        counts.scatter(some["median"], some["observed"], 10, colour, alpha=0.6, linewidths=0, label=label)
    counts.plot([0, 5000], [0, 5000], color=GREY, linewidth=0.8)
    counts.set(xlabel="ETAS's median count", ylabel="Count that came", title="Counts in the zone")
    for set_scale in (counts.set_xscale, counts.set_yscale):
        set_scale("symlog", linthresh=2, linscale=0.4)
    counts.set(xlim=(-0.3, 5000), ylim=(-0.3, 5000))

    banded = rows.with_columns(band=pl.col("chance").cut([0.02, 0.1, 0.25, 0.5, 0.75]))
    for shift, method, colour in ((-0.2, "ETAS", BLUE), (0.2, RJ, VERMILION)):
        by_issue = pl.concat(summary(rows, "issue").filter(method=method, issue=issue) for issue in ISSUES)
        ranges.bar(np.arange(3) + shift, 100 * by_issue["above"], 0.38, color=colour, label=method)
        ranges.bar(np.arange(3) + shift, -100 * by_issue["below"], 0.38, color=colour, alpha=0.6)
        by_band = summary(banded, "band").filter(method=method).sort("chance")
        chances.errorbar(by_band["chance"], by_band["came"], by_band["error"], color=colour, marker="o", label=method)
    ranges.hlines([-2.5, 2.5], -0.5, 2.5, GREY, "--", label="2.5%")
    ranges.set(xticks=range(3), xticklabels=list(ISSUES), xlabel="Issued after", title="Counts outside the 95% range")
    ranges.set_ylabel("% of windows: below it (−) and above it (+)")
    chances.plot([0, 1], [0, 1], color=GREY, linewidth=0.8)
    chances.set(xlabel="Stated chance", ylabel="Share in which one came", title="An M 6 or more")
    for ax in (counts, ranges, chances):
        ax.legend(fontsize="small")
    figure.savefig(path, dpi=100)


def main() -> None:
    warnings.simplefilter("ignore", ql.InputWarning)
    pl.Config(tbl_rows=40, tbl_cols=12, float_precision=3, tbl_formatting="NOTHING", tbl_hide_column_data_types=True)
    forecasts, ordinary = (pl.concat(parts) for parts in zip(*(run(*case) for case in CASES.items()), strict=True))
    short = forecasts.filter(pl.col("days") <= 7)
    scored = left_out(short)
    print(summary(short), summary(scored), summary(scored, "issue"), summary(scored, "catalog"), sep="\n")
    print("The first four catalogs:", summary(scored.filter(pl.col("catalog").is_in(list(CASES)[:4]))))
    print(f"Counts from mc + 1 inside ETAS's range: {1 - scored['larger_outside'].mean():.3f}")
    print("Longer periods, from a day after:", summary(forecasts.filter(pl.col("days") > 7), "days"))
    print("Ordinary weeks with an event from mc + 1:", ordinary.drop_nans().sum())
    if len(sys.argv) > 1:
        draw(scored, sys.argv[1])


if __name__ == "__main__":
    main()
