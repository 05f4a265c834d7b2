"""`aftershocks`: from a catalog to a bulletin."""

from typing import Annotated

from typer import Argument, Option

import quakelazy as ql
from quakelazy.cli import options as o
from quakelazy.cli.shell import computing, emit, load_events, reading_options
from quakelazy.errors import InputError

_FILES = ("bulletin.html", "forecast.json", "map.png", "model.nc")
_DAYS = (1.0, 7.0, 30.0, 365.0)


def aftershocks(
    catalogs: Annotated[list[str], Argument(metavar="CATALOG...", help="Catalog files or globs, up to date.")],
    *,
    out: Annotated[str, Option(metavar="FOLDER", help=f"Where to write {', '.join(_FILES)}.")],
    mainshock: Annotated[
        str | None, Option(metavar="ID|TIME", help="By default the largest event of the catalog's last 30 days.")
    ] = None,
    start: Annotated[str | None, Option(metavar="TIME", help="In UTC; by default the catalog's end.")] = None,
    days: Annotated[list[float] | None, Option(help="A period's length; repeatable. By default 1, 7, 30, 365.")] = None,
    mag: Annotated[
        list[float] | None, Option(help="A magnitude; repeatable. By default 3 to 7, or less for a small mainshock.")
    ] = None,
    model: Annotated[str | None, Option(metavar="FILE", help="A saved model; by default one is fitted.")] = None,
    regime: Annotated[
        str | None,
        Option(metavar="NAME", help="USGS's Reasenberg-Jones values, as SZ-ONSHORE; by default ETAS if it fits."),
    ] = None,
    seed: Annotated[int | None, Option(help="Seed of the simulations; by default a new one.")] = None,
    format: o.Format = None,
    column: o.Column = None,
    dayfirst: o.DayFirst = None,
    timezone: o.Timezone = None,
    errors: o.Errors = "raise",
    crs: o.Crs = None,
    overwrite: o.Overwrite = False,
    json: o.Json = False,
) -> None:
    """Forecast a mainshock's aftershocks, and write a bulletin."""
    from quakelazy.cli.bulletin import Bulletin
    from quakelazy.files import as_path, check_target
    from quakelazy.models.aftershocks.forecast import Outlook, checked_request, suitable_magnitudes
    from quakelazy.models.etas.model import open_model
    from quakelazy.notes import collected_notes, give

    if model and regime:
        raise InputError("--model and --regime were both given; choose one")
    folder = as_path(out).absolute()
    for name in _FILES:
        check_target(folder / name, overwrite)
    given = None
    if model:
        given = open_model(model)
    elif regime:
        given = ql.reasenberg_jones_model(regime=regime)

    events, _ = load_events(catalogs, reading_options(format, column, dayfirst, timezone, errors, crs))
    with computing(None, None, "Forecasting"), collected_notes() as notes:
        outlook = Outlook(events, mainshock, start, given)
        magnitudes = mag or suitable_magnitudes(outlook.shock.mag)
        forecast = outlook.forecast(*checked_request(days or _DAYS, magnitudes, seed))
    give(notes)
    bulletin = Bulletin(outlook, forecast, events, notes)
    bulletin.write(folder)
    if json:
        emit(bulletin.usgs, as_json=True)
    else:
        print(*bulletin.lines(), "", f"Written to {folder}: {', '.join(_FILES)}", sep="\n")
