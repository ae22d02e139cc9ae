import math
from fractions import Fraction

import numpy as np
import pytest

from streamsketch import Welford


def of(values):
    stats = Welford()
    stats.update(values)
    return stats


def exact_variance(values):
    exact = [Fraction(value) for value in values]
    mean = sum(exact) / len(exact)
    return float(sum((value - mean) ** 2 for value in exact) / len(exact))


@pytest.mark.parametrize("parts", [1, 2, 37])
def test_large_close_values_keep_their_variance_where_the_sum_of_squares_cancels(parts):
    values = 1e9 + np.random.default_rng(1).normal(size=2000)
    truth = exact_variance(values)
    assert abs((values**2).mean() - values.mean() ** 2 - truth) > 0.5 * truth
    stats = Welford()
    for part in np.array_split(values, parts):
        stats.merge(of(part))
    assert stats.variance == pytest.approx(truth, rel=1e-6)
    assert stats.mean == pytest.approx(math.fsum(values) / 2000, rel=1e-14)
    assert (stats.count, stats.min, stats.max) == (2000, values.min(), values.max())


def test_values_that_would_poison_the_sums_are_skipped_and_counted():
    stats = Welford()
    assert stats.update([1, math.nan, math.inf, -math.inf, 1e308, -1e308, 3]) == 5
    assert (stats.count, stats.mean, stats.variance, stats.min, stats.max) == (2, 2, 1, 1, 3)


def test_the_largest_accepted_values_do_not_overflow():
    stats = of([Welford.LIMIT, -Welford.LIMIT] * 1000)
    assert Welford.from_bytes(stats.to_bytes()).variance == pytest.approx(Welford.LIMIT**2)


def test_a_constant_stream_has_no_variance_and_an_empty_one_no_statistics():
    assert (of([0.1] * 999).mean, of([0.1] * 999).variance) == (0.1, 0)
    empty = Welford()
    assert all(map(math.isnan, [empty.mean, empty.variance, empty.min, empty.max]))
