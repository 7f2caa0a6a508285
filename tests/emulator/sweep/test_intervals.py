import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from emulator.sweep.intervals import critical_t, estimate, paired_difference


@pytest.mark.parametrize("freedom", [1, 2, 3, 4, 5, 9, 10, 29, 30, 121, 1000, 19_999])
def test_critical_values_are_scipys(freedom):
    assert critical_t(freedom) == pytest.approx(stats.t.ppf(0.975, freedom), rel=1e-9)


@given(st.lists(st.tuples(st.integers(0, 10**6), st.integers(0, 10**6)), min_size=2, max_size=30))
def test_paired_intervals_are_scipys(pairs):
    first, second = zip(*pairs, strict=True)
    mean, margin = paired_difference(dict(enumerate(first)), dict(enumerate(second)))
    if len({a - b for a, b in pairs}) == 1:
        assert (mean, margin) == (first[0] - second[0], 0)
    else:
        expected = stats.ttest_rel(first, second).confidence_interval(0.95)
        assert (mean - margin, mean + margin) == pytest.approx(tuple(expected), abs=1e-3)


def test_one_value_has_no_interval_and_proves_nothing():
    assert estimate([5.0]) == (5.0, None)
    assert not estimate([5.0]).excludes_zero
    assert estimate([]) is None


def test_only_shared_seeds_are_paired():
    assert paired_difference({1: 11, 2: 500, 3: 31}, {1: 10, 3: 30, 4: 0}) == (1, 0)
    assert paired_difference({1: 1}, {2: 1}) is None


def test_rounding_noise_is_no_difference():
    assert paired_difference({1: 0.1 + 0.2, 2: 0.1 + 0.2}, {1: 0.3, 2: 0.3}) == (0, 0)
