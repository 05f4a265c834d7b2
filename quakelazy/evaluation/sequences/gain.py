"""The information gain over the reference, with an interval that takes the sequence as the unit."""

from typing import NamedTuple

import numpy as np
import xarray as xr
from scipy.special import stdtrit

from quakelazy.evaluation.comparison.gains import GAIN_FIELDS, INTERVAL_FIELDS, gain_figure, log_ratio
from quakelazy.evaluation.declaration import Context, Declaration, Figure, Number, OverWindows, Results, Rivals
from quakelazy.evaluation.sequences.grouping import FEWEST_SEQUENCES, Sequences
from quakelazy.evaluation.sequences.number import number_limits
from quakelazy.evaluation.sequences.targets import ForecastWithSequences, GroupedTargets, shortage
from quakelazy.evaluation.shared.rates import WindowRates
from quakelazy.evaluation.shared.reasons import REASON, Reason
from quakelazy.evaluation.shared.submission import Aspect, Submission
from quakelazy.evaluation.shared.wiring import Values
from quakelazy.forecast.convention import periods
from quakelazy.results import Array, Field

_FIELDS = {
    "information_gain": GAIN_FIELDS["information_gain"],
    **INTERVAL_FIELDS,
    "cumulated_gain": Field("information gain from the start of the test up to this moment", ("moment",), units="nat"),
}
_ROUNDING = 1e-9  # nats
_Stated = list[tuple[Array, float]]  # for each window


def gain_limits(sequences: Sequences, log_ratios: Array, excess: float, significance: float) -> tuple[float, float]:
    """The gain is the mean log ratio less `excess` over the number of events, and both parts are uncertain.

    Their intervals are far from symmetric, so each side of the whole is put together from the matching sides of
    theirs, with the correlation that the sequences show.
    """
    events = sequences.events
    departures = sequences.departures(log_ratios)
    measured = np.sqrt(departures @ departures)
    # A few sequences often miss the rare places where the forecasts differ most, and then measure too small an error.
    # So it is at least that of sequences that move as one, with one more like the largest.
    least = log_ratios.std(ddof=1) * np.sqrt(sequences.squared_sizes + sequences.unseen(1) ** 2) / events
    of_ratios = stdtrit(sequences.degrees_of_freedom, 1 - significance / 2) * max(measured, least)
    shifts = excess / events - excess / np.array(number_limits(sequences, significance))
    correlation = 0.0
    if measured:
        correlation = np.sign(excess) * (departures @ sequences.sizes) / (measured * np.sqrt(sequences.squared_sizes))

    def margin(of_number: float) -> float:
        return np.sqrt(max(of_ratios**2 + of_number**2 + 2 * correlation * of_ratios * of_number, 0.0))

    gain = log_ratios.mean() - excess / events
    return gain - margin(-shifts.min()), gain + margin(shifts.max())


def _stated(rates: WindowRates, cell: Array, mag: Array, shared: Aspect) -> tuple[Array, float]:
    """Each event's rate, summed over what is not stated, and the total. Without a number, its share and 0."""
    if Aspect.PLACE in shared:
        found = rates.at_events(cell, mag) if Aspect.MAGNITUDE in shared else rates.by_cell.ravel()[cell]
    else:
        found = np.full(len(cell), rates.total)
    return (found, rates.total) if Aspect.NUMBER in shared else (found / (rates.total or 1), 0.0)


class _GainTimes(NamedTuple):
    """The times at which the cumulated gain is given: every edge of a window, and before and after every event."""

    time: Array
    events: Array  # the number of placed events up to each
    starts: Array
    ends: Array

    @classmethod
    def of(cls, event_times: Array, starts: Array, ends: Array) -> "_GainTimes":
        just_before = event_times - np.timedelta64(1, "us")
        time = np.unique(np.concatenate([starts, ends, just_before, event_times]))
        return cls(time, np.searchsorted(event_times, time, side="right"), starts, ends)

    def cumulated(self, log_ratios: Array, excesses: Array) -> Array:
        """The gain jumps at each event, and between them pays evenly for the earthquakes that it expected."""
        edges = np.column_stack([self.starts, self.ends]).ravel()
        paid_by_end = np.cumsum(excesses)
        paid_by_edge = np.column_stack([paid_by_end - excesses, paid_by_end]).ravel()
        paid = np.interp((self.time - edges[0]).astype(float), (edges - edges[0]).astype(float), paid_by_edge)
        with np.errstate(invalid="ignore"):
            return np.append(0, np.cumsum(log_ratios))[self.events] - paid


def _tested(targets: GroupedTargets, own: _Stated, other: _Stated, moments: _GainTimes, significance: float) -> Values:
    sequences = targets.sequences
    rates, totals = zip(*own, strict=True)
    other_rates, other_totals = zip(*other, strict=True)
    everywhere = log_ratio(np.concatenate(rates), np.concatenate(other_rates))
    log_ratios = everywhere[targets.rows]
    counted = np.zeros(len(everywhere))
    counted[targets.rows] = log_ratios
    excesses = np.subtract(totals, other_totals)
    result: Values = dict.fromkeys(_FIELDS, np.nan) | {"cumulated_gain": moments.cumulated(counted, excesses)}
    if not sequences.events:
        return result | {"reason": Reason.NO_EVENTS}
    with np.errstate(invalid="ignore"):
        gain = log_ratios.mean() - excesses.sum() / sequences.events
    result["information_gain"] = gain
    if not np.isfinite(gain):
        return result | {"reason": Reason.EVENT_IN_ZERO_RATE_BIN}
    if max(np.abs(log_ratios).max(), abs(gain)) < _ROUNDING:
        return result | {"lower": 0.0, "upper": 0.0, "reason": Reason.FORECASTS_DO_NOT_DIFFER}
    if len(sequences.sizes) >= FEWEST_SEQUENCES:
        result["lower"], result["upper"] = gain_limits(sequences, log_ratios, excesses.sum(), significance)
    return result | {"reason": shortage(sequences)}


def sequence_gain(model: Submission, reference: Submission, significance: float) -> xr.Dataset:
    """In what both forecasts state. Their windows must not overlap."""
    shared = model.states & reference.states
    grouped = ForecastWithSequences(model, reference)
    placed = grouped.placed
    graph = grouped.start("sequence-t-test", significance, shared.value)
    own = grouped.at_events(graph, placed, _stated, shared)
    other = grouped.at_events(graph, placed, _stated, shared, of_other=True)
    moments = _GainTimes.of(placed.events.time, *periods(model.forecast))
    values = graph.add(_tested, grouped.targets, own, other, moments, significance)
    attrs = {"test": "sequence-T", "significance": significance, "compared": _compared(shared)}
    result = grouped.dataset(graph, values, _FIELDS | REASON, len(moments.time), **attrs)
    return result.assign_coords(moment=moments.time)


def _compared(shared: Aspect) -> str:
    if shared == Aspect.ALL:
        return "in all"
    return "in place" if Aspect.PLACE in shared else "in number"


def _winner(result: xr.Dataset) -> int:
    if np.isinf(result.information_gain):
        return int(np.sign(result.information_gain))
    if result.lower > 0:
        return 1
    return -1 if result.upper < 0 else 0


def _remark(result: xr.Dataset, context: Context) -> str:
    compared = result.attrs["compared"]
    rival = context.reference if compared == "in all" else f"{context.reference} {compared}"
    if winner := _winner(result):
        return f"{'Better' if winner > 0 else 'Worse'} than {rival}."
    if int(result.reason) in (Reason.TOO_FEW_SEQUENCES, Reason.NO_EVENTS):
        return f"Too few sequences to compare it with {rival}."
    if result.reason == Reason.EVENT_IN_ZERO_RATE_BIN:
        return f"Its gain over {rival} is undefined, since both gave zero rate to an earthquake."
    return f"Not significantly better or worse than {rival}."


def _figures(results: Results, context: Context) -> list[Figure]:
    options = {"reference": context.reference}
    history = (
        f"Information gain over {context.reference}, cumulated. A gain that comes in one step rests on one sequence."
    )
    return [
        gain_figure("sequence-gain", "allow for sequences", results, context),
        Figure("Comparison", "cumulated-gain", history, "curves.draw_cumulated", results, options, (5.6, 3.8)),
    ]


SEQUENCE_T_TEST = Declaration(
    name="sequence-T",
    explanation="Information gain: log-likelihood per earthquake over the reference, in nats; 0.69 is twice as likely.",
    run=lambda case: sequence_gain(case.model, case.reference, case.settings.significance),
    position=40,
    needs=Aspect.NUMBER | Aspect.PLACE,
    needs_all=False,
    rivals=Rivals.REFERENCE,
    windows=OverWindows.TOGETHER,
    headline=Number("Information gain", "information_gain", "+.2f"),
    further_numbers={
        "gain_lower": Number("Lower confidence limit", "lower", "+.2f"),
        "gain_upper": Number("Upper confidence limit", "upper", "+.2f"),
    },
    winner=_winner,
    remark=_remark,
    figures=_figures,
)
