"""Lazy reading gives what reading at once gives."""

import gzip
import subprocess
import sys
import threading

import polars as pl
import pytest

import quakelazy as ql
from quakelazy.catalog.read import parts
from quakelazy.internals.polars_streams import frame_batches

pytestmark = pytest.mark.filterwarnings("error::quakelazy.errors.InputWarning")

HEADER = "time,latitude,longitude,depth,mag,id,place,type\n"
ROWS = [
    f'2021-03-25T22:{n // 60:02}:{n % 60:02}.5Z,35,-117.3,{n},4.5,e{n},"Trona, CA",earthquake\n' for n in range(200)
]


@pytest.fixture(autouse=True)
def _small_batches(monkeypatch):
    monkeypatch.setattr(parts, "_BATCH_BYTES", 4000)
    monkeypatch.setattr(parts, "BATCH_ROWS", 64)


def comcat(path, rows=ROWS):
    path.write_text(HEADER + "".join(rows))
    return path


def cube_of(events):
    grid = ql.Grid(lat=(34, 36), lon=(-118, -116), step=1)
    return ql.build_cube(events, grid, start="2021-03-25", end="2021-03-26", freq="1D", mag=(4.0, 5.0, 0.5))


def test_every_format_agrees(tmp_path):
    path = comcat(tmp_path / "a.csv", [*ROWS[:70], "\n", "# note\n", *ROWS[70:]])
    events = ql.read_catalog(path)
    (tmp_path / "a.gz").write_bytes(gzip.compress(path.read_bytes().replace(b"\n", b"\r\n")))
    (tmp_path / "a.txt").write_text(path.read_text(), encoding="utf-16")
    ql.write_catalog(events, tmp_path / "a.parquet")
    ql.write_catalog(events, tmp_path / "csep.csv")
    for file in tmp_path.iterdir():
        assert ql.scan_catalog(file).collect().equals(ql.read_catalog(file)), file.name
    assert cube_of(ql.scan_catalog(path)).sum().compute() == 200


@pytest.mark.parametrize("name", ["comcat_with_bom.csv", "ncedc_1969.ehpcsv", "emsc_2018.csv"])
def test_samples_agree(data, name, monkeypatch):
    monkeypatch.setattr(parts, "_BATCH_BYTES", 100_000)
    path = data / "formats" / name
    assert ql.scan_catalog(path).sort("time", maintain_order=True).collect().equals(ql.read_catalog(path))


def test_queries(tmp_path):
    path = comcat(tmp_path / "a.csv")
    ql.write_catalog(ql.read_catalog(path).with_columns(mainshock=True), tmp_path / "a.parquet")
    deep = pl.col("depth") > 100
    for file in tmp_path.iterdir():
        for query in [
            lambda events: events.filter(deep).select("id"),
            lambda events: events.head(120).filter(deep),
            lambda events: events.filter(deep).head(3),
            lambda events: ql.earthquakes(events).select(pl.len()),
        ]:
            assert query(ql.scan_catalog(file)).collect().equals(query(ql.read_catalog(file)))


def test_overlapping_files_agree(tmp_path):
    paths = [
        comcat(tmp_path / "a.csv", ROWS[:120]),
        comcat(tmp_path / "b.csv", [r.replace(".5Z", ".7Z") for r in ROWS[90:]]),
    ]
    with pytest.warns(ql.InputWarning, match="dropped 30 rows"):
        assert ql.scan_catalog(paths).collect().equals(ql.read_catalog(paths))
    assert ql.scan_catalog(paths, columns={"id": None}).collect().height == 230


def test_files_with_different_columns(tmp_path):
    ql.write_catalog(ql.read_catalog(comcat(tmp_path / "a.csv")).drop("id", "type"), tmp_path / "b.parquet")
    assert ql.scan_catalog(tmp_path / "*").select("id").collect()["id"].null_count() == 200


@pytest.mark.parametrize(
    "bad", [ROWS[0].replace(",35,", ",x,"), ROWS[0][:30] + "\n", ROWS[0].replace(",35,", ",35,5,")]
)
def test_bad_row_is_an_input_error_on_collecting(tmp_path, bad):
    path = comcat(tmp_path / "a.csv", [*ROWS[1:150], bad, *ROWS[150:]])
    events = ql.scan_catalog(path)
    with pytest.raises((ql.InputError, pl.exceptions.ComputeError), match="line 151"):  # Polars 1.36 wraps it
        events.collect()
    with pytest.raises(ql.InputError, match="line 151"):
        ql.as_catalog(events)
    with pytest.raises(ql.InputError, match="line 151"):
        cube_of(events).compute()
    with pytest.warns(ql.InputWarning, match="skipped 1 bad row"):
        assert ql.scan_catalog(path, errors="skip").collect().height == 199


def test_bad_parquet(tmp_path):
    path = tmp_path / "a.parquet"
    events = ql.read_catalog(comcat(tmp_path / "a.csv"))
    events.with_columns(lat=pl.col("depth")).write_parquet(path)
    with pytest.raises(ql.InputError, match="row 92: lat 91"):
        cube_of(ql.scan_catalog(path)).compute()
    path.write_bytes(path.read_bytes()[:-20])
    with pytest.raises(ql.InputError, match="not a whole Parquet"):
        ql.scan_catalog(path)


def test_files_without_rows(tmp_path):
    path = comcat(tmp_path / "a.csv", [])
    with pytest.warns(ql.InputWarning, match="holds no events"):
        ql.write_catalog(ql.read_catalog(path), tmp_path / "a.parquet")
    with pytest.warns(ql.InputWarning, match="holds no events") as caught:
        assert ql.scan_catalog(tmp_path / "*").collect().shape == (0, 5)
    assert len(caught) == 2


def test_is_large(tmp_path):
    ql.write_catalog(ql.read_catalog(comcat(tmp_path / "a.csv")), tmp_path / "a.parquet")
    assert [parts.is_large([tmp_path / "a.parquet"], rows) for rows in (199, 200)] == [True, False]


def test_polars_still_calls_an_io_source_as_scan_expects():
    """Polars marks `register_io_source` as unstable. If this fails, mend `_query` in catalog/read/scan.py."""
    from polars.io.plugins import register_io_source

    calls = []
    frame = pl.DataFrame({"a": [1, 2, 3], "b": [4, 5, 6]})

    def source(*arguments):
        calls.append(arguments)
        yield frame.select(arguments[0] or frame.columns)

    lazy = register_io_source(source, schema=frame.schema)
    assert lazy.collect_schema() == frame.schema
    assert not calls, "the source is read before the frame is collected"
    lazy.select("a").head(2).collect()
    lazy.filter(pl.col("b") > 4).collect()
    assert [len(call) for call in calls] == [4, 4], "a source is not called with (columns, predicate, rows, batch size)"
    assert calls[0][:3] == (["a"], None, 2), "the columns or the number of rows are passed in another way"
    predicate = calls[1][1]
    assert isinstance(predicate, pl.Expr), "the filter is not passed as an expression"
    assert predicate.meta.root_names() == ["b"], "the filter does not name the columns that it needs"


def test_batches_of_a_lazy_frame_end_with_its_error_and_stop_when_left(tmp_path):
    """This rests on `sink_batches`, which Polars marks as unstable. If it fails, mend internals/polars_streams.py."""
    numbers = pl.LazyFrame({"a": range(100)})
    assert pl.concat(frame_batches(numbers, 7)).equals(numbers.collect())
    threads = threading.active_count()
    batches = frame_batches(numbers, 7)
    assert next(batches).height == 7
    batches.close()
    assert threading.active_count() <= threads
    path = comcat(tmp_path / "a.csv", [*ROWS, ROWS[0].replace(",35,", ",x,")])
    with pytest.raises(ql.InputError, match="line 202"):
        list(frame_batches(ql.scan_catalog(path), 7))


def test_a_query_that_stops_early_leaves_no_thread(tmp_path):
    ql.write_catalog(ql.simulate_catalog(2000, seed=0), tmp_path / "a.parquet")
    before = set(threading.enumerate())
    assert ql.scan_catalog(tmp_path / "a.parquet").filter(pl.col("mag") > 3.1).head(5).collect().height == 5
    started = set(threading.enumerate()) - before
    assert not [thread for thread in started if not isinstance(thread, threading._DummyThread)]  # those are Polars' own


def test_python_can_exit_while_polars_reads_ahead(tmp_path):
    """Each batch but the first keeps Polars' thread in Python until the exit has begun."""
    script = f"""
import atexit, threading, polars as pl, quakelazy as ql
from quakelazy.catalog.read import parts
exiting = threading.Event()
def batches(self, wanted):
    yield self.events
    exiting.wait(1)
    for _ in range(300):
        self.events.select(pl.len())
    yield self.events
parts.ReadRows.batches = batches
ql.scan_catalog({str(comcat(tmp_path / "a.csv"))!r}, keep=True).filter(pl.col("depth") > 3).head(5).collect()
atexit.register(exiting.set)
"""
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=False)
    assert (done.returncode, done.stderr) == (0, "")
