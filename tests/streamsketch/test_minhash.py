import itertools
import math

import numpy as np
import pytest

from streamsketch import Items, MinHash
from streamsketch._kernels.hash import reseed

USERS = Items(range(20_000))


def of(items, size=400, seed=0):
    sketch = MinHash(size, seed)
    sketch.update(items)
    return sketch


@pytest.mark.parametrize("shared", [0, 400, 10_000, 19_000, 20_000])
def test_the_estimate_is_unbiased_with_a_binomial_error_and_its_bounds_cover(shared):
    truth, own = shared / 20_000, (20_000 - shared) // 4
    answers = [
        of(USERS[: own + shared], seed=seed).jaccard(of(USERS[own:], seed=seed), 0.95)
        for seed in range(200)
    ]
    errors = np.array([answer.value - truth for answer in answers])
    expected = math.sqrt(truth * (1 - truth) / 400)
    assert abs(errors.mean()) <= 4 * expected / 200**0.5
    assert errors.std() == pytest.approx(expected, rel=0.2)
    assert sum(a.lower <= truth <= a.upper for a in answers) >= 190


def test_bounds_are_no_wider_than_the_error_asked_for():
    first, second = MinHash.for_error(0.03), MinHash.for_error(0.03)
    first.update(USERS[:15_000])
    second.update(USERS[5000:])
    value, lower, upper = first.jaccard(second)
    assert 0.025 < value - lower <= 0.03 and 0.025 < upper - value <= 0.03


@pytest.mark.parametrize("batch", [1, 7, 300])
def test_small_batches_keep_just_the_least_hashes(batch):
    ids = np.random.default_rng(0).integers(0, 3000, 4000)
    sketch = MinHash(400)
    for start in range(0, len(ids), batch):
        sketch.update(USERS[ids[start : start + batch]])
    assert (
        sketch._least.hashes == np.unique(reseed(USERS[ids].hashes, 0).view(np.int64))[:400]
    ).all()


def test_small_sets_are_exact_and_repeats_change_nothing():
    assert of([1, 2, 3, 3, 3]).jaccard(of([3, 4, 2, 2])) == (0.5, 0.5, 0.5)
    assert of([1]).jaccard(of([])) == (0, 0, 0)
    assert math.isnan(of([]).jaccard(of([])).value)


def test_the_bounds_are_the_extremes_over_whichever_unsure_items_belong():
    rng = np.random.default_rng(0)
    for _ in range(100):
        a, b, more_a, more_b = (set(rng.integers(0, 7, 3).tolist()) for _ in range(4))
        possible = [
            len((a | x) & (b | y)) / len(a | x | b | y)
            for x, y in itertools.product(subsets(more_a), subsets(more_b))
        ]
        answer = of(a).jaccard(of(b), unsure=(of(more_a), of(more_b)))
        assert answer.lower <= min(possible) and answer.upper == max(possible)


def test_unsure_items_widen_estimated_bounds_to_cover_both_outcomes():
    unsure = of(USERS[10_000:]), of(USERS[:10_000])
    answer = of(USERS[:10_000]).jaccard(of(USERS[10_000:]), unsure=unsure, weight=0.25)
    assert answer == (0.25, 0, 1)


def subsets(items):
    return [set(c) for n in range(len(items) + 1) for c in itertools.combinations(items, n)]
