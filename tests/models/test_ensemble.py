import numpy as np
import pytest
import xarray as xr

import quakelazy as ql
from tests import make

RANDOM = np.random.default_rng(0)
FIRST, SECOND = (make.forecast(RANDOM.lognormal(size=(30, 30, 1)) * [18, 2]) for _ in range(2))
MAP = SECOND.isel(mag=0, drop=True).drop_vars(["time", "time_end"])


def test_a_sum_is_the_weighted_sum_and_its_weights_are_recovered():
    blend = ql.ensemble([FIRST.chunk(lat=7, mag=1), SECOND], [0.3, 0.7])
    np.testing.assert_allclose(blend, 0.3 * FIRST + 0.7 * SECOND)
    fit = ql.fit_ensemble({"first": FIRST, "second": SECOND}, make.drawn(blend, 0))
    np.testing.assert_allclose(fit.weight, [0.3, 0.7], atol=0.01)
    assert fit.information_gain > 0


def test_a_product_keeps_the_first_total_and_its_exponents_are_recovered():
    blend = ql.ensemble([FIRST, SECOND], [0.8, -0.3], kind="multiplicative")
    expected = FIRST * FIRST.sum("mag") ** -0.2 * SECOND.sum("mag") ** -0.3
    np.testing.assert_allclose(blend, expected * FIRST.sum() / expected.sum())
    np.testing.assert_allclose(
        ql.fit_ensemble([FIRST, SECOND], make.drawn(blend, 0), kind="multiplicative").weight, [0.8, -0.3], atol=0.02
    )


@pytest.mark.parametrize("kind", ["additive", "multiplicative"])
def test_a_map_without_information_gets_no_weight(kind):
    fit = ql.fit_ensemble([FIRST, MAP > 20], make.drawn(FIRST, 1), kind=kind)
    np.testing.assert_allclose(fit.weight, [1, 0], atol=0.02)


def test_a_map_enters_with_the_first_members_total_and_magnitudes_and_its_mask():
    blend = ql.ensemble([FIRST, MAP.where(MAP.lat > 1)], [0.5, 0.5])
    assert blend.isel(lat=0).isnull().all()
    np.testing.assert_allclose(blend.sum(["lat", "lon"]), FIRST[1:].sum(["lat", "lon"]))


def test_weights_must_come_from_an_earlier_period():
    fit = ql.fit_ensemble([FIRST, SECOND], make.drawn(SECOND, 0))
    later = [ql.rescale(member, start="2021", end="2022") for member in (FIRST, SECOND)]
    xr.testing.assert_allclose(ql.ensemble(later, fit), ql.ensemble(later, fit.weight.values))
    with pytest.raises(ql.InputError, match="earlier period"):
        ql.ensemble([FIRST, SECOND], fit)
    with pytest.raises(ql.InputError, match="no events"):
        ql.fit_ensemble([FIRST, SECOND], FIRST * 0)
    with pytest.raises(ql.InputError, match="different grids"):
        ql.ensemble([FIRST, SECOND[1:]], [1, 1])
