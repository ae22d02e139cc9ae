import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from streamsketch import DGIM, Sketch


def exact(times, weights, now, length):
    return weights[(times > now - length) & (times <= now)].sum()


@pytest.mark.parametrize("r", [2, 10, 100])
@pytest.mark.parametrize("heaviest", [1, 1000])
def test_every_span_of_an_ordered_stream_is_within_one_part_in_r(r, heaviest):
    random = np.random.default_rng(r)
    bursts = np.repeat(random.choice([0.01, 0.3, 1], 60), 1000)
    times = np.flatnonzero(random.random(60_000) < bursts)
    weights = random.integers(1, heaviest + 1, len(times))
    sketch, worst = DGIM(20_000, 1 / r), 0
    for rows in np.array_split(np.arange(len(times)), 20):
        sketch.update(times[rows], weights[rows])
        now = int(times[rows[-1]])
        for length in np.geomspace(1, 20_000, 30).astype(int).tolist():
            truth = exact(times, weights, now, length)
            value, lower, upper = sketch.estimate(now, length)
            assert lower <= truth <= upper and lower <= value <= upper
            worst = max(worst, (upper - lower) / truth)
    assert 0 < worst <= 1 / r
    assert sketch.total == weights.sum()


def test_buckets_grow_with_the_logarithm_of_the_count():
    for count in (10**3, 10**6):
        sketch = DGIM(count, 1 / 10)
        sketch.update(np.arange(3 * count))
        assert sketch.nbytes / 24 <= 64 + 1.5 * 2 * 10 * math.log(count)


@settings(max_examples=100, derandomize=True, deadline=None, database=None)
@given(
    seed=st.integers(0, 2**32),
    tick=st.sampled_from([1, 7]),
    lateness=st.sampled_from([0, 100, 10**6]),
    jitter=st.sampled_from([1, 50, 5000]),
    shards=st.integers(1, 4),
)
def test_bounds_hold_in_any_order_and_after_merging(seed, tick, lateness, jitter, shards):
    random = np.random.default_rng(seed)
    times = np.arange(-1000, 3000) + random.integers(-jitter, jitter, 4000)
    weights = random.integers(0, 9, 4000) / 4
    merged = DGIM(1500, 0.5, tick=tick, lateness=lateness)
    for shard in range(shards):
        sketch = DGIM(1500, 0.5, tick=tick, lateness=lateness)
        sketch.update(times[shard::shards].copy(), weights[shard::shards])
        merged.merge(Sketch.from_bytes(sketch.to_bytes()))
    assert merged.nbytes <= merged.max_nbytes
    for now, length in random.integers(0, 4000, (20, 2)).tolist():
        value, lower, upper = merged.estimate(now, length)
        assert lower <= exact(times, weights, now, length) <= upper and lower <= value <= upper


def test_a_slow_source_costs_no_accuracy_while_the_watermark_waits_for_it():
    fast, slow = np.repeat(np.arange(1000), 10), np.repeat(np.arange(300, 400), 5000)
    widths = []
    for watermark in (0, 1000):
        sketch = DGIM(1000, 0.05)
        sketch.update(fast, watermark=watermark)
        sketch.update(slow, watermark=watermark)
        estimates = [sketch.estimate(999, length) for length in range(600, 700)]
        widths.append(max((upper - lower) / lower for _, lower, upper in estimates))
    assert widths[0] <= 0.05 < widths[1]


def test_records_within_lateness_cost_no_accuracy():
    times = np.arange(30_000) // 10 - np.random.default_rng(0).integers(0, 500, 30_000)
    sketch = DGIM(2000, 0.02, lateness=500)
    sketch.update(times)
    for length in range(1, 2000, 37):
        _, lower, upper = sketch.estimate(3000, length)
        assert upper - lower <= 0.02 * exact(times, np.ones(30_000), 3000, length)


def test_memory_is_bounded_when_the_watermark_stalls_and_weights_are_wild():
    sketch = DGIM(10**9, 0.5, lateness=10**9)
    sketch.update(np.arange(50_000), np.geomspace(2.0**63, 1e-300, 50_000), watermark=0)
    assert sketch.nbytes <= sketch.max_nbytes < 50_000


def test_a_window_drains_to_zero_and_leaves_out_the_future():
    sketch = DGIM(100)
    sketch.update([10, 20, 500], watermark=20)
    assert [sketch.estimate(now) for now in (9, 20, 110, 120, 500)] == [
        (count, count, count) for count in (0, 2, 1, 0, 1)
    ]


@pytest.mark.parametrize(
    ("times", "weights"),
    [([1, 2], [1, math.nan]), ([1, 2], [1]), ([1, 2**62], None), ([1.5], None)],
)
def test_a_bad_batch_adds_nothing(times, weights):
    sketch = DGIM(100)
    with pytest.raises((ValueError, TypeError)):
        sketch.update(times, weights)
    assert (sketch.total, sketch.newest) == (0, None)
