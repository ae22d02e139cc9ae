import math
from collections import Counter

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from streamsketch import MisraGries, Sketch

updates = st.lists(st.tuples(st.integers(0, 25), st.sampled_from([0, 1, 1, 1, 2.5, 40])))


def check(sketch, exact):
    assert sketch.total == exact.total()
    assert sketch.error <= sketch.total / (sketch.capacity + 1)
    held = dict(sketch.top())
    for item, weight in exact.items():
        _, lower, upper = estimate = sketch.estimate(item)
        assert weight - sketch.error <= lower <= weight <= upper <= lower + sketch.error
        assert weight <= sketch.error or held[b"%d" % item] == estimate


@settings(max_examples=150, derandomize=True, deadline=None, database=None)
@given(capacity=st.integers(1, 6), shards=st.lists(updates, min_size=1, max_size=4))
def test_the_guarantee_holds_for_any_weighted_stream_and_after_merging(capacity, shards):
    merged, exact = MisraGries(capacity), Counter()
    for shard in shards:
        sketch = MisraGries(capacity)
        sketch.update([item for item, _ in shard], [weight for _, weight in shard])
        merged.merge(sketch)
        for item, weight in shard:
            exact[item] += weight
        check(merged, exact)


def test_the_leaders_of_a_zipf_stream_come_in_order():
    items = np.random.default_rng(0).zipf(1.3, 50_000).tolist()
    sketch, exact = MisraGries(200), Counter(items)
    sketch.update(items)
    check(sketch, exact)
    assert sketch.error > 0
    assert [int(item) for item, _ in sketch.top(10)] == [item for item, _ in exact.most_common(10)]
    for k in (0, 1, 7, 10**6):
        assert sketch.top(k) == sketch.top()[:k]


def test_one_counter_finds_the_majority_in_any_order():
    for seed in range(50):
        sketch = MisraGries(1)
        sketch.update(np.random.default_rng(seed).permutation([0] * 51 + [*range(1, 51)]))
        assert [item for item, _ in sketch.top()] == [b"0"]


def test_ties_come_in_byte_order():
    sketch = MisraGries(10)
    sketch.update(["b", "ab", "", "a", "z", "z"])
    assert [item for item, _ in sketch.top(4)] == [b"z", b"", b"a", b"ab"]


@pytest.mark.parametrize("letter", ["x", "é", "€", "𝄞"])
def test_long_items_stay_apart_as_short_valid_text(letter):
    first, second = letter * 5000 + "1", letter * 5000 + "2"
    sketch = MisraGries(10)
    sketch.update([first, second, first])
    sketch = Sketch.from_bytes(sketch.to_bytes())
    sketch.update([first])
    (name, count), (other_name, other_count) = sketch.top()
    assert (count.value, other_count.value) == (3, 1)
    assert name != other_name and len(name) <= 256
    assert name.decode().startswith(letter * 50) and "…" in name.decode()
    assert sketch.estimate(first) == sketch.estimate(name) == count


def test_memory_is_bounded_whatever_the_length_of_the_items():
    sketch = MisraGries(20)
    for start in range(0, 300, 39):
        other = MisraGries(20)
        other.update(b"%0256d" % n for n in range(start, start + 39))
        sketch.update(b"%09000d" % n for n in range(start, start + 39))
        sketch.merge(other)
        assert max(sketch.nbytes, other.nbytes) <= sketch.max_nbytes


@pytest.mark.parametrize("weights", [[1, -1], [1, math.nan], [1, math.inf], [1, 1e300], [1]])
def test_a_bad_weight_adds_nothing(weights):
    sketch = MisraGries(4)
    with pytest.raises(ValueError, match="weight"):
        sketch.update(["a", "b"], weights)
    assert (sketch.total, sketch.top()) == (0, [])
