"""The number of earthquakes, as a Poisson number of sequences of the sizes that were seen."""

from typing import NamedTuple

import xarray as xr
from scipy.special import gammainc, gammaincc, gammaincinv

from quakelazy.evaluation.consistency.number import VARIANCE, count_tails
from quakelazy.evaluation.declaration import Case, Decision, Declaration, Number, OverWindows
from quakelazy.evaluation.sequences.grouping import Sequences
from quakelazy.evaluation.sequences.targets import ForecastWithSequences, GroupedTargets, RatesAtEvents, shortage
from quakelazy.evaluation.shared.reasons import REASON, Reason
from quakelazy.evaluation.shared.submission import Aspect
from quakelazy.evaluation.shared.wiring import Values
from quakelazy.results import Field

_FIELDS = {
    "expected": Field("expected number of events"),
    "lower": Field("lower confidence limit of the expected number"),
    "upper": Field("upper confidence limit of the expected number"),
    "p_value": Field("two-sided p-value of the number, with sequences as the unit"),
}
# Both were chosen on simulated catalogs with heavy-tailed sequences; see benchmarks/verdicts.py.
_UNSEEN_OVER_LARGEST = 2.5
_LEAST_UNSEEN = 6.0


class _Gamma(NamedTuple):
    """Stands in for the law of the count. With sequences of one event, its lower limit is the exact Poisson one."""

    shape: float
    scale: float

    @classmethod
    def of(cls, mean: float, variance: float) -> "_Gamma":
        return cls(mean**2 / variance, variance / mean)


def _seen(sequences: Sequences) -> _Gamma:
    return _Gamma.of(sequences.events, sequences.squared_sizes)


def _with_one_unseen(sequences: Sequences) -> _Gamma:
    """A count is often low just because the rare large sequence did not come, and then it also hides its variance."""
    unseen = max(sequences.unseen(_UNSEEN_OVER_LARGEST), _LEAST_UNSEEN)
    return _Gamma.of(sequences.events + unseen, sequences.squared_sizes + unseen**2)


def number_limits(sequences: Sequences, significance: float) -> tuple[float, float]:
    """The confidence interval of the expected number."""
    high = _with_one_unseen(sequences)
    upper = high.scale * gammaincinv(high.shape, 1 - significance / 2)
    if not sequences.events:
        return 0.0, upper
    low = _seen(sequences)
    return low.scale * gammaincinv(low.shape, significance / 2), upper


def number_p_value(sequences: Sequences, expected: float) -> float:
    """The significance at which `expected` leaves that interval."""
    high = _with_one_unseen(sequences)
    tail = gammaincc(high.shape, expected / high.scale)
    if sequences.events:
        low = _seen(sequences)
        tail = min(tail, gammainc(low.shape, expected / low.scale))
    return min(2 * float(tail), 1.0)


def _tested(targets: GroupedTargets, forecast: RatesAtEvents, significance: float, variance: float | None) -> Values:
    sequences = targets.sequences
    p_value = number_p_value(sequences, forecast.total)
    if variance is not None:  # a forecast is not faulted for a scatter that it states
        tail = min(count_tails(sequences.events, forecast.total, variance))
        p_value = max(p_value, min(2 * tail, 1.0))
    lower, upper = number_limits(sequences, significance)
    reason = Reason.EVENT_IN_ZERO_RATE_BIN if sequences.events and not forecast.total else shortage(sequences)
    return {"expected": forecast.total, "lower": lower, "upper": upper, "p_value": p_value, "reason": reason}


def _run(case: Case) -> xr.Dataset:
    grouped = ForecastWithSequences(case.model)
    significance = case.settings.significance
    variance = case.settings.options["variance"]
    if variance is not None:
        variance *= len(grouped.windows)  # it is stated for one window
    graph = grouped.start("sequence-n-test", significance, variance)
    values = graph.add(_tested, grouped.targets, grouped.totals, significance, variance)
    return grouped.dataset(graph, values, _FIELDS | REASON, test="sequence-N", significance=significance)


def _fault(result: xr.Dataset) -> str:
    return f"forecasts too {'few' if result.expected < result.targets else 'many'} earthquakes"


SEQUENCE_N_TEST = Declaration(
    name="sequence-N",
    explanation="Number: did about as many earthquakes happen as forecast, given the sizes of their sequences?",
    run=_run,
    position=10,
    needs=Aspect.NUMBER,
    windows=OverWindows.TOGETHER,
    options=(VARIANCE,),
    headline=Number("Number (p-value)", "p_value"),
    decides=Decision("number", _fault),
)
