"""An ensemble of an experiment's other models."""

from collections.abc import Mapping, Sequence

import numpy as np
import polars as pl
import xarray as xr

from quakelazy.errors import InputError, check_choice
from quakelazy.experiment.calls import Call
from quakelazy.experiment.description import Description, ModelTable
from quakelazy.experiment.forecasters.base import REFIT, Forecaster, check_keys, refit_times
from quakelazy.experiment.series import IssuedWindow, held, joined
from quakelazy.grid.cells import Grid
from quakelazy.models.declaration import Source
from quakelazy.models.ensemble import KINDS, ensemble, fit_ensemble


class Ensemble(Forecaster):
    def __init__(self, table: ModelTable, description: Description, earlier: Mapping[str, Forecaster]) -> None:
        super().__init__(table)
        check_keys(table.options, ["members", "kind", REFIT.name], ["members"])
        self._kind = check_choice("kind", table.options.get("kind", KINDS[0]), KINDS)
        names = table.options["members"]
        usable = [name for name, forecaster in earlier.items() if forecaster.file is None]
        if not isinstance(names, list) or len(names) < 2 or any(name not in usable for name in names):
            raise InputError(
                f"members={names!r} cannot be used; name two or more models that stand above it and are no files, "
                "since each must also forecast the period before"
            )
        self.members = [earlier[name] for name in dict.fromkeys(names)]
        self.refits = refit_times(table.options.get(REFIT.name), description)

    def blend(self, before: Sequence[IssuedWindow], now: Sequence[IssuedWindow], mainshocks: bool) -> Call:
        """The members' forecasts, with the weights that were best in the period of the same length before."""

        def by_name(windows: Sequence[IssuedWindow]) -> dict[str, xr.DataArray]:
            return {one.table.name: held(joined([window])) for one, window in zip(self.members, windows, strict=True)}

        def blended(events: pl.DataFrame, grid: Grid) -> xr.DataArray:
            return ensemble(by_name(now), fit_ensemble(by_name(before), events, kind=self._kind).compute())

        origin = (self.table.options["members"], self._kind, [window.key for window in (*before, *now)])
        starts, ends = np.array([[now[0].start], [now[0].end]])
        return Call(self.table.name, blended, origin, Source.CATALOG, {}, starts, ends, mainshocks)
