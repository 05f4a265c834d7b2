"""The facts about a catalog that `quakelazy info` prints."""

import itertools

import numpy as np
import polars as pl

from quakelazy.catalog.learning.coverage import Coverage, describe_gaps
from quakelazy.catalog.learning.rounding import Rounding
from quakelazy.catalog.schema import CORE, has_catalog_numbers
from quakelazy.catalog.selection import earthquakes
from quakelazy.catalog.statistics.b_value import b_value
from quakelazy.catalog.statistics.completeness_history import completeness_history
from quakelazy.catalog.statistics.magnitudes import MISFIT_CAUSES, completeness, law_misfit, magnitudes
from quakelazy.errors import InputError
from quakelazy.grid.bins import with_edge_tolerance
from quakelazy.results import time_text

_ALIKE = 0.3  # periods whose magnitudes of completeness lie within this are listed as one
_SHORT_DAYS, _MEDIUM_DAYS = 90, 5 * 365
_MOST_PARTS = 5  # of a catalog, each with its own b
_FEWEST_IN_PART = 500


def describe_catalog(rows: pl.DataFrame, resolution: float | None = None) -> dict[str, object]:
    facts: dict[str, object] = {"kind": "catalog", "rows": rows.height, "columns": " ".join(rows.columns)}
    for name in CORE:
        if rows[name].count():
            values = rows[name].drop_nulls().to_numpy()  # Python's datetime has no years before 1
            facts[name] = [values.min(), values.max()]
    facts["without_magnitude"] = rows["mag"].null_count()
    facts["without_depth"] = rows["depth"].null_count()
    if "type" in rows.columns:
        types = rows["type"].fill_null("unknown").value_counts()
        facts["types"] = dict(types.sort(["count", "type"], descending=[True, False]).rows())
    if has_catalog_numbers(rows.schema):
        facts["catalogs_with_events"] = rows["catalog"].n_unique()
    events = earthquakes(rows).select(CORE)
    coverage = Coverage.of_catalog(events)
    if coverage and (gaps := coverage.gaps()):
        facts["no_events"] = describe_gaps(gaps)
    if events["mag"].count():
        rounding = Rounding.of(magnitudes(events), resolution)
        facts["magnitudes"] = str(rounding)
        facts["mag_resolution"] = rounding.resolution
    for method in ("curvature", "stability", "ks"):
        facts[f"by_{method}"] = _fit(events, method, resolution)
    if coverage and events["mag"].count():
        facts["completeness"] = _eras(events, history_step(coverage))
        facts |= _positive_fits(events.drop_nulls(["time", "mag"]), resolution)
    return facts


def history_step(coverage: Coverage) -> str:
    """A step for `completeness_history` that suits the catalog's length."""
    days = (coverage.last - coverage.first) / np.timedelta64(1, "D")
    return "1D" if days < _SHORT_DAYS else "MS" if days < _MEDIUM_DAYS else "YS"


def _fit(events: pl.DataFrame, method: str, resolution: float | None) -> dict[str, object] | str:
    try:
        fit = completeness(events, method=method, resolution=resolution)
    except InputError as error:
        return _not_found(error)
    mc = float(fit.mc)
    facts: dict[str, object] = {"mc": mc, "b": round(float(fit.b), 3), "error": round(float(fit.error), 3)}
    if fit.events:
        facts["unbinned_b"] = round(float(b_value(events.select("mag"), mc=mc, step=0, resolution=resolution).b), 3)
    facts["events"] = int(fit.events)
    if misfit := law_misfit(magnitudes(events), fit, resolution):
        facts["poor_fit"] = f"{misfit}; {MISFIT_CAUSES}"
    return facts


def _not_found(error: InputError) -> str:
    return f"not found: {str(error).partition(';')[0]}"


def _positive_fits(events: pl.DataFrame, resolution: float | None) -> dict[str, object]:
    """From the fullest bin: of the whole catalog, and of parts with equally many events."""
    if events.is_empty():
        return {}
    mc = float(completeness(events, resolution=resolution).mc)
    events = events.filter(with_edge_tolerance(events["mag"].to_numpy()) >= mc).sort("time", maintain_order=True)

    def fitted(part: pl.DataFrame, method: str) -> dict[str, object]:
        fit = b_value(part, mc=mc, method=method, resolution=resolution)
        return {"b": round(float(fit.b), 3), "error": round(float(fit.error), 3)}

    def dated(part: pl.DataFrame) -> dict[str, object]:
        first, last = part["time"].to_numpy()[[0, -1]].astype("datetime64[D]")
        return {"from": first, "to": last, **fitted(part, "positive")}

    facts: dict[str, object] = {}
    try:
        facts["b_positive"] = {"mc": mc, **fitted(events, "positive")}
        facts["b_more_positive"] = {"mc": mc, **fitted(events, "more-positive")}
        if (parts := min(events.height // _FEWEST_IN_PART, _MOST_PARTS)) > 1:
            facts["b_through_time"] = [dated(part) for part in events.iter_slices(-(-events.height // parts))]
    except InputError as error:
        facts.setdefault("b_positive", _not_found(error))
    return facts


def _eras(events: pl.DataFrame, freq: str) -> list[dict[str, object]]:
    """The history, with neighbouring periods of about the same completeness joined under their highest value."""
    history = completeness_history(events, freq=freq).dropna("time")
    mc = history.mc.values
    firsts = [0] if len(mc) else []
    for period in range(1, len(mc)):
        if np.ptp(mc[firsts[-1] : period + 1]) > _ALIKE + 1e-9:
            firsts.append(period)
    return [
        {
            "from": time_text(history.time.values[first]),
            "to": time_text(history.time_end.values[stop - 1]),
            "mc": float(mc[first:stop].max()),
        }
        for first, stop in itertools.pairwise([*firsts, len(mc)])
    ]
