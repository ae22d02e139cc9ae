import json
from itertools import combinations

import numpy as np
import pytest

from streamsketch import KCenter

METRICS = ["euclidean", "haversine"]


def distances(points, centres, metric):
    a, b = np.asarray(points, float)[:, None], np.asarray(centres, float)[None]
    if metric == "euclidean":
        return np.linalg.norm(a - b, axis=2)
    a, b = np.radians(a), np.radians(b)
    halves = np.sin((a - b) / 2) ** 2
    inner = halves[..., 0] + np.cos(a[..., 0]) * np.cos(b[..., 0]) * halves[..., 1]
    return 2 * 6_371_008.8 * np.arcsin(np.sqrt(inner.clip(max=1)))


def true_radius(points, sketch):
    centres = [centre.position for centre in sketch.centres()]
    return distances(points, centres, sketch.metric).min(axis=1).max()


def best_radius(points, k, metric):
    """By brute force, with centres among the points."""
    table = distances(points, points, metric)
    return table[:, list(combinations(range(len(points)), k))].min(axis=2).max(axis=0).min()


def random_points(seed):
    """Clumps at very different scales, with repeats."""
    random = np.random.default_rng(seed)
    clumps = random.uniform([-80, -170], [80, 170], (random.integers(1, 6), 2))
    points = random.choice(clumps, 12) + random.uniform(-9, 9, (12, 2)) * 10 ** -random.uniform(
        0, 4
    )
    return random.choice(points, 16)


@pytest.mark.parametrize("metric", METRICS)
def test_the_radius_covers_every_point_and_is_within_8_times_the_best(metric):
    for seed in range(300):
        points, k = random_points(seed), 1 + seed % 4
        sketch = KCenter(k, metric=metric)
        sketch.update(points)
        best = best_radius(points, k, metric)

        assert len(sketch.centres()) <= k
        assert sum(centre.points for centre in sketch.centres()) == len(points)
        assert sketch.least_radius <= best <= true_radius(points, sketch) <= sketch.radius
        # The least radius is below the optimum over all centres, which is the stronger claim.
        assert sketch.radius <= 8.001 * sketch.least_radius <= 8.001 * best


@pytest.mark.parametrize("metric", METRICS)
def test_merged_sketches_cover_every_point_within_16_times_the_best(metric):
    for seed in range(150):
        points, k = random_points(seed), 1 + seed % 3
        merged = KCenter(k, metric=metric)
        for part in np.array_split(points, 3):
            sketch = KCenter(k, metric=metric)
            sketch.update(part)
            merged.merge(sketch)
        best = best_radius(points, k, metric)

        assert merged.least_radius <= best
        assert true_radius(points, merged) <= merged.radius <= 16.001 * best


def test_on_a_line_the_least_radius_is_below_that_of_freely_placed_centres():
    for seed in range(100):
        points = np.random.default_rng(seed).lognormal(0, 3, 9)
        sketch = KCenter(2, dimensions=1)
        sketch.update(points[:, None])
        points.sort()
        best = min(max(np.ptp(points[:cut]), np.ptp(points[cut:])) for cut in range(1, 9)) / 2

        assert sketch.least_radius <= best <= sketch.radius <= 8.001 * best


def test_repeated_first_points_do_not_stall_the_doubling():
    sketch = KCenter(2)
    sketch.update([[5, 5]] * 50)
    assert (len(sketch.centres()), sketch.radius) == (1, 0)

    points = [[5, 5], [6, 5], [100, 0], [101, 0], [0, 300]]
    sketch.update(points)
    assert len(sketch.centres()) <= 2
    assert 0 < true_radius(points, sketch) <= sketch.radius


def test_distances_wrap_round_the_date_line_and_the_poles():
    for points in ([[0, 179.999], [0, -179.999]], [[89.999, 0], [89.999, 180]]):
        sketch = KCenter(1, metric="haversine")
        sketch.update(points)
        assert sketch.radius == pytest.approx(222.39, abs=0.01)


def test_unusable_points_are_skipped_and_extreme_ones_keep_the_radius_finite():
    plane, globe = KCenter(1), KCenter(1, metric="haversine")

    assert (
        plane.update([[np.nan, 0], [0, np.inf], [1e300, 0], [0, 0], [1e-160, 0], [1e100, 0]]) == 3
    )
    assert plane.radius == pytest.approx(1e100)
    assert globe.update([[91, 0], [0, -181], [90, 0], [-90, 0]]) == 2
    assert globe.radius == pytest.approx(np.pi * 6_371_008.8)


@pytest.mark.parametrize("k", [1, 5, 20, 100])
def test_every_real_click_lies_within_the_radius(sample_data, k):
    lines = (sample_data / "usagov-clicks.jsonl").read_bytes().splitlines()
    points = [click["ll"] for click in map(json.loads, lines) if "ll" in click]
    sketch = KCenter(k, metric="haversine")

    assert sketch.update(points) == 0
    assert len(points) > 2900
    assert true_radius(points, sketch) <= sketch.radius <= 8.001 * sketch.least_radius
