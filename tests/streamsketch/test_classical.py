"""The classical estimators, each against the figure that its analysis gives."""

import math

import numpy as np
import pytest

from streamsketch import (
    AMS,
    BJKST,
    CarterWegman,
    FlajoletMartin,
    KMinValues,
    Morris,
    XorMatrix,
    copies_for_mean,
    copies_for_median,
    median_of_means,
)
from tests.streamsketch.trials import allowed_misses, bias, grow, misses, rms_error

SEEDS = range(200)
ESTIMATORS = {
    "bjkst": lambda seed, family: BJKST.for_error(0.3, 0.9, seed, family),
    "bjkst alone": lambda seed, family: BJKST(64, 1, seed, family),
    "flajolet_martin": lambda seed, family: FlajoletMartin(6, 3, seed, family),
    "ams": lambda seed, family: AMS(15, seed, family),
    "minimum": lambda seed, family: KMinValues(1, seed, family),
    "minima": lambda seed, family: KMinValues.for_error(0.2, 0.9, seed, family),
}


@pytest.mark.parametrize("family", [None, CarterWegman, XorMatrix])
@pytest.mark.parametrize("make", ESTIMATORS.values(), ids=ESTIMATORS)
def test_bounds_cover_at_their_confidence_with_every_hash_family(make, family):
    sketches = [make(seed, family) for seed in SEEDS]
    assert sketches[0].estimate() == (0, 0, 0)
    for count, estimates in grow(sketches, [1, 3, 1050, 1500], 0.9):
        assert misses(estimates, count) <= allowed_misses(len(SEEDS), 0.9), count
        assert (estimates[:, 1] <= estimates[:, 0]).all()
        assert (estimates[:, 0] <= estimates[:, 2]).all()


@pytest.mark.parametrize("kind", [BJKST, KMinValues])
def test_a_sample_is_exact_until_it_is_full_and_then_within_its_error(kind):
    sketches = [kind.for_error(0.1, 0.95, seed) for seed in SEEDS]
    (_, small), (_, large) = grow(sketches, [250, 17_000], 0.95)
    assert (small == 250).all()
    assert np.sum(abs(large[:, 0] / 17_000 - 1) > 0.1) <= allowed_misses(len(SEEDS), 0.95)
    assert (large[:, 2] <= 1.1 * large[:, 0]).all()
    assert kind.for_error(kind.least_error()).relative_error() <= kind.least_error()


def test_the_median_of_a_hundred_bjkst_copies_counts_a_thousand_to_about_one_percent():
    capacity = BJKST.for_error(0.1).capacity
    ((_, estimates),) = grow([BJKST(capacity, 100, seed) for seed in range(40)], [1000])
    assert 0 < rms_error(estimates, 1000) < 0.012


def test_flajolet_martin_has_the_error_that_it_states():
    ((_, estimates),) = grow([FlajoletMartin(16, 7, seed) for seed in range(400)], [3000])
    assert rms_error(estimates, 3000) == pytest.approx(1.6 / math.sqrt(112), rel=0.15)
    assert abs(bias(estimates, 3000)) < 0.03


@pytest.mark.parametrize("confidence", [0.8, 0.99])
def test_ams_is_within_a_factor_of_three(confidence):
    sketches = [AMS.for_confidence(confidence, seed) for seed in SEEDS]
    assert sketches[0].relative_error(confidence) <= 2
    # At 965, an answer of 2^11.5 is just too high: the worst case.
    for count, estimates in grow(sketches, [600, 965, 1400], confidence):
        factors = np.maximum(estimates[:, 0] / count, count / estimates[:, 0])
        assert np.sum(factors > 3) <= allowed_misses(len(SEEDS), confidence)


def test_the_minimum_hash_is_within_a_factor_of_six_two_times_in_three():
    ((_, estimates),) = grow([KMinValues(1, seed) for seed in range(600)], [1000])
    assert np.mean((estimates[:, 0] >= 1000 / 6) & (estimates[:, 0] <= 6000)) >= 2 / 3


def test_k_minima_have_an_error_of_one_over_root_k():
    ((_, estimates),) = grow([KMinValues(100, seed) for seed in range(600)], [5000])
    assert rms_error(estimates, 5000) == pytest.approx(0.1, rel=0.1)
    assert abs(bias(estimates, 5000)) < 0.015


def counted(sketch, events):
    sketch.update(events)
    return sketch


@pytest.mark.parametrize("parts", [[3], [1000], [10**12], [500, 500], [1, 30, 969]])
def test_morris_is_unbiased_with_variance_half_the_square_also_when_merged(parts):
    total, values = sum(parts), []
    for trial in range(500):
        merged = Morris(50)
        for part, events in enumerate(parts):
            merged.merge(counted(Morris(50, seed=10 * trial + part), events))
        values.append(merged.estimate().value)
    assert np.mean(values) == pytest.approx(total, rel=0.015)
    assert np.var(values) == pytest.approx(total * (total - 1) / 2 / 50, rel=0.25)


@pytest.mark.parametrize("panes", [1, 12])
def test_morris_is_within_its_error_also_over_panes_of_one_seed(panes):
    estimates = []
    for seed in SEEDS:
        merged = Morris.for_error(0.3, 0.95, seed)
        pane = counted(merged.copy(), 12_000 // panes)
        for _ in range(panes):
            merged.merge(pane)
        estimates.append(merged.estimate(0.95))
    assert merged.relative_error(0.95) <= 0.3
    assert misses(np.array(estimates), 12_000) <= 0.05 * len(SEEDS)


def test_the_two_tricks_tame_an_estimator_that_is_nearly_always_wrong():
    copies, groups = copies_for_mean(relative_variance=19, error=0.5), copies_for_median(0.95)
    draws = 20 * (np.random.default_rng(0).random((400, copies * groups)) < 1 / 20)
    assert np.mean([abs(median_of_means(row, groups) - 1) > 0.5 for row in draws]) <= 0.05


def test_the_median_takes_no_more_copies_than_it_needs():
    copies = copies_for_median(0.95, failure=0.3)
    failed = np.random.default_rng(0).random((50_000, copies)) < 0.3
    assert np.mean(failed.mean(axis=1) > 0.5) < 0.05 < np.mean(failed[:, 4:].mean(axis=1) > 0.5)


@pytest.mark.parametrize(("family", "bits"), [(CarterWegman, 61), (XorMatrix, 64)])
def test_any_two_keys_hash_independently_and_uniformly_zero_included(family, bits):
    hashes = np.array([family(seed)([0, 1, 2**60]) for seed in range(1600)])
    for shift in (0, bits - 2):
        cells = (hashes >> np.uint64(shift)).astype(np.int64) & 3
        for first, second in ((0, 1), (0, 2), (1, 2)):
            counts = np.bincount(4 * cells[:, first] + cells[:, second], minlength=16)
            assert np.sum((counts - 100) ** 2 / 100) < 40  # χ², 15 degrees of freedom
