import numpy as np
import pytest

from streamsketch import Items, SampledMoments, SignSketch

_rng = np.random.default_rng(0)
STREAMS = {
    "flat": _rng.integers(0, 4000, 12_000),
    "skewed": _rng.zipf(1.2, 12_000) % 10**6,
    "one late burst": np.concatenate([np.arange(11_000), np.zeros(1000, np.int64)]),
}
ITEMS = {name: Items(ids.tolist()) for name, ids in STREAMS.items()}


def exact(ids, order):
    return float((np.unique(ids, return_counts=True)[1].astype(float) ** order).sum())


def fed(sketch, items):
    sketch.update(items)
    return sketch


def merged(make, items, parts):
    whole = make()
    for rows in np.array_split(np.arange(len(items)), parts):
        whole.merge(fed(make(), items[rows]))
    return whole


def assert_unbiased(ratios):
    assert abs(np.mean(ratios) - 1) < 4 * np.std(ratios) / len(ratios) ** 0.5


@pytest.mark.parametrize("stream", STREAMS)
def test_a_row_of_signs_is_unbiased_and_varies_no_more_than_theory_says(stream):
    truth = exact(STREAMS[stream], 2)
    rows = [fed(SignSketch(64, 1, seed), ITEMS[stream]) for seed in range(600)]
    ratios = [row.estimate().value / truth for row in rows]
    assert_unbiased(ratios)
    assert np.var(ratios) < 1.2 * 2 / 64


@pytest.mark.parametrize("stream", STREAMS)
def test_the_sign_sketch_meets_its_error_and_its_bounds_cover(stream):
    truth = exact(STREAMS[stream], 2)
    answers = [
        fed(SignSketch.for_error(0.1, 0.99, seed), ITEMS[stream]).estimate() for seed in range(200)
    ]
    assert sum(abs(a.value - truth) <= 0.1 * truth for a in answers) >= 198
    assert sum(a.lower <= truth <= a.upper for a in answers) >= 198
    assert all(0 < a.upper - a.lower < 0.25 * truth for a in answers)


def test_few_different_items_are_counted_exactly_even_across_merges():
    ids = STREAMS["skewed"] % 150
    items = Items(ids.tolist())
    assert set(merged(lambda: SignSketch(1000), items, 5).estimate()) == {exact(ids, 2)}
    for order in [1, 2, 3, 7]:
        answer = merged(lambda: SampledMoments(100), items, 5).estimate(order)
        assert answer == pytest.approx([exact(ids, order)] * 3)


@pytest.mark.parametrize("order", [2, 3, 4])
@pytest.mark.parametrize("stream", ["flat", "skewed"])
def test_sampled_positions_are_unbiased_for_any_order(stream, order):
    truth = exact(STREAMS[stream], order)
    sketches = [fed(SampledMoments(100, seed), ITEMS[stream]) for seed in range(150)]
    means = np.array([sketch._mean_over_positions(order) for sketch in sketches])
    assert_unbiased(means / truth)
    estimates = np.array([sketch.estimate(order).value for sketch in sketches])
    assert (abs(estimates - truth) <= abs(means - truth)).all()


@pytest.mark.parametrize("parts", [1, 6])
@pytest.mark.parametrize("stream", STREAMS)
def test_the_bounds_of_sampled_positions_cover_merged_or_not(stream, parts):
    truth = exact(STREAMS[stream], 3)
    answers = [
        merged(lambda seed=seed: SampledMoments(200, seed), ITEMS[stream], parts).estimate(3, 0.9)
        for seed in range(100)
    ]
    assert sum(a.lower <= truth <= a.upper for a in answers) >= 90


def test_heavy_items_give_narrow_bounds_and_survive_merging():
    truth = exact(STREAMS["skewed"], 3)
    alone = fed(SampledMoments(1000), ITEMS["skewed"]).estimate(3)
    assert truth * 0.9 < alone.lower <= truth <= alone.upper < truth * 2
    together = merged(lambda: SampledMoments(200), ITEMS["skewed"], 6).estimate(3)
    assert together.lower == pytest.approx(truth, rel=0.05)


def test_a_merge_draws_positions_from_each_stream_in_proportion_to_its_length():
    long, short = Items(range(3000)), Items(["hot"] * 1000)
    ratios = []
    for seed in range(300):
        sketch = fed(SampledMoments(50, seed), long)
        sketch.merge(fed(SampledMoments(50, seed), short))
        ratios.append(np.mean(sketch._slots[:, 0] == short.hashes.view(np.int64)[0]) * 4)
    assert_unbiased(ratios)
