"""Options that several commands share."""

import inspect
from typing import Annotated, Any

from typer import Option

from quakelazy.options import flag_of

Pair = tuple[float, float] | None
Json = Annotated[bool, Option("--json", help="Print the result as JSON.")]
Overwrite = Annotated[bool, Option("--overwrite", help="Replace the output if it exists.")]
Scheduler = Annotated[str | None, Option(metavar="ADDRESS", help="A Dask scheduler; by default this process computes.")]
Workers = Annotated[int | None, Option(metavar="N", min=1, help="Local worker processes; by default only threads.")]

_REGIONS = "relm (California), relm-collection, global, or a file of lon lat vertices. Without it, give a box."
RegionName = Annotated[str | None, Option("--region", metavar="NAME", help=_REGIONS)]
Lat = Annotated[Pair, Option(metavar="SOUTH NORTH", help="Latitudes of a box. Without it, give --region.")]
Lon = Annotated[Pair, Option(metavar="WEST EAST", help="Of a box; may cross 180. Without it, give --region.")]
Step = Annotated[float, Option(help="Cell size in degrees.")]
Mag = Annotated[
    tuple[float, float, float], Option(metavar="FIRST LAST STEP", help="Lower edges of the magnitude bins.")
]

Format = Annotated[str | None, Option("--format", metavar="NAME", help="The catalog's format; by default detected.")]
Column = Annotated[
    list[str] | None, Option(metavar="NAME=HEADING", help="Heading of time, lat, mag...; repeatable. By default found.")
]
DayFirst = Annotated[bool | None, Option("--dayfirst/--monthfirst", help="As in 01/02/2003; by default inferred.")]
Timezone = Annotated[
    str | None, Option(metavar="ZONE", help="Of times that state none, as Asia/Tokyo or +09:00; by default UTC.")
]
_CRS = "Projection of eastings and northings, as EPSG:32611, or their origin LAT,LON. By default positions are degrees."
Crs = Annotated[str | None, Option("--crs", metavar="CRS", help=_CRS)]
Errors = Annotated[str, Option(metavar="raise|skip", help="What to do with bad rows.")]
MaxDepth = Annotated[float | None, Option(metavar="KM", help="Leave out deeper events; by default all are kept.")]

Start = Annotated[str, Option(metavar="TIME", help="Start of the period, as 2006-01-01.")]
End = Annotated[str, Option(metavar="TIME", help="End of the period, which is not part of it.")]
MaybeStart = Annotated[str | None, Option(metavar="TIME", help="Start, as 2006-01-01; by default the input's own.")]
MaybeEnd = Annotated[str | None, Option(metavar="TIME", help="End, which is excluded; by default the input's own.")]

Resolution = Annotated[
    float | None, Option(metavar="STEP", help="The step to which magnitudes are rounded; by default it is found.")
]
ForecastOut = Annotated[str, Option(metavar="FILE", help="The forecast to write: .dat, .dat.gz, .zarr or .nc.")]
MapOut = Annotated[str, Option(metavar="FILE", help="The NetCDF file (.nc) to write.")]
MapPlot = Annotated[str | None, Option(metavar="PNG", help="Draw the (last) map here; by default none is drawn.")]
_AS_TYPED: dict[type, object] = {tuple: tuple[float, float, float], list: str, dict: str}


def flag_parameter(name: str, kind: type, default: object, **settings: Any) -> inspect.Parameter:
    """A parameter for such a signature. `settings` are those of typer.Option."""
    flag = flag_of(name)
    if default is True:
        flag += f"/--no-{flag[2:]}"
    typed: Any = _AS_TYPED.get(kind, kind)
    annotation: object = Annotated[typed | None if default is None else typed, Option(flag, **settings)]
    return inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=default, annotation=annotation)
