"""Gridded forecasts from an ETAS model: the checks, and the Dask wiring."""

import dask.array as da
import numpy as np
import xarray as xr

from quakelazy.catalog.learning.rounding import note_empty_bins
from quakelazy.catalog.schema import Catalog
from quakelazy.cube.frame import tile_chunks
from quakelazy.forecast.convention import as_windows, labelled
from quakelazy.forecast.factored import spread
from quakelazy.forecast.laws import in_bins
from quakelazy.graph import Graph, block_slices, even_chunks
from quakelazy.grid.bins import RELM_MAGNITUDES, MagnitudeBins, magnitude_edges
from quakelazy.grid.time import Times
from quakelazy.models.etas.background import map_digest
from quakelazy.models.etas.forecasting.cascade import Cascade
from quakelazy.models.etas.forecasting.windows import BackgroundRate, hidden_shares, prepare_run, run_maps
from quakelazy.models.etas.kernels.sources import in_days
from quakelazy.models.etas.magnitudes import MagnitudeLaw
from quakelazy.models.etas.model import Etas
from quakelazy.models.etas.past import Past
from quakelazy.notes import warn
from quakelazy.results import Array

_MOST_WINDOWS = 400  # in one run
_MOST_IN_RUN = 2**23  # windows times the cells of a tile
_MOST_IN_BLOCK = 2**22  # bins


def etas_forecast(
    model: xr.Dataset, events: Catalog | None, *, start: Times, end: Times, mag: MagnitudeBins = RELM_MAGNITUDES
) -> xr.DataArray:
    """The numbers of events that an ETAS model expects in one window or many, each from the events before it.

    They are the background, the aftershocks of past events, and all later generations within the window, integrated
    over the cells. This is the mean of the catalogs of `simulate_etas`. Counts vary about it far more than Poisson's
    law allows, so take chances and ranges from those catalogs.

    Parameters
    ----------
    model : xarray.Dataset
        From `fit_etas` or `etas_model`. Its grid is the forecast's.
    events : polars.DataFrame or polars.LazyFrame or None
        The catalog up to the last start, from the model's `t0` if you have it; None for no past events.
    start : str or datetime, or a series of them
        The start of each window.
    end : str or datetime, or a series of them
        The end of each window, or their length, such as "1D" or "MS".
    mag : tuple of float
        The first lower edge, the last lower edge and the width of the forecast's magnitude bins.

    Returns
    -------
    xarray.DataArray
        Lazy: the numbers of events that this catalog is expected to report, by `(lat, lon, mag)`, with a leading
        `time` for a series. `attrs` holds the model's parameters.

    Examples
    --------
    >>> grid = ql.Grid(lat=(33, 35), lon=(-118, -116))
    >>> values = dict(mu=1e-5, k0=2e-3, a=1.6, c=0.005, omega=0.05, tau=1000, d=0.3, gamma=1.0, rho=0.6)
    >>> model = ql.etas_model(grid, mc=3, b=1, **values)
    >>> shock = pl.DataFrame({"time": np.array(["2020-01-01T23"], "datetime64[us]"), "lat": 34, "lon": -117, "mag": 7})
    >>> daily = ql.etas_forecast(model, shock, start=["2020-01-01", "2020-01-02", "2020-01-03"], end="1D")
    >>> daily.sum(["lat", "lon", "mag"]).values.round(3).tolist()
    [0.006, 0.061, 0.016]
    """
    etas = Etas.of(model)
    start, end = as_windows(start, end)
    edges = magnitude_edges(mag)
    starts, ends = np.atleast_1d(start), np.atleast_1d(end)
    past = Past.before(etas, events, starts[0], starts[-1])
    law = past.law
    maps, recorded = maps_and_shares(past, in_days(starts), in_days(ends), law.above(_true_edges(law, edges)))
    shares = in_bins(recorded)
    parameters = {"model": "etas", "mc": law.mc, "corner": law.corner, **etas.values, "depth_max": etas.max_depth}
    in_block = max(_MOST_IN_BLOCK // int(maps.chunksize[1] * maps.chunksize[2] * len(edges)), 1)
    maps = maps.rechunk({0: sum((even_chunks(run, in_block) for run in map(int, maps.chunks[0])), ())})
    data = spread(maps, shares if np.ndim(start) else shares[0])
    return labelled(data, etas.grid.coords, edges, start, end, **parameters)


def maps_and_shares(past: Past, starts: Array, ends: Array, above: Array) -> tuple[da.Array, Array]:
    """For each window, in days: a map of the events from the model's threshold, and the recorded shares of them.

    `above` is the share of all events above each of some magnitudes.
    """
    lengths = ends - starts
    # Descendants scatter alike in windows of nearly the same length.
    typical_lengths = 2 ** (np.rint(2 * np.log2(lengths)) / 2)
    cascade = Cascade(past.offspring.sources(past.etas.coefficients), max(typical_lengths.max(), lengths.max()))
    hidden = [hidden_shares(past, cascade, *window, above) for window in zip(starts, lengths, strict=True)]
    return _maps(past, cascade, starts, ends, typical_lengths), above - np.array(hidden)


def _true_edges(law: MagnitudeLaw, edges: Array) -> Array:
    true_edges = law.rounding.true_edges(edges)
    note_empty_bins(true_edges, law.rounding)
    if true_edges[0] < law.threshold - 0.1:
        warn(
            "the bins start at M {least:g}, below the model's mc={mc:g}, so their rates are extrapolated to "
            "events that the catalog may not record; start them at mc or above",
            least=edges[0],
            mc=law.mc,
        )
    return true_edges


def _maps(past: Past, cascade: Cascade, starts: Array, ends: Array, typical_lengths: Array) -> da.Array:
    """(window, lat, lon): the events from the model's threshold."""
    etas = past.etas
    grid = etas.grid
    model = (etas.values, etas.attrs, past.law, grid, etas.background_shares, etas.background.kernels)
    graph = Graph("etas-forecast", *model, past.sources, past.sequence_rates, starts, ends, lazy=True)
    shared_cascade = graph.share(cascade)
    shared_grid = graph.share(grid)
    shared_sources = graph.share(past.sources)
    tiles = tile_chunks(grid.shape)
    boxes = block_slices(tiles)

    scatters = {length: graph.add(Cascade.scatter, shared_cascade, length) for length in np.unique(typical_lengths)}
    # A large map would be most of the graph, so the workers make it again if it is still that of the fit's kernels.
    is_remade = len(boxes) > 1 and etas.attrs.get("background_digest") == map_digest(etas.background_shares)
    shares = [None if is_remade else graph.share(etas.background_shares[box]) for box in boxes]
    backgrounds = {}
    for length, scatter in scatters.items():
        rate = graph.add(BackgroundRate.of, etas.background_per_day, etas.background, scatter)
        backgrounds[length] = [
            graph.add(BackgroundRate.maps, rate, own, shared_grid, box) for own, box in zip(shares, boxes, strict=True)
        ]
    sizes = _run_sizes(typical_lengths, min(_MOST_WINDOWS, _MOST_IN_RUN // (tiles[0][0] * tiles[1][0])))
    blocks = []
    for (windows,) in block_slices((sizes,)):
        length = typical_lengths[windows.start]
        sequences = graph.share(tuple(past.followed(starts[windows][0], starts[windows][-1])))
        inputs = (shared_sources, sequences, shared_cascade, scatters[length])
        run = graph.add(prepare_run, *inputs, starts[windows], ends[windows])
        for box, background in zip(boxes, backgrounds[length], strict=True):
            blocks.append(graph.add(run_maps, run, background, shared_grid, box))
    return da.asarray(graph.array(blocks, (sizes, *tiles), np.float64))


def _run_sizes(typical_lengths: Array, most: int) -> tuple[int, ...]:
    changes = np.flatnonzero(np.diff(typical_lengths, prepend=0, append=0))
    return sum((even_chunks(int(alike), most) for alike in np.diff(changes)), ())
