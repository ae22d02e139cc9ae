import math
from collections import defaultdict

import numpy as np
import pytest

from streamsketch import Funnel
from streamsketch._kernels.funnel import binomial_at_most
from tests.streamsketch.trials import allowed_misses, numbered


def exact(users, times, masks, steps, within, start, end):
    """Tries every chain of different events."""
    journeys = defaultdict(set)
    for user, *event in zip(users.tolist(), times.tolist(), masks.tolist(), strict=True):
        journeys[user].add(tuple(event))

    def furthest(events, step, earliest, latest):
        chains = (
            furthest(events - {(time, mask)}, step + 1, time, latest if step else time + within)
            for time, mask in events
            if mask >> step & 1 and earliest <= time <= latest
        )
        return max(chains, default=step)

    reached = [furthest(events, 0, start, end - 1) for events in journeys.values()]
    return [sum(each > step for each in reached) for step in range(steps)]


def exactly(counts):
    return [(count, count, count) for count in counts]


@pytest.mark.parametrize("seed", range(25))
def test_it_is_exact_with_steps_out_of_order_late_repeated_and_in_different_sketches(seed):
    random = np.random.default_rng(seed)
    span, within = random.choice([3, 200]), int(random.choice([0, 1, 60]))
    users, times = random.integers(40, size=400), random.integers(span, size=400)
    masks = random.choice([0, 1, 1, 2, 2, 4, 8, 3, 6, 5, 15], 400)
    whole = Funnel(4, within, capacity=40)
    for _ in range(2):
        for part in np.array_split(random.permutation(400), 3):
            shard = Funnel(4, within, capacity=40)
            shard.update(users[part].tolist(), times[part], masks[part])
            whole.merge(Funnel.from_bytes(shard.to_bytes()))
    for start, end in [(0, span), (1, 2), (span // 3, span // 2), (2, 2)]:
        counts = exact(users, times, masks, 4, within, start, end)
        assert whole.reached(start, end) == exactly(counts)
        if counts[0]:
            assert whole.conversion(start, end) == exactly(n / counts[0] for n in counts)


def test_one_event_takes_a_user_one_step_and_the_time_limit_is_inclusive():
    twice = Funnel(2, within=10)
    twice.update(["once", "prompt", "prompt", "slow", "slow"], [0, 0, 10, 0, 11], [3] * 5)
    assert twice.reached(0, 5) == exactly([3, 1])


def test_with_a_million_users_bounds_cover_in_fixed_memory():
    counts, trials = [1_000_000, 300_000, 10_000], 100
    users = numbered(0, counts[0])
    _ = users.hashes
    steps = [(users[:n], np.full(n, step), np.full(n, 1 << step)) for step, n in enumerate(counts)]
    missed = np.zeros((2, 3))
    for seed in range(trials):
        funnel = Funnel(3, within=5, capacity=500, seed=seed)
        for batch in steps:
            funnel.update(*batch)
        assert funnel.nbytes <= funnel.max_nbytes < 250_000
        reached, shares = (np.array(ask(0, 1, 0.9)) for ask in (funnel.reached, funnel.conversion))
        for row, (found, truth) in enumerate([(reached, counts), (shares, np.divide(counts, 1e6))]):
            missed[row] += (found[:, 1] > truth) | (found[:, 2] < truth)
        assert reached[0, 2] < 1.17 * reached[0, 1] and shares[1, 2] - shares[1, 1] < 0.075
    assert missed.max() <= allowed_misses(trials, 0.9)


def test_a_user_with_too_many_events_widens_only_the_bounds_that_it_may_affect():
    funnel = Funnel(3, within=50)
    funnel.update(["bot"] * 1000, range(1000), [1, 2] * 500)
    assert funnel.reached(0, 100) == [(0, 0, 1), (0, 0, 1), (0, 0, 0)]
    assert funnel.reached(0, 1000) == funnel.reached(900, 1000) == exactly([1, 1, 0])
    assert funnel.reached(-100, 0) == exactly([0, 0, 0])


@pytest.mark.parametrize("seed", range(4))
def test_bounds_hold_through_a_crowd_and_answers_are_exact_again_after_it(seed):
    shards, counts = [Funnel(2, within=1, capacity=200, seed=seed) for _ in range(2)], []
    for now in range(60):
        counts.append(3000 if 15 <= now < 25 else 18)
        arrivals = numbered(10_000 * now, 10_000 * now + counts[-1])
        for step, users in enumerate([arrivals, arrivals[::3]]):
            shards[step].update(users, [now + step] * len(users), [1 << step] * len(users))
            shards[step].expire(now - 9)
        both = Funnel.from_bytes(shards[0].to_bytes())
        both.merge(shards[1])
        for length in (2, 10):
            entered = sum(counts[-length:])
            found = both.reached(now + 1 - length, now + 1, 0.99999)
            assert found[0].lower <= entered <= found[0].upper
            assert found[1].lower <= entered // 3 <= found[1].upper
            if now < 15 or now >= 46:
                assert found == exactly([entered, entered // 3])


def test_expired_times_are_not_answered_for():
    funnel = Funnel(1, within=0)
    funnel.update(["early", "late"], [4, 5], [1, 1])
    funnel.expire(5)
    assert (funnel.horizon, funnel.reached(5, 9)) == (5, exactly([1]))
    with pytest.raises(ValueError, match="expired"):
        funnel.reached(4, 9)


@pytest.mark.parametrize(
    ("times", "steps"), [([1], [1, 1]), ([1, 2.5], [1, 1]), ([1, 2**62], [1, 1]), ([1, 2], [1, 4])]
)
def test_a_bad_batch_adds_nothing(times, steps):
    funnel = Funnel(2, within=5)
    with pytest.raises(ValueError, match=r"times|steps"):
        funnel.update(["a", "b"], times, steps)
    assert funnel.reached(0, 9) == exactly([0, 0])


@pytest.mark.parametrize("share", [0.001, 0.3, 0.99])
def test_the_binomial_tail_is_that_of_the_formula(share):
    terms = [math.comb(200, k) * share**k * (1 - share) ** (200 - k) for k in range(201)]
    found = [binomial_at_most(hits, 200, share) for hits in range(-1, 201)]
    assert found == pytest.approx([0, *np.cumsum(terms)], abs=1e-9)
