"""Declarations of RI, PI, the composite and EID2."""

from typing import Any

import xarray as xr

from quakelazy.cube.entries import Window
from quakelazy.errors import InputError
from quakelazy.forecast.laws import exceedance
from quakelazy.models.declaration import REQUIRED, Model, Option, Options, Output, Request
from quakelazy.models.eid2.model import eid2
from quakelazy.models.eid2.waiting import Flag
from quakelazy.models.intensity import relative_intensity
from quakelazy.models.options import MC, T0, T1, T2, TOTAL, WINDOW, B, issue_times, learning_time
from quakelazy.models.pi.model import analyse, pattern_informatics
from quakelazy.models.pi.variants import VARIANTS
from quakelazy.models.relm import relm_forecast


def _ri_for_command(cube: xr.DataArray, **options: Any) -> Output:
    cells = relative_intensity(cube, **options)
    return Output(cells, xr.Dataset({"cells_with_events": (cells > 0).sum()}))


RELATIVE_INTENSITY = Model(
    name="relative_intensity",
    command="ri",
    summary="The relative intensity map.",
    function=relative_intensity,
    is_map=True,
    options=(T0, T2, MC),
    for_command=_ri_for_command,
)

VARIANT = Option("variant", str, "The form of PI.", choices=VARIANTS)
HOTSPOT_OPTIONS = (
    Option("fraction", float, "Share of cells to analyse."),
    learning_time("t_max", "End of the base times; by default t1."),
    Option("threshold", float, "A hotspot's delta is above this."),
)


def _pi_for_command(cube: xr.DataArray, *, t0: str, t2: str, mc: float, **options: Any) -> Output:
    analysis = analyse(Window.of(cube, t0, t2, mc), mc=mc, **options)
    return Output(analysis.maps, analysis.counts())


PATTERN_INFORMATICS = Model(
    name="pattern_informatics",
    command="pi",
    summary="Pattern Informatics maps: score, delta, analysed and hotspot.",
    function=pattern_informatics,
    is_map=True,
    options=(T0, T1, T2, MC, VARIANT, *HOTSPOT_OPTIONS),
    for_command=_pi_for_command,
)


def _relm_for_command(cube: xr.DataArray, **options: Any) -> Output:
    learning = {name: options[name] for name in ("t0", "t1", "t2", "mc", "fraction", "t_max", "threshold")}
    return Output(relm_forecast(cube, **options), _pi_for_command(cube, **learning).numbers)


def _relm_for_experiment(request: Request, options: Options) -> xr.DataArray:
    keywords = request.keywords(relm_forecast, options)
    if "total" not in keywords:
        keywords["total"] = request.past_total()
    return relm_forecast(request.cube, **keywords)


RELM_COMPOSITE = Model(
    name="relm_forecast",
    command="relm",
    summary="The RELM composite: PI hotspots on top of relative intensity.",
    function=relm_forecast,
    options=(
        *(T0, T1, T2, MC, *WINDOW, TOTAL, B, *HOTSPOT_OPTIONS),
        Option("hotspots_only", bool, "Mask all but hotspots and their neighbours."),
    ),
    for_command=_relm_for_command,
    for_experiment=_relm_for_experiment,
)


def _eid2_for_command(cube: xr.DataArray, *, start: str, end: str | None, every: str, **options: Any) -> Output:
    result = eid2(cube, times=issue_times(start, end, every) if end else [start], **options)
    return Output(result.forecast, result[["risk", "high_risk", "p_region", "flag"]], _eid2_report)


def _eid2_report(series: xr.Dataset) -> dict[str, object]:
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


def _eid2_for_experiment(request: Request, options: Options) -> xr.DataArray:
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
    for_command=_eid2_for_command,
    for_experiment=_eid2_for_experiment,
)
