"""The arithmetic of the tests on sequences, against derivations and slow literal versions."""

import itertools

import numpy as np
import pytest
from scipy import stats

from quakelazy.catalog.checks import event_arrays
from quakelazy.evaluation.sequences.gain import gain_limits
from quakelazy.evaluation.sequences.grouping import Sequences, group
from quakelazy.evaluation.sequences.magnitude import magnitude_test
from quakelazy.evaluation.sequences.number import number_limits, number_p_value
from quakelazy.evaluation.sequences.place import Areas, LogRates, place_test
from quakelazy.evaluation.shared.simulation import Draws
from tests import make

PERIOD = np.array(["2000", "2020"], "datetime64[us]")


def of_sizes(*sizes):
    return Sequences(np.repeat(np.arange(len(sizes)), sizes), np.array(sizes))


def grouped(*rows, cells=None):
    cells = np.arange(len(rows)) if cells is None else np.array(cells)
    return group(event_arrays(make.catalog(*rows)), cells, *PERIOD).of_event.tolist()


def test_a_mainshock_claims_its_window_before_and_after_and_across_180():
    """Gardner and Knopoff's window at M 6 is 53 km and 499 days."""
    main = ("2010-01", 0, 179.9, 6)
    assert grouped(main, ("2009-06", 0.4, 179.9, 5), ("2011-01", 0, -179.8, 5)) == [0, 0, 0]
    assert grouped(main, ("2011-08", 0, 179.9, 5), ("2010-02", 0.6, 179.9, 5)) == [0, 2, 1]


def test_a_great_earthquake_claims_its_rupture_and_any_one_its_cell():
    assert grouped(("2011-03", 38, 142, 9), ("2011-04", 35, 141, 7)) == [0, 0]
    pair = ("2010-01", 0.1, 0.1, 5), ("2010-02", 0.9, 0.9, 5)
    assert (grouped(*pair), grouped(*pair, cells=[0, 0])) == ([0, 1], [0, 0])


def test_a_dense_catalog_does_not_melt_but_its_sequences_hold_and_row_order_changes_nothing():
    background = event_arrays(make.scattered(1000, start="2000", end="2001"))
    background = background._replace(mag=background.mag + 2)
    delays = (10 ** np.linspace(-3, 1, 300) * 86_400).astype("timedelta64[s]")
    aftershocks = (
        np.datetime64("2000-06", "us") + delays,
        np.full(300, 34.5),
        np.full(300, -117.0),
        np.linspace(7, 5, 300),
    )
    events = type(background)(*map(np.concatenate, zip(background, aftershocks, strict=True)))
    year = np.array(["2000", "2001"], "datetime64[us]")
    assert group(background, np.arange(1000), *year).effective > 50
    found = group(events, np.arange(1300), *year).of_event
    assert len(set(found[1000:])) == 1
    order = np.random.default_rng(0).permutation(1300)
    assert (group(events.take(order), order, *year).of_event == found[order]).all()


def test_the_lower_limit_is_poissons_in_units_of_sequences_and_the_p_value_inverts_the_limits():
    exact = stats.chi2.ppf(0.025, 2 * 20) / 2
    assert number_limits(of_sizes(*[1] * 20), 0.05)[0] == pytest.approx(exact)
    assert number_limits(of_sizes(*[3] * 20), 0.05)[0] == pytest.approx(3 * exact)
    mixed = of_sizes(1, 1, 2, 9, 4)
    assert [number_p_value(mixed, limit) for limit in number_limits(mixed, 0.01)] == pytest.approx([0.01, 0.01])


def test_crowding_counts_pairs_of_different_sequences():
    random = np.random.default_rng(0)
    areas = Areas.of(np.ones((16, 16)))
    assert areas.shares.tolist() == [1 / 64] * 64
    sequences = of_sizes(3, 1, 5, 2, 1, 1)
    cell = random.integers(40, size=sequences.events)
    area = areas.of_cell[cell]
    literal = sum(
        count / np.sqrt(count - 1)
        for i, j in itertools.permutations(range(len(cell)), 2)
        for count in (4, 16, 64)
        if sequences.of_event[i] != sequences.of_event[j] and area[i] // (64 // count) == area[j] // (64 // count)
    )
    assert areas.crowding(sequences, cell) == pytest.approx(literal)
    whole = areas.crowding_if_whole(sequences.sizes, area[None, :6].astype(int))
    assert whole == pytest.approx([areas.crowding(sequences, cell[:6][sequences.of_event])])


def test_a_sequence_in_an_unlikely_cell_counts_once_however_large():
    """The large sequence alone decides, and falls in the poorer cell a tenth of the time."""
    rates = np.array([[9.0, 1.0]])
    sequences = of_sizes(100, 1, 1, 1, 1)
    cell = (sequences.of_event == 0).astype(int)
    found = place_test(sequences, LogRates.of(rates, np.ones(1), cell), Areas.of(rates), cell, Draws(0, 0, 20_000))
    assert found.p_likelihood == pytest.approx(0.1, abs=0.01)


def test_copies_of_a_magnitude_add_nothing():
    law = 0.8 ** np.arange(30)
    bins = np.array([0, 1, 3, 9, 12, 15, 20, 22, 25, 29])
    once = magnitude_test(of_sizes(*[1] * 10), law, bins)
    assert magnitude_test(of_sizes(*[7] * 10), law, bins.repeat(7)) == pytest.approx(once)


def test_for_many_lone_events_the_gain_interval_is_students():
    ratios = np.random.default_rng(0).normal(0.3, 1, 400)
    student = stats.ttest_1samp(ratios, 0).confidence_interval()
    assert gain_limits(of_sizes(*[1] * 400), ratios, 0.0, 0.05) == pytest.approx(student, abs=1e-3)


def test_forecasts_that_differ_only_in_number_have_the_interval_of_the_number():
    """The classical interval has no width here, and always names a winner."""
    sequences = of_sizes(1, 1, 2, 9, 4, 1, 1)
    expected = [np.log(2) - 15 / limit for limit in number_limits(sequences, 0.05)]
    assert gain_limits(sequences, np.full(19, np.log(2)), 15.0, 0.05) == pytest.approx(expected)
