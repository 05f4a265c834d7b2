"""EID2 on the command line and in experiments."""

import xarray as xr

from quakelazy.errors import InputError
from quakelazy.models.declaration import MC, REQUIRED, T0, B, Explanation, Model
from quakelazy.models.pattern.eid2.model import eid2
from quakelazy.models.pattern.eid2.temporal import Flag
from quakelazy.models.pattern.pi.model import VARIANT
from quakelazy.options import Option


def _explain(result: xr.Dataset, cube: xr.DataArray, **options: object) -> Explanation:
    return Explanation(result[["risk", "high_risk", "p_region", "flag"]], _report)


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


EID2 = Model(
    name="eid2",
    command="eid2",
    summary="Chances of large events, from changes in small ones.",
    function=eid2,
    options=(
        T0,
        MC,
        Option("start", str, "The first issue time.", "TIME", default=REQUIRED, in_experiments=False),
        Option("end", str, "Issue a series until then; by default once.", "TIME", default=None, in_experiments=False),
        Option("every", str, "Time between issues.", "STEP", default="MS", in_experiments=False),
        Option("horizon", str, "Length of each window.", "STEP", in_experiments=False),
        Option("m_large", float, "Least magnitude forecast."),
        Option("f_max", float, "Compare ROC areas up to this false alarm rate; by default the most useful one."),
        VARIANT,
        Option("n_c", int, "The number of latest events from mc on which the two maps, RI and PI, are compared."),
        B,
        Option("moore", bool, "Let an alarm catch targets in the cells around it."),
    ),
    takes_series=True,
    explain=_explain,
)
