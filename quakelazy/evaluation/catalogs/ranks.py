"""The tests that give a catalog-based forecast its verdict: the earthquakes' rank among the forecast's own catalogs.

CSEP's S and M tests score each simulated catalog against a pool that holds it, and the observed one against a pool
that does not, so with few or small catalogs they reject a true forecast too often. Here the observed catalog is one
more among the simulated ones, and all are scored alike. If the forecast is true, its rank is then uniform, whatever
the clustering and however few the catalogs.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import xarray as xr

from quakelazy.evaluation.catalogs.passes import LeaveOneOut
from quakelazy.evaluation.catalogs.statistics import WindowStatistics, per_event, tails
from quakelazy.evaluation.catalogs.wiring import CatalogsWithTargets
from quakelazy.evaluation.declaration import Case, Context, Decision, Declaration, Number, OverWindows
from quakelazy.evaluation.shared.batches import merged
from quakelazy.evaluation.shared.reasons import REASON, Reason
from quakelazy.evaluation.shared.wiring import Values
from quakelazy.results import Array, Field

_FIELDS = {
    "p_value": Field("p-value of the observed catalog's rank among the simulated ones"),
    "excess": Field("observed statistic less the median of the simulated ones"),
    "unreached": Field("observed events in cells where no catalog went", dtype="int64"),
    **REASON,
}
_FLOOR = 0.01  # any value keeps the level of the test; this one bounds what a lone event can weigh
_SHARING_THE_LEVEL = 3  # number, place and magnitude


class Rank(NamedTuple):
    p_value: float
    excess: float
    reason: Reason

    @classmethod
    def of(cls, simulated: Array, observed: float, significance: float, *, two_sided: bool) -> "Rank":
        """A low value is a fault, and if `two_sided` a high one too. Empty catalogs are NaN."""
        simulated = simulated[~np.isnan(simulated)]
        if np.isnan(observed):
            return cls(np.nan, np.nan, Reason.NO_EVENTS)
        if not len(simulated):
            return cls(np.nan, np.nan, Reason.EVERY_CATALOG_IS_EMPTY)
        above, below = tails(simulated, observed)
        as_extreme = min(above, below) if two_sided else below
        sides = 2 if two_sided else 1
        least_p_value = sides / (len(simulated) + 1)
        p_value = min((as_extreme + 1) * least_p_value, 1.0)
        # To be far out, and to pass a test that nothing could fail, is no sign of consistency.
        is_far_out = sides * as_extreme / len(simulated) < significance
        can_reject = least_p_value * _SHARING_THE_LEVEL < significance
        reason = Reason.TOO_FEW_CATALOGS if is_far_out and not can_reject else Reason.DEFINED
        return cls(p_value, observed - float(np.median(simulated)), reason)


def number_rank(whole: WindowStatistics, significance: float) -> Rank:
    return Rank.of(whole.sizes, whole.observed, significance, two_sided=True)


def place_rank(whole: WindowStatistics, significance: float) -> Rank:
    """By the mean log density that all the other catalogs give to a catalog's events."""
    observed = float(per_event(whole.places.observed, whole.observed))
    return Rank.of(per_event(whole.places.simulated, whole.sizes), observed, significance, two_sided=False)


def magnitude_rank(whole: WindowStatistics, significance: float) -> Rank:
    """By the mean rank of a catalog's magnitudes among all, scaled so that its scatter does not depend on the size."""
    by_mag = np.vstack([whole.by_mag, whole.observed_by_mag])
    pooled = by_mag.sum(axis=0)
    if len(pooled) < 2:
        return Rank(np.nan, np.nan, Reason.ONLY_ONE_BIN)
    shares = pooled / max(pooled.sum(), 1)
    rank_of_bin = np.cumsum(shares) - shares / 2
    scores = per_event(by_mag @ (rank_of_bin - 0.5), np.sqrt(by_mag.sum(axis=1)))
    return Rank.of(scores[:-1], scores[-1], significance, two_sided=True)


def _finish(rank: Callable[[WindowStatistics, float], Rank], significance: float, whole: WindowStatistics) -> Values:
    return rank(whole, significance)._asdict() | {"unreached": whole.unreached}


def _declared(
    rank: Callable[[WindowStatistics, float], Rank], decision: Decision, explanation: str, position: int, replaces: str
) -> Declaration:
    name = f"catalog-{decision.subject}"
    heading = decision.subject.capitalize()
    score = LeaveOneOut if rank is place_rank else None

    def run(case: Case) -> xr.Dataset:
        tested = CatalogsWithTargets(case.model.simulated, case.model.targets)
        significance = case.settings.significance
        graph, windows = tested.statistics(name, significance, score, _FLOOR)
        values = graph.add(_finish, rank, significance, merged(graph, WindowStatistics.joined, windows))
        return graph.dataset(values, _FIELDS, {}, test=name, catalogs=tested.catalogs)

    return Declaration(
        name=name,
        explanation=f"{heading}, for simulated catalogs: where does the real one rank among them in {explanation}?",
        run=run,
        position=position,
        stands_for=(replaces,),
        windows=OverWindows.TOGETHER,
        headline=Number(f"{heading} (p-value)", "p_value"),
        decides=decision,
        remark=_remark_unreached if score else None,
    )


def _remark_unreached(result: xr.Dataset, context: Context) -> str:
    unreached = int(result.unreached)
    if not unreached:
        return ""
    where = "in a cell" if unreached == 1 else "in cells"
    return f"{unreached:,} of the earthquakes fell {where} where no catalog went."


_NUMBER = Decision("number", lambda result: f"forecasts too {'few' if result.excess > 0 else 'many'} earthquakes")
_PLACE = Decision("place", lambda result: "puts the earthquakes in the wrong places")
_MAGNITUDE = Decision(
    "magnitude", lambda result: f"forecasts magnitudes that are too {'small' if result.excess > 0 else 'large'}"
)
NUMBER_RANK = _declared(number_rank, _NUMBER, "its number of earthquakes", 11, "sequence-N")
PLACE_RANK = _declared(place_rank, _PLACE, "the likelihood of its places", 21, "sequence-S")
MAGNITUDE_RANK = _declared(magnitude_rank, _MAGNITUDE, "the size of its magnitudes", 31, "sequence-M")
