"""What the simulated tests share: random streams that ignore how work is divided, and the quantile score."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from quakelazy.errors import InputError
from quakelazy.evaluation.reasons import REASON, Reason
from quakelazy.results import Array, Field

MOST_SIMULATIONS = 10_000_000
_MOST_EVENTS = 10**8
_EVENTS_AT_ONCE = 2_000_000
FIELDS = {
    "statistic": Field("observed value of the test statistic"),
    "quantile_score": Field("share of simulated values that are at most the observed one"),
    "simulated": Field("simulated values of the test statistic", ("simulation",)),
    "observed": Field("observed number of events", dtype="int64"),
    **REASON,
}


class Share(NamedTuple):
    """One task's part of a window's simulations."""

    seed: int
    window: int
    simulations: int
    part: int = 0
    parts: int = 1

    @property
    def span(self) -> slice:
        return slice(self.simulations * self.part // self.parts, self.simulations * (self.part + 1) // self.parts)

    def _stream(self, purpose: int) -> np.random.PCG64:
        return np.random.PCG64(np.random.SeedSequence(self.seed, spawn_key=(self.window, purpose)))

    def sizes(self, expected: float, *, fixed: bool) -> Array:
        """The number of events in each of all the window's catalogs."""
        if expected > _MOST_EVENTS:
            raise InputError(
                f"a catalog would hold {expected:.3g} events, over the limit of {_MOST_EVENTS:,}; check the units"
            )
        if fixed:
            return np.full(self.simulations, int(expected))
        return np.random.Generator(self._stream(0)).poisson(expected, self.simulations)

    def batches(self, sizes: Array, per_event: int) -> Iterator[tuple[Array, Array]]:
        """Uniforms for whole catalogs, and where each catalog ends. Event n always gets the same numbers."""
        ends, (first, stop, _) = np.append(0, np.cumsum(sizes)), self.span.indices(self.simulations)
        stream = self._stream(1)
        stream.advance(per_event * int(ends[first]))
        while first < stop:
            last = int(np.clip(np.searchsorted(ends, ends[first] + _EVENTS_AT_ONCE, side="right") - 1, first + 1, stop))
            own = ends[first + 1 : last + 1] - ends[first]
            yield np.random.Generator(stream).random((own[-1], per_event)), own
            first = last


class Outcome(NamedTuple):
    statistic: float
    simulated: Array
    events: int


def joined(parts: list[Outcome]) -> Outcome:
    return parts[0]._replace(simulated=np.concatenate([part.simulated for part in parts]))


def quantile_score(outcomes: list[Outcome], needs_events: bool = False) -> dict[str, Any]:
    """Windows are independent, so their statistics add up, and so do their simulations."""
    with np.errstate(invalid="ignore"):
        statistic, simulated, events = (np.sum(values, axis=0) for values in zip(*outcomes, strict=True))
    reason = Reason.EVENT_IN_ZERO_RATE_BIN if not np.isfinite(statistic) else Reason.DEFINED
    if needs_events and not events:
        statistic, simulated, reason = np.nan, simulated * np.nan, Reason.NO_EVENTS
    # Catalogs that are as likely as the observed one must tie with it, in whatever order their terms were added.
    simulated = np.where(np.isclose(simulated, statistic, rtol=1e-12, atol=1e-12), statistic, simulated)
    quantile = np.nan if np.isnan(statistic) else np.mean(simulated <= statistic)
    return {
        "statistic": statistic,
        "quantile_score": quantile,
        "simulated": simulated,
        "observed": events,
        "reason": reason,
    }
