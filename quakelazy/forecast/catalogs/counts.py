"""Catalog-based forecasts: simulated catalogs, counted by (catalog, lat, lon, mag)."""

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from typing import TypeGuard

import dask.array as da
import numpy as np
import polars as pl
import xarray as xr

from quakelazy.catalog.checks import event_arrays
from quakelazy.catalog.many import NotPlainError, general_batches, plain_batches
from quakelazy.catalog.schema import REQUIRED, Catalog, numbers
from quakelazy.cube.binning import keep, leave_out, tally_attrs
from quakelazy.errors import InputError, check_count, check_number
from quakelazy.files import PathLike
from quakelazy.forecast.catalogs.blocks import BinnedCatalogs
from quakelazy.forecast.convention import DIMS, MASKS_OUTSIDE, has_period, matched
from quakelazy.grid.bins import RELM_MAGNITUDES, MagnitudeBins, magnitude_bin, magnitude_edges
from quakelazy.grid.geometry import AnyGrid, check_any_grid, coords_of, rows_and_columns, shape_of
from quakelazy.grid.labels import check_dims, in_order, mag_coord, time_coords
from quakelazy.grid.strip import as_strip, unstripped
from quakelazy.grid.time import TimeLike, as_period
from quakelazy.notes import warn
from quakelazy.results import Array, plain_attrs, time_text

CatalogForecast = xr.DataArray | Sequence[xr.DataArray]  # one window; or several, along `time` or in a list
CATALOG_DIMS = ("catalog", *DIMS)
MOST_CATALOGS = 10_000_000
_ENOUGH_TO_SHOW_THE_LEAST = 100  # events
# Even just after a mainshock, the last fifth of a window holds about one event in a hundred.
_ENOUGH_TO_SHOW_THE_PERIOD = 1000  # events
_LONGEST_EMPTY_SHARE = 0.2


def catalog_forecast(
    source: PathLike | Catalog,
    grid: AnyGrid,
    *,
    start: TimeLike,
    end: TimeLike,
    mag: MagnitudeBins = RELM_MAGNITUDES,
    catalogs: int | None = None,
    max_depth: float | None = None,
) -> xr.DataArray:
    """Count the events of simulated catalogs in cells and magnitude bins, for the catalog tests.

    The source is read at the call, in batches, and each event that counts is kept in about four bytes.

    Parameters
    ----------
    source : str, path, polars.DataFrame or polars.LazyFrame
        A CSEP CSV or Parquet file, or a frame, whose whole numbers in `catalog` (`catalog_id`) start from 0.
        A number that is skipped is an empty catalog, and so is a row that holds only its number.
        pyCSEP's `CatalogForecast` is taken too.
    grid : Grid or Quadtree
        The cells and the region.
    start, end : str or datetime
        The window, in UTC.
    mag : tuple of float
        The first lower edge, the last lower edge and the width of the magnitude bins. The last bin is open above.
    catalogs : int, optional
        How many were simulated. By default the highest number shows it, which misses empty ones at the end that
        have no row.
    max_depth : float, optional
        Leave out simulated events deeper than this, in km. The forecast states the limit.

    Returns
    -------
    xarray.DataArray
        Lazy, sparse counts by (catalog, lat, lon, mag), or by (catalog, cell, mag) on a quadtree, with the period in
        `time` and `time_end`. `.mean("catalog")` is a gridded forecast. `attrs` holds the number of `events`, and
        the rows `left_out` and why.

    References
    ----------
    Savran et al. (2020).

    Examples
    --------
    >>> events = ql.simulate_catalog(300, start="2020", end="2021", mc=5, seed=0)
    >>> simulated = events.with_columns(catalog=pl.int_range(300) % 100)
    >>> forecast = ql.catalog_forecast(simulated, ql.Grid.named("global", step=1), start="2020", end="2021")
    >>> forecast.shape, round(float(forecast.mean("catalog").sum()), 9)
    ((100, 180, 360, 41), 3.0)
    """
    grid = check_any_grid(grid)
    period = as_period(start, end)
    edges = magnitude_edges(mag)
    stated = None if catalogs is None else check_count("catalogs", catalogs, most=MOST_CATALOGS)
    max_depth = None if max_depth is None else check_number("max_depth", max_depth)
    try:
        counter = _Counter(grid, period, edges, max_depth).count(plain_batches(source))
    except NotPlainError:
        assert not isinstance(source, pl.DataFrame | pl.LazyFrame)
        counter = _Counter(grid, period, edges, max_depth).count(general_batches(source))
    count = _number_of_catalogs(counter.listed, stated, marks_empty=counter.marks_empty)
    counter.note_mismatches()
    attrs = {**tally_attrs(counter.tally), **plain_attrs({"depth_max": max_depth})}
    return labelled_catalogs(counter.binned.array(count), grid, period, edges, attrs)


def labelled_catalogs(
    counts: da.Array,
    grid: AnyGrid,
    period: tuple[np.datetime64, np.datetime64],
    edges: Array,
    attrs: Mapping[str, object],
) -> xr.DataArray:
    numbering = xr.Variable("catalog", np.arange(len(counts)), {"long_name": "number of the simulated catalog"})
    coords = {"catalog": numbering, **time_coords(*period), **coords_of(grid), **mag_coord(edges)}
    if "region" in coords and not coords["region"].values.all():
        coords["region"].attrs[MASKS_OUTSIDE] = 1
    attrs = {"long_name": "number of simulated earthquakes", "units": "1", **attrs}
    return unstripped(xr.DataArray(counts, coords, CATALOG_DIMS, name="counts", attrs=attrs))


class _Counter:
    """One pass over the rows."""

    def __init__(
        self, grid: AnyGrid, period: tuple[np.datetime64, np.datetime64], edges: Array, max_depth: float | None
    ) -> None:
        self._grid = grid
        self._period = period
        self._edges = edges
        self._max_depth = max_depth
        self._least_mag = np.inf
        self._first_time, self._last_time = period[::-1]
        self._unknown_depths = 0
        self.binned = BinnedCatalogs(shape_of(grid), len(edges))
        self.tally = Counter[str]()
        self.listed = np.zeros(0, bool)  # by catalog, whether any row has its number
        self.marks_empty = False  # whether an empty catalog has a row, so that the last one would have too

    def count(self, batches: Iterable[pl.DataFrame]) -> "_Counter":
        for rows in batches:
            self._list(rows["catalog"])
            if rows["time"].null_count():
                events = rows.filter(pl.any_horizontal(pl.col(*REQUIRED).is_not_null()))
                self.marks_empty |= events.height < rows.height
                rows = events
            self._add(rows)
        return self

    def _list(self, catalog: pl.Series) -> None:
        if catalog.null_count() or (catalog < 0).any():
            raise InputError(
                "some rows have no catalog number or a negative one, which marks an observed catalog; "
                "give simulated catalogs, numbered from 0"
            )
        found = catalog.unique().to_numpy().astype(np.int64)
        if (highest := found.max(initial=-1)) >= MOST_CATALOGS:
            raise InputError(f"a catalog has the number {highest:,}; number them from 0, up to {MOST_CATALOGS:,}")
        self.listed = np.pad(self.listed, (0, max(highest + 1 - len(self.listed), 0)))
        self.listed[found] = True

    def _add(self, rows: pl.DataFrame) -> None:
        events = event_arrays(rows.drop("catalog"))
        start, end = self._period
        row, column = rows_and_columns(self._grid, events.lat, events.lon)
        mag = magnitude_bin(events.mag, self._edges)
        kept = keep(self.tally, events.complete, (events.time >= start) & (events.time < end), row >= 0, mag >= 0)
        if self._max_depth is not None:
            depth = numbers(rows, "depth")
            kept = leave_out(self.tally, "too_deep", kept, depth > self._max_depth)
            self._unknown_depths += int(np.count_nonzero(kept & np.isnan(depth)))
        self._first_time = np.fmin.reduce(events.time, initial=self._first_time)
        self._last_time = np.fmax.reduce(events.time, initial=self._last_time)
        self._least_mag = np.nanmin(events.mag, initial=self._least_mag)
        self.binned.add(rows["catalog"].to_numpy().astype(np.int64)[kept], row[kept], column[kept], mag[kept])

    def note_mismatches(self) -> None:
        tally = self.tally
        why = ", ".join(f"{n:,} {cause.replace('_', ' ')}" for cause, n in tally.items() if n and cause != "events")
        if why and not tally["events"]:
            warn("no simulated event falls in the forecast ({why}); check the grid, start, end and mag", why=why)
        elif tally["missing"]:
            warn("{n:,} simulated events lack a time, a place or a magnitude, and are left out", n=tally["missing"])
        if unknown := self._unknown_depths:
            warn("{n:,} simulated events have no depth; they are kept, though they may be too deep", n=unknown)
        if tally["events"] >= _ENOUGH_TO_SHOW_THE_LEAST and magnitude_bin(self._least_mag, self._edges) > 0:
            warn(
                "the simulated magnitudes start at {least:.3g}, above the first bin from {edge:g}, so smaller "
                "earthquakes will count against the forecast; start mag= higher",
                least=self._least_mag,
                edge=self._edges[0],
            )
        start, end = self._period
        empty_share = max(self._first_time - start, end - self._last_time) / (end - start)
        if tally["events"] >= _ENOUGH_TO_SHOW_THE_PERIOD and empty_share > _LONGEST_EMPTY_SHARE:
            times = {"first": self._first_time, "last": self._last_time, "start": start, "end": end}
            warn(
                "the simulated events run only from {first} to {last}, and the window from {start} to {end}; "
                "give the period that was simulated",
                **{name: time_text(time) for name, time in times.items()},
            )


def _number_of_catalogs(listed: Array, stated: int | None, *, marks_empty: bool) -> int:
    if stated is not None:
        if stated < len(listed):
            raise InputError(
                f"catalogs={stated} cannot be used: one has the number {len(listed) - 1}, and numbers start from 0; "
                "give how many were simulated"
            )
        return stated
    if not len(listed):
        raise InputError("there are no rows, so the number of catalogs is not known; if all are empty, give catalogs=")
    # A round number is most likely the one that was simulated.
    if not marks_empty and not listed.all() and len(listed) % 10:
        warn(
            "taking {catalogs:,} catalogs, of which {unlisted:,} have no row; empty ones at the end would not show, "
            "so give catalogs= (--catalogs)",
            catalogs=len(listed),
            unlisted=np.count_nonzero(~listed),
        )
    return len(listed)


def is_catalog_forecast(given: object) -> TypeGuard[CatalogForecast]:
    first = given[0] if isinstance(given, list | tuple) and given else given
    return isinstance(first, xr.DataArray) and "catalog" in first.dims


def is_series(forecast: CatalogForecast) -> bool:
    return not isinstance(forecast, xr.DataArray) or "time" in forecast.dims


def catalog_windows(name: str, forecast: object) -> list[xr.DataArray]:
    """The counts of each window, in time order and on the same bins."""
    if isinstance(forecast, list | tuple) and forecast:
        windows = [window for part in forecast for window in catalog_windows(name, part)]
    elif isinstance(forecast, xr.DataArray) and "time" in forecast.dims:
        windows = [_one_window(name, forecast.isel(time=number)) for number in range(forecast.sizes["time"])]
    else:
        return [_one_window(name, forecast)]
    if not all(map(has_period, windows)) or len({window.time.item() for window in windows}) < len(windows):
        raise InputError(f"the windows of {name} do not each have a start of their own; give each window once")
    windows.sort(key=lambda window: window.time.values)
    timeless = windows[0].drop_vars("time_end")
    return [matched(f"a later window of {name}", window, timeless, "the first") for window in windows]


def _one_window(name: str, forecast: object) -> xr.DataArray:
    remedy = "give simulated catalogs, counted by ql.catalog_forecast"
    counts = check_dims(name, as_strip(forecast), CATALOG_DIMS, remedy)
    if counts.dtype.kind not in "iub":
        raise InputError(
            f"{name} holds {counts.dtype}, not whole counts; {remedy}, mask with .where(mask, 0), and give windows "
            "with different numbers of catalogs as a list"
        )
    # Catalogs may be picked in any order, and more than once.
    return in_order(counts.drop_vars("catalog", errors="ignore"))
