"""The answers that banks give for all their rows at once."""

import itertools
import math
from collections import Counter
from fractions import Fraction

import numpy as np
import pytest

from streamsketch import DDSketch, HyperLogLog, MisraGries, UltraLogLog, Welford
from streamsketch._banks.distinct import DistinctBank
from streamsketch._banks.quantiles import QuantileBank
from streamsketch._banks.stats import NEVER, StatsBank
from streamsketch._banks.top import TopBank

QS = [0, 0.07, 0.5, 0.9, 0.99, 1]


@pytest.mark.parametrize("prototype", [UltraLogLog(9), UltraLogLog(14), HyperLogLog(9)])
def test_distinct_estimates_equal_each_sketchs_own(prototype):
    most_sparse = 2**prototype.precision // 8
    sizes = [0, 1, 30, most_sparse, most_sparse + 1, 3 * most_sparse]
    bank, expected = DistinctBank(prototype), []
    for row, size in enumerate(sizes):
        sketch = prototype.copy()
        sketch.update(range(size))
        bank.update(np.full(size + size // 3, row), [*range(size), *range(size // 3)])
        expected.append(list(sketch.estimate(0.999)))
    assert bank.estimates(7, 0.999).T.tolist() == [*expected, [0, 0, 0]]
    assert bank.estimates(0).shape == (3, 0)


def quantile_bank(prototype, parts):
    bank = QuantileBank(prototype)
    bank.update(np.repeat(np.arange(len(parts)), list(map(len, parts))), np.concatenate(parts))
    return bank


@pytest.mark.parametrize("prototype", [DDSketch(), DDSketch(0.01, 20)])
def test_quantiles_equal_each_sketchs_own(prototype):
    random = np.random.default_rng(0)
    sizes = list(itertools.product([0, 1, 2, 100, 700], repeat=2)) * 3
    sure, unsure = (
        quantile_bank(prototype, [random.normal(5, 9, pair[side]).round(1) for pair in sizes])
        for side in (0, 1)
    )
    size = len(sizes) + 1
    weights = random.choice([0, 0.3, 1], size)
    expected = [
        [sure.sketch(row).quantile(q, unsure.sketch(row), weights[row]) for q in QS]
        for row in range(size)
    ]
    found = sure.quantiles(size, QS, unsure, weights, np.zeros(size), sure.sketch(20))
    np.testing.assert_array_equal(found.transpose(1, 2, 0), expected)


@pytest.mark.parametrize("prototype", [DDSketch(), DDSketch(0.01, 20)])
def test_quantile_bounds_allow_for_values_missed_in_the_overflow(prototype):
    random, size = np.random.default_rng(1), 150
    sure, unsure = (
        [random.normal(50, 20, random.choice(sizes)) for _ in range(size)]
        for sizes in ([1, 5, 200], [0, 0, 30])
    )
    outside, overflow = np.sort(random.normal(40, 90, 300)), prototype.copy()
    overflow.update(outside)
    missed = random.choice([0, 1, 10, 1000], size)
    bank, edge = quantile_bank(prototype, sure), quantile_bank(prototype, unsure)
    plain = bank.quantiles(size, QS, edge, np.ones(size), 0 * missed, overflow)
    values, lower, upper = bank.quantiles(size, QS, edge, np.ones(size), missed, overflow)
    np.testing.assert_array_equal(values, plain[0])
    for row, order, taken in itertools.product(range(size), (1, -1), (0, 3, 15, 150, 300)):
        extras = np.sort(unsure[row])[::order][:taken], outside[::order][: min(missed[row], taken)]
        held = np.sort(np.concatenate([sure[row], *extras]))
        truth = held[[max(math.ceil(Fraction(str(q)) * len(held)), 1) - 1 for q in QS]]
        assert ((lower[row] <= truth) & (truth <= upper[row])).all()
    if prototype.max_buckets > 20:
        barely = (missed == 1) & np.array([len(each) == 200 for each in sure])
        assert (upper - lower <= plain[2] - plain[1] + 3)[barely, 2].all()


def test_stats_give_exact_sums_and_the_latest_value_in_any_order_of_merging():
    random = np.random.default_rng(2)
    values, times = random.integers(-(10**9), 10**9, 400), random.integers(-20, -10, 400)
    parts = StatsBank()
    parts.update(np.arange(400) % 8, values, times)
    for _ in range(5):
        shuffled, whole = StatsBank(), StatsBank()
        shuffled.gather(parts, random.permutation(8))
        whole.gather(shuffled, np.ones(8, np.int64))
        columns = whole.columns(3)
        extremes = values.min(), values.max()
        sums = values[values > 0].sum(), values[values < 0].sum()
        latest = values[times == -11].max(), -11
        assert [column[1] for column in columns[3:]] == [*extremes, *sums, *latest]
        moments = [400, values.mean(), values.var()]
        assert [column[1] for column in columns[:3]] == pytest.approx(moments)
        for row in (0, 2):
            empty = [0, *[math.nan] * 4, 0, 0, math.nan, NEVER]
            np.testing.assert_array_equal([column[row] for column in columns], empty)


@pytest.mark.parametrize("values", [[1, 2, 6], [-4, -1], [-5, 5], [-1, 0, 0, 90], [-9, 1, 2, 3]])
def test_a_welford_is_given_its_net_sum_and_room_for_any_subset(values):
    sketch, bank = Welford(), StatsBank()
    sketch.update(values)
    bank.put(0, sketch)
    columns = bank.from_bytes(bank.to_bytes()).columns(1)
    assert columns.gains + columns.losses == pytest.approx(sum(values))
    assert columns.gains >= sum(value for value in values if value > 0)
    assert columns.losses <= sum(value for value in values if value < 0)
    assert math.isnan(columns.last[0])
    bank.update(None, [-7], [-1])
    assert bank.columns(1).last == -7


@pytest.mark.parametrize("seed", range(8))
@pytest.mark.parametrize("k", [0, 1, 4, 32, 33])
def test_leaders_rank_both_banks_and_bound_every_item(seed, k):
    random = np.random.default_rng(seed)
    banks, exact = (TopBank(20), TopBank(20)), [[Counter() for _ in range(7)] for _ in range(2)]
    for bank, counts in zip(banks, exact, strict=True):
        for row in range(6):
            items = [b"%d" % each for each in random.zipf(1.3, random.choice([0, 30, 3000]))]
            bank.update(np.full(len(items), row), items)
            counts[row].update(items)
    shares, stored = random.random(7), [bank.to_bytes() for bank in banks]
    for row, (leaders, floor) in enumerate(banks[0].leaders(7, banks[1], shares, k)):
        own, edge = (bank.sketch(row) for bank in banks)
        ranked = []
        for item in {item for sketch in (own, edge) for item, _ in sketch.top()}:
            mine, theirs = own.estimate(item), edge.estimate(item)
            value = mine.value + shares[row] * theirs.value
            ranked.append((item, value, mine.lower, mine.upper + theirs.upper))
        assert leaders == sorted(ranked, key=lambda each: (-each[1], each[0]))[:k]
        both = exact[0][row] + exact[1][row]
        for item, _, lower, upper in leaders:
            assert lower <= exact[0][row][item] <= both.pop(item) <= upper
        assert max(both.values(), default=0) <= floor
        assert own.error or edge.error or floor == max(both.values(), default=0)
    assert banks[0].totals(7).tolist() == [counts.total() for counts in exact[0]]
    assert [bank.to_bytes() for bank in banks] == stored


@pytest.mark.parametrize("size", [0, 50, 5000])
def test_a_misra_gries_keeps_its_bounds_in_a_top_bank(size):
    released, bank = MisraGries(20), TopBank(20)
    released.update(np.random.default_rng(0).zipf(1.3, size).tolist())
    bank.put(3, released)
    row = bank.from_bytes(bank.to_bytes()).sketch(3)
    assert (row.top(), row.total, row.error) == (released.top(), size, released.error)
    assert row.estimate("absent") == released.estimate("absent")
