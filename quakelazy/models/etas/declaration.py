"""ETAS on the command line and in experiments."""

import functools
from dataclasses import replace

import polars as pl
import xarray as xr

from quakelazy.errors import check_count, check_seed
from quakelazy.grid.bins import RELM_MAGNITUDES, MagnitudeBins
from quakelazy.grid.time import Times, as_duration
from quakelazy.models.declaration import Model, Source
from quakelazy.models.etas.command import explain
from quakelazy.models.etas.fitting.fit import BACKGROUNDS, FORMS
from quakelazy.models.etas.fitting.period import fitted, since_t0
from quakelazy.models.etas.forecasting.forecast import etas_forecast
from quakelazy.models.etas.forecasting.simulate import MOST_CATALOGS
from quakelazy.models.options import MAG, MAX_DEPTH, MC_OR_TABLE, RESOLUTION, B, learning_time
from quakelazy.options import Option


def _forecast(model: xr.Dataset, events: pl.DataFrame, *, start: Times, end: Times, mag: MagnitudeBins) -> xr.DataArray:
    return etas_forecast(model, since_t0(events, model), start=start, end=end, mag=mag)


ETAS = Model(
    name="etas",
    command="etas",
    summary="ETAS: the chances of large events in the week after a catalog, and their map.",
    fit=fitted,
    function=_forecast,
    takes_series=True,
    source=Source.CATALOG,
    options=(
        Option(
            "start",
            str,
            "Start of the period; by default the catalog's end.",
            "TIME",
            default=None,
            in_experiments=False,
        ),
        Option("end", str, "End of the period, or its length.", "TIME", default="7D", in_experiments=False),
        replace(MAG, default=RELM_MAGNITUDES),
        learning_time("t0", "Events trigger from this time on; by default from when they are complete."),
        learning_time("t1", "Fit the events from this time on; by default a tenth of the way from t0."),
        replace(MC_OR_TABLE, help=f"{MC_OR_TABLE.help} By default from completeness."),
        Option("background", str, "The background's map.", choices=BACKGROUNDS),
        Option("form", str, "The form of the triggering.", choices=FORMS),
        B,
        Option("corner", float, "Magnitude at which the law is tapered."),
        RESOLUTION,
        MAX_DEPTH,
        Option(
            "simulations",
            int,
            "Simulated catalogs behind the chances.",
            default=10_000,
            check=functools.partial(check_count, most=MOST_CATALOGS),
            in_experiments=False,
        ),
        Option(
            "seed",
            int,
            "Fixes the simulations.",
            default=None,
            check=lambda _, seed: check_seed(seed),
            in_experiments=False,
        ),
        Option(
            "model", str, "A saved model, in place of a fit and a region.", "FILE", default=None, in_experiments=False
        ),
        Option("save_model", str, "Write the model to this .nc file.", "FILE", default=None, in_experiments=False),
        Option("relative", bool, "Draw the rate over that of an ordinary period.", default=False, in_experiments=False),
        Option("refit", str, "Time between fits.", "STEP", check=as_duration, default="YS", in_command=False),
    ),
    explain=explain,
)
