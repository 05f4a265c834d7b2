"""`forecast ensemble`, which learns from other forecasts and not from a catalog or a cube."""

from typing import Annotated

from typer import Argument, Option

import quakelazy as ql
from quakelazy.cli import options as o
from quakelazy.cli.outputs import check_out, save
from quakelazy.cli.shell import computing, emit, load_events
from quakelazy.errors import InputError


def ensemble(
    members: Annotated[
        list[str], Argument(metavar="MEMBER...", help="Forecast files and maps; the first is a forecast.")
    ],
    out: o.ForecastOut,
    kind: Annotated[str, Option(help="additive or multiplicative.")] = "additive",
    weight: Annotated[list[float] | None, Option(help="One for each member. Without it, give --fit.")] = None,
    fit: Annotated[
        list[str] | None,
        Option(metavar="FILE", help="Each member for an earlier period (.zarr, .nc). Without it, give --weight."),
    ] = None,
    catalog: Annotated[list[str] | None, Option(metavar="FILE", help="Events for --fit. Without it, no fit.")] = None,
    start: o.MaybeStart = None,
    end: o.MaybeEnd = None,
    overwrite: o.Overwrite = False,
    scheduler: o.Scheduler = None,
    workers: o.Workers = None,
    json: o.Json = False,
) -> None:
    """A blend of forecasts and maps, by given or fitted weights."""
    from quakelazy.forecast.files.formats import read_forecast_or_map
    from quakelazy.models.declaration import Explanation

    if bool(weight) == bool(fit) or (fit and (not catalog or len(fit) != len(members))):
        raise InputError("the weights are not clear; give --weight for each member, or --fit for each and --catalog")
    check_out(out, overwrite)
    with computing(scheduler, workers, "Blending"):
        arrays = [read_forecast_or_map(path, start=start, end=end) for path in members]
        if scheduler or workers:
            arrays = [array.chunk() for array in arrays]
        if fit and catalog:
            events, _ = load_events(catalog, {})
            earlier = [read_forecast_or_map(path) for path in fit]
            blend = ql.ensemble(arrays, ql.fit_ensemble(earlier, events, kind=kind).compute(), kind=kind)
        else:
            blend = ql.ensemble(arrays, weight or [], kind=kind)
        facts = save(blend, Explanation(), out, overwrite)
    facts["members"] = dict(zip(members, blend.attrs["weights"], strict=True))
    facts["weights"] = "fitted" if fit else "given"
    emit(facts, json)
