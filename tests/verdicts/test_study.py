"""A short form of benchmarks/verdicts.py."""

import numpy as np
import polars as pl
import pytest
import xarray as xr

import quakelazy as ql
from benchmarks import verdicts as study
from quakelazy.grid.time import DAY


@pytest.mark.parametrize(
    ("world", "targets", "catalogs"),
    [
        ("independent", 30, 200),
        ("mean size 2", 30, 200),
        ("mean size 2", 100, 200),
        ("independent, dense", 1000, 40),
        ("`simulate_catalog`, from M 4.95", 100, 200),
    ],
)
def test_the_level_holds_and_wrong_forecasts_are_rejected(world, targets, catalogs):
    found = study.study(world, targets, catalogs, seed=7, for_power=20)
    errors = {key: share for key, share in found.items() if key == "rejected" or key.startswith("winner")}
    assert max(errors.values()) <= 0.07, errors
    assert found["wrong map"] >= 0.85
    assert found["rate × 3"] >= (0.55 if targets == 30 else 0.7)


def test_the_study_finds_what_evaluate_does():
    world = study.clustered(100, np.random.default_rng(0), mean_size=2)
    events = next(world.catalogs)
    rivals = {"true": world.truth, "other": world.truth._replace(total=150, cells=world.truth.cells.T)}
    period = {"start": study.START, "end": study.START + world.days * DAY}
    forecasts = {
        name: ql.forecast_from_map(
            xr.DataArray(one.cells, world.grid.coords, ("lat", "lon")), total=one.total, **period
        )
        for name, one in rivals.items()
    }
    result = ql.evaluate(forecasts, pl.DataFrame(events._asdict()), tests=["L", "T"], simulations=5000, seed=3)
    targets = study.Targets.of(events, world)
    p_values = study.Judge(world.truth, world.grid, simulations=5000).p_values(targets, seed=3)
    found = [float(result[f"sequence-{test}"][0]) for test in "NSM"]
    assert found == pytest.approx(np.minimum(np.multiply(p_values, 3), 1))
    assert result.sequences[0] == len(targets.sequences.sizes)
    assert result.versus_reference[1] == study.winner(rivals["other"], world.truth, targets) == -1
