"""Files of many simulated catalogs are never merged, thinned, or taken for one observed catalog unremarked."""

import polars as pl
import pytest

import quakelazy as ql
from quakelazy.catalog.read import parts

pytestmark = pytest.mark.filterwarnings("error::quakelazy.errors.InputWarning")

HEADER = "lon,lat,mag,time_string,depth,catalog_id,event_id\n"


def rows(*catalogs, hour=10):
    return "".join(f"173.1,-42.1,4.5,2017-01-01T{hour}:00:00,10.0,{number},0\n" for number in catalogs)


@pytest.mark.parametrize("header", [HEADER, ""])
@pytest.mark.parametrize("copies", [1, 60])
def test_numbers_are_kept_and_nothing_is_thinned(tmp_path, monkeypatch, header, copies):
    monkeypatch.setattr(parts, "_BATCH_BYTES", 2000)
    path = tmp_path / "a.csv"
    path.write_text(header + ",,,,,0,\n" + rows(1, 1) * copies + ",,,,,2,\n" + rows(5))
    events = ql.read_catalog(path)
    assert events["catalog"].to_list() == [1, 1] * copies + [5]
    assert ql.scan_catalog(path).collect().equals(events)


def test_empty_catalogs_at_the_end_are_told(read_text):
    with pytest.warns(ql.InputWarning, match="there are 4 catalogs, but the last 3 are empty"):
        assert read_text(HEADER + rows(0) + ",,,,,3,\n")["catalog"].to_list() == [0]
    with pytest.warns(ql.InputWarning, match="holds no events|there are 10 catalogs"):
        assert read_text(",,,,,9,").is_empty()


@pytest.mark.parametrize("number", [-1, 0, "", "comcat"])
def test_observed_catalog_has_no_such_column(tmp_path, number):
    (tmp_path / "a.csv").write_text(HEADER + rows(number))
    assert "catalog" not in ql.read_catalog(tmp_path / "a.csv").columns
    assert "catalog" not in ql.scan_catalog(tmp_path / "a.csv").collect().columns


def test_one_id_for_all_rows_thins_nothing(read_text):
    with pytest.warns(ql.InputWarning, match="share an id"):
        assert read_text(HEADER + rows(0, 0) + rows(0, hour=11)).height == 3


@pytest.mark.parametrize("values", [("ISC", "NEIC"), (3322196, 3322197)])
def test_a_source_or_its_ids_number_no_catalogs(read_text, values):
    text = "time,lat,lon,depth,mag,catalog_id\n" + "".join(f"2017-01-01T10:00Z,1,2,3,4,{value}\n" for value in values)
    assert "catalog" not in read_text(text).columns


def test_damaged_number_is_a_bad_row(read_text):
    with pytest.raises(ql.InputError, match="line 4: catalog 'x' is not a whole number"):
        read_text(HEADER + rows(0, 1, "x"))


def test_files_of_one_catalog_each(tmp_path):
    for number in range(2):
        (tmp_path / f"{number}.csv").write_text(HEADER + rows(number))
    assert ql.read_catalog(tmp_path / "*")["catalog"].to_list() == [0, 1]
    assert ql.scan_catalog(tmp_path / "*").collect()["catalog"].to_list() == [0, 1]
    with pytest.warns(ql.InputWarning, match="same catalog numbers"):
        assert ql.read_catalog([tmp_path / "1.csv"] * 2).height == 2


def test_written_back_as_pycsep_reads_them(tmp_path, read_text):
    from csep.core.catalogs import CSEPCatalog

    events = read_text(HEADER + rows(0, hour=12) + rows(2, 2))
    for name in ("a.parquet", "a.csv"):
        ql.write_catalog(events, tmp_path / name)
        assert ql.read_catalog(tmp_path / name).equals(events)
        assert ql.scan_catalog(tmp_path / name).sort("time").collect().equals(events)
    assert [part.event_count for part in CSEPCatalog.load_ascii_catalogs(str(tmp_path / "a.csv"))] == [1, 0, 2]


def test_use_as_one_catalog_is_remarked(read_text):
    events = read_text(HEADER + rows(0, 1, 2))
    grid = ql.Grid(lat=(-43, -42), lon=(173, 174), step=1)
    with pytest.warns(ql.InputWarning, match="holds 3 simulated catalogs"):
        ql.modified_catalog(events)
    with pytest.warns(ql.InputWarning, match="numbers simulated catalogs"):
        ql.build_cube(events.lazy(), grid, start="2017-01-01", end="2017-01-02")
    assert ql.modified_catalog(ql.earthquakes(events).filter(catalog=1)).height == 1


def test_a_lazy_frame_is_remarked_without_reading_it():
    from quakelazy.catalog.checks import check_catalog

    events = pl.LazyFrame({"catalog": [0]}).map_batches(lambda _: pytest.fail("the rows were read"))
    with pytest.warns(ql.InputWarning, match="simulated catalogs"):
        check_catalog(events, needs=())


def test_real_forecast(data):
    """The README of the data gives 100 catalogs; every line but the header is an event."""
    path = data / "catalog_forecasts" / "etas_2016-11-14_2016-11-15.csv"
    events = ql.read_catalog(path)
    assert events.height == len(path.read_text().splitlines()) - 1
    assert events["catalog"].n_unique() == 100
