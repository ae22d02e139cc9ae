import math

import numpy as np
import pytest

from streamsketch import BloomFilter
from tests.streamsketch.trials import numbered

KEYS, STRANGERS = numbered(0, 100_000), numbered(10**6, 2 * 10**6)


@pytest.mark.parametrize(("hashes", "rate"), [(1, 0.1175), (2, 0.0489), (6, 0.0216)])
def test_eight_bits_a_key_give_the_formulas_rate_and_no_false_negative(hashes, rate):
    bloom = BloomFilter(8 * len(KEYS), hashes)
    bloom.update(KEYS)
    assert bloom.contains(KEYS).all()
    assert bloom.contains(STRANGERS).mean() == pytest.approx(rate, rel=0.03)
    assert bloom.false_positive_rate == pytest.approx(rate, rel=0.01)
    assert bloom.fill_ratio == pytest.approx(1 - math.exp(-hashes / 8), rel=0.01)


@pytest.mark.parametrize("keys", [100, 10_000])
@pytest.mark.parametrize("rate", [0.3, 0.01, 0.0001])
def test_a_filter_at_capacity_has_the_rate_asked_over_many_seeds(keys, rate):
    passed = []
    for seed in range(200):
        bloom = BloomFilter.for_capacity(keys, rate, seed)
        bloom.update(KEYS[:keys])
        passed.append(bloom.contains(STRANGERS[:20_000]).mean())
    formula = (1 - math.exp(-bloom.hashes * keys / bloom.bits)) ** bloom.hashes
    assert formula <= rate
    assert np.mean(passed) == pytest.approx(formula, rel=0.15)
    assert bloom.bits <= max(1024, 1.01 * keys * -math.log(rate) / math.log(2) ** 2)


def test_positions_reach_the_whole_of_a_gigabyte():
    bloom = BloomFilter(2**33, 4)  # few keys, since each page that is written takes memory
    bloom.update(KEYS[:12])
    assert bloom.contains(KEYS[:12]).all()
    assert not bloom.contains(STRANGERS[:50]).any()
    below, beyond = (np.count_nonzero(half) for half in np.split(bloom._array.view(np.uint64), 2))
    assert below + beyond == 48
    assert 12 < beyond < 36


def test_an_empty_filter_holds_nothing():
    bloom = BloomFilter.for_capacity(0, 0.01)
    assert not bloom.contains(["", "a"]).any()
    assert (bloom.false_positive_rate, len(bloom.contains([]))) == (0, 0)
