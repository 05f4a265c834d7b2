"""EID2 on the command line and in experiments."""

from typing import Any

import xarray as xr

from quakelazy.errors import InputError
from quakelazy.forecast.laws import exceedance
from quakelazy.models.declaration import REQUIRED, Model, Options, Output, Request
from quakelazy.models.options import MC, T0, B, issue_times
from quakelazy.models.pattern.eid2.model import eid2
from quakelazy.models.pattern.eid2.waiting import Flag
from quakelazy.models.pattern.pi.declaration import VARIANT
from quakelazy.options import Option


def _for_command(cube: xr.DataArray, *, start: str, end: str | None, every: str, **options: Any) -> Output:
    result = eid2(cube, times=issue_times(start, end, every) if end else [start], **options)
    return Output(result.forecast, result[["risk", "high_risk", "p_region", "flag"]], _report)


def _report(series: xr.Dataset) -> dict[str, object]:
    if series.p_region.isnull().all():
        raise InputError(
            "the history is too short at every issue time: EID2 needs 13 years and then 1,000 events; start later"
        )
    flags = {flag.name.lower(): int((series.flag == flag).sum()) for flag in Flag}
    return {
        "high_risk_share": float(series.high_risk.mean()),
        "last_p_region": float(series.p_region[-1]),
        "flags": {name: count for name, count in flags.items() if count},
        "series": {name: series[name].values for name in ("time", *series.data_vars)},
    }


def _for_experiment(request: Request, options: Options) -> xr.DataArray:
    """EID2 forecasts one bin of large events; Gutenberg-Richter with its b spreads them over the experiment's bins."""
    keywords = request.keywords(eid2, options)
    keywords.update(times=[request.start], horizon=request.end - request.start)
    large = eid2(request.cube, **keywords).forecast.isel(time=0)
    b = keywords.get("b", 1.0)
    targets_per_large = exceedance(request.true_edges()[0], request.true_edges(large.mag.values)[0], b)
    rates = large.isel(mag=0, drop=True) * request.law(b) * targets_per_large
    return rates.assign_attrs(large.attrs)


EID2 = Model(
    name="eid2",
    command="eid2",
    summary="EID2: time-dependent probabilities of large earthquakes.",
    function=eid2,
    options=(
        T0,
        MC,
        Option("start", str, "The first issue time.", "TIME", default=REQUIRED, in_experiments=False),
        Option("end", str, "Issue a series, up to but not at this time.", "TIME", default=None, in_experiments=False),
        Option("every", str, "Time between issues.", "STEP", default="MS", in_experiments=False),
        Option("horizon", str, "Length of each window.", "STEP", in_experiments=False),
        Option("m_large", float, "Least magnitude forecast."),
        Option("f_max", float, "Compare ROC areas up to this false alarm rate."),
        VARIANT,
        Option("n_c", int, "The number of latest events from mc on which RI and PI are compared."),
        B,
        Option("moore", bool, "Let an alarm catch targets in the cells around it."),
    ),
    for_command=_for_command,
    for_experiment=_for_experiment,
)
