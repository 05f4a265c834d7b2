"""The information gain at each event, which all comparisons but the R-test start from."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import xarray as xr

from quakelazy.evaluation.declaration import Context, Figure, Results
from quakelazy.evaluation.shared.rates import WindowRates
from quakelazy.evaluation.shared.reasons import REASON, Reason
from quakelazy.evaluation.shared.wiring import Finish, ForecastWithTargets, Values
from quakelazy.results import Array, Field

GAIN_FIELDS = {
    "information_gain": Field("information gain per earthquake", units="nat"),
    "observed": Field("observed number of events", dtype="int64"),
    **REASON,
}
INTERVAL_FIELDS = {
    "lower": Field("lower confidence limit of the information gain", units="nat"),
    "upper": Field("upper confidence limit of the information gain", units="nat"),
}


class LogRatios(NamedTuple):
    """Two forecasts in one window."""

    at_events: Array  # ln(rate / other rate)
    excess: float  # of the total over the other's


class Gains(NamedTuple):
    by_event: Array
    mean: float
    reason: Reason

    @classmethod
    def of(cls, windows: list[LogRatios]) -> "Gains":
        ratios = np.concatenate([window.at_events for window in windows])
        if not len(ratios):
            return cls(ratios, np.nan, Reason.NO_EVENTS)
        gains = ratios - sum(window.excess for window in windows) / len(ratios)
        with np.errstate(invalid="ignore"):
            mean = gains.mean()
        return cls(gains, mean, Reason.DEFINED if np.isfinite(mean) else Reason.EVENT_IN_ZERO_RATE_BIN)

    @property
    def values(self) -> Values:
        return {"information_gain": self.mean, "observed": len(self.by_event), "reason": self.reason}


def log_ratio(rates: Array, others: Array) -> Array:
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.log(rates) - np.log(others)


def compared(
    name: str, pair: ForecastWithTargets, finish: Finish, fields: Mapping[str, Field], cumulative: bool, **attrs: float
) -> xr.Dataset:
    """`finish` takes the LogRatios of some windows."""
    graph = pair.start(f"{name.lower()}-test", attrs)
    states = [graph.inline(_log_ratios, own, other) for own, other in zip(pair.rates, pair.other_rates, strict=True)]
    return pair.result(graph, states, finish, fields, cumulative, test=name, **attrs)


def gain_figure(stem: str, assumption: str, results: Results, context: Context) -> Figure:
    level = 1 - context.settings.significance
    caption = f"Information gain over {context.reference}, with {level:.0%} intervals that {assumption}."
    return Figure.of_bars("Comparison", stem, caption, "comparison", results, reference=context.reference)


def _log_ratios(rates: WindowRates, other: WindowRates) -> LogRatios:
    by_bin = log_ratio(rates.at_targets, other.at_targets)
    return LogRatios(np.repeat(by_bin, rates.targets.events), rates.total - other.total)
