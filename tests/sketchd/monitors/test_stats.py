import random
from collections import Counter
from math import fsum
from statistics import fmean, pvariance

import pytest

from sketchd.checkpoints.format import Checkpoint
from sketchd.settings import HOUR, MINUTE
from tests.sketchd.checkpoints import golden
from tests.support.catalogue import RECORDS
from tests.support.offline import Run
from tests.support.past import ask
from tests.support.rough_traffic import windows_and_truths

EXACT = {
    "sketchd_mean": fmean,
    "sketchd_variance": pvariance,
    "sketchd_min": min,
    "sketchd_max": max,
    "sketchd_sum": fsum,
}
STATS = "monitors: {m: {type: stats, field: x, windows: [1m]}}"


def test_large_close_values_are_described_exactly_across_panes():
    rng, run = random.Random(0), Run(STATS)
    values = [1e9 + rng.gauss(0, 1) for _ in range(2000)]
    run.feed({"ts": run.now - rng.randrange(60_000), "x": x} for x in values)
    for name, exact in EXACT.items():
        assert run.value(name) == pytest.approx(exact(values), abs=1e-5, rel=1e-14)
        assert run.samples(name)[0].bounds is None


def test_unusable_values_are_counted_and_change_nothing():
    bad = [None, "NaN", "Infinity", "many", [1], {"a": 1}, 1e300]
    run = Run(STATS).feed([{"x": x} for x in [1, "3", *bad]])
    assert [run.value(name) for name in EXACT] == [2, 1, 1, 3, 4]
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
            if sample.family.name == "sketchd_last":
                continue
            truth = EXACT[sample.family.name]([record["x"] for record in records])
            lower, upper = sample.bounds
            assert lower - 1e-6 <= truth <= upper + 1e-6, sample
            assert lower <= sample.value <= upper
            checked += 1
    assert checked > 500


def test_the_last_value_goes_by_event_time_through_overflow_shards_and_restarts():
    rng, sent, found = random.Random(0), [], Counter()
    run = Run("""
        checkpoint: {topic: state, shards: 2}
        monitors: {m: {type: stats, field: x, by: g, max_groups: 3, windows: [1m]}}
    """)
    for step in range(30):
        run.now += 9000
        groups = "abcd" if step < 10 else "cdef"
        for partition in range(2):
            records = [
                {"ts": run.now - rng.randrange(30_000), "g": rng.choice(groups), "x": rng.random()}
                for _ in range(rng.choice([2, 50]))
            ]
            sent += records
            run.feed(records, partition=partition)
        listed = {each.labels["g"] for each in run.restart().samples("sketchd_mean")}
        unlisted = {*"abcdef"} - {each.labels["g"] for each in run.samples("sketchd_sum")}
        found["listed"] += len(listed)
        for sample in run.samples("sketchd_last"):
            own = unlisted if sample.labels["g"] == "__other__" else {sample.labels["g"]}
            assert sample.value == max((e["ts"], e["x"]) for e in sent if e["g"] in own)[1]
            found["last"] += 1
    assert found["last"] > found["listed"] / 2


def test_a_net_change_has_its_losses_and_a_running_total_its_newest_value():
    run = Run(STATS)
    deltas = [120, -100, 30, -45, 5]
    run.feed([{"ts": run.now - 10 + n, "x": x} for n, x in enumerate(deltas)][::-1])
    run.feed([{"ts": run.now + 40_000, "x": 999}])
    assert (run.value("sketchd_sum"), run.value("sketchd_last")) == (10, 5)
    run.wait(200_000)
    assert (run.value("sketchd_sum"), run.samples("sketchd_last")) == (0, [])


def test_a_past_range_has_no_last_value_from_after_its_end():
    run = Run("monitors: {m: {type: stats, field: x, history: 1d}}")
    start = run.now - 10 * HOUR
    run.feed({"ts": start + n * MINUTE, "x": n} for n in range(120))

    def lasts(end):
        series = ask(run, "m", start=start, end=end)["series"]
        return [each["value"] for each in series if each["name"] == "sketchd_last"]

    assert lasts(start + HOUR) == [59]
    assert lasts(start + HOUR + 7 * MINUTE) in ([], [66])


def test_state_from_format_1_has_right_sums_and_no_last_value_until_a_newer_record():
    case = golden.DIRECTORY / "v1-catalogue"
    run = Run((case / "sketchd.yaml").read_text())
    stored = Checkpoint((case / "checkpoint.bin").read_bytes())
    run.pipeline.adopt(stored.restore(run.pipeline.plan.installed))
    norwegian = [each for each in RECORDS[::4] if each["country"] == "NO"]
    labels = {"monitor": "stats", "country": "NO"}
    everything, minute = (run.estimate("sketchd_sum", window=w, **labels) for w in ("all", "1m"))
    assert everything == pytest.approx([fsum(each["amount"] for each in norwegian)] * 3)
    recent = fsum(each["amount"] for each in norwegian if each["ts"] > run.now - MINUTE)
    assert minute.lower - 1e-6 <= recent <= minute.upper + 1e-6

    def after(age):
        record = {"ts": run.now - age, "country": "NO", "amount": 7}
        run.feed([record], "shop", partition=age)
        return [each.value for each in run.samples("sketchd_last", window="1m", **labels)]

    assert (after(50_000), after(1)) == ([], [7])
