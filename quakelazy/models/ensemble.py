"""Blends of forecasts and maps, with weights fitted on an earlier period."""

from collections.abc import Mapping, Sequence
from operator import getitem
from typing import Any

import numpy as np
import xarray as xr
from scipy import optimize, special

from quakelazy.catalog.schema import Catalog
from quakelazy.errors import InputError, check_choice
from quakelazy.forecast.convention import DIMS, as_forecast, as_map, check_rates, has_period, labelled, matched, periods
from quakelazy.forecast.observe import observe
from quakelazy.graph import Graph, Recipe, chunks_of, is_lazy, stitched
from quakelazy.grid.labels import cell_coords, check_dims
from quakelazy.results import Array, Field, time_text

Members = Mapping[str, xr.DataArray] | Sequence[xr.DataArray]
KINDS = ("additive", "multiplicative")
_MAP_OFFSET = 0.01  # of a map's mean, so that its zeros do not veto a product
_LARGEST_EXPONENT = 5.0
_FIELDS = {
    "weight": Field("share in the sum, or exponent in the product", ("member",)),
    "information_gain": Field("gain per earthquake over the first member, on the fitting period", units="nat"),
    "observed": Field("number of events fitted", dtype="int64"),
}


def fit_ensemble(members: Members, observed: Catalog | xr.DataArray, *, kind: str = "additive") -> xr.Dataset:
    """The weights with which `ensemble` gives the observed counts by cell their greatest Poisson likelihood.

    The members are forecasts for one past period, or maps; the first must be a forecast. Additive weights
    are at least 0 and sum to 1. Multiplicative ones are exponents from -5 to 5.

    >>> west, east = (xr.DataArray([[[a], [4.0 - a]]], dims=("lat", "lon", "mag")) for a in (4, 0))
    >>> ql.fit_ensemble([west, east], west * 0 + [[3], [1]]).weight.round(4).values
    array([0.75, 0.25])
    """
    names, arrays = _checked(members)
    counts = observed if isinstance(observed, xr.DataArray) else observe(observed, arrays[0])
    counts = matched("the observed counts", as_map("observed", counts), arrays[0], "the first member")
    graph = Graph("fit-ensemble", check_choice("kind", kind, KINDS), after=[*arrays, counts])
    fit = graph.add(_fit, kind, [_marginals(graph, array) for array in arrays], graph.whole(counts.data))
    period = {name: arrays[0][name].variable for name in ("time", "time_end") if has_period(arrays[0])}
    result = graph.dataset(fit, _FIELDS, {"member": len(names)}, kind=kind)
    return result.assign_coords({"member": np.array(names, object), **period})


def ensemble(members: Members, weights: xr.Dataset | Sequence[float], *, kind: str | None = None) -> xr.DataArray:
    """Blend forecasts and maps, by weights from `fit_ensemble` or by your own and a `kind`.

    "additive" is the weighted sum; a map enters with the first member's total and magnitudes.
    "multiplicative" is the product of the members' spatial shares, each raised to its weight, with the
    first member's total and magnitudes; a map has 1% of its mean added. A cell masked in any member is masked.

    >>> west, east = (xr.DataArray([[[a], [4.0 - a]]], {"mag": [5.0]}, ("lat", "lon", "mag")) for a in (4, 0))
    >>> ql.ensemble([west, east], [0.75, 0.25]).values.ravel()
    array([3., 1.])
    """
    names, arrays = _checked(members)
    first, (values, kind) = arrays[0], _weights(weights, kind, names, arrays[0])
    graph = Graph("ensemble", kind, after=[*arrays, values])
    blend = graph.add(_blend, kind, [_marginals(graph, array) for array in arrays], graph.whole(values))
    spatial = graph.tiled([graph.add(getitem, blend, "spatial")], chunks_of(first)[:2])[0][:, :, None]
    if kind == "multiplicative":
        data = first.data * spatial
    else:
        data = spatial * graph.array([blend], ((first.shape[2],),), np.float64, "law")
        data = sum((array.data * values[n] for n, array in enumerate(arrays) if array.ndim == 3), data)
    start, end = (times[0] for times in periods(first)) if has_period(first) else (None, None)
    parameters = {"model": "ensemble", "kind": kind, "members": names, "weights": None if is_lazy(values) else values}
    result = labelled(data, cell_coords(first), first.mag.values, start, end, **parameters)
    return result if has_period(first) else result.drop_vars(["time", "time_end"])


def _checked(members: Members) -> tuple[list[str], list[xr.DataArray]]:
    if not isinstance(members, Mapping | Sequence) or len(members) < 2:
        raise InputError("an ensemble needs two or more members; give a list or a dict of forecasts and maps")
    named = dict(members) if isinstance(members, Mapping) else {str(n): member for n, member in enumerate(members)}
    arrays: list[xr.DataArray] = []
    for name, member in named.items():
        label = f"member {name}"
        if not arrays or "mag" in getattr(member, "dims", ()):
            member = check_dims(label, as_forecast(label, member), DIMS, "select one window")
        else:
            member = check_dims(label, as_map(label, member), DIMS[:2], "select one time")
        arrays.append(matched(label, member, arrays[0], "the first member") if arrays else member)
    return list(named), [
        array.copy(data=array.data.rechunk({2: -1})) if array.ndim == 3 and is_lazy(array) else array
        for array in arrays
    ]


def _weights(weights: Any, kind: str | None, names: list[str], first: xr.DataArray) -> tuple[Any, str]:
    if not isinstance(weights, xr.Dataset):
        values, kind = np.asarray(weights, float), check_choice("kind", kind or "additive", KINDS)
        if values.shape != (len(names),) or not np.isfinite(values).all() or (kind == "additive" and values.min() < 0):
            raise InputError(
                f"weights={weights!r} cannot be used; give {len(names)} finite numbers, at least 0 for a sum"
            )
        return values, kind
    if (
        "weight" not in weights
        or sorted(weights.member.values) != sorted(names)
        or kind not in (None, weights.attrs["kind"])
    ):
        raise InputError(
            f"the weights were not fitted for members {names} and this kind; fit them with ql.fit_ensemble"
        )
    if has_period(weights) and has_period(first) and weights.time_end.values > first.time.values:  # type: ignore[arg-type]
        raise InputError(
            f"the weights were fitted on events up to {time_text(weights.time_end.values[()])}, after the forecast "
            "starts; fit them on an earlier period, or pass their values if that is intended"
        )
    return weights.weight.sel(member=names).data, weights.attrs["kind"]


def _marginals(graph: Graph, array: xr.DataArray) -> Any:
    """A member's map, and its totals by magnitude or None. The blocks of a forecast are not kept."""
    if array.ndim == 2:
        return graph.add(_of_map, graph.whole(array.data))
    parts = [graph.add(_of_block, recipe) for recipe in graph.recipes(array.data).values()]
    return graph.add(_of_blocks, parts, len(chunks_of(array)[1]))


def _of_map(values: Array) -> tuple[Array, None]:
    check_rates(values, "a member")
    return values.astype(float), None


def _of_block(recipe: Recipe) -> tuple[Array, Array]:
    rates = np.asarray(recipe())
    check_rates(rates, "a member")
    return np.where(np.isnan(rates).all(axis=2), np.nan, np.nansum(rates, axis=2)), np.nansum(rates, axis=(0, 1))


def _of_blocks(parts: list[tuple[Array, Array]], across: int) -> tuple[Array, Array]:
    maps, laws = zip(*parts, strict=True)
    return stitched(maps, across), np.sum(laws, axis=0)


def _rates(kind: str, members: list[tuple[Array, Any]]) -> tuple[Array, Array]:
    """The cells that all members cover, and each member's rate in them."""
    common = ~np.any([np.isnan(cells) for cells, _ in members], axis=0)
    rates = np.array([cells[common] for cells, _ in members])
    if not rates.sum(axis=1).all():
        raise InputError("a member is zero or masked wherever the others are not; leave it out")
    for row, (_, law) in zip(rates, members, strict=True):
        if law is None:
            row += _MAP_OFFSET * row.mean() * (kind == "multiplicative")
            row *= rates[0].sum() / row.sum()
    return common, rates


def _product(rates: Array, exponents: Array) -> Array:
    """Scaled to the first member's total. What one forecast rules out stays ruled out, unless its exponent is 0."""
    possible, product = (
        (rates[(exponents != 0) | (np.arange(len(rates)) == 0)] > 0).all(axis=0),
        np.zeros(rates.shape[1]),
    )
    logs = exponents[exponents != 0] @ np.log(rates[exponents != 0][:, possible])
    product[possible] = rates[0].sum() * special.softmax(logs)
    return product


def _blend(kind: str, members: list[tuple[Array, Any]], weights: Array) -> dict[str, Array]:
    """For a product, the factor on the first member; for a sum, what the maps add."""
    common, rates = _rates(kind, members)
    spatial, law = np.full(common.shape, np.nan), members[0][1]
    if kind == "multiplicative":
        spatial[common] = _product(rates, weights) / np.where(rates[0] > 0, rates[0], 1)
    else:
        spatial[common] = (weights * [own is None for _, own in members]) @ rates
    return {"spatial": spatial, "law": law / law.sum()}


def _fit(kind: str, members: list[tuple[Array, Any]], counts: Array) -> dict[str, Any]:
    common, rates = _rates(kind, members)
    counts = np.nan_to_num(counts[common])
    possible = (rates > 0).any(axis=0) if kind == "additive" else (rates > 0).all(axis=0)
    if not counts.any() or counts[~possible].any():
        cause = (
            "some events are where the blend must be zero; give the members a floor"
            if counts.any()
            else "the period has no events; use a longer one"
        )
        raise InputError(f"the weights cannot be fitted: {cause}")
    shares = counts[possible] / counts.sum()
    found = (
        _fit_sum(rates[:, possible] / counts.sum(), shares)
        if kind == "additive"
        else _fit_product(np.log(rates[:, possible]), shares)
    )
    if not found.success:
        raise InputError(f"the fit of the weights did not converge ({found.message}); use fewer or less alike members")
    weights = np.where(np.abs(found.x) < 1e-9, 0.0, found.x)
    blend = weights @ rates if kind == "additive" else _product(rates, weights)
    gain = (special.xlogy(counts, blend) - special.xlogy(counts, rates[0]) - blend + rates[0]).sum() / counts.sum()
    return {"weight": weights, "information_gain": gain, "observed": counts.sum()}


def _fit_sum(rates: Array, shares: Array) -> Any:
    totals, at_events, shares = rates.sum(axis=1), rates[:, shares > 0], shares[shares > 0]

    def cost(weights: Array) -> tuple[float, Array]:
        blend = weights @ at_events + 1e-300
        return weights @ totals - shares @ np.log(blend), totals - at_events @ (shares / blend)

    size = len(rates)
    sums_to_one = optimize.LinearConstraint(np.ones(size), 1, 1)
    return optimize.minimize(
        cost,
        np.full(size, 1 / size),
        jac=True,
        bounds=[(1e-12, 1)] * size,
        constraints=sums_to_one,
        method="SLSQP",
        tol=1e-11,
    )


def _fit_product(logs: Array, shares: Array) -> Any:
    at_events = logs @ shares

    def cost(exponents: Array) -> tuple[float, Array]:
        blend = exponents @ logs
        return special.logsumexp(blend) - exponents @ at_events, logs @ special.softmax(blend) - at_events

    bounds = [(-_LARGEST_EXPONENT, _LARGEST_EXPONENT)] * len(logs)
    return optimize.minimize(cost, np.eye(len(logs))[0], jac=True, bounds=bounds, method="SLSQP", tol=1e-11)
