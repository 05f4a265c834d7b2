"""Blends of forecasts and maps, with weights fitted on an earlier period."""

from collections.abc import Mapping, Sequence
from operator import getitem

import numpy as np
import xarray as xr

from quakelazy.catalog.schema import Catalog
from quakelazy.errors import InputError, check_choice
from quakelazy.forecast.convention import DIMS, as_forecast, as_map, check_rates, has_period, labelled, matched, periods
from quakelazy.forecast.observe import observe
from quakelazy.graph import ArrayData, Graph, Later, chunks_of, is_lazy, stitched
from quakelazy.grid.labels import cell_coords, check_dims
from quakelazy.internals.recipes import Recipe
from quakelazy.models.blending import MemberSums, blend, fit_weights
from quakelazy.notes import warn
from quakelazy.results import Array, Field, time_text

Members = Mapping[str, xr.DataArray] | Sequence[xr.DataArray]
KINDS = ("additive", "multiplicative")
_LIMITS = ("depth_min", "depth_max", "mag_max")
_FIELDS = {
    "weight": Field("share in the sum, or exponent in the product", ("member",)),
    "information_gain": Field("gain per earthquake over the first member, on the fitting period", units="nat"),
    "observed": Field("number of events fitted", dtype="int64"),
}


def fit_ensemble(members: Members, observed: Catalog | xr.DataArray, *, kind: str = "additive") -> xr.Dataset:
    """The weights with which `ensemble` gives the observed counts by cell their greatest Poisson likelihood.

    Parameters
    ----------
    members : dict or sequence of xarray.DataArray
        Two or more forecasts for one past period, or maps. The first must be a forecast.
    observed : polars.DataFrame, polars.LazyFrame or xarray.DataArray
        The catalog, or counts on the members' cells.
    kind : {"additive", "multiplicative"}
        Additive weights are at least 0 and sum to 1. Multiplicative ones are exponents from -5 to 5.

    Returns
    -------
    xarray.Dataset
        `weight` by `member`; the blend's `information_gain` over the first member on this period, in nats an event;
        and the number of events `observed`.

    Examples
    --------
    >>> west, east = (xr.DataArray([[[a], [4.0 - a]]], dims=("lat", "lon", "mag")) for a in (4, 0))
    >>> ql.fit_ensemble([west, east], west * 0 + [[3], [1]]).weight.round(4).values
    array([0.75, 0.25])
    """
    names, arrays = _checked(members)
    first = arrays[0]
    counts = observed if isinstance(observed, xr.DataArray) else observe(observed, first)
    counts = matched("the observed counts", as_map("observed", counts), first, "the first member")
    graph = Graph("fit-ensemble", check_choice("kind", kind, KINDS), after=[*arrays, counts])
    fit = graph.add(fit_weights, kind, [_marginals(graph, array) for array in arrays], graph.whole(counts.data))
    result = graph.dataset(fit, _FIELDS, {"member": len(names)}, kind=kind)
    period = {name: first[name].variable for name in ("time", "time_end")} if has_period(first) else {}
    return result.assign_coords({"member": np.array(names, object), **period})


def ensemble(members: Members, weights: xr.Dataset | Sequence[float], *, kind: str | None = None) -> xr.DataArray:
    """Blend forecasts and maps. A cell that is masked in any member is masked.

    Parameters
    ----------
    members : dict or sequence of xarray.DataArray
        Two or more forecasts for one period, or maps. The first must be a forecast.
    weights : xarray.Dataset or sequence of float
        The result of `fit_ensemble` on an earlier period, or your own number for each member.
    kind : {"additive", "multiplicative"}, optional
        "additive" is the weighted sum, in which a map enters with the first member's total and magnitudes.
        "multiplicative" is the product of the members' spatial shares, each raised to its weight, with the first
        member's total and magnitudes; a map has 1% of its mean added. By default it is that of the fit, or additive.

    Returns
    -------
    xarray.DataArray
        A forecast, with the first member's period and limits of depth and magnitude.

    Examples
    --------
    >>> west, east = (xr.DataArray([[[a], [4.0 - a]]], {"mag": [5.0]}, ("lat", "lon", "mag")) for a in (4, 0))
    >>> ql.ensemble([west, east], [0.75, 0.25]).values.ravel()
    array([3., 1.])
    """
    names, arrays = _checked(members)
    first = arrays[0]
    values: ArrayData
    if isinstance(weights, xr.Dataset):
        values = _fitted_weights(weights, kind, names, first)
        kind = str(weights.attrs["kind"])
    else:
        kind = check_choice("kind", kind or "additive", KINDS)
        values = _given_weights(weights, kind, len(names))
    graph = Graph("ensemble", kind, after=[*arrays, values])
    blended = graph.add(blend, kind, [_marginals(graph, array) for array in arrays], graph.whole(values))
    spatial = graph.tiled([graph.add(getitem, blended, "spatial")], chunks_of(first)[:2])[0][:, :, None]
    if kind == "multiplicative":
        data = first.data * spatial
    else:
        data = spatial * graph.array([blended], ((first.sizes["mag"],),), np.float64, "law")
        for number, array in enumerate(arrays):
            if "mag" in array.dims:
                data = data + array.data * values[number]
    parameters = {"model": "ensemble", "kind": kind, "members": names, "weights": None if is_lazy(values) else values}
    start, end = (times[0] for times in periods(first)) if has_period(first) else (None, None)
    result = labelled(data, cell_coords(first), first.mag.values, start, end, **parameters, **_limits(arrays))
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
        if arrays:
            member = matched(label, member, arrays[0], "the first member")
        if "mag" in member.dims and is_lazy(member):
            member = member.copy(data=member.data.rechunk({2: -1}))
        arrays.append(member)
    return list(named), arrays


def _limits(arrays: list[xr.DataArray]) -> dict[str, object]:
    for name in _LIMITS:
        stated = sorted({float(array.attrs[name]) for array in arrays if name in array.attrs})
        if len(stated) > 1:
            limits = ", ".join(f"{one:g}" for one in stated)
            warn("the members differ in {name} ({limits}); the blend has the first's", name=name, limits=limits)
    return {name: arrays[0].attrs.get(name) for name in _LIMITS}


def _given_weights(weights: Sequence[float], kind: str, members: int) -> Array:
    values = np.asarray(weights, float)
    if values.shape != (members,) or not np.isfinite(values).all() or (kind == "additive" and values.min() < 0):
        raise InputError(f"weights={weights!r} cannot be used; give {members} finite numbers, at least 0 for a sum")
    return values


def _fitted_weights(fit: xr.Dataset, kind: str | None, names: list[str], first: xr.DataArray) -> ArrayData:
    if "weight" not in fit or sorted(fit.member.values) != sorted(names) or kind not in (None, fit.attrs["kind"]):
        raise InputError(
            f"the weights were not fitted for members {names} and this kind; fit them with ql.fit_ensemble"
        )
    if has_period(fit) and has_period(first) and fit.time_end.values > first.time.values:
        raise InputError(
            f"the weights were fitted on events up to {time_text(fit.time_end.values[()])}, after the forecast "
            "starts; fit them on an earlier period, or pass their values if that is intended"
        )
    return fit.weight.sel(member=names).data


def _marginals(graph: Graph, array: xr.DataArray) -> Later[MemberSums]:
    """The blocks of a forecast are not kept."""
    if "mag" not in array.dims:
        return graph.add(_of_map, graph.whole(array.data))
    parts = [graph.add(_of_block, recipe) for recipe in graph.recipes(array.data).values()]
    return graph.add(_of_blocks, parts, len(chunks_of(array)[1]))


def _of_map(values: Array) -> MemberSums:
    check_rates(values, "a member")
    return MemberSums(values.astype(float), None)


def _of_block(recipe: Recipe) -> MemberSums:
    rates = np.asarray(recipe())
    check_rates(rates, "a member")
    by_cell = np.where(np.isnan(rates).all(axis=2), np.nan, np.nansum(rates, axis=2))
    return MemberSums(by_cell, np.nansum(rates, axis=(0, 1)))


def _of_blocks(parts: list[MemberSums], across: int) -> MemberSums:
    by_cell, by_mag = zip(*parts, strict=True)
    return MemberSums(stitched(by_cell, across), np.sum(by_mag, axis=0))
