import numpy as np
import polars as pl
import pytest

import quakelazy as ql


def sizes(values):
    return pl.DataFrame({"mag": np.asarray(values, float)})


def test_b_by_hand():
    """The mean excess is 0.1, so b is log10(2) / 0.1 for bins and log10(e) / 0.1 without."""
    events = sizes([2.9, 3.0, 3.0, 3.1, 3.3, np.nan])
    assert float(ql.b_value(events, mc=3.0).b) == pytest.approx(10 * np.log10(2))
    unbinned = ql.b_value(events, mc=3.0, step=0)
    assert float(unbinned.b) == pytest.approx(10 * np.log10(np.e))
    assert float(unbinned.error) == pytest.approx(np.log(10) * float(unbinned.b) ** 2 * np.sqrt(0.06 / 12))


def test_the_error_is_the_spread_of_the_estimates():
    draws = np.random.default_rng(0).exponential(np.log10(np.e) / 1.2, (300, 500))
    fits = [ql.b_value(sizes((2.95 + row).round(1)), mc=3.0) for row in draws]
    assert np.mean([fit.b for fit in fits]) == pytest.approx(1.2, abs=0.015)
    assert np.mean([fit.error for fit in fits]) == pytest.approx(np.std([fit.b for fit in fits]), rel=0.15)


@pytest.mark.parametrize("method", ["curvature", "stability"])
@pytest.mark.parametrize("mc", [0.0, 2.0])
def test_completeness_is_found_where_detection_becomes_certain(method, mc):
    random = np.random.default_rng(1)
    mag = mc - 1.05 + random.exponential(np.log10(np.e), 200_000)
    fit = ql.completeness(sizes(mag[random.random(len(mag)) < 10 ** (4 * (mag - mc + 0.05))]), method=method)
    assert float(fit.mc) == pytest.approx(mc, abs=0.11)
    assert float(fit.b) == pytest.approx(1, abs=0.03)


def test_too_few_events_are_an_error():
    with pytest.raises(ql.InputError, match="lower mc"):
        ql.b_value(sizes([3, 3]), mc=3)
    with pytest.raises(ql.InputError, match="not stable"):
        ql.completeness(sizes([3, 3.1, 4]), method="stability")
