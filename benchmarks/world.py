"""The whole Earth at 0.1 degrees, daily for 50 years, in 50 magnitude bins: python -m benchmarks.world [--large]

--large adds 1e8 events, which needs about 10 GB of temporary disk.
"""

import pickle
import sys
import tempfile
import time
from pathlib import Path

import dask
import numba
import numpy as np
import pandas as pd
import polars as pl
from dask.optimization import cull

import quakelazy as ql
from benchmarks.harness import WORLD_BINS, WORLD_TIMES, best_of, compile_kernels, isolated, plate_boundary_catalog
from quakelazy.cube.entries import LearningPeriod
from quakelazy.models.pattern.eid2.history import RegionHistory
from quakelazy.models.pattern.pi.kernels import ChangeTerms, ZScore
from quakelazy.models.pattern.pi.variants import VARIANTS, AbsoluteChange, AnalysedCells, TimeSteps
from quakelazy.results import Array

WORLD = ql.Grid.named("global")


def frame_to_roc(catalog: Path, store: Path) -> str:
    cube = ql.build_cube(pl.read_parquet(catalog), WORLD, **WORLD_BINS, store=store, overwrite=True)
    pi = ql.pattern_informatics(cube, **WORLD_TIMES)
    targets = cube.sel(time=slice("2015", None), mag=slice(5.0, None)).sum(["time", "mag"])
    area, analysed = dask.compute(ql.roc(pi.score, targets).area, pi.analysed.sum())
    return f"{int(analysed):,} cells analysed, ROC area {float(area):.3f}"


def frame_to_roc_again(catalog: Path, store: Path) -> float:
    """Seconds, in a process that has loaded the modules and the compiled kernels."""
    frame_to_roc(catalog, store)
    return best_of(lambda: frame_to_roc(catalog, store), 1)


def stream_to_pi(folder: Path, store: Path) -> str:
    start = time.perf_counter()
    cube = ql.build_cube(ql.scan_catalog(folder / "*.parquet"), WORLD, **WORLD_BINS, store=store, overwrite=True)
    built = time.perf_counter() - start
    dask.compute(ql.relative_intensity(cube, t0="1970", t2="2015", mc=3), ql.pattern_informatics(cube, **WORLD_TIMES))
    return f"{cube.attrs['events']:,} events in {cube.data.npartitions:,} blocks; building took {built:.0f} s"


def world_models(store: Path) -> str:
    cube, times = ql.open_cube(store), pd.date_range("2015", periods=3, freq="MS")
    static = ql.static_gr(cube, t0="1970", mc=3, start="2015", end="2020", mag=(6, 6, 0.1))
    seconds = [best_of(static.compute, 1), best_of(ql.eid2(cube, t0="1970", mc=3, times=times).compute, 1)]
    return f"static GR {seconds[0]:.1f} s, EID2 with its monthly history {seconds[1]:.1f} s"


def opening(store: Path) -> None:
    def build() -> dict[object, object]:
        pi = ql.pattern_informatics(ql.open_cube(store), **WORLD_TIMES)
        return cull(dict(pi.__dask_graph__()), pi.__dask_keys__())[0]

    seconds = best_of(lambda: ql.pattern_informatics(ql.open_cube(store), **WORLD_TIMES))
    print(
        f"  opening and building PI's graph: {seconds:.2f} s; "
        f"the graph pickles to {len(pickle.dumps(build())) / 1e6:.1f} MB"
    )


def dense_slice(store: Path) -> None:
    """A count map of one tile for a year, the first step of any model, from sparse and from dense Dask chunks."""
    cube = ql.open_cube(store)
    piece = cube.sel(time="2000", lat=slice(18, 54), lon=slice(126, 162))
    blocks = piece.chunk(time=10).data.map_blocks(np.asarray, meta=np.empty((0,) * 4, np.int32))
    dense = best_of(piece.copy(data=blocks).sum(["time", "mag"]).compute, 2)
    sparse, whole = (best_of(lambda part=part: part.sum(["time", "mag"]).compute()) for part in (piece, cube))
    print(
        f"  sum over time and mag of {piece.size:.2g} bins: dense {dense:.2f} s, sparse {sparse:.3f} s "
        f"({dense / sparse:.0f} times); of all {cube.size:.2g}: sparse {whole:.2f} s, dense "
        f"{dense * cube.size / piece.size / 3600:.1f} h by extrapolation"
    )


@numba.njit(nogil=True, fastmath=True)
def bare_loop(cells: int, terms: Array) -> float:
    total, (p, q, w, g) = 0.0, (terms[0], terms[1], terms[2], terms[3])
    for cell in range(cells):
        for b in range(len(p)):
            total += abs(cell * p[b] - 0.5 * cell * q[b] - 0.25 * cell * w[b] - g[b])
    return total


def kernel_rate(store: Path) -> None:
    window = LearningPeriod.of(ql.open_cube(store), "1970", "2015", 3.0)
    graph, entries = window.gather()
    gathered = dask.get(dict(graph.__dask_graph__()), [entries.key])[0]
    series = RegionHistory.of(gathered, window.edges, WORLD, ["relm"]).series["relm"]
    cells, bases = len(series.starts) - 1, 10_957
    terms, ones = np.random.default_rng(0).random((4, bases)), np.ones(cells)

    def fused() -> None:
        analysed = AnalysedCells(lambda: [series], cells, TimeSteps(t1=bases, t2=window.steps, bases=bases))
        VARIANTS["relm"].mean_change(analysed, ZScore(ones, ones), AbsoluteChange(None, ChangeTerms(*terms)))

    ours, bare = best_of(fused), best_of(lambda: bare_loop(cells, terms))
    print(
        f"  PI kernel: {cells * bases / ours:.2g} cell-steps a second on one core, "
        f"{bare / ours:.0%} of a bare loop's speed"
    )


def write_parts(folder: Path, crowded: bool) -> None:
    """1e8 events. If crowded, half of them are moved into one tile, around Japan."""
    for part in range(10):
        events = plate_boundary_catalog(10**7, seed=part)
        if crowded and part % 2:
            events = events.with_columns(lat=36 + pl.col("lat") % 18, lon=126 + pl.col("lon") % 18)
        events.write_parquet(folder / f"{part}.parquet")


def main() -> None:
    compile_kernels()
    with tempfile.TemporaryDirectory() as name:
        folder, store = Path(name), Path(name) / "world.zarr"
        for count in (10**6, 10**7):
            plate_boundary_catalog(count).write_parquet(folder / "0.parquet")
            run = isolated(frame_to_roc, folder / "0.parquet", store)
            print(f"{count:.0e} events, frame to store to PI to ROC: {run}; {run.value}")
            opening(store)
            if count == 10**6:
                again = isolated(frame_to_roc_again, folder / "0.parquet", store)
                print(f"  a second time in one process: {again.value:.1f} s")
                dense_slice(store)
                kernel_rate(store)
                run = isolated(world_models, store)
                print(f"  {run}; {run.value}")
        for crowded in (False, True) if "--large" in sys.argv else ():
            write_parts(folder, crowded)
            run = isolated(stream_to_pi, folder, store)
            print(f"1e8 events{', half in one tile' * crowded}, Parquet to store to RI and PI: {run}; {run.value}")
            opening(store)


if __name__ == "__main__":
    main()
