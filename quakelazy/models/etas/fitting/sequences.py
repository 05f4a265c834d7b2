"""The sequence law that best forecasts a catalog's sequences, given the rest of the model."""

from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize

from quakelazy.models.etas.fitting.problem import Problem
from quakelazy.models.etas.sequences.law import SequenceLaw
from quakelazy.results import Array

_SPREADS = np.array([1.0, 0.1, 0.5])  # of the normal priors of ln rate, p and ln shape
_FARTHEST = 6.0  # spreads from the priors' centres
_MOST_STEPS = 10


class SequencePart(NamedTuple):
    """What the sequences add to a fit's likelihood."""

    law: SequenceLaw
    rates: Array  # at the fitted events
    expected: float


def best_sequences(problem: Problem, ordinary: Array, near: SequenceLaw) -> SequencePart:
    """`ordinary` is the rest of the model's rate at the fitted events."""
    by_event = np.zeros(len(problem.history))
    by_event[problem.targets] = ordinary
    centres = _unknowns(problem.prior)

    def part(deviations: Array) -> SequencePart:
        log_rate, p, log_shape = centres + _SPREADS * deviations
        law = problem.prior._replace(rate=float(np.exp(log_rate)), p=float(p), shape=float(np.exp(log_shape)))
        rates, tallies = problem.mainshocks.tally(law, by_event)
        return SequencePart(law, rates[problem.targets], problem.mainshocks.expected_by(problem.end, tallies))

    def loss(deviations: Array) -> float:
        _, rates, expected = part(deviations)
        return float(expected - problem.weights @ np.log1p(rates / ordinary) + deviations @ deviations / 2)

    start = (_unknowns(near) - centres) / _SPREADS
    bounds = [(-_FARTHEST, _FARTHEST)] * len(start)
    bounds[0] = (-_FARTHEST, max((np.log(problem.most_rate) - centres[0]) / _SPREADS[0], -_FARTHEST))
    options = {"maxiter": _MOST_STEPS, "eps": 1e-5, "gtol": 0.1}
    return part(minimize(loss, start, method="L-BFGS-B", bounds=bounds, options=options).x)


def _unknowns(law: SequenceLaw) -> Array:
    return np.array([np.log(law.rate), law.p, np.log(law.shape)])
