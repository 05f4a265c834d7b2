"""Statistics equal pyCSEP 0.8.0's on the forecasts that it ships."""

import numpy as np
import pytest

import quakelazy as ql
from tests import make


@pytest.fixture(scope="module", params=["helmstetter_aftershock", "hires_ssm_italy", "gear1_downsampled"])
def both(request):
    import csep
    from csep.core.catalogs import CSEPCatalog
    from csep.utils import datasets

    file = getattr(datasets, f"{request.param}_fname")
    ours, theirs = ql.read_forecast(file, start="2020", end="2021"), csep.load_gridded_forecast(file)
    counts = make.drawn(ours * 60 / ours.sum(), 0).values
    counts.flat[np.flatnonzero(counts)[:3]] += 2
    row, col, mag = (np.repeat(index, counts[counts > 0]) for index in np.nonzero(counts))
    rows = list(zip(ours.lat.values[row], ours.lon.values[col], ours.mag.values[mag] + 0.04, strict=True))
    catalog = CSEPCatalog(
        data=[(str(n), 0, lat, lon, 10, mag) for n, (lat, lon, mag) in enumerate(rows)], region=theirs.region
    )
    return ours, make.catalog(*[("2020-06", *row) for row in rows]), theirs, catalog, file


def close(value):
    return pytest.approx(value, rel=1e-9, abs=1e-12)


def test_consistency_statistics(both):
    from csep.core import binomial_evaluations as binary
    from csep.core import brier_evaluations as brier
    from csep.core import poisson_evaluations as poisson

    ours, events, theirs, catalog, _ = both
    for test, reference in [
        (ql.l_test, poisson.likelihood_test),
        (ql.cl_test, poisson.conditional_likelihood_test),
        (ql.s_test, poisson.spatial_test),
        (ql.m_test, poisson.magnitude_test),
        (ql.binary_s_test, binary.binary_spatial_test),
        (ql.binary_cl_test, binary.binary_conditional_likelihood_test),
        (ql.brier_score, brier.brier_score_test),
    ]:
        assert float(test(ours, events, simulations=1).statistic) == close(
            reference(theirs, catalog, num_simulations=1).observed_statistic
        ), test
    variance = 3 * theirs.event_count
    for result, reference in [
        (ql.n_test(ours, events), poisson.number_test(theirs, catalog)),
        (ql.n_test(ours, events, variance=variance), binary.negative_binomial_number_test(theirs, catalog, variance)),
    ]:
        assert [float(result.delta1), float(result.delta2)] == close(list(reference.quantile))


def test_comparison_statistics(both):
    import csep
    from csep.core import poisson_evaluations as poisson

    ours, events, theirs, catalog, file = both
    rival = csep.load_gridded_forecast(file)
    rival._data = rival.data**0.9
    t, w = poisson.paired_t_test(theirs, rival, catalog), poisson.w_test(theirs, rival, catalog)
    our_t, our_w = ql.t_test(ours, ours**0.9, events), ql.w_test(ours, ours**0.9, events)
    assert [float(our_t[name]) for name in ("information_gain", "lower", "upper", "statistic")] == close(
        [t.observed_statistic, *t.test_distribution, t.quantile[0]]
    )
    assert [float(our_w.statistic), float(our_w.p_value)] == close([w.observed_statistic, w.quantile])
