"""Blending maps and fitting their weights, on bare arrays."""

from typing import NamedTuple

import numpy as np
from scipy import optimize, special

from quakelazy.errors import InputError
from quakelazy.results import Array

_MAP_OFFSET = 0.01  # of a map's mean, so that its zeros do not veto a product
_LARGEST_EXPONENT = 5.0


class MemberSums(NamedTuple):
    """All that a blend needs of a member."""

    by_cell: Array
    by_mag: Array | None  # None for a map


def _common_rates(kind: str, members: list[MemberSums]) -> tuple[Array, Array]:
    """The cells that all members cover, and each member's rate in them. A map gets the first member's total."""
    common = ~np.any([np.isnan(member.by_cell) for member in members], axis=0)
    rates = np.array([member.by_cell[common] for member in members])
    if not rates.sum(axis=1).all():
        raise InputError("a member is zero or masked wherever the others are not; leave it out")
    for row, member in zip(rates, members, strict=True):
        if member.by_mag is None:
            if kind == "multiplicative":
                row += _MAP_OFFSET * row.mean()
            row *= rates[0].sum() / row.sum()
    return common, rates


def _product(rates: Array, exponents: Array) -> Array:
    """Scaled to the first member's total. What one forecast rules out stays ruled out, unless its exponent is 0."""
    is_factor = exponents != 0
    possible = (rates[is_factor] > 0).all(axis=0) & (rates[0] > 0)
    logs = exponents[is_factor] @ np.log(rates[is_factor][:, possible])
    product = np.zeros(rates.shape[1])
    product[possible] = rates[0].sum() * special.softmax(logs)
    return product


def blend(kind: str, members: list[MemberSums], weights: Array) -> dict[str, Array]:
    """`spatial` is, for a product, the factor on the first member; for a sum, what the maps add."""
    common, rates = _common_rates(kind, members)
    spatial = np.full(common.shape, np.nan)
    if kind == "multiplicative":
        spatial[common] = _product(rates, weights) / np.where(rates[0] > 0, rates[0], 1)
    else:
        is_map = [member.by_mag is None for member in members]
        spatial[common] = np.where(is_map, weights, 0.0) @ rates
    by_mag = np.asarray(members[0].by_mag)
    return {"spatial": spatial, "law": by_mag / by_mag.sum()}


def fit_weights(kind: str, members: list[MemberSums], counts: Array) -> dict[str, Array]:
    common, rates = _common_rates(kind, members)
    counts = np.nan_to_num(counts[common])
    possible = (rates > 0).any(axis=0) if kind == "additive" else (rates > 0).all(axis=0)
    if not counts.any():
        raise InputError("the weights cannot be fitted: the period has no events; use a longer one")
    if counts[~possible].any():
        raise InputError(
            "the weights cannot be fitted: some events are where the blend must be zero; give the members a floor"
        )
    events = counts.sum()
    if kind == "additive":
        found = _fit_sum(rates[:, possible] / events, counts[possible] / events)
    else:
        found = _fit_product(np.log(rates[:, possible]), counts[possible] / events)
    if not found.success:
        raise InputError(f"the fit of the weights did not converge ({found.message}); use fewer or less alike members")
    weights = np.where(np.abs(found.x) < 1e-9, 0.0, found.x)
    blended = weights @ rates if kind == "additive" else _product(rates, weights)
    gain_by_cell = special.xlogy(counts, blended) - special.xlogy(counts, rates[0]) - blended + rates[0]
    return {"weight": weights, "information_gain": gain_by_cell.sum() / events, "observed": events}


def _fit_sum(rates: Array, shares: Array) -> optimize.OptimizeResult:
    totals = rates.sum(axis=1)
    at_events = rates[:, shares > 0]
    shares = shares[shares > 0]

    def cost_and_gradient(weights: Array) -> tuple[float, Array]:
        blended = weights @ at_events + 1e-300
        return weights @ totals - shares @ np.log(blended), totals - at_events @ (shares / blended)

    size = len(rates)
    return optimize.minimize(
        cost_and_gradient,
        np.full(size, 1 / size),
        jac=True,
        bounds=[(1e-12, 1)] * size,
        constraints=optimize.LinearConstraint(np.ones(size), 1, 1),
        method="SLSQP",
        tol=1e-11,
    )


def _fit_product(logs: Array, shares: Array) -> optimize.OptimizeResult:
    at_events = logs @ shares

    def cost_and_gradient(exponents: Array) -> tuple[float, Array]:
        blended = exponents @ logs
        return special.logsumexp(blended) - exponents @ at_events, logs @ special.softmax(blended) - at_events

    first_alone = np.eye(len(logs))[0]
    bounds = [(-_LARGEST_EXPONENT, _LARGEST_EXPONENT)] * len(logs)
    return optimize.minimize(cost_and_gradient, first_alone, jac=True, bounds=bounds, method="SLSQP", tol=1e-11)
