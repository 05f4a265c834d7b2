"""Are the magnitudes larger or smaller than forecast, given that those of one sequence may go together?"""

import numpy as np
import xarray as xr
from scipy.special import stdtr

from quakelazy.evaluation.declaration import Case, Decision, Declaration, Number, OverWindows
from quakelazy.evaluation.sequences.grouping import FEWEST_SEQUENCES, Sequences
from quakelazy.evaluation.sequences.targets import ForecastWithSequences, GroupedTargets, RatesAtEvents, shortage
from quakelazy.evaluation.shared.rates import WindowRates
from quakelazy.evaluation.shared.reasons import REASON, Reason
from quakelazy.evaluation.shared.submission import Aspect
from quakelazy.evaluation.shared.wiring import Values
from quakelazy.results import Array, Field

_FIELDS = {
    "mean_rank": Field("mean rank of the magnitudes in the forecast's law; 0.5 if it is right"),
    "p_value": Field("two-sided p-value of the magnitudes, with sequences as the unit"),
}


def magnitude_test(sequences: Sequences, by_mag: Array, bins: Array) -> tuple[float, float]:
    """The mean rank of the events' magnitude `bins` in the law `by_mag`, and its p-value.

    Ranks rather than magnitudes, because a mean of a few dozen of them is close to normal.
    """
    shares = by_mag / by_mag.sum()
    rank_of_bin = np.cumsum(shares) - shares / 2
    ranks = rank_of_bin[bins]
    if_independent = np.sqrt(shares @ (rank_of_bin - 0.5) ** 2 / sequences.events)
    departures = sequences.departures(ranks)
    error = max(np.sqrt(departures @ departures), if_independent)
    return ranks.mean(), 2 * stdtr(sequences.degrees_of_freedom, -abs(ranks.mean() - 0.5) / error)


def _tested(targets: GroupedTargets, forecast: RatesAtEvents, bins: Array, possible: list[bool]) -> Values:
    sequences = targets.sequences
    undefined: Values = dict.fromkeys(_FIELDS, np.nan)
    if not all(possible):
        return undefined | {"p_value": 0.0, "reason": Reason.EVENT_IN_ZERO_RATE_BIN}
    if np.count_nonzero(forecast.by_mag) < 2:
        return undefined | {"reason": Reason.ONLY_ONE_BIN}
    if len(sequences.sizes) < FEWEST_SEQUENCES:
        return undefined | {"reason": shortage(sequences)}
    mean_rank, p_value = magnitude_test(sequences, forecast.by_mag, bins[targets.rows])
    return {"mean_rank": mean_rank, "p_value": p_value, "reason": shortage(sequences)}


def _run(case: Case) -> xr.Dataset:
    grouped = ForecastWithSequences(case.model)
    graph = grouped.start("sequence-m-test")
    possible = grouped.at_events(graph, grouped.placed, _possible_magnitudes)
    values = graph.add(_tested, grouped.targets, grouped.totals, grouped.placed.mag, possible)
    return grouped.dataset(graph, values, _FIELDS | REASON, test="sequence-M")


def _possible_magnitudes(rates: WindowRates, cell: Array, mag: Array) -> bool:
    """A zero in a cell that has some rate is the magnitude law's doing. A cell of zero is the map's."""
    return not ((rates.at_events(cell, mag) == 0) & (rates.by_cell.ravel()[cell] > 0)).any()


def _fault(result: xr.Dataset) -> str:
    return f"forecasts magnitudes that are too {'small' if result.mean_rank > 0.5 else 'large'}"


SEQUENCE_M_TEST = Declaration(
    name="sequence-M",
    explanation="Magnitude: were the earthquakes about as large as forecast?",
    run=_run,
    position=30,
    needs=Aspect.MAGNITUDE,
    windows=OverWindows.TOGETHER,
    headline=Number("Magnitude (p-value)", "p_value"),
    decides=Decision("magnitude", _fault),
)
