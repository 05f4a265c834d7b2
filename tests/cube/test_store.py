import json
import pickle
import shutil
from pathlib import Path
from unittest import mock

import numpy as np
import pytest
import xarray as xr

import quakelazy as ql
from quakelazy.cube.store import format as store_format
from quakelazy.cube.store.format import BlockReader
from tests import make

GRID = ql.Grid.from_polygon([(170, -10), (-160, -10), (-160, 15), (175, 12)])


@pytest.fixture
def cube():
    return make.cube(make.scattered(2000, ql.Grid((-10, 15), (170, 200), 1)), GRID, freq="YS", mag=(3, 4, 0.5))


@pytest.fixture
def store(tmp_path, cube):
    ql.write_cube(cube, tmp_path / "c.zarr")
    return tmp_path / "c.zarr"


def test_round_trip_by_function_and_by_engine(cube, store):
    xr.testing.assert_identical(ql.open_cube(store), cube)
    for options in ({}, {"chunks": {}}):
        opened = xr.open_dataset(store, engine="quakelazy", **options)["counts"]
        xr.testing.assert_equal(opened, cube)
        assert opened.chunks == cube.chunks
    assert [item.name for item in store.parent.iterdir()] == ["c.zarr"]


@pytest.mark.parametrize(
    "options",
    [
        {"decode_times": False},
        {"decode_cf": False},
        {"decode_coords": False},
        {"decode_times": xr.coders.CFDatetimeCoder(time_unit="ns")},
        {"mask_and_scale": False, "decode_timedelta": False, "concat_characters": False, "decode_coords": "all"},
    ],
    ids=lambda options: next(iter(options)),
)
def test_the_engine_decodes_as_xarray_does(cube, store, options):
    opened = xr.open_dataset(store, engine="quakelazy", **options)
    in_microseconds = {"decode_times": xr.coders.CFDatetimeCoder(time_unit="us")}
    plain = xr.open_dataset(store, engine="zarr", consolidated=False, **in_microseconds | options)
    for name in ("time", "time_end"):
        np.testing.assert_array_equal(opened[name], plain[name], strict=True)
        assert opened[name].attrs.get("units") == plain[name].attrs.get("units")
        assert (name in opened.coords) == (name in plain.coords)
    assert opened["counts"].chunks == cube.chunks
    assert int(opened["counts"].sum()) == cube.attrs["events"]


def test_the_engine_keeps_a_huge_cube_sparse(tmp_path):
    ql.build_cube(make.scattered(50), ql.Grid.named("relm"), start="1970", end="2020", store=tmp_path / "c.zarr")
    for options in ({}, {"chunks": {}}):
        cube = xr.open_dataset(tmp_path / "c.zarr", engine="quakelazy", **options)["counts"]
        assert cube.chunks, "xarray wraps a backend's data in a new way: see _KeepsItsBlocks in cube/engine.py"
        assert int(cube.sel(time=slice("2000", None)).sum()) == 50


def test_dask_knows_that_the_chunks_are_sparse(cube):
    assert "SparseBlock" in repr(cube.data), "Dask has changed Array._meta: see sparse_array in cube/frame.py"


def test_plain_xarray_reads_compression_by_gathering(cube, store):
    plain = xr.open_zarr(store, consolidated=False, decode_times=xr.coders.CFDatetimeCoder(time_unit="us"))
    assert plain["bin"].attrs["compress"] == "time lat lon mag"
    dense = np.zeros([plain.sizes[dim] for dim in cube.dims], int)
    dense.flat[plain["bin"].values] = plain["counts"].values
    xr.testing.assert_equal(xr.DataArray(dense, {name: plain[name].variable for name in cube.coords}, cube.dims), cube)


def test_a_store_of_format_version_1_opens(tmp_path):
    """The archive was written by the first release, from these three events."""
    shutil.unpack_archive(Path(__file__).with_name("version-1.zip"), tmp_path)
    events = make.catalog(
        ("1700-01-26", 34.05, -117.95, 9.0), ("1700-02-03", 35.1, -117, 3.0), ("1700-02-04", 35.1, -117, 3.4)
    )
    opened, built = ql.open_cube(tmp_path / "cube.zarr"), make.cube(events, start="1700", end="1701")
    assert built.attrs.keys() - opened.attrs.keys() == {"mag_resolution", "catalog_summary"}  # which are optional
    xr.testing.assert_identical(built.assign_attrs(opened.attrs), opened.assign_attrs(built.attrs))
    xr.testing.assert_equal(ql.read_forecast(tmp_path / "forecast.zarr"), make.forecast([0.25, np.nan]))
    xr.testing.assert_equal(ql.read_forecast(tmp_path / "forecast.nc"), make.forecast([0.25, np.nan]))


@pytest.mark.parametrize(
    "change",
    [
        lambda c: c.isel(lat=slice(100, 200), mag=slice(1, None)),
        lambda c: c.isel(lon=slice(7, 8), time=slice(1)),
        lambda c: c.chunk(time=3, mag=1),
        lambda c: c.copy(data=c.values),
        lambda c: c.where(c.lat > 0, 0) * 2.0,
    ],
)
def test_a_changed_cube_can_replace_its_own_store(cube, store, change):
    ql.write_cube(change(ql.open_cube(store)), store, overwrite=True)
    xr.testing.assert_equal(ql.open_cube(store), change(cube))


def test_a_regional_selection_reads_only_its_blocks_and_the_graph_holds_no_data(tmp_path, monkeypatch):
    world = ql.Grid.named("global")
    events = make.scattered(300_000, ql.Grid.named("global", step=5))
    cube = ql.build_cube(events, world, start="2000", end="2004", store=tmp_path / "w.zarr")
    pi = ql.pattern_informatics(cube, t0="2000", t1="2002", t2="2004", mc=3)
    assert len(pickle.dumps(dict(pi.__dask_graph__()))) < 600_000
    read, original = [], BlockReader.__call__
    monkeypatch.setattr(BlockReader, "__call__", lambda self, *args: read.append(args) or original(self, *args))
    region = cube.sel(lat=slice(20, 30), lon=slice(-125, -110))
    assert (
        int(region.sum())
        == events.filter(events["lat"].is_between(20, 30) & events["lon"].is_between(-125, -110)).height
    )
    ql.relative_intensity(region, t0="2000", t2="2004", mc=3).compute()
    assert len(read) == 2


def test_small_blocks_read_their_chunk_once_and_it_does_not_travel(store, monkeypatch):
    opened = ql.open_cube(store)
    size = len(pickle.dumps(opened))
    monkeypatch.setattr(store_format, "_read", read := mock.Mock(wraps=store_format._read))
    totals = [int(opened.sum().compute(scheduler="synchronous")) for _ in range(2)]
    assert opened.data.npartitions > 1
    assert (totals, read.call_count) == ([opened.attrs["events"]] * 2, 1)
    assert len(pickle.dumps(opened)) < size + 1000


def test_an_open_cube_is_read_once_its_lost_chunk_is_restored(store):
    opened, chunk = ql.open_cube(store), store / "counts/c/0"
    chunk.rename(store / "aside")
    with pytest.raises(ql.InputError, match="damaged"):
        opened.sum().compute()
    (store / "aside").rename(chunk)
    assert int(opened.sum()) == opened.attrs["events"]


@pytest.mark.parametrize("damage", ["delete", "truncate", "flip"])
def test_damage_to_any_file_is_an_error(store, damage):
    for file in [item for item in store.rglob("*") if item.is_file()]:
        whole = file.read_bytes()
        if damage == "delete":
            file.unlink()
        elif damage == "truncate":
            file.write_bytes(whole[: len(whole) // 2])
        elif file.name != "zarr.json":
            file.write_bytes(whole[:-9] + bytes([whole[-9] ^ 1]) + whole[-8:])
        else:
            continue
        with pytest.raises(ql.InputError, match="damaged"):
            ql.open_cube(store).sum().compute()
        file.write_bytes(whole)


def test_a_newer_format_is_refused_by_name(store):
    root = json.loads((store / "zarr.json").read_text())
    root["attributes"]["quakelazy_format_version"] = 2
    (store / "zarr.json").write_text(json.dumps(root))
    with pytest.raises(ql.InputError, match=r"format version 2.*upgrade"):
        ql.open_cube(store)


def test_nothing_is_overwritten_by_mistake(cube, store, tmp_path):
    (tmp_path / "thesis").mkdir()
    (tmp_path / "thesis" / "draft.txt").write_text("precious")
    with pytest.raises(ql.InputError, match="overwrite=True"):
        ql.write_cube(cube * 2, store)
    with pytest.raises(ql.InputError, match="not overwritten"):
        ql.write_cube(cube, tmp_path / "thesis", overwrite=True)
    with pytest.raises(ql.InputError, match=r"holds 0\.5"):
        ql.write_cube(cube.clip(0, 1) / 2, store, overwrite=True)
    with pytest.raises(ql.InputError, match="not a quakelazy cube"):
        ql.open_cube(tmp_path / "thesis")
    with pytest.raises(ql.InputError, match="does not exist"):
        ql.open_cube(tmp_path / "nothing")
    assert (tmp_path / "thesis" / "draft.txt").read_text() == "precious"
    xr.testing.assert_identical(ql.open_cube(store), cube)
