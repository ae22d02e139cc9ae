from collections import defaultdict

import numpy as np
import pytest

from streamsketch import Items, TopDistinct
from tests.streamsketch.trials import allowed_misses, numbered

NAMES = Items(range(50_000))
VALUES = numbered(0, 20_000)


def merged_parts(seed, parts, events, capacity):
    """A sketch of Zipf keys with repeated values, and each key's exact count."""
    random = np.random.default_rng(seed)
    keys = random.zipf(1.2, events) % len(NAMES)
    values = random.integers(1 + random.integers(len(VALUES), size=len(NAMES))[keys])
    whole = TopDistinct(capacity, seed=seed)
    for chosen in np.array_split(np.arange(events), parts):
        part = TopDistinct(capacity, seed=seed)
        part.update(NAMES[keys[chosen]], VALUES[values[chosen]])
        whole.merge(TopDistinct.from_bytes(part.to_bytes()))
    pairs = np.unique(keys * len(VALUES) + values)
    return whole, np.bincount(pairs // len(VALUES), minlength=len(NAMES))


@pytest.mark.parametrize(("parts", "capacity"), [(1, 64), (24, 64), (24, 1024)])
def test_the_top_ten_are_found_and_bounds_cover(parts, capacity):
    found = missed = listed = 0
    for seed in range(8):
        sketch, exact = merged_parts(seed, parts, 100_000, capacity)
        held = sketch.top()
        assert held[:10] == sketch.top(10) == [(key, sketch.estimate(key)) for key, _ in held[:10]]
        found += sum(exact[int(key)] >= np.sort(exact)[-10] for key, _ in held[:10])
        missed += sum(not each.lower <= exact[int(key)] <= each.upper for key, each in held[:40])
        listed += len(held[:40])
        assert 0 < np.delete(exact, [int(key) for key, _ in held]).max() <= sketch.floor
    assert found >= 0.9 * 80
    assert missed <= allowed_misses(listed, 0.99)


def test_a_key_that_was_dropped_keeps_its_earlier_values_in_its_upper_bound():
    sketch = TopDistinct(capacity=1)
    sketch.update(["a"] * 9 + ["b"], range(10))
    sketch.update(["c"] * 30, range(30))
    sketch.update(["b"] * 50, range(100, 150))
    for key, exact in {"a": 9, "b": 51, "c": 30, "d": 0}.items():
        assert sketch.estimate(key).lower <= exact <= sketch.estimate(key).upper


def test_the_clients_with_the_most_paths_in_a_real_log(sample_data):
    lines = [line.split() for line in (sample_data / "apache-access.log").read_bytes().splitlines()]
    clients, paths = [line[0] for line in lines], [line[6] for line in lines]
    exact, sketch = defaultdict(set), TopDistinct()
    for client, path in zip(clients, paths, strict=True):
        exact[client].add(path)
    sketch.update(clients, paths)
    leaders = dict(sketch.top(5))
    assert leaders.keys() == set(sorted(exact, key=lambda client: len(exact[client]))[-5:])
    for client, (_, lower, upper) in leaders.items():
        assert lower <= len(exact[client]) <= upper <= lower * 1.3


def test_keys_and_values_must_pair_up():
    with pytest.raises(ValueError, match="2 keys has 1 values"):
        TopDistinct().update(["a", "b"], ["x"])
