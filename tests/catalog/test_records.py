"""ZMAP, NDK and JMA records."""

from datetime import datetime

import pytest

import quakelazy as ql

pytestmark = pytest.mark.filterwarnings("error::quakelazy.errors.InputWarning")

ZMAP = ["-27.25", "38.5", "2021.2299", "3", "25", "-0.5", "-1.1", "22", "4", "5.5", "1.5", "2.5", "0.1"]
NDK = """\
PDEW 2021/03/25 23:59:58.0  38.40  -27.20  10.0 5.0 5.1 MADE-UP RIDGE
C202103252359A   B: 10   10  40 S: 10   10  50 M:  0    0   0 CMT: 1 TRIHD:  1.0
CENTROID:      3.5 0.1 -38.50 0.01-127.25 0.01  12.0  0.7 FREE S-20210601000000
25  1.000 0.010 -1.000 0.010  0.000 0.010  0.000 0.010  0.000 0.010  0.000 0.010
V10   1.000 90   0   0.000  0  90  -1.000  0   0   1.000  90 45   90 270 45   90
"""
JMA = "J2021032607040550 010 383000 020 1421500 020 1200010A5v   511   2 62MADE UP                  10K\n"


@pytest.fixture
def read(tmp_path):
    def read(text, **options):
        (tmp_path / "events").write_text(text)
        return ql.read_catalog(tmp_path / "events", **options)

    return read


@pytest.mark.parametrize("separator", [" ", "   ", "\t", ",", ", ", ";", "|"])
@pytest.mark.parametrize("width", range(9, 14))
def test_zmap(read, width, separator):
    time = datetime(2021, 3, 25, 22, 4, *((5, 500000) if width > 9 else ()))
    expected = (time, 38.5, -27.25, -1.1, -0.5, *(1.5, 2.5, 0.1)[: max(width - 10, 0)])
    assert read((separator.join(ZMAP[:width]) + "\n") * 2).rows() == [expected] * 2


def test_zmap_with_decimal_commas_or_empty_errors(read):
    assert read(" ".join(ZMAP).replace(".", ",")).equals(read(" ".join(ZMAP)))
    assert read(",".join(ZMAP[:10]) + ",,,\n" + ",".join(ZMAP))["mag_error"].to_list() == [None, 0.1]


def test_zmap_year_rounded_up(read):
    events = read("1 2 1999.50 7 2 3 4 0 0\n1 2 2000.00 12 30 3 4 23 0")
    assert events["time"][1] == datetime(1999, 12, 30, 23)


def test_zmap_row_cut_short(read):
    with pytest.raises(ql.InputError, match=r"line 3: .*9 fields, not 13"):
        read("\n".join(map(" ".join, [ZMAP, ZMAP, ZMAP[:9]])))


def test_ndk_gives_the_centroid_and_mw(read):
    time, *values, name = read(NDK, columns={"mag_type": None, "depth_error": None}).row(0)
    assert (time, name) == (datetime(2021, 3, 26, 0, 0, 1, 500000), "C202103252359A")
    assert values == pytest.approx([-38.5, -127.25, 12, 2 / 3 * (25 - 16.1)])


def test_ndk_cut_short(read):
    with pytest.raises(ql.InputError, match="line 6"):
        read(NDK + NDK[:200])


def test_jma_is_in_japanese_time_and_codes_negative_magnitudes(read):
    assert read(JMA).row(0)[:5] == (datetime(2021, 3, 25, 22, 4, 5, 500000), 38.5, 142.25, 12, -1.5)


def test_jma_cut_short(read):
    with pytest.raises(ql.InputError, match="line 2"):
        read(JMA + JMA[:30])
