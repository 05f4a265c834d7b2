"""No earthquake is lost for a small reason, and what is lost is told."""

import polars as pl
import pytest

import quakelazy as ql
from quakelazy.catalog.read import parts
from quakelazy.notes import collected_notes

HEADER = "time,latitude,longitude,depth,mag,id\n"
OTHER = "1900-01-01T00:00:00Z,30,-110,5,4,other\n"


def event(lat=35.0, mag=6.0, depth=5, second=0):
    return f"1851-05-15T00:00:{second:02}Z,{lat},-120,{depth},{mag},a\n"


@pytest.mark.parametrize(
    ("files", "left"),
    [
        ([[event(), event(35.5, 5.3)]], [5.3, 6.0]),
        ([[event(), event(36, 6.0)]], [6.0, 6.0]),
        ([[event(), event(35.0, 3.1)]], [3.1, 6.0]),
        ([[event(), event(35.1, 5.3)]], [5.3]),
        ([[event(), event(35.5, 5.3)]] * 2, [5.3, 6.0]),
        ([[event()], [event(35.8, 6.1, second=4)]], [6.1]),
        ([[event()], [event(35.8, 4.0, second=4)]], [4.0, 6.0]),
        ([[event()], [event(45, "", second=4)]], [None, 6.0]),
    ],
)
@pytest.mark.filterwarnings("ignore::quakelazy.errors.InputWarning")
def test_a_shared_id_is_a_repeat_only_as_a_revision_would_be(tmp_path, files, left):
    for number, rows in enumerate([*files, []]):
        (tmp_path / f"{number}.csv").write_text(HEADER + "".join(rows) + OTHER)
    lazy = ql.scan_catalog(tmp_path / "*.csv")
    for events in (ql.read_catalog(tmp_path / "*.csv"), lazy.collect()):
        assert events.filter(id="a")["mag"].sort().to_list() == left
    cube = ql.build_cube(lazy, ql.Grid((30, 50), (-130, -100), 10), start="1851", end="1852", freq="YS")
    assert cube.attrs["events"] == pl.Series(left).count()


@pytest.mark.parametrize("copies", [1, 30])
@pytest.mark.parametrize("depth", ["Sh", "inf", "10-20"])
def test_a_bad_depth_or_error_costs_only_itself(read_noted, depth, copies):
    rows = f"2001-01-01T00:00Z,1,2,{depth},7.4,B\n" + "2002-01-01T00:00Z,1,2,9,5,0.1\n" * copies
    events, said = read_noted("time,lat,lon,depth,mag,magError\n" + rows)
    assert events.select("depth", "mag", "mag_error").rows()[:2] == [(None, 7.4, None), (9, 5, 0.1)]
    assert "1 values under 'depth' are read as null; the first is line 2" in said
    assert "1 values under 'magError' are read as null" in said


def test_each_cause_and_the_largest_loss_are_named(tmp_path, monkeypatch):
    bad = [event("", 5.1), event("x", 4.0), event("", 6.6), event("y", 3.0), event(mag="big"), "1851-05-15,3\n"]
    path = tmp_path / "a.csv"
    path.write_text(HEADER + "".join(row + OTHER * 3 for row in bad))
    expected = [
        "skipped 2 bad rows, up to M 6.6; the first is line 2: lat is empty",
        "skipped 2 bad rows, up to M 4; the first is line 6: lat 'x' is not a number",
        "skipped 1 bad row, of unknown magnitude; the first is line 18: mag 'big' is not a number",
        "skipped 1 bad row, of unknown magnitude; the first is line 22: it has 2 fields and the header has 6",
    ]
    with pytest.raises(ql.InputError, match=r"line 2: .*line 6: .*line 18: .*line 22: .*6 bad rows in all"):
        ql.read_catalog(path)
    monkeypatch.setattr(parts, "_BATCH_BYTES", 200)
    with collected_notes() as whole:
        ql.read_catalog(path, errors="skip")
    with collected_notes() as in_batches:
        ql.build_cube(
            ql.scan_catalog(path, errors="skip"), ql.Grid((30, 31), (-110, -109), 1), start="1900", end="1901"
        )
    for notes in (whole, in_batches):
        assert [note.removeprefix(f"{path}: ") for note in map(str, notes) if "skipped" in note] == expected


def test_a_blank_field_in_an_aligned_table(read_noted):
    rows = "2021-03-25T10:00Z 1.0 2.0 9.0 3.0 0.2\n2021-03-26T10:00Z 1.0 2.0     3.5 0.2\n"
    events, said = read_noted("date lat lon depth mag rms\n" + rows)
    assert (events.select("depth", "mag").rows(), said) == ([(9, 3), (None, 3.5)], "")
    with pytest.raises(ql.InputError, match="line 4: it has 5 fields"):
        read_noted("date lat lon depth mag rms\n" + rows + rows[:31])


def test_a_bad_second_costs_only_itself(read_noted):
    events, said = read_noted("year,month,day,hour,minute,second,lat,lon,mag\n1800,1,2,3,4,xx,1,2,7")
    assert str(events["time"][0]) == "1800-01-02 03:04:00"
    assert "1 values under 'second' are read as null" in said
