"""Declustering: which events are mainshocks, and how sure that is."""

import inspect
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field

import numpy as np
import polars as pl

from quakelazy.catalog.checks import event_arrays, in_memory
from quakelazy.catalog.declustering.kernels import (
    STRIP_KM,
    Hypocentres,
    LinkRule,
    largest_in_tree,
    reasenberg_clusters,
    window_clusters,
)
from quakelazy.catalog.declustering.proximity import Links
from quakelazy.catalog.schema import Catalog, numbers
from quakelazy.catalog.selection import select_events
from quakelazy.errors import InputError, check_choice, check_count, check_number, check_seed, suggest
from quakelazy.grid.sphere import KM_PER_DEGREE, cartesian
from quakelazy.grid.time import DAY, TIME_DTYPE
from quakelazy.notes import warn
from quakelazy.results import Array

_ERROR_WIDTH = 1.5  # ZMAP, whose code the CSEP testing centre ran, takes 1.5 errors off a horizontal distance


def reasenberg(
    events: Catalog,
    *,
    tau_min: float = 1.0,
    tau_max: float = 10.0,
    p: float = 0.95,
    x_k: float = 0.5,
    x_meff: float = 1.5,
    r_fact: float = 10.0,
    horizontal_error: float = 1.5,
    depth_error: float = 2.0,
) -> pl.DataFrame:
    """Find clusters and mainshocks by Reasenberg's method. The defaults are California's standard.

    An event links to later ones within `r_fact` crack radii (0.011 * 10**(0.4 M) km), or within one radius of its
    cluster's largest event, for a time that follows Omori's law. Distances are on the sphere, less the location errors.

    Parameters
    ----------
    events : polars.DataFrame or polars.LazyFrame
        The catalog. An unknown depth adds nothing to a distance.
    tau_min, tau_max : float
        The least and the greatest look-ahead time, in days.
    p : float
        The probability of seeing a cluster's next event within the look-ahead time.
    x_k : float
        The share of the mainshock's magnitude by which the catalog's threshold rises during a cluster.
    x_meff : float
        The catalog's threshold outside clusters. Set it to your magnitude of completeness.
    r_fact : float
        The reach of an event, in crack radii.
    horizontal_error, depth_error : float
        The location errors, in km.

    Returns
    -------
    polars.DataFrame
        All rows, in their order, with the number of each one's `cluster` and whether it is that cluster's `mainshock`.
        Both are null for a row that lacks a time, a position or a magnitude.

    References
    ----------
    Reasenberg (1985), with the parameters of Schorlemmer et al. (2010), section 3.6.

    Examples
    --------
    >>> events = ql.as_catalog({"time": ["2020-01-01", "2020-01-01T06:00", "2021-01-01"],
    ...                         "lat": [35, 35.01, 35], "lon": [-118] * 3, "mag": [5, 4, 4]})
    >>> ql.reasenberg(events).select("cluster", "mainshock").rows()
    [(0, True), (0, False), (1, True)]
    """
    rule = LinkRule(
        check_number("tau_min", tau_min, above=0),
        check_number("tau_max", tau_max, least=tau_min),
        check_number("p", p, above=0, most=1 - 1e-9),
        check_number("x_k", x_k, least=0, most=1),
        check_number("x_meff", x_meff),
        check_number("r_fact", r_fact, above=0),
        check_number("horizontal_error", horizontal_error, least=0) * _ERROR_WIDTH,
        check_number("depth_error", depth_error, least=0),
    )
    frame = in_memory(events)
    rows, hypocentres = ordered_hypocentres(frame)
    return _labelled(frame, rows, reasenberg_clusters(hypocentres, rule))


def gardner_knopoff(events: Catalog, *, foreshocks: float = 1.0, max_days: float | None = None) -> pl.DataFrame:
    """Find clusters and mainshocks by Gardner and Knopoff's windows.

    From the largest event down, each one not yet claimed takes the events within 10**(0.1238 M + 0.983) km and
    10**(0.5409 M - 0.547) days (from M 6.5, 10**(0.032 M + 2.7389)).

    Parameters
    ----------
    events : polars.DataFrame or polars.LazyFrame
        The catalog.
    foreshocks : float
        The share of a window's time that also counts before its mainshock.
    max_days : float, optional
        No window is longer than this. Without it, that of an M 7 lasts 918 days.

    Returns
    -------
    polars.DataFrame
        All rows, in their order, with the number of each one's `cluster` and whether it is that cluster's `mainshock`.
        Both are null for a row that lacks a time, a position or a magnitude.

    References
    ----------
    Gardner and Knopoff (1974).

    Examples
    --------
    >>> events = ql.as_catalog({"time": ["2020-01-01", "2020-03-01"],
    ...                         "lat": [35, 35.2], "lon": [-118] * 2, "mag": [6, 4]})
    >>> ql.gardner_knopoff(events)["mainshock"].to_list()
    [True, False]
    """
    foreshocks = check_number("foreshocks", foreshocks, least=0, most=1)
    frame = in_memory(events)
    rows, hypocentres = ordered_hypocentres(frame)
    mag = hypocentres.mag
    days = 10 ** np.where(mag >= 6.5, 0.032 * mag + 2.7389, 0.5409 * mag - 0.547)
    if max_days is not None:
        days = np.minimum(days, check_number("max_days", max_days, above=0))
    km = 10 ** (0.1238 * mag + 0.983)
    by_size = np.argsort(-mag, kind="stable")
    return _labelled(frame, rows, window_clusters(hypocentres, by_size, km, days, days * foreshocks))


def nearest_neighbour(
    events: Catalog, *, d: float = 1.6, b: float = 1.0, threshold: float | None = None
) -> pl.DataFrame:
    """Find clusters and mainshocks by linking each event to its nearest earlier neighbour in time, space and size.

    An event's proximity to an earlier one of magnitude m is years * km**d * 10**(-b m), between epicentres on the
    sphere. The least of these is found exactly. Pairs at the same time or the very same epicentre are passed over.
    The work is done at the call; above 50,000 events it runs in tasks on the current Dask scheduler.

    Parameters
    ----------
    events : polars.DataFrame or polars.LazyFrame
        The catalog.
    d : float
        The fractal dimension of the epicentres.
    b : float
        The b-value, by which a larger event reaches further.
    threshold : float, optional
        Links of a lower proximity make the clusters. By default it is where two Gaussians cross that are fitted to
        the logarithms of the proximities; `plot.nearest_neighbour` shows it.

    Returns
    -------
    polars.DataFrame
        All rows, in their order, with the row number of each one's `parent` and its `proximity` to that, which are
        null for the first event; the number of its `cluster`; and whether it is that cluster's `mainshock`.
        All four are null for a row that lacks a time, a position or a magnitude.

    References
    ----------
    Zaliapin and Ben-Zion (2013).

    Examples
    --------
    >>> events = ql.as_catalog({"time": ["2020-01-01", "2020-01-01T06:00", "2021-01-01"],
    ...                         "lat": [35, 35.01, 36], "lon": [-118] * 3, "mag": [5, 4, 4]})
    >>> ql.nearest_neighbour(events, threshold=1e-5).select("parent", "cluster", "mainshock").rows()
    [(None, 0, True), (0, 0, False), (0, 1, True)]
    """
    frame = in_memory(events)
    rows, hypocentres = ordered_hypocentres(frame)
    links = Links(hypocentres, d, b, threshold)
    has_parent = links.parent >= 0
    frame = frame.with_columns(
        parent=_by_row(frame, rows[has_parent], rows[links.parent[has_parent]]),
        proximity=_by_row(frame, rows[has_parent], links.proximity[has_parent]),
    )
    close_parent = np.where(links.proximity < links.threshold, links.parent, np.arange(len(rows)))
    return _labelled(frame, rows, largest_in_tree(close_parent, hypocentres.mag))


def independence(events: Catalog, *, runs: int = 1000, seed: int | None = None) -> pl.DataFrame:
    """The share of Reasenberg runs, with sampled parameters, in which each event is a mainshock.

    The ranges are the CSEP testing centre's: tau_min 0.5-2.5 days, tau_max 3-15, p 0.9-0.999, x_k 0-1 and r_fact 5-20,
    with x_meff 3 and errors of 2 and 5 km.

    Parameters
    ----------
    events : polars.DataFrame or polars.LazyFrame
        The catalog.
    runs : int
        The number of declusterings.
    seed : int, optional
        The seed of the sampled parameters.

    Returns
    -------
    polars.DataFrame
        All rows, in their order, with the column `independence`.

    References
    ----------
    Schorlemmer et al. (2010), section 3.6.

    Examples
    --------
    >>> events = ql.simulate_catalog(500, seed=0)
    >>> ql.independence(events, runs=20, seed=0)["independence"].max()
    1.0
    """
    runs = check_count("runs", runs)
    random = np.random.default_rng(check_seed(seed))
    frame = in_memory(events)
    rows, hypocentres = ordered_hypocentres(frame)
    times_main = np.zeros(len(rows))
    for tau_min, tau_max, p, x_k, r_fact in random.uniform([0.5, 3, 0.9, 0, 5], [2.5, 15, 0.999, 1, 20], (runs, 5)):
        rule = LinkRule(tau_min, tau_max, p, x_k, x_meff=3.0, r_fact=r_fact, slack=2 * _ERROR_WIDTH, depth_slack=5.0)
        times_main += reasenberg_clusters(hypocentres, rule) == np.arange(len(rows))
    return frame.with_columns(independence=_by_row(frame, rows, times_main / runs))


DECLUSTERING_METHODS: dict[str, Callable[..., pl.DataFrame]] = {
    "reasenberg": reasenberg,
    "gardner-knopoff": gardner_knopoff,
    "nearest-neighbour": nearest_neighbour,
}


@dataclass(frozen=True)
class Declustering:
    """A method of finding mainshocks, with the keyword arguments of its function."""

    method: str = "reasenberg"
    options: Mapping[str, object] = field(default_factory=dict)

    def __post_init__(self) -> None:
        function = DECLUSTERING_METHODS[check_choice("declustering", self.method, DECLUSTERING_METHODS)]
        known = list(inspect.signature(function).parameters)[1:]
        for name in self.options:
            if name not in known:
                raise InputError(f"{self.method} declustering has no option {name}; {suggest(name, known)}")

    def check_values(self) -> None:
        """The methods check their own options, so try one on a single event."""
        self.mainshocks(pl.DataFrame({"time": np.zeros(1, TIME_DTYPE), "lat": 0.0, "lon": 0.0, "mag": 0.0}))

    def mainshocks(self, events: Catalog) -> pl.DataFrame:
        return DECLUSTERING_METHODS[self.method](events, **self.options).filter("mainshock")

    def __str__(self) -> str:
        options = ", ".join(f"{name}={value}" for name, value in self.options.items())
        return f"{self.method} ({options or 'default parameters'})"


def ordered_hypocentres(frame: pl.DataFrame) -> tuple[Array, Hypocentres]:
    """The usable rows in time order. Ties are ordered by their values, so that row order changes nothing."""
    events = event_arrays(frame)
    rows = select_events(frame.select(pl.col("^type$"), row=pl.int_range(frame.height)))[0]["row"].to_numpy()
    rows = rows[events.complete[rows]]
    if left_out := np.count_nonzero(~events.complete):
        warn(
            "{left_out:,} events lack a time, a position or a magnitude; their declustering columns are null",
            left_out=left_out,
        )
    depth = numbers(frame, "depth")
    if (np.diff(events.time[rows]).astype(np.int64) <= 0).any():
        keys = pl.DataFrame([column[rows] for column in (events.time, -events.mag, events.lat, events.lon, depth)])
        rows = rows[keys.select(pl.arg_sort_by(keys.columns)).to_series().to_numpy()]
    time, lat, lon, mag = events.take(rows)
    north = (lat - lat.min(initial=90)) * KM_PER_DEGREE
    strip = (north / STRIP_KM).astype(np.int16)
    starts = np.append(0, np.cumsum(np.bincount(strip)))
    day = (time - time[:1]) / DAY
    by_strip = np.argsort(strip, kind="stable")
    return rows, Hypocentres(day, cartesian(lat, lon), depth[rows], mag, north, by_strip, starts)


def _by_row(frame: pl.DataFrame, rows: Array, values: Array) -> pl.Series:
    column = np.zeros(frame.height, values.dtype)
    column[rows] = values
    unset = np.ones(frame.height, bool)
    unset[rows] = False
    return pl.Series(column).set(pl.Series(unset), None)


def _labelled(frame: pl.DataFrame, rows: Array, mainshock: Array) -> pl.DataFrame:
    """Clusters, lone events among them, are numbered in the time order of their mainshocks."""
    is_main = mainshock == np.arange(len(rows))
    cluster = (np.cumsum(is_main) - 1)[mainshock]
    return frame.with_columns(cluster=_by_row(frame, rows, cluster), mainshock=_by_row(frame, rows, is_main))
