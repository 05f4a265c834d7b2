"""A forecast as the `forecast.json` that USGS's event pages show."""

from typing import Any

import numpy as np
import xarray as xr

from quakelazy.catalog.schema import Events
from quakelazy.grid.bins import with_edge_tolerance
from quakelazy.grid.time import DAY, as_time

_LABELS = {1: "1 Day", 7: "1 Week", 30: "1 Month", 365: "1 Year"}
_ADVISORY_DAYS = 7
_REFERENCES = {
    "etas": "https://doi.org/10.1080/01621459.1988.10478560",
    "reasenberg-jones": "https://doi.org/10.1785/0120160073",
}


def model_title(forecast: xr.Dataset) -> str:
    if forecast.attrs["model"] == "etas":
        return "ETAS"
    return f"Reasenberg-Jones ({'Bayesian' if forecast.attrs['updated'] else 'Generic'})"


def advisory_days(forecast: xr.Dataset) -> float:
    """The period that a text leads with: the nearest to a week."""
    return float(forecast["days"].sel(days=_ADVISORY_DAYS, method="nearest"))


def period_label(days: float) -> str:
    return _LABELS.get(int(days), f"{days:g} Days") if days == int(days) else f"{days:g} Days"


def usgs_forecast(forecast: xr.Dataset, aftershocks: Events, created: np.datetime64) -> dict[str, Any]:
    """`aftershocks` are those so far. Times are in milliseconds since 1970, and -1 promises no next forecast."""
    attrs = forecast.attrs
    start = as_time("start", attrs["start"])
    magnitudes = forecast["mag"].values.tolist()
    parameters = {
        "magMain": attrs["mainshock_mag"],
        **{name: attrs[name] for name in ("a", "b", "p", "c", "seed") if name in attrs},
        "Mcat": attrs["mc"],
        "regionType": "circle",
        "regionCenterLat": attrs["mainshock_lat"],
        "regionCenterLon": attrs["mainshock_lon"],
        "regionRadius": attrs["radius"],
    }
    periods = [_period(forecast.sel(days=days), start) for days in forecast["days"].values]
    return {
        "creationTime": _milliseconds(created),
        "expireTime": periods[-1]["timeEnd"],
        "advisoryTimeFrame": period_label(advisory_days(forecast)),
        "template": "Mainshock",
        "injectableText": "",
        "observations": [
            {"magnitude": least, "count": int(np.count_nonzero(with_edge_tolerance(aftershocks.mag) >= least))}
            for least in magnitudes
        ],
        "model": {
            "name": f"{model_title(forecast)} aftershock model, by quakelazy",
            "reference": _REFERENCES[attrs["model"]],
            "parameters": parameters,
        },
        "forecast": periods,
        "nextForecastTime": -1,
    }


def _period(row: xr.Dataset, start: np.datetime64) -> dict[str, Any]:
    days = float(row["days"])
    cells = [row.sel(mag=least) for least in row["mag"].values]
    return {
        "timeStart": _milliseconds(start),
        "timeEnd": _milliseconds(start + days * DAY),
        "label": period_label(days),
        "bins": [
            {
                "magnitude": float(cell["mag"]),
                "p95minimum": int(cell["lower"]),
                "p95maximum": int(cell["upper"]),
                "probability": _four_digits(cell["probability"]),
                "median": int(cell["median"]),
            }
            for cell in cells
        ],
        "aboveMainshockMag": {
            "magnitude": row.attrs["mainshock_mag"],
            "probability": _four_digits(row["probability_larger"]),
        },
    }


def _milliseconds(time: np.datetime64) -> int:
    return int(time.astype("datetime64[ms]").astype(np.int64))


def _four_digits(chance: xr.DataArray) -> float:
    return float(f"{float(chance):.4g}")
