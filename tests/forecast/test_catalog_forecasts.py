"""Reading, counting and writing simulated catalogs."""

import gzip

import numpy as np
import polars as pl
import pytest

import quakelazy as ql
from quakelazy.catalog.many import holds_simulated_catalogs
from tests import make

BINS = {"start": "2000", "end": "2004", "mag": (3, 5, 0.5)}
HEADER = "lon,lat,mag,time_string,depth,catalog_id,event_id\n"


def row(catalog, time="2001-01-01T00:00:00", lat=34.5, depth=5):
    return f"-117.5,{lat},3.2,{time},{depth},{catalog},\n"


def sizes(source, **options):
    return ql.catalog_forecast(source, make.BOX, **BINS, **options).sum(["lat", "lon", "mag"]).values.tolist()


@pytest.fixture
def file(tmp_path):
    def write(text):
        (tmp_path / "f.csv").write_text(text)
        return tmp_path / "f.csv"

    return write


def test_counts_do_not_depend_on_order_batches_or_chunks(monkeypatch, always_sparse):
    grid = ql.Grid((0, 20), (170, -170), 0.1)
    events = make.scattered(3000, grid).with_columns(catalog=np.random.default_rng(1).integers(0, 9, 3000))
    expected = np.zeros((10, 200, 200, 5), int)
    mag = np.minimum((events["mag"].to_numpy() - 3) // 0.5, 4).astype(int)
    np.add.at(expected, (events["catalog"], *grid.locate(events["lat"], events["lon"]), mag), 1)
    monkeypatch.setattr("quakelazy.catalog.many.BATCH_ROWS", 700)
    monkeypatch.setattr("quakelazy.forecast.catalogs.blocks._EVENTS_IN_A_BLOCK", 200)
    for source in (events, events.sort("catalog").lazy()):
        with make.no_compute():
            forecast = ql.catalog_forecast(source, grid, **BINS, catalogs=10)
        assert forecast.data.numblocks == (4, 2, 2, 1)
        np.testing.assert_array_equal(forecast, expected)
    np.testing.assert_allclose(forecast.mean("catalog"), expected.mean(axis=0))


@pytest.mark.parametrize("header", [HEADER, "", HEADER.replace("lon,lat", "longitude,latitude")])
def test_empty_catalogs_count_also_at_the_end(file, header):
    rows = row(1) + row(1, "2001-01-01T00:00:00.25") + ",,,,,2,\n" + row(4) + ",,,,,5,\n\n"
    assert sizes(file(header + rows)) == [0, 2, 0, 0, 1, 0]
    with pytest.warns(ql.InputWarning, match="taking 5 catalogs, of which 3 have no row"):
        assert sizes(file(header + row(1) + row(4))) == [0, 1, 0, 0, 1]
    assert holds_simulated_catalogs(file(header + rows))
    assert not holds_simulated_catalogs(file(header + row(-1)))
    assert sizes(file(header + rows), catalogs=7) == [0, 2, 0, 0, 1, 0, 0]


def test_files_of_one_catalog_or_of_empty_ones(file, tmp_path):
    assert sizes(file(HEADER + row(0))) == [1]
    assert sizes(file(HEADER + ",,,,,0,\n,,,,,1,\n")) == sizes(file(HEADER), catalogs=2) == [0, 0]
    (tmp_path / "f.csv.gz").write_bytes(gzip.compress((HEADER + row(0) + row(1)).replace("\n", "\r\n").encode()))
    assert sizes(tmp_path / "f.csv.gz") == [1, 1]
    assert sizes(file(HEADER + row(0, "2004-01-01T01:00:00+02:00"))) == [1]


@pytest.mark.parametrize("name", ["f.csv", "f.parquet"])
def test_written_catalogs_keep_their_number(tmp_path, name):
    events = make.scattered(5).with_columns(catalog=pl.Series([2, 0, 1, 2, 0], dtype=pl.UInt8))
    ql.write_catalog(events.lazy(), tmp_path / name, catalogs=10)
    assert sizes(tmp_path / name) == [2, 1, 2] + [0] * 7
    with pytest.raises(ql.InputError, match="has the number 2"):
        ql.write_catalog(events, tmp_path / "g.csv", catalogs=2)
    if name == "f.csv":
        from csep.core.catalogs import CSEPCatalog

        assert [one.event_count for one in CSEPCatalog.load_ascii_catalogs(str(tmp_path / name))][:3] == [2, 1, 2]


def test_every_row_is_counted_or_accounted_for(file):
    rows = row(0) + row(0, "1999-01-01T00:00:00") + row(0, lat=10) + row(0, depth=80)
    attrs = ql.catalog_forecast(file(HEADER + rows), make.BOX, **BINS, max_depth=30).attrs
    assert (attrs["events"], attrs["left_out"], attrs["left_out_too_deep"], attrs["depth_max"]) == (1, 3, 1, 30)
    with pytest.warns(ql.InputWarning, match="no simulated event falls in the forecast .1 outside region"):
        sizes(file(HEADER + row(0, lat=10)))
    with pytest.warns(ql.InputWarning, match="simulated magnitudes start at 4"):
        sizes(make.scattered(200).with_columns(mag=pl.col("mag") + 1, catalog=0))
    with pytest.warns(ql.InputWarning, match="simulated events run only from 2000"):
        sizes(make.scattered(1000, end="2002").with_columns(catalog=0))


@pytest.mark.parametrize(
    ("rows", "options", "message"),
    [
        (row(-1), {}, "observed catalog"),
        (row(3), {"catalogs": 3}, "has the number 3"),
        (row(10**9), {}, "number them from 0"),
        (row(0) + row(1, "soon"), {}, "line 3"),
        (row(0) + row(1, lat=""), {}, "line 3"),
        ("", {}, "give catalogs="),
    ],
)
def test_bad_files(file, rows, options, message):
    with pytest.raises(ql.InputError, match=message):
        sizes(file(HEADER + rows), **options)


def test_a_frame_needs_numbers_and_counts_are_no_forecast_file(tmp_path):
    with pytest.raises(ql.InputError, match="does not number its catalogs"):
        sizes(make.scattered(5))
    forecast = ql.catalog_forecast(make.scattered(5).with_columns(catalog=0), make.BOX, **BINS)
    with pytest.raises(ql.InputError, match="write_catalog"):
        ql.write_forecast(forecast, tmp_path / "f.nc")
