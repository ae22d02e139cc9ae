import math
from collections import Counter

import numpy as np
import pytest

from streamsketch import Items, Reservoir, SlidingSample

ITEMS = Items(range(60))
TRIALS = 1500


def assert_uniform(samples, population):
    """A chi-squared test, both ways: too even a spread is no more random than too uneven."""
    counts = Counter(item for sample in samples for item in sample)
    assert set(counts) == set(population)
    share = len(samples[0]) / len(population)
    expected, freedom = len(samples) * share, len(population) - 1
    statistic = sum((n - expected) ** 2 for n in counts.values()) / (expected * (1 - share))
    assert abs(statistic - freedom) < 3.5 * math.sqrt(2 * freedom)


def reservoir(items, seed, size=6):
    sample = Reservoir(size, seed)
    sample.update(items)
    return sample


def test_a_reservoir_keeps_each_item_with_probability_size_over_n():
    assert_uniform([reservoir(ITEMS, seed).sample() for seed in range(TRIALS)], list(ITEMS))


def test_every_pair_is_as_likely_as_any_other():
    pairs = [[frozenset(reservoir(ITEMS[:8], seed, 2).sample())] for seed in range(TRIALS)]
    assert_uniform(pairs, {frozenset([a, b]) for a in ITEMS[:8] for b in ITEMS[:8] if a != b})


def test_merged_reservoirs_of_unequal_streams_are_uniform_over_both():
    samples = []
    for seed in range(TRIALS):
        both = reservoir(ITEMS[:10], seed)
        both.merge(reservoir(ITEMS[10:], seed))
        samples.append(both.sample())
    assert_uniform(samples, list(ITEMS))


def test_positions_are_sampled_and_not_values():
    sample = reservoir(["common"] * 9000 + list(range(1000)), 0, 1000).sample()
    assert sample.count(b"common") == pytest.approx(900, abs=35)


def test_a_short_stream_is_kept_whole_and_long_items_are_cut():
    assert sorted(reservoir(["a", "b" * 5000], 0).sample()) == [b"a", b"b" * 1024]


def test_a_sliding_sample_is_uniform_over_every_window_whatever_the_order():
    order = np.random.default_rng(0).permutation(60)
    sketches = [SlidingSample(4, seed) for seed in range(TRIALS)]
    for sketch in sketches:
        for rows in (order[:25], order[25:]):
            sketch.update(ITEMS[rows], rows // 2)
    for after in [-1, 14, 24]:
        samples = [[item for _, item in sketch.sample(after)] for sketch in sketches]
        assert_uniform(samples, list(ITEMS[2 * after + 2 :]))


def test_a_sliding_sample_equals_the_sample_of_the_window_alone():
    ids = np.arange(5000, dtype=np.uint64)
    times = np.arange(5000) + np.random.default_rng(0).integers(0, 300, 5000)
    sliding = SlidingSample(5)
    for rows in np.array_split(np.arange(5000), 9):
        sliding.offer(ids[rows], times[rows], lambda at, rows=rows: Items(rows[at]))
    for after in range(0, 5400, 200):
        inside = (times > after).nonzero()[0]
        alone = Reservoir(5)
        alone.offer(ids[inside], lambda at, inside=inside: Items(inside[at]))
        assert [item for _, item in sliding.sample(after)] == alone.sample()
        sliding.expire(after)
    assert len(sliding) == 0 or min(sliding.sample())[0] > 5200


@pytest.mark.parametrize("window", [1000, 1_000_000])
def test_a_sliding_sample_stores_a_logarithm_of_its_window(window):
    sliding = SlidingSample(20)
    sliding.offer(np.arange(window, dtype=np.uint64), np.arange(window), Items)
    assert len(sliding) == pytest.approx(20 * (1 + math.log(window / 20)), rel=0.25)
