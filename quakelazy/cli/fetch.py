"""`fetch`."""

from pathlib import Path
from typing import Annotated, Any

from typer import Option

import quakelazy as ql
from quakelazy.cli import options as o
from quakelazy.cli.shell import choose_grid, emit


def fetch(
    out: Annotated[Path, Option(metavar="FILE", help="Where to write the catalog: .parquet, or .csv for CSEP CSV.")],
    start: o.Start,
    end: o.End,
    region: o.RegionName = None,
    lat: o.Lat = None,
    lon: o.Lon = None,
    min_mag: Annotated[float | None, Option(help="Least magnitude.")] = None,
    max_mag: Annotated[float | None, Option(help="Greatest magnitude.")] = None,
    service: Annotated[str, Option(help="An address, or usgs, emsc, geonet, ingv, isc or ncedc.")] = "usgs",
    page_size: Annotated[int, Option(help="Events to ask for at once.")] = 20_000,
    retries: Annotated[int, Option(help="How often to try a failed request again.")] = 5,
    overwrite: o.Overwrite = False,
    json: o.Json = False,
) -> None:
    """Download a catalog from an FDSN event service. Run it again to resume."""
    box = choose_grid(region, lat, lon, 0.1).bounds if region else (lat or (-90, 90), lon or (-180, 180))
    query: dict[str, Any] = {
        "start": start,
        "end": end,
        "lat": box[0],
        "lon": box[1],
        "min_mag": min_mag,
        "max_mag": max_mag,
    }
    events = ql.fetch_catalog(
        **query, service=service, out=out, overwrite=overwrite, page_size=page_size, retries=retries
    )
    emit({"catalog": out, "events": events.height}, json)
