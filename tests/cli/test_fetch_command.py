from tests import make
from tests.fdsn_server import serving


def test_the_command_passes_on_parameters_and_skips_bad_events(quakelazy):
    with serving(make.scattered(10), without_origin=[3]) as server:
        command = f"fetch --out e.csv --start 2000 --end 2004 --service {server.url} --parameter catalog=ISC"
        assert "--errors skip" in quakelazy(command, status=2)[1]
        assert "given twice" in quakelazy(f"{command} --parameter catalog=NEIC", status=2)[1]
        assert "has no '='" in quakelazy(f"{command} --parameter Mw", status=2)[1]
        out, err = quakelazy(f"{command} --errors skip")
    assert out.split() == ["catalog", "e.csv", "events", "9"]
    assert "note: skipped 1 bad event" in err
    assert {query["catalog"] for query in server.requests} == {"ISC"}
