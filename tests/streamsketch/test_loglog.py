import math

import numpy as np
import pytest

from streamsketch import HyperLogLog, UltraLogLog
from streamsketch._kernels.hash import reseed
from tests.streamsketch.trials import allowed_misses, bias, grow, misses, numbered, rms_error


def test_ultraloglog_meets_its_error_and_confidence_from_one_to_ten_million():
    sketches = [UltraLogLog(12, seed) for seed in range(200)]
    counts = [1, 2, 10, 100, 512, 513, 1000, 10**4, 10**5, 3 * 10**5, 10**6, 3 * 10**6, 10**7]
    theory, errors, missed = 0.761 / 64, {}, 0
    for count, estimates in grow(sketches, counts):
        errors[count] = rms_error(estimates, count)
        missed += misses(estimates, count)
        assert misses(estimates, count) <= allowed_misses(200, 0.99), count
        assert errors[count] < 1.1 * theory, count
    assert missed <= 0.01 * 200 * len(counts)
    assert [errors[count] for count in counts[-5:]] == pytest.approx([theory] * 5, rel=0.1)


@pytest.mark.parametrize(("kind", "constant"), [(UltraLogLog, 0.761), (HyperLogLog, 1.04)])
@pytest.mark.parametrize("precision", [4, 6, 9])
def test_there_is_no_bias_at_any_count_and_the_error_ends_at_theory(kind, constant, precision):
    registers, seeds = 2**precision, 1000
    theory = constant / math.sqrt(registers)
    counts = [registers * eighths // 8 for eighths in (2, 8, 20, 40, 800)]
    for count, estimates in grow([kind(precision, seed) for seed in range(seeds)], counts, 0.9):
        assert abs(bias(estimates, count)) < 4 * theory / math.sqrt(seeds) + 0.5 / registers
        assert misses(estimates, count) <= allowed_misses(seeds, 0.9)
    assert rms_error(estimates, count) == pytest.approx(theory, rel=0.1)


def test_a_small_set_is_exact_and_costs_bytes():
    sketch = UltraLogLog(14)
    assert (sketch.estimate(), sketch.nbytes) == ((0, 0, 0), 0)
    sketch.update(["a", "b", "a"])
    assert (sketch.estimate(), sketch.nbytes) == ((2, 2, 2), 64)


def test_sparse_bounds_allow_for_tokens_that_collide():
    ((_, estimates),) = grow([UltraLogLog(19, seed) for seed in range(40)], [60_000])
    assert (estimates[:, 0] < 60_000).any()
    assert misses(estimates, 60_000) <= allowed_misses(40, 0.99)
    assert (estimates[:, 2] - estimates[:, 1] < 30).all()


def test_registers_hold_the_top_rank_and_flags_for_the_two_below_through_a_merge():
    ranks = [set() for _ in range(64)]
    for hashed in reseed(numbered(0, 700).hashes, 0).tolist():
        ranks[hashed >> 58].add(59 - (hashed % 2**58).bit_length())
    expected = [4 * max(s) + 2 * (max(s) - 1 in s) + (max(s) - 2 in s) if s else 0 for s in ranks]
    first, second = UltraLogLog(6), UltraLogLog(6)
    first.update(numbered(0, 400))
    second.update(numbered(300, 700))
    bytewise = np.maximum(
        list(first._registers.to_bytes()), list(second._registers.to_bytes())
    ).tolist()
    first.merge(second)
    assert list(first._registers.to_bytes()) == expected != bytewise


@pytest.mark.parametrize("error", [0.5, 0.02, 0.001, UltraLogLog.least_error()])
def test_for_error_gives_the_smallest_sketch_that_will_do(error):
    sketch = UltraLogLog.for_error(error)
    assert sketch.relative_error() <= error < UltraLogLog(sketch.precision - 1).relative_error()


def test_impossible_parameters_are_named():
    with pytest.raises(ValueError, match="least error"):
        UltraLogLog.for_error(1e-6)
    with pytest.raises(ValueError, match="precision must be from 4 to 26"):
        UltraLogLog(3)
    with pytest.raises(ValueError, match="confidence"):
        UltraLogLog(4).estimate(confidence=1)
