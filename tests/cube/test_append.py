"""An append writes the end of a store only, and gives what building at once gives."""

import shutil
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
import zarr

import quakelazy as ql
from quakelazy.cube.store import append
from quakelazy.cube.store.format import Contents
from tests import make

GRID = ql.Grid.from_polygon([(170, -10), (-160, -10), (-160, 15), (175, 12)])  # four tiles
EVENTS = make.scattered(2000, ql.Grid((-10, 15), (170, 200), 1))


@pytest.fixture
def cube():
    return make.cube(EVENTS, GRID, freq="YS", mag=(3, 4, 0.5))


@pytest.fixture
def store(tmp_path, cube):
    ql.write_cube(cube, tmp_path / "c.zarr")
    return tmp_path / "c.zarr"


def assert_same_counts(store, cube):
    opened = ql.open_cube(store)
    xr.testing.assert_identical(opened.coords.to_dataset(), cube.coords.to_dataset())
    expected = ql.to_frame(cube).sort("time", "lat", "lon", "mag")
    assert ql.to_frame(opened).sort("time", "lat", "lon", "mag").equals(expected)
    assert int(xr.open_zarr(store, consolidated=False)["counts"].sum()) == int(cube.sum())


def files_of(store):
    return {str(file.relative_to(store)): file.stat().st_ino for file in store.rglob("*") if file.is_file()}


def test_many_appends_leave_few_rows_and_open_as_one(tmp_path, monkeypatch):
    monkeypatch.setattr(append, "_THIN_ROW", 20)
    store = tmp_path / "c.zarr"
    ql.write_cube(make.cube(EVENTS, GRID, end="2003"), store)
    rows = []
    for month in np.arange("2003-01", "2004-01", dtype="datetime64[M]"):
        ql.append_cube(make.cube(EVENTS, GRID, start=str(month), end=str(month + np.timedelta64(1, "M"))), store)
        rows.append(len(Contents(store).chunks[0]))
    assert 2 < max(rows) <= 4
    assert ql.open_cube(store).data.numblocks[0] == 1
    assert_same_counts(store, make.cube(EVENTS, GRID))
    learning = {"t0": "2000", "t1": "2002", "t2": "2004", "mc": 3}
    appended, whole = (ql.pattern_informatics(c, **learning) for c in (ql.open_cube(store), make.cube(EVENTS, GRID)))
    xr.testing.assert_equal(appended, whole)


@pytest.mark.parametrize(
    ("limit", "stored_rows", "opened_rows"),
    [
        (None, 2, 1),
        ("store.append.BLOCK_ENTRIES", 4, 1),
        ("store.append._ENTRIES_AT_ONCE", 4, 1),
        ("store.cubes._THIN_ENTRIES", 2, 2),
    ],
)
def test_rows_that_are_too_large_stay_apart(tmp_path, monkeypatch, limit, stored_rows, opened_rows):
    if limit:
        monkeypatch.setattr(f"quakelazy.cube.{limit}", 2)
    store = tmp_path / "c.zarr"
    ql.write_cube(make.cube(EVENTS, GRID, end="2001"), store)
    ql.append_cube(make.cube(EVENTS, GRID, start="2001", end="2002"), store)
    ql.append_cube(make.cube(EVENTS, GRID, start="2002", end="2004").chunk(time=12, lat=70), store)
    assert len(Contents(store).chunks[0]) == stored_rows
    assert ql.open_cube(store).data.numblocks[0] == opened_rows
    assert_same_counts(store, make.cube(EVENTS, GRID))


@pytest.fixture
def large(tmp_path):
    """A store of four chunks, a day to add, and the cube of both."""
    events = make.scattered(120_000, ql.Grid((-10, 15), (170, 200), 1))
    box = ql.Grid((-10, 15), (170, 200))
    ql.write_cube(make.cube(events, box, freq="1D", end="2003-12-31"), tmp_path / "c.zarr")
    return tmp_path / "c.zarr", make.cube(events, box, freq="1D", start="2003-12-31"), make.cube(events, box, freq="1D")


def test_an_append_neither_reads_nor_writes_the_old_chunks(large):
    store, day, whole = large
    old_chunks = [store / name / "c" / str(chunk) for name in ("bin", "counts") for chunk in range(3)]
    contents = [file.read_bytes() for file in old_chunks]
    for file in old_chunks:
        file.write_bytes(b"unreadable")
    before = files_of(store)
    opened_before = ql.open_cube(store)
    ql.append_cube(day, store)
    changed = {name for name, inode in files_of(store).items() if before.get(name) != inode}
    assert {name for name in changed if name.startswith(("bin/c", "counts/c", "region"))} == {"bin/c/3", "counts/c/3"}
    for file, content in zip(old_chunks, contents, strict=True):
        file.write_bytes(content)
    assert_same_counts(store, whole)
    assert int(opened_before.sum()) == opened_before.attrs["events"]


def test_damage_to_appended_entries_is_an_error(large):
    store, day, _ = large
    ql.append_cube(day, store)
    zarr.open_array(store / "counts")[-1] = 7
    with pytest.raises(ql.InputError, match="damaged"):
        ql.open_cube(store).sum().compute()


def test_a_store_that_another_program_has_chunked_anew_keeps_all_its_entries(large):
    store, day, whole = large
    group = zarr.open_group(store)
    for name in ("bin", "counts"):
        old = group[name]
        described = {"attributes": dict(old.attrs), "dimension_names": ["bin"], "fill_value": old.fill_value}
        group.create_array(name, data=old[...], chunks=(50_000,), overwrite=True, **described)
    ql.append_cube(day, store)
    assert_same_counts(store, whole)


def test_a_store_of_the_first_release_takes_an_append(tmp_path):
    shutil.unpack_archive(Path(__file__).with_name("version-1.zip"), tmp_path)
    ql.append_cube(
        make.cube(make.catalog(("1701-05-01", 34.5, -117.5, 4)), start="1701", end="1702"), tmp_path / "cube.zarr"
    )
    assert ql.to_frame(ql.open_cube(tmp_path / "cube.zarr"))["time"].dt.year().to_list() == [1700, 1700, 1701]


def test_an_appended_store_knows_that_its_magnitudes_are_rounded(tmp_path):
    events, store = make.scattered(4000), tmp_path / "c.zarr"
    events = events.with_columns(events["mag"].round(1))
    bins = {"freq": "YS", "mag": (3, 7, 0.1)}
    for start, end in [("2000", "2002"), ("2002", "2003"), ("2003", "2004")]:
        part = events.filter(events["time"].dt.year().is_between(int(start), int(end) - 1))
        (ql.append_cube if store.exists() else ql.write_cube)(make.cube(part, start=start, end=end, **bins), store)
    assert ql.open_cube(store).attrs["mag_resolution"] == 0.1
    appended, whole = (
        ql.static_gr(cube, t0="2000", mc=3.5, start="2004", end="2005")
        for cube in (ql.open_cube(store), make.cube(events, **bins))
    )
    xr.testing.assert_allclose(appended, whole, rtol=1e-12, atol=0)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"start": "2003"}, "an overlap"),
        ({"start": "2005"}, "a gap"),
        ({"grid": make.BOX}, "store's grid"),
        ({"mag": (3, 5, 0.5)}, "different grids"),
        ({"freq": "1D"}, "store's freq"),
    ],
)
def test_an_append_that_does_not_fit_is_refused(cube, store, options, message):
    fitting = {"grid": GRID, "start": "2004", "end": "2006", "freq": "YS", "mag": (3, 4, 0.5)}
    with pytest.raises(ql.InputError, match=message):
        ql.append_cube(make.cube(make.catalog(), **fitting | options), store)
    xr.testing.assert_identical(ql.open_cube(store), cube)
