"""What a download costs the service, counted by the tests' local server."""

import quakelazy as ql
from benchmarks.harness import DATA
from tests.fdsn_server import serving

SERVICES = {
    "pages of 20,000": {},
    "a silent cap of 1,000": {"cap": 1000},
    "413 above 10,000, and no limit": {"cap": 10_000, "refusal": 413, "unsupported": ["limit"]},
    "504 on more than 5 years": {"longest_days": 5 * 365},
}


def main() -> None:
    events = ql.read_catalog(DATA / "california" / "comcat_m2.5_1979_2010.csv").select("time", "lat", "lon", "mag")
    print(f"{events.height:,} events")
    for name, habits in SERVICES.items():
        with serving(events, **habits) as server:
            found = ql.fetch_catalog(start="1979", end="2011", service=server.url, parameters={"format": "csv"})
        print(
            f"{name:32} {found.height:,} arrived in {len(server.requests):3} requests; "
            f"each was sent {server.sent / events.height:.1f} times"
        )


if __name__ == "__main__":
    main()
