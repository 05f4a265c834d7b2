"""`fetch`."""

from typing import Annotated

from typer import Option

import quakelazy as ql
from quakelazy.cli import options as o
from quakelazy.cli.shell import choose_grid, emit, named_values
from quakelazy.errors import InputError


def fetch(
    out: Annotated[str, Option(metavar="FILE", help="Where to write the catalog: .parquet, or .csv for CSEP CSV.")],
    start: o.Start,
    end: o.End,
    region: o.RegionName = None,
    lat: o.Lat = None,
    lon: o.Lon = None,
    min_mag: Annotated[float | None, Option(help="Least magnitude; by default no limit.")] = None,
    max_mag: Annotated[float | None, Option(help="Greatest magnitude; by default no limit.")] = None,
    service: Annotated[str, Option(help="An address, or usgs, emsc, geonet, ingv, isc or ncedc.")] = "usgs",
    parameter: Annotated[
        list[str] | None,
        Option(metavar="NAME=VALUE", help="For the query, as catalog=ISC; repeatable. By default none."),
    ] = None,
    errors: Annotated[str, Option(metavar="raise|skip", help="What to do with events that cannot be read.")] = "raise",
    page_size: Annotated[int, Option(help="Events to ask for at once.")] = 20_000,
    retries: Annotated[int, Option(help="How often to try a failed request again.")] = 5,
    overwrite: o.Overwrite = False,
    json: o.Json = False,
) -> None:
    """Download a catalog from an FDSN event service. Run it again to resume.

    Without a region or a box, it is of the whole Earth.
    """
    if region:
        lat, lon = choose_grid(region, lat, lon, 0.1).bounds
    parameters: dict[str, str] = {}
    for name, value in named_values("--parameter", parameter or (), "catalog=ISC"):
        if name in parameters:
            raise InputError(f"--parameter {name} is given twice; give it once, with commas between several values")
        parameters[name] = value
    events = ql.fetch_catalog(
        start=start,
        end=end,
        lat=lat or (-90, 90),
        lon=lon or (-180, 180),
        min_mag=min_mag,
        max_mag=max_mag,
        service=service,
        parameters=parameters,
        errors=errors,
        out=out,
        overwrite=overwrite,
        page_size=page_size,
        retries=retries,
    )
    emit({"catalog": out, "events": events.height}, json)
