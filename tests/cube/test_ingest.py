"""A catalog that is cut into pieces, for threads or for workers, gives the cube and the warnings of one read whole."""

import contextlib
import gzip
import json
import os
import re
import threading

import numpy as np
import polars as pl
import pytest
import xarray as xr
import zarr
from distributed import get_task_stream
from distributed.worker import thread_state

import quakelazy as ql
from quakelazy.catalog.learning.summary import CatalogSummary
from quakelazy.catalog.read import parts
from quakelazy.catalog.read.pieces import scan_pieces
from quakelazy.catalog.read.scan import scan_behind
from quakelazy.cube.ingest import counting, sorting, workers
from quakelazy.cube.ingest.scratch import FolderScratch
from quakelazy.notes import collected_notes
from tests import make

GRID = ql.Grid((0, 20), (170, 190), 0.1)  # four tiles
MAG = pl.col("mag")
# Rounded, out of order, partly outside the cube, with gaps in depth and magnitude, and with one crowded bin.
EVENTS = (
    pl.concat([make.scattered(900, ql.Grid((-1, 21), (169, 191), 1)), make.catalog(*[("2001", 1, 175, 4)] * 100)])
    .sample(fraction=1, shuffle=True, seed=0)
    .with_row_index("row")
    .select(
        "time",
        "lat",
        "lon",
        depth=pl.when(pl.col("row") % 7 > 0).then(pl.col("row") % 50.0),
        mag=pl.when(pl.col("row") % 11 > 0).then((MAG - 0.2).round(1)),
    )
)


@pytest.fixture(autouse=True)
def _small_batches(monkeypatch, tmp_path):
    monkeypatch.setattr(parts, "BATCH_ROWS", 300)
    monkeypatch.setattr(parts, "_BATCH_BYTES", 9000)
    monkeypatch.setattr(sorting, "_MERGED_AT_ONCE", 200)
    monkeypatch.setattr(counting, "_IDS_AT_ONCE", 400)
    monkeypatch.chdir(tmp_path)
    EVENTS.head(700).write_parquet("a.parquet", row_group_size=130)
    EVENTS.tail(300).write_parquet("b.parquet")


@pytest.fixture
def cluster():
    with make.threaded_cluster() as client:
        yield client


def build(events, **options):
    """The cube, and what was warned of."""
    with collected_notes() as notes:
        cube = make.cube(events, GRID, freq="YS", **options)
    return cube, list(map(str, notes))


def assert_same(built, expected):
    assert built.attrs == expected.attrs
    xr.testing.assert_identical(built, expected)


def test_workers_threads_and_one_process_write_the_same_files(tmp_path, monkeypatch):
    monkeypatch.setattr(sorting, "BLOCK_ENTRIES", 10_000)
    monkeypatch.setattr(sorting, "_MERGED_AT_ONCE", 25_000)
    monkeypatch.setattr(sorting, "_CHUNKS_AT_ONCE", 1)
    monkeypatch.setattr(parts, "BATCH_ROWS", 30_000)
    make.scattered(80_000, ql.Grid((0, 20), (170, 190), 1)).write_parquet("large.parquet")
    events = ql.scan_catalog("large.parquet")
    ql.write_cube(make.cube(events, GRID), "alone.zarr")
    make.cube(events, GRID, store="threads.zarr")
    with make.threaded_cluster() as client, get_task_stream(client) as stream:
        cube = make.cube(events, GRID, store="workers.zarr")
    assert cube.data.numblocks[0] > 1
    steps = [task["key"][0].rpartition("-")[0] for task in stream.data]
    assert min(steps.count(step) for step in ("bin-and-sort", "merge", "write")) >= 3

    def content(store):
        files = [file for file in store.rglob("*") if file.is_file() and file != store / "zarr.json"]
        read = {".json": json.loads, "": bytes}
        return {file.relative_to(store): read[file.suffix](file.read_bytes()) for file in files}

    assert content(tmp_path / "workers.zarr") == content(tmp_path / "threads.zarr") == content(tmp_path / "alone.zarr")
    assert not [name for name in os.listdir() if name.startswith(".")]


QUERIES = {
    "plain": lambda events: events,
    "filter": lambda events: events.filter(pl.col("depth") < 30),
    "change": lambda events: events.with_columns(MAG + pl.col("depth").fill_null(0) / 100).filter(MAG > 3.2),
    "empty": lambda events: events.filter(MAG > 99),
    "head": lambda events: events.head(450),
    "slice": lambda events: events.slice(250, 500),
    "unique": lambda events: events.drop("depth").unique(),
    "median": lambda events: events.with_columns(MAG - MAG.median() + 4),
    "largest of the day": lambda events: events.filter(MAG.max().over(pl.col("time").dt.date()) == MAG),
    "every other": lambda events: events.gather_every(2),
    "twice": lambda events: pl.concat([events, events]),
    "function": lambda events: events.with_columns(MAG.map_batches(lambda mag: mag - mag.min() + 3.5, pl.Float64)),
}


@pytest.mark.parametrize("name", QUERIES)
def test_only_a_plain_scan_is_cut_and_any_query_gives_its_cube(name):
    query = QUERIES[name]
    scanned = query(ql.scan_catalog("?.parquet"))
    assert (scan_behind(scanned) is not None) == (name == "plain")
    expected, expected_notes = build(query(EVENTS))
    for events in (scanned, query(pl.scan_parquet("?.parquet"))):
        cube, notes = build(events)
        assert_same(cube, expected)
        assert notes == expected_notes


def test_a_parquet_scan_of_polars_is_stored_by_workers(cluster):
    events = pl.scan_parquet("?.parquet")
    assert_same(build(events, store="c.zarr")[0], build(EVENTS)[0])


def test_a_function_that_cannot_be_pickled_is_run_here(cluster):
    lock = threading.Lock()
    same = MAG.map_batches(lambda mag: lock and mag, pl.Float64, is_elementwise=True)
    assert_same(build(ql.scan_catalog("?.parquet").with_columns(same), store="c.zarr")[0], build(EVENTS)[0])


def test_the_summary_does_not_depend_on_the_batches(monkeypatch):
    in_batches = build(EVENTS)[0]
    monkeypatch.setattr(parts, "BATCH_ROWS", 10**6)
    assert in_batches.attrs == build(EVENTS)[0].attrs
    assert CatalogSummary.from_attrs(in_batches.attrs).coverage.events == 1000


def write_comcat(path, rows):
    rows.rename({"lat": "latitude", "lon": "longitude"}).write_csv(path, datetime_format="%FT%T%.fZ")


def test_rows_that_are_left_out_on_workers_are_counted_and_told(cluster):
    """Three overlapping downloads: a plain one with a bad row, a compressed one with revised times, and Parquet."""
    rows = EVENTS.with_columns(id=pl.format("e{}", pl.int_range(pl.len()) % 990))
    write_comcat(
        "1.csv",
        rows.head(500).with_columns(lat=pl.when(pl.col("id").is_in(["e333", "e440"])).then(95.0).otherwise("lat")),
    )
    with gzip.open("2.csv.gz", "wb") as file:
        write_comcat(file, rows.slice(450, 300).with_columns(pl.col("time") + pl.duration(seconds=2)))
    rows.tail(300).write_parquet("3.parquet")
    events = ql.scan_catalog("[123].*", errors="skip")
    with pytest.warns(ql.InputWarning) as caught:  # some come from a thread of Polars
        expected = make.cube(events.collect(), GRID, freq="YS", max_depth=40)
    told = {str(one.message) for one in caught if one.category is ql.InputWarning}
    by_batch = sorted(note for note in told if "skipped 1 bad row," in note)
    first = next(note for note in by_batch if "line 335" in note).partition("; ")[2]
    largest = max(EVENTS["mag"].gather([333, 440]).drop_nulls())
    expected_notes = [
        *told.difference(by_batch),
        f"{os.getcwd()}/1.csv: skipped 2 bad rows, up to M {largest:g}; {first}",
    ]
    with get_task_stream(cluster) as stream:
        cube, notes = build(events, max_depth=40, store="c.zarr")
    assert_same(cube, expected)
    assert sorted(notes) == sorted(expected_notes)
    for words in (
        r"skipped 2 bad rows, up to M \S+; the first is line 335",
        "dropped 100 rows that repeat",
        "10 rows share an id",
        "deeper than 40",
    ):
        assert re.search(words, " ".join(notes))
    assert sum(task["key"][0].startswith("find-repeats") for task in stream.data) > 1


def test_one_id_for_all_rows_is_no_repeat_within_a_file():
    EVENTS.head(700).with_columns(id=pl.lit("0")).write_parquet("a.parquet")
    EVENTS.tail(400).with_columns(id=pl.lit("0")).write_parquet("b.parquet")
    events = ql.scan_catalog("?.parquet")
    with pytest.warns(ql.InputWarning):
        expected = build(events.collect())[0]
    assert_same(build(events)[0], expected)


@pytest.mark.parametrize("on_workers", [False, True])
@pytest.mark.parametrize("fault", ["bad row", "full disk", "ctrl-c"])
def test_a_failing_task_leaves_the_old_store_and_nothing_else(monkeypatch, fault, on_workers):
    old = build(EVENTS.head(10), store="c.zarr")[0]
    before = sorted(os.listdir())
    error = {"bad row": ql.InputError, "full disk": OSError, "ctrl-c": KeyboardInterrupt}[fault]

    def fail(*args, **kwargs):
        raise error("stopped")

    with monkeypatch.context() as patch, make.threaded_cluster() if on_workers else contextlib.nullcontext():
        if fault == "bad row":
            EVENTS.head(700).with_columns(lat=np.where(np.arange(700) == 640, 91, 1.0)).write_parquet("a.parquet")
        elif fault == "full disk":
            patch.setattr(zarr.Array, "__setitem__", fail)
        else:
            patch.setattr(sorting, "finish_store", fail)
        with pytest.raises(error, match="row 641: lat 91" if fault == "bad row" else "stopped"):
            build(ql.scan_catalog("?.parquet"), store="c.zarr", overwrite=True)
    assert sorted(os.listdir()) == before
    assert int(old.sum()) == old.attrs["events"]


def test_a_task_that_outlives_its_build_takes_back_what_it_wrote(monkeypatch):
    late = []
    copy = sorting._copy

    def be_interrupted(scratch, *args, **kwargs):
        entries = scratch.read(args[0].stretches, sorting.ENTRY)
        monkeypatch.setattr(scratch, "read", lambda *_: entries)
        late.append(lambda: copy(scratch, *args, **kwargs))
        raise KeyboardInterrupt

    monkeypatch.setattr(sorting, "_copy", be_interrupted)
    with pytest.raises(KeyboardInterrupt):
        build(ql.scan_catalog("?.parquet"), store="c.zarr")
    late[0]()
    assert sorted(os.listdir()) == ["a.parquet", "b.parquet"]


@pytest.mark.parametrize("lack", ["catalog", "store", "permission", "fork"])
def test_workers_that_cannot_help_leave_the_work_to_the_caller(cluster, monkeypatch, lack):
    def on_workers_only(owner, name, stand_in):
        real = getattr(owner, name)

        def either(*args, **kwargs):
            is_worker = hasattr(thread_state, "key")
            return (stand_in if is_worker else real)(*args, **kwargs)

        monkeypatch.setattr(owner, name, either)

    def deny(*args):
        raise PermissionError

    if lack == "catalog":
        on_workers_only(os, "access", lambda *args: False)
    elif lack == "store":
        on_workers_only(FolderScratch, "is_open", lambda scratch: False)
    elif lack == "permission":
        on_workers_only(FolderScratch, "write", deny)
    else:
        on_workers_only(workers, "unusable_polars", lambda version: "Polars")
    cube, notes = build(ql.scan_catalog("?.parquet"), store="c.zarr")
    assert_same(cube, build(EVENTS)[0])
    assert sum("this process builds the cube alone" in note for note in notes) == 1


def test_a_large_catalog_that_workers_cannot_read_is_remarked(cluster, monkeypatch):
    monkeypatch.setattr(parts, "BATCH_ROWS", 100)
    cube, notes = build(ql.scan_catalog("?.parquet").sort("time"), store="c.zarr")
    assert_same(cube, build(EVENTS)[0])
    assert any("the workers only wrote the store" in note for note in notes)


def test_a_file_that_changes_during_the_build_is_an_error(monkeypatch):
    def cut_and_change_a_file(*args):
        found = scan_pieces(*args)
        EVENTS.tail(100).write_parquet("b.parquet")
        return found

    monkeypatch.setattr("quakelazy.cube.ingest.counting.scan_pieces", cut_and_change_a_file)
    with pytest.raises(ql.InputError, match="changed or removed while the cube was built"):
        ql.build_cube(ql.scan_catalog("?.parquet"), GRID, start="2000", end="2004")
