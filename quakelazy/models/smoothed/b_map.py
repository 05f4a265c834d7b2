"""Maps of the Gutenberg-Richter b-value."""

from typing import NamedTuple

import numpy as np
import xarray as xr

from quakelazy.cube.entries import LearningPeriod
from quakelazy.cube.frame import tile_chunks
from quakelazy.errors import InputError, check_count, check_number
from quakelazy.graph import Box, Graph, block_slices
from quakelazy.grid.bins import LABEL_TOLERANCE
from quakelazy.grid.cells import Grid
from quakelazy.grid.labels import grid_of, note_changed_magnitudes
from quakelazy.grid.time import TimeLike
from quakelazy.models.declaration import MC, T0, T2, Explanation, Model
from quakelazy.models.smoothed.circles import CellCounts, cell_counts, counts_in_circles
from quakelazy.options import Option
from quakelazy.results import Array, Field, plain_attrs

_LEAST_BIN_WIDTH = 0.1
_CURVATURE_CORRECTION = 0.2  # the fullest bin lies about this far below the magnitude of completeness
_GREATEST_RADIUS = 5000.0
_WEIGHT_NOISE = 1e-9  # what running sums leave of counts that are not whole numbers
_FIELDS = {
    "b": Field("Gutenberg-Richter b-value"),
    "error": Field("standard error of b (Shi and Bolt 1982)"),
    "a": Field("log10 of the number of the circle's events with M >= 0 that the law implies"),
    "events": Field("number of the circle's events from mc"),
    "mc": Field("least magnitude used"),
}


def b_value_map(
    cube: xr.DataArray,
    *,
    t0: TimeLike,
    t2: TimeLike,
    mc: float,
    radius: float = 20.0,
    min_events: int = 50,
    local_mc: bool = False,
) -> xr.Dataset:
    """The maximum-likelihood Gutenberg-Richter law of the events in a circle around each cell.

    Each cell gets what `b_value` gives for the events of its circle, in the cube's magnitude bins. Bins narrower
    than 0.1, or than the catalog's rounding, are joined. Events in the last bin count as being at least that large.

    Parameters
    ----------
    cube : xarray.DataArray
        Counts by (time, lat, lon, mag), from `build_cube` or `open_cube`.
    t0 : str or datetime
        Start of the period; an edge of the cube's steps.
    t2 : str or datetime
        End of the period, not included; an edge too.
    mc : float
        Least magnitude used, as the catalog reports it; an edge of the cube's bins.
    radius : float
        A circle holds the region's cells whose centres are within this many km. With 0, each cell stands alone.
    min_events : int
        A circle with fewer events gets no fit.
    local_mc : bool
        Fit each circle of `min_events` or more from 0.2 above its fullest bin. Use it where completeness varies:
        missing small events lower b.

    Returns
    -------
    xarray.Dataset
        By (lat, lon), and NaN outside the region: `b`; its standard `error`; `a`, log10 of the number of events
        from true magnitude 0 that the law implies for the circle and the period; the number of `events` used; and
        the `mc` from which they were counted. The first three are NaN where there are too few events, or all are
        in one bin. Circles overlap, so neighbouring values are not independent.

    References
    ----------
    Aki (1965) for the estimate; Shi and Bolt (1982) for the error; Wiemer and Wyss (2000) for the fullest bin.

    Examples
    --------
    >>> events = ql.simulate_catalog(20_000, b=1.2, seed=0)
    >>> cube = ql.build_cube(events, ql.Grid.named("relm"), start="1970", end="2020")
    >>> round(float(ql.b_value_map(cube, t0="1970", t2="2020", mc=3.0, radius=50).b.compute().median()), 1)
    1.2
    """
    window = LearningPeriod.of(cube, t0, t2, mc)
    sampling = Sampling.of(window, radius, min_events, local_mc)
    grid = grid_of(window.cube)
    source, counts = cell_counts(window, sampling.bins.joined)

    graph = Graph("b-value-map", sampling, grid, after=[source])
    shared_grid = graph.share(grid)
    chunks = tile_chunks(grid.shape)
    tiles = [graph.add(_fit_tile, counts, shared_grid, box, sampling) for box in block_slices(chunks)]
    variables = {
        name: (("lat", "lon"), graph.array(tiles, chunks, np.float64, name), field.attrs)
        for name, field in _FIELDS.items()
    }
    parameters = {"model": "b_value_map", "t0": window.edges[0], "t2": window.edges[-1], "mc": mc}
    parameters |= sampling.parameters | window.inherited_attrs
    return xr.Dataset(variables, window.map_coords, plain_attrs(parameters))


class EvenBins(NamedTuple):
    """A cube's magnitude bins, joined so that they hold equal ranges of true magnitude. The last is open above."""

    joined: int  # of the cube's bins in each
    edges: Array
    true_edges: Array

    @classmethod
    def of(cls, window: LearningPeriod) -> "EvenBins":
        true_edges = window.true_mag_edges(window.edges[-1])
        for joined in range(1, len(true_edges)):
            widths = np.diff(true_edges[::joined])
            if widths[0] > _LEAST_BIN_WIDTH - LABEL_TOLERANCE and np.ptp(widths) < LABEL_TOLERANCE:
                return cls(joined, window.mag_edges[::joined], true_edges[::joined])
        raise InputError(
            f"the cube's magnitude edges from mc={window.mag_edges[0]:g} end at {window.mag_edges[-1]:g}, and b needs "
            f"two or more bins of {_LEAST_BIN_WIDTH:g}; lower mc, or build the cube with more bins"
        )

    @property
    def width(self) -> float:
        return float(self.true_edges[1] - self.true_edges[0])


class Samples(NamedTuple):
    """All that the likelihood of b needs to know of each of some samples of binned magnitudes."""

    first_bin: Array
    events: Array
    closed: Array  # the events that are not in the open last bin
    excess: Array  # the sum of the events' heights above the first bin, in bins
    excess_squares: Array
    closed_excess: Array
    varies: Array  # whether more than one bin has events
    width: float

    @classmethod
    def of(cls, counts: Array, first_bin: Array, width: float) -> "Samples":
        """From counts by (sample, bin), and the bin from which each sample is used."""
        height = np.arange(counts.shape[1]) - first_bin[:, None]
        used = np.where((height >= 0) & (counts > _WEIGHT_NOISE), counts, 0.0)
        heights = used * height
        return cls(
            first_bin=first_bin,
            events=used.sum(axis=1),
            closed=used[:, :-1].sum(axis=1),
            excess=heights.sum(axis=1),
            excess_squares=(heights * height).sum(axis=1),
            closed_excess=heights[:, :-1].sum(axis=1),
            varies=np.count_nonzero(used, axis=1) > 1,
            width=width,
        )

    def _mean_excess(self) -> Array:
        return np.divide(self.excess, self.closed, out=np.full(len(self.events), np.nan), where=self.varies)

    def b(self) -> Array:
        """The maximum-likelihood b; NaN where all events are in one bin."""
        return np.log10(1 + 1 / self._mean_excess()) / self.width

    def error(self) -> Array:
        """Shi and Bolt's error, with the spread of the mean excess allowing for the open bin."""
        mean = self._mean_excess()
        scatter = self.excess_squares - 2 * mean * self.closed_excess + mean**2 * self.closed
        error_of_mean = np.sqrt(scatter * self.events / np.maximum(self.events - 1, 1)) / self.closed
        return np.log(10) * self.b() ** 2 * error_of_mean * self.width

    def log_likelihood(self, b: Array | float) -> Array:
        log_ratio = -np.log(10) * b * self.width  # of the numbers from one edge and from the edge below
        return self.closed * np.log(-np.expm1(log_ratio)) + self.excess * log_ratio


class Sampling(NamedTuple):
    """Which events give a cell its b-value."""

    bins: EvenBins
    radius: float
    min_events: int
    local_mc: bool

    @classmethod
    def of(cls, window: LearningPeriod, radius: float, min_events: int, local_mc: bool) -> "Sampling":
        note_changed_magnitudes(window.cube, needs_tail=True)
        radius = check_number("radius", radius, least=0, most=_GREATEST_RADIUS)
        return cls(EvenBins.of(window), radius, check_count("min_events", min_events, least=2), bool(local_mc))

    @property
    def parameters(self) -> dict[str, object]:
        return {"radius": self.radius, "min_events": self.min_events, "local_mc": self.local_mc}

    def is_enough(self, events: Array) -> Array:
        return events >= self.min_events - _WEIGHT_NOISE

    def samples(self, counts: Array) -> Samples:
        """From counts by (sample, bin), with each sample cut at its own magnitude of completeness if that is asked."""
        first_bin = np.zeros(len(counts), np.int64)
        if self.local_mc:
            correction = int(np.ceil(_CURVATURE_CORRECTION / self.bins.width - LABEL_TOLERANCE))
            fullest = counts[:, :-1].argmax(axis=1)
            complete_from = np.minimum(fullest + correction, counts.shape[1] - 1)
            first_bin = np.where(self.is_enough(counts.sum(axis=1)), complete_from, 0)
        return Samples.of(counts, first_bin, self.bins.width)


def _fit_tile(counts: CellCounts, grid: Grid, box: Box, sampling: Sampling) -> dict[str, Array]:
    circles = counts_in_circles(counts, grid, box, sampling.radius)
    region = grid.region[box]
    events = circles.sum(axis=2)
    maps = {name: np.full(region.shape, np.nan) for name in _FIELDS}
    maps["events"][region] = np.where(events > _WEIGHT_NOISE, events, 0.0)[region]
    maps["mc"][region] = sampling.bins.edges[0]

    sampled = region & sampling.is_enough(events)
    samples = sampling.samples(circles[sampled])
    b = np.where(sampling.is_enough(samples.events), samples.b(), np.nan)
    true_mc = sampling.bins.true_edges[samples.first_bin]
    maps["events"][sampled] = samples.events
    maps["mc"][sampled] = sampling.bins.edges[samples.first_bin]
    maps["b"][sampled] = b
    maps["error"][sampled] = np.where(np.isnan(b), np.nan, samples.error())
    maps["a"][sampled] = np.log10(np.maximum(samples.events, 1)) + b * true_mc
    return maps


SAMPLING_OPTIONS = (
    Option("radius", float, "A cell's b comes from the cells within this distance.", "KM"),
    Option("min_events", int, "The fewest events that a local b is fitted to."),
    Option("local_mc", bool, "Use each circle only from its own magnitude of completeness."),
)


def _explain(maps: xr.Dataset, cube: xr.DataArray, **options: object) -> Explanation:
    return Explanation(maps[["b"]], _report)


def _report(maps: xr.Dataset) -> dict[str, object]:
    b = maps.b.values[maps.b.notnull().values]
    if not len(b):
        raise InputError("no circle holds enough events for a b-value; raise --radius, or lower --min-events or --mc")
    return {"cells_with_b": len(b), "least_b": b.min(), "median_b": np.median(b), "greatest_b": b.max()}


B_VALUE_MAP = Model(
    name=None,
    command="b-value",
    summary="Maps of the Gutenberg-Richter a- and b-values.",
    function=b_value_map,
    is_map=True,
    options=(T0, T2, MC, *SAMPLING_OPTIONS),
    explain=_explain,
)
