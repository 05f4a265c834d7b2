"""Molchan curves and their area skill score (Zechar and Jordan 2008)."""

import numpy as np
import xarray as xr

from quakelazy.errors import InputError
from quakelazy.evaluation.declaration import Case, Context, Declaration, Figure, Number, OverWindows, Results
from quakelazy.evaluation.ranking.scoring import THRESHOLD, Method, scored
from quakelazy.evaluation.ranking.steps import AlarmSteps, Catches, areas, durations, labelled_targets, ranked_map
from quakelazy.evaluation.ranking.within_windows import Curve, within_windows
from quakelazy.evaluation.shared.reasons import Reason
from quakelazy.evaluation.shared.submission import Aspect
from quakelazy.evaluation.shared.wiring import Values
from quakelazy.forecast.convention import as_map
from quakelazy.forecast.ranking import area_under, running_total
from quakelazy.grid.labels import aligned, check_dims
from quakelazy.results import Field

_FIELDS = THRESHOLD | {
    "miss_rate": Field("share of events outside the alarm", ("point",)),
    "alarm_fraction": Field("share of the area, or of the reference, under alarm", ("point",)),
    "area_skill": Field("area above the Molchan curve"),
}


def molchan(
    score: xr.DataArray, targets: xr.DataArray, *, reference: xr.DataArray | None = None, pooled: bool = False
) -> xr.Dataset:
    """The share of events missed against the share of area under alarm.

    The curve has one point more than there are cells. That of a series with over 2 ** 23 cells in all has only its
    corners, which give the same line, and then repeats its last point.

    Parameters
    ----------
    score : xarray.DataArray
        A (lat, lon) map, which is ranked as it is, or a forecast, which is ranked by its rate per area.
    targets : xarray.DataArray
        Observed counts on the same cells, as from `observe`.
    reference : xarray.DataArray, optional
        A map by which cells weigh, instead of by area.
    pooled : bool
        For a series, rank the cells of all windows as one set rather than window by window.

    Returns
    -------
    xarray.Dataset
        `miss_rate`, `alarm_fraction` and `threshold` along `point`; `area_skill`, which is 0.5 for no skill;
        the number of events `masked`; and `reason`.

    References
    ----------
    Zechar and Jordan (2008).

    Examples
    --------
    >>> score, targets = (xr.DataArray([row], dims=("lat", "lon")) for row in ([4, 3, 2, 1], [0, 0, 0, 1]))
    >>> float(ql.molchan(score, targets).area_skill)
    0.125
    """
    cells = ranked_map(score, pooled, by_area=reference is None)
    targets = labelled_targets(score, targets)
    if reference is None:
        weights = xr.DataArray(areas(cells))
    else:
        weights = check_dims("reference", as_map("reference", reference), ("lat", "lon"), "select one time")
        weights = aligned("the reference", weights, cells, "the score")
    parameters = {"pooled": pooled, "weighted_by": "area" if reference is None else "reference"}
    lengths = np.broadcast_to(durations(cells), (cells.sizes.get("time", 1), 1, 1)) if pooled else None
    return scored(_METHOD, cells, targets, parameters, weights.data, lengths)


def _molchan(catches: Catches, steps: AlarmSteps) -> Values:
    covered = running_total(steps.weight)
    caught = steps.reached(catches.caught, catches.events)
    if not covered[-1]:
        raise InputError("the reference is zero everywhere; give one with some weight")
    fraction = covered / covered[-1]
    hit_rate = caught / (caught[-1] or np.nan)
    return {
        "area_skill": area_under(fraction, hit_rate),
        "alarm_fraction": fraction,
        "miss_rate": 1 - hit_rate,
        "reason": Reason.DEFINED if caught[-1] else Reason.NO_EVENTS,
    }


_METHOD = Method("molchan", _molchan, _FIELDS)


def _run(case: Case) -> xr.Dataset:
    has_rates = Aspect.PLACE in case.model.states  # a bare ranking is not divided by the cells' areas
    if "time" not in case.forecast.dims:
        return molchan(case.forecast if has_rates else as_map("score", case.forecast), case.model.counts)
    area = areas(case.forecast)
    exposure = area if has_rates else 1.0
    curve = Curve(
        _METHOD, "alarm_fraction", "miss_rate", "area_skill", counts_cells=False, exposure=exposure, weights=area
    )
    return within_windows(curve, case.model, weighted_by="area")


def _figures(results: Results, context: Context) -> list[Figure]:
    caption = "Molchan curves, with their area skill scores. Nearer the bottom left is better."
    return [Figure("Ranking of cells", "molchan", caption, "molchan", results)]


MOLCHAN = Declaration(
    name="Molchan",
    explanation="Molchan area skill: near 1 if alarms on a small area catch all earthquakes, and 0.5 for chance.",
    run=_run,
    position=310,
    usual=True,
    needs=Aspect.RANKING,
    windows=OverWindows.TOGETHER,
    headline=Number("Molchan area skill", "area_skill"),
    figures=_figures,
)
