"""What one timeline promises with default settings: narrow bounds, and slots for the heaviest."""

from collections import Counter

import numpy as np
import pytest
from structlog.testing import capture_logs

from sketchd.monitors.timeline import merges
from sketchd.monitors.types import clusters
from tests.support.offline import NOW, Run

SECOND, MINUTE, HOUR, DAY = 1000, 60_000, 3_600_000, 86_400_000
HOURLY = """
    monitors:
      users: {type: distinct, field: user, windows: [1h]}
      pages: {type: top, field: page, windows: [1h]}
      latency: {type: quantiles, field: ms, windows: [1h]}
"""
EACH_STEP = 60


def steady(run, start, stop):
    """Six records a second, each of a new user, as they come."""
    for time in range(start, stop, 10 * SECOND):
        run.now = time + 10 * SECOND
        times = range(time + 1, run.now + 1, 10 * SECOND // EACH_STEP + 1)
        run.feed({"ts": ts, "user": ts, "page": f"/{ts % 3}", "ms": 100} for ts in times).wait(0)


def width(estimate):
    return (estimate.upper - estimate.lower) / estimate.value


def test_bounds_are_narrow_on_steady_traffic_and_within_what_is_stated():
    run = Run(HOURLY)
    steady(run, NOW, NOW + HOUR)
    stated = float(run.pipeline.plan.monitors["users"].guarantee()[1:].partition("%")[0]) / 100
    for start in range(NOW + HOUR, NOW + HOUR + 3 * MINUTE, 10 * SECOND):
        steady(run, start, start + 10 * SECOND)
        run.now += 3700
        users, page = run.estimate("sketchd_distinct"), run.estimate("sketchd_top", item="/0")
        truth = EACH_STEP * (HOUR - 3700) / (10 * SECOND)
        assert users.lower <= truth <= users.upper
        assert width(users) <= 0.075 and width(page) <= 0.045
        assert max(users.value - users.lower, users.upper - users.value) <= stated * users.value


@pytest.mark.parametrize("lasting", [SECOND, 25 * SECOND, 4 * MINUTE])
@pytest.mark.parametrize("read", ["live", "as a backlog"])
def test_a_burst_leaves_no_trace_half_a_minute_after_it_has_left_the_window(lasting, read):
    # It ends just after a minute begins, so that the minute's pane stays long in the window.
    end, size = NOW + 10 * MINUTE + 3 * SECOND, 3 * 360 * EACH_STEP
    times = np.linspace(end - lasting, end, size).astype(int).tolist()
    burst = [
        {"ts": ts, "user": f"b{n}", "page": "/burst", "ms": 5000} for n, ts in enumerate(times)
    ]
    run = Run(HOURLY)
    if read == "live":
        for start in range(NOW, NOW + 11 * MINUTE, 10 * SECOND):
            steady(run, start, start + 10 * SECOND)
            run.feed(each for each in burst if start < each["ts"] <= run.now)
    else:
        run.now = NOW + 50 * MINUTE
        calm = range(NOW + 1, run.now, 167)
        calm = [{"ts": ts, "user": ts, "page": f"/{ts % 3}", "ms": 100} for ts in calm]
        run.feed(sorted(calm + burst, key=lambda each: each["ts"]))
    steady(run, run.now, NOW + 70 * MINUTE)
    assert (
        run.value("sketchd_quantile", q="0.9") == pytest.approx(5000, rel=0.01) or lasting > MINUTE
    )
    steady(run, run.now, NOW + 70 * MINUTE + 30 * SECOND)
    run.now = end + HOUR + 30 * SECOND

    assert run.value("sketchd_distinct") == pytest.approx(360 * EACH_STEP, rel=0.05)
    assert run.samples("sketchd_top", item="/burst") == []
    assert run.estimate("sketchd_quantile", q="0.5") == run.estimate("sketchd_quantile", q="0.99")
    assert run.estimate("sketchd_quantile", q="0.99") == (100, 100, 100)


@pytest.mark.parametrize("windows", ["5m", "24h", "today", "5m, 1h, 30d"])
def test_a_record_from_a_fast_clock_changes_nothing_about_the_others(windows):
    yaml = f"monitors: {{users: {{type: distinct, field: user, windows: [{windows}]}}}}"
    records = [{"ts": NOW + MINUTE - 3 * user, "user": user} for user in range(20_000)]
    runs = [Run(yaml, now=NOW + MINUTE).feed(records[:10_000]) for _ in range(2)]
    runs[1].feed([{"ts": NOW + 5 * MINUTE, "user": "ahead"}])
    for run in runs:
        run.feed(records[10_000:]).wait(10 * SECOND).wait(10 * SECOND).restart()
    assert runs[0].samples("sketchd_distinct") == runs[1].samples("sketchd_distinct")
    assert all(sample.bounds[0] > 19_000 for sample in runs[1].samples("sketchd_distinct"))


def test_a_producer_whose_clock_is_always_a_little_fast_leaves_the_bounds_narrow():
    run = Run("monitors: {events: {type: count, windows: [today, 1h]}}")
    for _ in range(200):
        run.wait(SECOND).feed([{"ts": run.now + 2 * SECOND}] * 10)
    for sample in run.samples("sketchd_window_events"):
        assert 1900 <= sample.bounds[0] <= 1980 <= sample.bounds[1] <= 2000


@pytest.mark.parametrize("monitor", ["type: count", "type: distinct, field: user"])
def test_when_every_record_is_too_old_a_counter_and_the_log_say_so(monitor):
    run = Run(f"monitors: {{m: {{{monitor}, windows: [5m, 1h]}}}}")
    with capture_logs() as logs:
        run.feed({"ts": NOW - 2 * HOUR, "user": user} for user in range(7))
    assert run.skipped("m") == {"too_old": 7}
    assert any(each.get("reason") == "too_old" for each in logs)


def test_a_group_named_like_the_overflow_does_not_set_its_flag():
    run = Run("monitors: {events: {type: count, by: [site], max_groups: 2}}")
    run.feed({"site": site} for site in ("__other__", "a", "b"))
    assert run.value("sketchd_groups_overflowing") == 0
    assert run.estimate("sketchd_window_events", site="__other__") == (1, 1, 1)
    assert run.estimate("sketchd_window_events", site="a") == (1, 1, 1)
    assert run.feed([{"site": "c"}]).value("sketchd_groups_overflowing") == 1


GROUPED = """
    monitors:
      events: {type: count, by: [site], windows: [24h]}
      users: {type: distinct, field: user, by: [site], windows: [24h]}
"""


def zipf_sites(size, seed=0):
    weights = 1 / np.arange(1, 20_001)
    return np.random.default_rng(seed).choice(20_000, size, p=weights / weights.sum()).tolist()


def check_heaviest(run, sites, heaviest):
    counts = Counter(sites)
    for name in ("sketchd_window_events", "sketchd_distinct"):
        found = {each.labels["site"]: each.bounds for each in run.samples(name)}
        assert len(found) <= 101
        for site in heaviest:
            lower, upper = found[str(site)]
            assert 0.7 * counts[site] <= lower <= counts[site] <= upper <= 1.3 * counts[site]
        rest = sum(count for site, count in counts.items() if str(site) not in found)
        assert found["__other__"][0] <= rest <= found["__other__"][1]


@pytest.mark.parametrize("first", ["as it comes", "one-offs", "the lightest"])
@pytest.mark.parametrize(("clock", "batch"), [("wall", 500), ("event", 20_000)])
def test_the_heaviest_groups_get_the_slots_whatever_arrives_first(first, clock, batch):
    sites = zipf_sites(100_000)
    if first == "one-offs":
        sites = [*range(50_000, 50_200), *sites]
    elif first == "the lightest":
        sites = sorted(sites, key=lambda site: site < 1000)
    run = Run(f"    clock: {clock}{GROUPED}")
    records = [{"site": site, "user": user} for user, site in enumerate(sites)]
    run.feed(records[:200])
    for start in range(200, len(records), batch):
        run.wait(40 * batch).feed(records[start : start + batch], batch_size=batch)
    check_heaviest(run.restart(), sites, [site for site, _ in Counter(sites).most_common(40)])


def test_a_group_that_turns_heavy_late_gets_a_slot():
    sites, run = zipf_sites(80_000), Run(GROUPED)
    sites[60_000::10] = ["late"] * 2000
    for start in range(0, len(sites), 500):
        chunk = enumerate(sites[start : start + 500], start)
        run.wait(MINUTE).feed({"site": site, "user": user} for user, site in chunk)
    check_heaviest(run, sites, ["late", *range(20)])


def test_replicas_that_disagree_list_the_heaviest_of_all():
    run = Run(
        "checkpoint: {topic: t, shards: 2}\nmonitors: {m: {type: count, by: g, max_groups: 2}}"
    )
    for partition, counts in enumerate(({"a": 9, "b": 5, "c": 4}, {"c": 8, "d": 2, "a": 1})):
        run.feed(
            [{"g": g} for g, count in counts.items() for _ in range(count)], partition=partition
        )
    found = {each.labels["g"]: each.bounds for each in run.samples("sketchd_window_events")}
    assert found == {"a": (9, 10), "c": (8, 12), "__other__": (7, 12)}


def test_monitors_with_the_same_groups_answer_as_each_would_alone():
    monitors = {
        "plain": "{type: count, by: g, max_groups: 3}",
        "users": "{type: distinct, field: n, by: g, max_groups: 3}",
        "weighted": "{type: count, weight: n, by: g, max_groups: 3}",
        "roomy": "{type: count, by: g, max_groups: 9}",
        "filtered": "{type: count, by: g, max_groups: 9, where: {n: {gt: 4}}}",
        "mirrored": "{type: count, by: h, max_groups: 9}",
    }

    def answers(names):
        run = Run("monitors: {" + ", ".join(f"{name}: {monitors[name]}" for name in names) + "}")
        rng = np.random.default_rng(0)
        for step in range(12):
            rows = rng.integers(1, 6 + step // 4, (50, 3)).tolist()
            run.wait(20 * SECOND).feed({"g": g, "h": h, "n": n} for g, h, n in rows)
        return [each.samples for each in run.snapshot().monitors]

    assert answers(monitors) == [answers([name])[0] for name in monitors]


def test_a_counter_does_not_fall_when_only_one_shard_takes_the_slot_away():
    run = Run(
        "checkpoint: {topic: t, shards: 2}\nmonitors: {m: {type: count, by: g, max_groups: 1}}"
    )
    run.feed([{"g": "a"}] * 3).feed([{"g": "a"}] * 4, partition=1).feed([{"g": "b"}] * 50)
    assert run.restart().value("sketchd_events_total", g="a") == 7


def test_a_sketch_that_loses_by_merging_is_not_merged_as_it_ages(monkeypatch):
    merged = []
    monkeypatch.setattr(clusters.KCenter, "merge", lambda *_: merged.append(1))
    run = Run("monitors: {m: {type: clusters, fields: [x], windows: [1m, 10m, 1h]}}")
    for step in range(400):
        run.wait(10 * SECOND).feed([{"x": step}])
    assert merged == []


@pytest.mark.parametrize("room", [1, 3000, 10_000, 30_000])
def test_windows_answer_the_same_with_little_room_for_their_merges(monkeypatch, room):
    def answers():
        run = Run("monitors: {m: {type: top, field: page, by: g, windows: [1m, 5m, 1h]}}")
        rng, found = np.random.default_rng(room), []
        for step in range(120):
            pages, ages = rng.zipf(1.5, 30).tolist(), rng.exponential(9000, 30).astype(int).tolist()
            run.wait(5 * SECOND).feed(
                {"page": page, "g": age % 3, "ts": run.now - age}
                for page, age in zip(pages, ages, strict=True)
            )
            if step % 7 == 6:
                found += [(each.labels, each.bounds) for each in run.samples("sketchd_top")]
        return found

    with_room = answers()
    monkeypatch.setattr(merges, "MERGED_BYTES", room)
    assert answers() == with_room


def test_closed_panes_are_compressed_and_their_number_follows_the_windows():
    run = Run("monitors: {m: {type: count, error: 0.04, windows: [5m, 1h, 24h]}}")
    for _ in range(26 * 60):
        run.wait(MINUTE).feed({"ts": run.now - age} for age in range(0, MINUTE, 10 * SECOND))
    (panes,) = run.pipeline.shards[0].monitors["m"].timeline.sets.values()
    assert len(panes.open) <= 36 and 46 + 55 <= len(panes.closed) <= 48 + 60 + 30 + 3
    assert run.estimate("sketchd_window_events", window="5m") == (30, 30, 30)


@pytest.mark.parametrize("by", ["", ", by: g, max_groups: 3"])
def test_a_kept_answer_is_given_only_while_it_is_what_a_new_one_would_be(by):
    keys = f"windows: [10s, 2m, today]{by}"
    run = Run(f"""
        monitors:
          events: {{type: count, {keys}}}
          users: {{type: distinct, field: u, {keys}}}
          sums: {{type: stats, field: u, {keys}}}
    """)
    random, reused = np.random.default_rng(0), 0
    events = run.pipeline.plan.monitors["events"]

    def listed():
        """The bounds of __other__ vary with which panes happen to be merged."""
        samples = (each for monitor in run.snapshot().monitors for each in monitor.samples)
        return [each for each in samples if each.labels.get("g") != "__other__"]

    for step in range(120):
        if random.random() < 0.3:
            ages = random.integers(-3 * SECOND, 20 * SECOND, 5).tolist()
            run.feed({"ts": run.now - age, "u": age, "g": step // 20 + age % 3} for age in ages)
        run.now += int(random.choice([0, 1, 300, 4 * SECOND]))
        if random.random() < 0.2:
            run.wait(0)
        before = [samples for _, samples in events._answers.values()]
        given = listed()
        reused += any(each is kept for _, each in events._answers.values() for kept in before)
        for monitor in run.pipeline.plan.monitors.values():
            monitor._answers.clear()
        assert given == listed()
    assert reused > 30


def test_panes_that_a_backlog_left_uncompressed_are_stored_whole_and_compressed_later():
    yaml = "clock: event\nmonitors: {events: {type: count, by: g, windows: [1m, 1h]}}"
    records = [{"ts": NOW - HOUR + 90 * n, "g": n % 7} for n in range(20_000)]
    run, restarted = (Run(yaml).feed(records, batch_size=1000) for _ in range(2))
    (panes,) = run.pipeline.shards[0].monitors["events"].timeline.sets.values()
    assert not all(pane.is_compressed for pane in panes.closed)
    expected = run.samples("sketchd_window_events")
    assert restarted.restart().samples("sketchd_window_events") == expected
    assert run.wait(0).samples("sketchd_window_events") == expected
    assert all(pane.is_compressed for pane in panes.closed)
