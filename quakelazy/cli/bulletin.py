"""An aftershock forecast as one page that can be handed on, and the files beside it."""

import json
from typing import NamedTuple

import numpy as np
import polars as pl
import xarray as xr

import quakelazy as ql
from quakelazy.catalog.checks import event_arrays
from quakelazy.cli.outputs import save_model
from quakelazy.files import AnyPath, write_file
from quakelazy.models.aftershocks.forecast import Outlook
from quakelazy.models.aftershocks.usgs import advisory_days, model_title, period_label, usgs_forecast
from quakelazy.models.etas.forecasting.chances import chance_text
from quakelazy.models.etas.forecasting.forecast import maps_and_shares
from quakelazy.models.etas.kernels.sources import in_days
from quakelazy.notes import Note
from quakelazy.plot.render import render
from quakelazy.plot.sequences import zone_map
from quakelazy.verdicts.page import render_page

_UNIT_AREA = 100  # km²


class ChanceRow(NamedTuple):
    """One magnitude in one period, in words."""

    size: str
    chance: str
    ordinary: str
    number: str


class Bulletin:
    def __init__(self, outlook: Outlook, forecast: xr.Dataset, events: pl.DataFrame, notes: list[Note]) -> None:
        self._forecast = forecast
        self._outlook = outlook
        self._notes = notes
        self._mainshock = outlook.shock
        self._start = outlook.start
        self._events = events.filter(event_arrays(events).time < self._start)
        self._known = event_arrays(self._events)
        self._so_far = self._mainshock.aftershocks(self._known)
        self._days = advisory_days(forecast)
        self._has_ordinary = bool(forecast["ordinary_probability"].sel(days=self._days).notnull().any())
        self.usgs = usgs_forecast(forecast, self._so_far, np.datetime64("now"))

    def lines(self) -> list[str]:
        """The leading period, for a terminal."""
        attrs = self._forecast.attrs
        rows = [ChanceRow("", "chance", "ordinarily", "number (95% range)"), *self._rows(self._days)]
        width = 19 if self._has_ordinary else 0
        return [
            f"After the {self._mainshock} UTC, by {model_title(self._forecast)}",
            f"In the {_period(self._days)} from {_minute(self._start)}, within {attrs['radius']:.0f} km:",
            *(f"  {row.size:19} {row.chance:18} {row.ordinary:{width}.{width}}{row.number}".rstrip() for row in rows),
            *filter(None, [attrs["caveats"]]),
        ]

    def write(self, folder: AnyPath) -> None:
        """All is made before anything is written, so that a failure leaves an earlier bulletin whole."""
        picture = self._map()
        files: dict[str, str | bytes] = {"map.png": picture, "forecast.json": json.dumps(self.usgs, indent=1)}
        files["bulletin.html"] = self._page(picture)
        save_model(self._outlook.model, folder / "model.nc", overwrite=True)
        for name, content in files.items():
            write_file(folder / name, content)

    def _rows(self, days: float) -> list[ChanceRow]:
        period = self._forecast.sel(days=days)
        rows = []
        for least in period["mag"].values:
            cell = period.sel(mag=least)
            chance, ordinary = (chance_text(float(cell[name])) for name in ("probability", "ordinary_probability"))
            median, lower, upper = (_count(int(cell[name])) for name in ("median", "lower", "upper"))
            number = f"{median} ({lower} to {upper})" if lower != upper else median
            rows.append(ChanceRow(f"M {least:g} or more", chance, ordinary, number))
        larger = ChanceRow(
            f"Larger than M {self._mainshock.mag:.1f}", chance_text(float(period["probability_larger"])), "", ""
        )
        return [*rows, larger]

    def _map(self) -> bytes:
        least = self._leading_magnitude()
        label = f"expected M ≥ {least:g} in the next {_period(self._days)}, per {_UNIT_AREA} km²"
        rates = None
        if (past := self._outlook.past) is not None:
            grid, starts = past.etas.grid, in_days(np.array([self._start]))
            (cells,), (share,) = maps_and_shares(past, starts, starts + self._days, past.law.reported_from([least]))
            rates = xr.DataArray(cells.compute() * share * _UNIT_AREA / grid.area, grid.coords, ("lat", "lon"))
        return render(zone_map, self._mainshock, self._so_far, rates, label, size=(5.0, 4.4))

    def _leading_magnitude(self) -> float:
        """The listed one that is nearest to a unit below the mainshock, and at most 6."""
        return float(self._forecast["mag"].sel(mag=min(self._mainshock.mag - 1, 6.0), method="nearest"))

    def _page(self, map_picture: bytes) -> str:
        forecast = self._forecast
        rows = self._rows(self._days)
        smallest = np.nanmin(self._known.mag)
        return render_page(
            "quakelazy.cli",
            "bulletin.html.j2",
            minute=_minute,
            mainshock=self._mainshock,
            start=self._start,
            last_event=np.nanmax(self._known.time),
            attrs=forecast.attrs,
            model=model_title(forecast),
            period=_period(self._days),
            rows=rows,
            leading=rows[forecast["mag"].values.tolist().index(self._leading_magnitude())],
            has_ordinary=self._has_ordinary,
            periods={period_label(days).lower(): self._rows(days) for days in forecast["days"].values},
            observed=[one for one in self.usgs["observations"] if one["count"] and one["magnitude"] > smallest - 0.5],
            largest=max(self._so_far.mag, default=None),
            least_mag=float(forecast["mag"][0]),
            notes=[note.without_remedy() for note in self._notes],
            map_picture=map_picture,
            count_picture=render(ql.plot.aftershocks, forecast, self._events, size=(5.0, 4.0)),
            version=ql.__version__,
        )


def _period(days: float) -> str:
    return period_label(days).lower().removeprefix("1 ")


def _minute(time: np.datetime64) -> str:
    return f"{np.datetime_as_string(time, 'm').replace('T', ' ')} UTC"


def _count(count: int) -> str:
    """To two digits, which is all that a forecast knows."""
    return f"{float(f'{count:.2g}'):,.0f}"
