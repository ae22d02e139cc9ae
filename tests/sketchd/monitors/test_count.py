import numpy as np
import pytest

from sketchd.errors import UsageError
from tests.support.offline import NOW, Run, plan_of

WINDOWS = {"1m": 60_000, "10m": 600_000, "all": None}
SHARDS = "\ncheckpoint: {topic: state, shards: 3}"


def count(keys):
    return f"monitors: {{events: {{type: count, {keys}}}}}"


def exact(records, now, length):
    inside = (each for each in records if length is None or now - length < each["ts"] <= now)
    return sum(each.get("bytes", 1) for each in inside)


def test_late_records_from_uneven_partitions_stay_within_the_error():
    random, seen = np.random.default_rng(0), []
    run = Run(count("windows: [1m, 10m, all]"))
    for _ in range(12):
        run.now += 70_000
        for partition, size in enumerate((2000, 300)):
            records = [{"ts": run.now - age} for age in random.integers(0, 70_000, size).tolist()]
            seen += records
            run.feed(records, partition=partition, batch_size=700)
        for label, length in WINDOWS.items():
            truth = exact(seen, run.now, length)
            value, lower, upper = run.restart().estimate("sketchd_window_events", window=label)
            assert lower <= truth <= upper <= lower + 0.01 * truth
            assert value == pytest.approx(truth, rel=0.01)
    assert run.value("sketchd_events_total") == len(seen)


@pytest.mark.parametrize("keys", ["weight: bytes, error: 0.2", "algorithm: morris, error: 0.3"])
def test_bounds_hold_through_overflow_shards_and_very_late_records(keys):
    random, seen = np.random.default_rng(1), []
    run = Run(count(f"windows: [1m, 10m, all], by: [site], max_groups: 3, {keys}") + SHARDS)
    for step in range(12):
        run.now += 150_000
        ages = (random.exponential(100_000, 300) - 20_000).astype(int).tolist()
        records = [
            {"ts": run.now - age, "site": str(step // 3 + age % 4)}
            | ({"bytes": age % 50} if "weight" in keys else {})
            for age in ages
        ]
        seen += records
        samples = run.feed(records, partition=step % 3).samples("sketchd_window_events")
        listed = {each.labels["site"] for each in samples}
        assert samples and "__other__" in listed
        for sample in samples:
            site, length = sample.labels["site"], WINDOWS[sample.labels["window"]]
            own = [r for r in seen if site == (r["site"] if r["site"] in listed else "__other__")]
            assert sample.bounds[0] <= exact(own, run.now, length) <= sample.bounds[1]
    totals = run.samples("sketchd_events_total")
    assert sum(sample.value for sample in totals) == exact(seen, run.now, None)


def test_a_window_of_records_counts_matches_among_the_streams_last():
    run = Run(count("windows: [1000 records, 10 records, 1m], where: {hit: 1}, error: 0.05"))
    hits = (np.random.default_rng(2).random(5000) < 0.6).astype(int).tolist()
    for end in range(500, 5001, 500):
        run.feed([{"hit": hit} for hit in hits[end - 500 : end]], partition=end % 3).restart()
        for length in (10, 1000):
            truth = sum(hits[:end][-length:])
            _, lower, upper = run.estimate("sketchd_window_events", window=f"{length} records")
            assert lower <= truth <= upper <= lower + 0.05 * truth
    run.feed([{"hit": 0}] * 1000)
    assert run.estimate("sketchd_window_events", window="1000 records") == (0, 0, 0)


@pytest.mark.parametrize("algorithm", ["dgim", "morris"])
def test_an_idle_group_loses_its_windows_and_keeps_its_total(algorithm):
    run = Run(count(f"by: [site], algorithm: {algorithm}"))
    run.feed([{"site": "a"}, {"site": "a", "ts": NOW - 10**9}])
    assert run.value("sketchd_window_events", site="a") == 1
    run.now += 300_000
    assert run.samples("sketchd_window_events") == []
    assert run.restart().value("sketchd_events_total", site="a") == 2


def test_a_weighted_total_does_not_depend_on_order_or_batches():
    records = [{"amount": cents / 100} for cents in range(1, 3000, 7)]
    totals = {
        Run(count("weight: amount")).feed(order, batch_size=size).value("sketchd_events_total")
        for order in (records, records[::-1])
        for size in (13, 10_000)
    }
    assert totals == {sum(range(1, 3000, 7)) / 100}


def test_unusable_weights_are_skipped_and_huge_ones_survive_a_restart():
    amounts = [2**63, 2**63, 2**63, "0", -1, "many", 1e300, None]
    run = Run(count("weight: amount")).feed([{"amount": each} for each in amounts]).restart()
    assert run.value("sketchd_events_total") == run.value("sketchd_window_events") == 3 * 2**63
    skipped = {reason: n for reason, n in run.skipped("events").items() if n}
    assert skipped == {"out_of_range": 2, "not_a_number": 1, "missing_field": 1}


@pytest.mark.parametrize(
    ("yaml", "message"),
    [
        (count("algorithm: morris, weight: amount"), "cannot sum"),
        (count("algorithm: morris, windows: [5 records]"), "no windows of records"),
        (count("windows: [5 records]") + SHARDS, "use a duration, or one shard"),
        (count("algorithm: morris, lateness: 5m"), "morris has no lateness"),
    ],
)
def test_what_cannot_be_counted_is_refused_with_the_fix(yaml, message):
    with pytest.raises(UsageError, match=message):
        plan_of(yaml)


def test_morris_says_when_the_error_is_out_of_reach():
    def guarantee(error):
        plan = plan_of(count(f"algorithm: morris, windows: all, error: {error}"))
        return plan.installed["events"].monitor.guarantee()

    assert guarantee(0.2) == "±20% at 99% confidence"
    assert guarantee(0.01) == "±10% at 99% confidence; morris cannot reach the 1% asked"
