"""Reading ComCat CSV beside bare Polars, Reasenberg beside bruces, and the simulator."""

import functools
import tempfile
from pathlib import Path

import bruces
import polars as pl

import quakelazy as ql
from benchmarks.harness import CALIFORNIA, DATA, best_of


def as_bruces(events: pl.DataFrame) -> bruces.Catalog:
    """bruces works on a plane. Its own conversion takes each event's UTM zone, so all are put in zone 11 here."""
    import utm

    east, north, *_ = utm.from_latlon(events["lat"].to_numpy(), events["lon"].to_numpy(), 11)
    depths, sizes = events["depth"].fill_null(0).to_numpy(), events["mag"].to_numpy()
    return bruces.Catalog(
        events["time"].to_list(), eastings=east / 1000, northings=north / 1000, depths=depths, magnitudes=sizes
    )


def comcat_file(path: Path, rows: int) -> None:
    """Real rows, repeated with new ids and times, newest first."""
    real = pl.read_csv(DATA / "california" / "comcat_m2.5_1979_2010.csv", infer_schema=False)
    times = ql.simulate_catalog(rows, seed=0)["time"].reverse().dt.strftime("%Y-%m-%dT%H:%M:%S%.3fZ")
    real.sample(rows, with_replacement=True, seed=0).with_columns(
        time=times, id="ci" + pl.int_range(rows).cast(pl.String)
    ).write_csv(path)


def compare(name: str, ours: functools.partial[object], peer: str, theirs: functools.partial[object]) -> None:
    seconds, peer_seconds = best_of(ours), best_of(theirs, 2)
    print(f"{name:34} {seconds:7.3f} s, {peer} {peer_seconds:7.3f} s: ratio {seconds / peer_seconds:.3f}")


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        for rows in (100_000, 1_000_000):
            comcat_file(path := Path(folder) / "comcat.csv", rows)
            bare = functools.partial(pl.read_csv, path, try_parse_dates=True, infer_schema_length=1000)
            compare(f"ComCat CSV, {rows:,} rows", functools.partial(ql.read_catalog, path), "Polars", bare)
    catalogs = {"California": ql.read_catalog(CALIFORNIA)} | {
        f"{rows:,} simulated": ql.simulate_catalog(rows, seed=0) for rows in (100_000, 1_000_000)
    }
    for name, events in catalogs.items():
        theirs = functools.partial(as_bruces(events).decluster, "reasenberg", return_indices=True, xmeff=1.5)
        compare(f"Reasenberg, {name}", functools.partial(ql.reasenberg, events), "bruces", theirs)
    print(f"simulating 10,000,000 events: {best_of(lambda: ql.simulate_catalog(10**7, seed=0), 1):.1f} s")


if __name__ == "__main__":
    main()
