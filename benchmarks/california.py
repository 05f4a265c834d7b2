"""PI and the EID2 risk curve in California, beside their literal dense versions."""

import tempfile
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import quakelazy as ql
from benchmarks.harness import CALIFORNIA, best_of, compile_kernels, isolated
from tests import literal

TIMES: dict[str, Any] = {"t0": "1950", "t1": "1985", "t2": "2005-08-01", "mc": 3.0}
ISSUES = pd.date_range("1960-01", "2008-12", freq="MS")
SAMPLE = [98, 294, 490]  # the middle of each third of the issue times


def fast_pi(store: Path) -> tuple[float, Any]:
    cube = ql.open_cube(store)
    return best_of(lambda: ql.pattern_informatics(cube, **TIMES).compute(), 10), ql.pattern_informatics(
        cube, **TIMES
    ).score.values


def dense_pi(store: Path) -> tuple[float, Any]:
    cube = ql.open_cube(store).sel(time=slice("1950", "2005-07-31"))
    counts, k1, found = cube.sum("mag", dtype="int16").values, cube.sel(time=slice(None, "1984")).sizes["time"], {}
    return best_of(lambda: found.update(literal.pattern_informatics(counts, cube.region.values, k1)), 2), found["score"]


def fast_risk(store: Path) -> tuple[float, Any]:
    curve = ql.risk_classifier(ql.open_cube(store).sel(lat=slice(None, 36)), t0="1932", mc=3, times=ISSUES)
    return best_of(curve.load, 1), curve.values[SAMPLE]


def dense_risk(store: Path) -> tuple[float, Any]:
    cube = ql.open_cube(store).sel(lat=slice(None, 36))
    edges, values = np.append(cube.time, cube.time_end[-1]), []
    counts = [cube[..., member:].sum("mag", dtype="int8").values for member in range(21)]

    def sample() -> None:
        values.extend(literal.risk(counts.__getitem__, 21, edges, cube.region.values, ISSUES.values[n]) for n in SAMPLE)

    return best_of(sample, 1) / len(SAMPLE) * len(ISSUES), values


def main() -> None:
    compile_kernels()
    with tempfile.TemporaryDirectory() as folder:
        store = Path(folder) / "california.zarr"
        ql.build_cube(ql.read_catalog(CALIFORNIA), ql.Grid.named("relm"), start="1932", end="2011", store=store)
        for name, fast, dense in [("PI", fast_pi, dense_pi), ("risk curve", fast_risk, dense_risk)]:
            ours, theirs = isolated(fast, store), isolated(dense, store)
            np.testing.assert_allclose(ours.value[1], theirs.value[1], rtol=1e-6, atol=1e-8)
            print(
                f"{name}: {ours.value[0]:.3f} s and {ours.megabytes:.0f} MB; literal {theirs.value[0]:.1f} s and "
                f"{theirs.megabytes:.0f} MB; {theirs.value[0] / ours.value[0]:.0f} times faster"
            )


if __name__ == "__main__":
    main()
