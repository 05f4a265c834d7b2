"""Writing catalogs, and reading them back."""

import csv
from datetime import datetime

import polars as pl
import pytest

import quakelazy as ql

pytestmark = pytest.mark.filterwarnings("ignore:.*no magnitude", "ignore:.*holds no events")

EVENTS = pl.DataFrame(
    {
        "time": [datetime(869, 7, 13), datetime(1700, 1, 26, 5, 0, 0, 1), datetime(2021, 3, 25, 22, 4, 5, 500000)],
        "lat": [38.5, 45.0, 0.1 + 0.2],
        "lon": [143.8, -125.0, -180.0],
        "depth": [None, 0.0, -1.1],
        "mag": [None, 9.0, -0.5],
        "id": ["007", 'a,"b" c', None],
    }
)


@pytest.mark.parametrize("name", ["a.parquet", "a.csv"])
@pytest.mark.parametrize("events", [EVENTS, EVENTS.lazy(), EVENTS.drop("id"), EVENTS.drop("id").clear()])
def test_round_trip(tmp_path, name, events):
    ql.write_catalog(events, tmp_path / name)
    assert ql.read_catalog(tmp_path / name).equals(events.lazy().collect())


def test_parquet_keeps_the_columns_of_declustering(tmp_path):
    events = EVENTS.with_columns(cluster=pl.Series([0, 1, 1]), mainshock=True)
    ql.write_catalog(events, tmp_path / "a.parquet")
    assert ql.read_catalog(tmp_path / "a.parquet").equals(events)


def test_pycsep_loads_the_csv(tmp_path):
    import csep

    ql.write_catalog(EVENTS, tmp_path / "a.csv")
    loaded = csep.load_catalog(str(tmp_path / "a.csv"))
    assert loaded.get_magnitudes()[1:].tolist() == [9.0, -0.5]
    assert loaded.get_longitudes().tolist() == EVENTS["lon"].to_list()
    assert loaded.get_epoch_times()[2] == 1616709845500


def test_refusals_leave_the_folder_as_it_was(tmp_path):
    path = tmp_path / "a.csv"
    path.write_text("time,latitude,longitude,mag\n2021-03-25T00:00:00Z,x,2,3\n")
    with pytest.raises(ql.InputError, match="overwrite"):
        ql.write_catalog(EVENTS, path)
    with pytest.raises(ql.InputError, match="which format"):
        ql.write_catalog(EVENTS, tmp_path / "a.txt")
    with pytest.raises(ql.InputError, match="line 2"):
        ql.write_catalog(ql.scan_catalog(path), tmp_path / "a.parquet")
    assert list(tmp_path.iterdir()) == [path]


def test_ids_stay_text_in_a_spreadsheet(tmp_path):
    ids = ["=1+1", '="a"', "@SUM(A1)", "+1+1", "-", " =1", "\t=1", "=it's", "'quoted'", "'=1", "-5", "ci38457511"]
    events = EVENTS[[2] * len(ids)].with_columns(id=pl.Series(ids))
    ql.write_catalog(events, tmp_path / "a.csv")
    with (tmp_path / "a.csv").open(newline="") as file:
        written = [row["event_id"] for row in csv.DictReader(file)]
    assert written == [f"'{text}" for text in ids[:-2]] + ids[-2:]
    assert ql.read_catalog(tmp_path / "a.csv").equals(events)
    assert ql.scan_catalog(tmp_path / "a.csv").collect().equals(events)
