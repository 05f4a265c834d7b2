"""Maximum likelihood in turns: the parameters, then the background and the sequences for those parameters."""

from collections.abc import Collection
from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize
from scipy.spatial import KDTree

from quakelazy.models.etas.fitting.objective import (
    TRIGGERING,
    UNKNOWNS,
    Objective,
    Problem,
    SequencePart,
    best_sequences,
)
from quakelazy.models.etas.kernels.sources import positions
from quakelazy.models.etas.kernels.sums import FITTING_TOLERANCE
from quakelazy.models.etas.sequences.law import SequenceLaw
from quakelazy.models.etas.triggering import EXTENSIONS, Coefficients, Offspring
from quakelazy.results import Array

MOST_BRANCHING = 0.99
MOST_TURNS = 30
_LONGEST_TAU = 3.0  # in lengths of the catalog, which cannot show a longer one
_LIMITS = {
    "log_background": (-25.0, 25.0),
    "uniform_share": (0.01, 1.0),
    "log_rate": (-20.0, 10.0),
    "alpha": (0.0, 3.5),
    "log_c": (np.log(1e-8), np.log(10.0)),
    "omega": (-0.9, 2.0),
    "log_decay": (np.nan, np.log(100.0)),
    "log_d": (np.log(1e-6), np.log(1e5)),
    "gamma": (0.0, 3.0),
    "log_rho": (np.log(0.1), np.log(5.0)),
    "c_slope": (0.0, 3.0),
    "omega_slope": (0.0, 0.5),
    "stretch": (0.0, 3.0),
    "widening": (0.0, 2.0),
}
_SETTLED_GAIN = 0.5  # nats: that of moving one parameter by its error
_SETTLED_CHANGE = 0.002  # the mean change of the events' background probabilities
_FIRST_TOLERANCE = 0.5  # the first turn only has to come near
_PRECISION = 0.005  # nats
_MOST_STEPS = 60
_NUDGE = 1e-4


class Estimate(NamedTuple):
    unknowns: Array
    covariance: Array  # of the unknowns; 0 for those that are fixed, NaN if the maximum is not a clear one
    log_likelihood: float
    background_probability: Array
    turns: int
    settled: bool
    at_limit: list[str]
    sequence_law: SequenceLaw


class Search:
    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        span = problem.end - problem.history.points["time"][0]
        self._low, self._high = np.array([_LIMITS[name] for name in UNKNOWNS]).T
        self._low[UNKNOWNS.index("log_decay")] = -np.log(_LONGEST_TAU * max(span, 1.0))

    def run(self, form: str) -> Estimate:
        """With form "auto", the extensions stay only if together they are worth their Bayesian information."""
        start = self._first_guess()
        probability = np.full(len(self._problem.points), 0.5)
        estimate = self._in_turns(start, probability, fixed=EXTENSIONS if form == "plain" else ())
        if form != "auto":
            return estimate
        plain_start = np.where(np.isin(UNKNOWNS, EXTENSIONS), 0.0, estimate.unknowns)
        cost = len(EXTENSIONS) / 2 * np.log(len(probability))
        if _rough_gain(estimate) > 10 * cost:  # so clear that a second fit need not confirm it
            return estimate
        plain = self._in_turns(plain_start, estimate.background_probability, fixed=EXTENSIONS)
        return estimate if estimate.log_likelihood - plain.log_likelihood > cost else plain

    def _first_guess(self) -> Array:
        """Half of the events are background, and kernels are about as wide as events are apart."""
        problem = self._problem
        xyz = positions(problem.points)
        apart, _ = KDTree(xyz).query(xyz, [2])
        guess = Coefficients(
            log_rate=0.0,
            alpha=1.0,
            log_c=np.log(1e-3),
            omega=0.0,
            log_decay=-np.log((problem.end - problem.start) / 3),
            log_d=np.log(np.median(apart) ** 2 + problem.blur + 1e-4),
            gamma=0.8,
            log_rho=np.log(0.5),
        )
        guess = guess._replace(log_rate=np.log(0.5 / problem.offspring(None).branching_ratio(guess)[0]))
        log_background = np.log(0.5 * len(xyz) / (problem.end - problem.start))
        uniform_share = 1.0 if problem.smoother is None else 0.1
        return np.clip([log_background, uniform_share, *guess], self._low, self._high)

    def _in_turns(self, unknowns: Array, probability: Array, fixed: Collection[str]) -> Estimate:
        problem = self._problem
        free = ~np.isin(UNKNOWNS, [*fixed, "uniform_share"] if problem.smoother is None else list(fixed))
        sequences = SequencePart(problem.prior, np.zeros(len(probability)), 0.0)
        turns = 0
        settled = False
        while turns < MOST_TURNS and not settled:
            weights = problem.weights * probability
            smoothed = np.zeros(len(weights)) if problem.smoother is None else problem.smoother.density(weights)
            tolerance = FITTING_TOLERANCE if turns else _FIRST_TOLERANCE
            objective = Objective(problem, smoothed, sequences, unknowns, tolerance)
            before = objective(unknowns).log_likelihood
            unknowns = self._climb(objective, unknowns, free, problem.offspring(sequences.law))
            score = objective(unknowns)
            change = np.abs(score.background_probability - probability).mean()
            probability = score.background_probability
            turns += 1
            settled = turns > 1 and abs(score.log_likelihood - before) < _SETTLED_GAIN and change < _SETTLED_CHANGE
            if turns < MOST_TURNS and not settled:
                sequences = best_sequences(problem, score.ordinary_rates, sequences.law)
        at_limit = free & (np.minimum(unknowns - self._low, self._high - unknowns) < _NUDGE)
        names = [name for name, is_at_limit in zip(UNKNOWNS, at_limit, strict=True) if is_at_limit]
        if sequences.law.rate > 0.999 * problem.most_rate:
            names.append("sequence_rate")
        covariance = _covariance(_information(objective, unknowns, free), free, at_limit)
        return Estimate(unknowns, covariance, score.log_likelihood, probability, turns, settled, names, sequences.law)

    def _climb(self, objective: Objective, start: Array, free: Array, offspring: Offspring) -> Array:
        """Sequential quadratic programming, in coordinates in which the likelihood is about equally curved."""
        axes = np.eye(len(start))[:, free] @ _even_axes(objective, start, free)
        limits = np.vstack([axes[free], -axes[free]])
        room = np.concatenate([(start - self._low)[free], (self._high - start)[free]])

        def at(step: Array) -> Array:
            return np.clip(start + axes @ step, self._low, self._high)

        def loss(step: Array) -> tuple[float, Array]:
            score = objective(at(step))
            return -score.log_likelihood, -score.gradient @ axes

        def below_critical(step: Array) -> tuple[float, Array]:
            ratio, gradient = offspring.branching_ratio(Coefficients(*at(step)[TRIGGERING]))
            return np.log(MOST_BRANCHING / ratio), -gradient / ratio @ axes[TRIGGERING]

        # The solver allows constraints the same slack as the loss, so they count in thousandths.
        constraints = [
            {"type": "ineq", "fun": lambda step: 1e3 * (room + limits @ step), "jac": lambda _: 1e3 * limits},
            {
                "type": "ineq",
                "fun": lambda step: 1e3 * below_critical(step)[0],
                "jac": lambda step: 1e3 * below_critical(step)[1],
            },
        ]
        options = {"ftol": _PRECISION, "maxiter": _MOST_STEPS}
        no_step = np.zeros(free.sum())
        result = minimize(loss, no_step, jac=True, method="SLSQP", constraints=constraints, options=options)
        if not np.isfinite(result.fun):
            return start
        found = at(result.x)
        found[UNKNOWNS.index("log_rate")] += min(below_critical(result.x)[0], 0.0)
        return found


def _even_axes(objective: Objective, unknowns: Array, free: Array) -> Array:
    """The spread of the gradient's parts estimates the curvature, at no further cost."""
    score = objective(unknowns)
    curvature = np.eye(len(unknowns))  # keeps steps short where the data say nothing
    curvature[:2, :2] += score.by_target @ score.by_target.T
    curvature[0, 0] += score.background_probability.sum() ** 2 / len(score.background_probability)
    curvature[TRIGGERING, TRIGGERING] += score.by_source @ score.by_source.T
    return np.linalg.inv(np.linalg.cholesky(curvature[np.ix_(free, free)])).T


def _information(objective: Objective, unknowns: Array, free: Array) -> Array:
    """Minus the second derivatives, by differences of the gradient."""
    gradient = objective(unknowns).gradient
    information = np.zeros((len(unknowns), len(unknowns)))
    for k in np.flatnonzero(free):
        nudged = unknowns.copy()
        nudge = -_NUDGE if UNKNOWNS[k] == "uniform_share" and unknowns[k] > 0.5 else _NUDGE
        nudged[k] += nudge
        information[k] = (gradient - objective(nudged).gradient) / nudge
    return (information + information.T) / 2


def _covariance(information: Array, free: Array, at_limit: Array) -> Array:
    """At a limit the likelihood need not curve down. The unknowns there are then taken as fixed."""
    for varied in (free, free & ~at_limit):
        part = np.ix_(varied, varied)
        if np.isfinite(information[part]).all() and (np.linalg.eigvalsh(information[part]) > 1e-6).all():
            covariance = np.zeros_like(information)
            covariance[part] = np.linalg.inv(information[part])
            return covariance
    return np.full_like(information, np.nan)


def _rough_gain(estimate: Estimate) -> float:
    """What the extensions add to the log-likelihood, were it a parabola."""
    varied = np.isin(UNKNOWNS, EXTENSIONS) & (np.diag(estimate.covariance) > 0)
    values = estimate.unknowns[varied]
    return float(values @ np.linalg.solve(estimate.covariance[np.ix_(varied, varied)], values) / 2)
