from collections import Counter

import numpy as np
import pytest

from streamsketch import FilteredSpaceSaving, Items, MisraGries


def long_tail(seed, size):
    return [b"/%d" % page for page in np.random.default_rng(seed).zipf(1.1, size) % 10**5]


@pytest.mark.parametrize("seed", range(30))
def test_bounds_and_the_promised_error_hold_through_any_tree_of_merges(seed):
    random = np.random.default_rng(seed)
    capacity, exact, parts = int(random.choice([1, 2, 7, 40])), Counter(), []
    for part in range(8):
        pages = long_tail([seed, part], random.choice([3, 9, 600]))
        weights = random.choice([0, 0.25, 1, 3, 50], len(pages))
        parts.append(FilteredSpaceSaving(capacity))
        parts[-1].update(pages, weights)
        for page, weight in zip(pages, weights, strict=True):
            exact[page] += weight
    while len(parts) > 1:
        other = parts.pop(random.integers(len(parts)))
        parts[random.integers(len(parts))].merge(other)
    [sketch] = parts
    assert sketch.total == exact.total()
    assert sketch.error <= sketch.total / (capacity + 1)
    for page, weight in exact.items():
        _, lower, upper = sketch.estimate(page)
        assert lower <= weight <= upper <= lower + sketch.error


def test_it_is_exact_below_twice_its_capacity():
    pages = [b"%d" % (n * n % 37) for n in range(500)]
    sketch = FilteredSpaceSaving(10)
    sketch.update(pages)
    assert len(set(pages)) == 19
    assert dict(sketch.top()) == {page: (n, n, n) for page, n in Counter(pages).items()}
    assert sketch.error == 0


def test_it_errs_half_as_much_as_misra_gries_on_a_long_tail():
    pages = Items(long_tail(0, 100_000))
    filtered, plain = FilteredSpaceSaving(200), MisraGries(200)
    filtered.update(pages)
    plain.update(pages)
    assert filtered.error < plain.error / 2


def test_a_long_item_is_found_by_its_full_text_and_by_its_short_name():
    sketch, item = FilteredSpaceSaving(5), "é" * 500
    sketch.update([item, item + "!", item])
    [(name, count), _] = sketch.top()
    assert len(name) <= 256 and name.decode().startswith("ééé")
    assert sketch.estimate(item) == sketch.estimate(name) == count == (2, 2, 2)


def test_a_bad_weight_adds_nothing():
    sketch = FilteredSpaceSaving(5)
    for weights in ([1, -1], [1, float("nan")], [1]):
        with pytest.raises(ValueError, match="weight"):
            sketch.update(["a", "b"], weights)
    assert (sketch.top(), sketch.total) == ([], 0)


def test_a_modest_runner_up_outlasts_a_tail_of_single_items():
    sketch = FilteredSpaceSaving(5)
    sketch.update(["hot"] * 3 + ["warm"] * 2 + [f"x{n}" for n in range(24)])
    assert sketch.top(2) == [(b"hot", (3, 3, 3)), (b"warm", (2, 2, 2))]
