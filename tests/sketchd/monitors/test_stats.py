import random
from statistics import fmean, pvariance

import pytest

from tests.support.offline import Run
from tests.support.rough_traffic import windows_and_truths

EXACT = {
    "sketchd_mean": fmean,
    "sketchd_variance": pvariance,
    "sketchd_min": min,
    "sketchd_max": max,
}
STATS = "monitors: {m: {type: stats, field: x, windows: [1m]}}"


def test_large_close_values_are_described_exactly_across_panes():
    rng, run = random.Random(0), Run(STATS)
    values = [1e9 + rng.gauss(0, 1) for _ in range(2000)]
    run.feed({"ts": run.now - rng.randrange(60_000), "x": x} for x in values)
    for name, exact in EXACT.items():
        assert run.value(name) == pytest.approx(exact(values), abs=1e-5)
        assert run.samples(name)[0].bounds is None


def test_unusable_values_are_counted_and_change_nothing():
    bad = [None, "NaN", "Infinity", "many", [1], {"a": 1}, 1e300]
    run = Run(STATS).feed([{"x": x} for x in [1, "3", *bad]])
    assert [run.value(name) for name in EXACT] == [2, 1, 1, 3]
    expected = {"missing_field": 1, "not_a_number": 3, "wrong_type": 2, "out_of_range": 1}
    assert run.skipped("m") == expected


def test_a_level_that_changed_fades_evenly_and_then_the_series_go():
    run = Run("monitors: {m: {type: stats, field: x, windows: [1m], panes: 2}}")
    start = run.now
    records = [{"ts": start + 100 * n, "x": 10 * (n <= 300)} for n in range(1, 901)]
    for seconds in (65, 75, 85):
        run.now = start + 1000 * seconds
        run.feed(record for record in records if record["ts"] <= run.now)
        records = [record for record in records if record["ts"] > run.now]
        share = (90 - seconds) / 60
        assert run.value("sketchd_mean") == pytest.approx(10 * share, rel=0.01)
        assert run.value("sketchd_variance") == pytest.approx(100 * share * (1 - share), rel=0.01)
    run.now += 60_000
    assert run.samples("sketchd_mean") == []


def test_the_bounds_hold_through_edges_overflow_shards_and_restarts():
    def record(rng, step):
        return {"x": rng.gauss(40 * (step % 7), 1 + step) if rng.random() < 0.99 else -5000}

    checked = 0
    for samples, records in windows_and_truths("type: stats, field: x, bounds: true", record):
        for sample in samples if records else []:
            truth = EXACT[sample.family.name]([record["x"] for record in records])
            lower, upper = sample.bounds
            assert lower - 1e-6 <= truth <= upper + 1e-6, sample
            assert lower <= sample.value <= upper
            checked += 1
    assert checked > 500
