"""The shared machinery, through monitors that are exact at these sizes."""

import random
from collections import Counter

import pytest

from tests.support.offline import NOW, Run

WINDOWS = {"10s": 10_000, "47s": 47_000}
GROUPED = "by: [group], max_groups: 4, windows: [10s, 47s]"
EXACT_MONITORS = f"""
checkpoint: {{topic: state, shards: SHARDS}}
monitors:
  users: {{type: distinct, field: user, panes: 5, {GROUPED}}}
  leaders: {{type: top, field: user, k: 2, error: 0.2, panes: 5, {GROUPED}}}
  events: {{type: count, lateness: 2s, {GROUPED}}}
"""


def check_bounds(run, records):
    samples = [sample for sample in run.snapshot().samples() if sample.bounds]
    for sample in samples:
        labels = sample.labels
        # A listed group may have no leader. Too old records rank the groups of a count alone.
        alike = "events" if labels["monitor"] == "events" else "users"
        listed = {each.labels["group"] for each in samples if each.labels["monitor"] == alike}
        users = [
            str(record["user"])
            for record in records
            if run.now - WINDOWS[labels["window"]] < record["ts"] <= run.now
            and labels["group"] == (record["group"] if record["group"] in listed else "__other__")
        ]
        exact = {"users": len(set(users)), "events": len(users)}.get(labels["monitor"])
        exact = users.count(labels["item"]) if exact is None else exact
        assert sample.bounds[0] <= exact <= sample.bounds[1], sample
        assert sample.bounds[0] <= sample.value <= sample.bounds[1]
    return len(samples)


@pytest.mark.parametrize("shards", [1, 3])
@pytest.mark.parametrize("seed", range(4))
def test_bounds_hold_through_disorder_overflow_eviction_and_restarts(seed, shards):
    draw, run = random.Random(seed), Run(EXACT_MONITORS.replace("SHARDS", str(shards)))
    records, checked = [], 0
    for step in range(40):
        run.now += draw.choice((1, 900, 4000, 21_000))
        batch = [
            {
                "ts": run.now + draw.choice((0, -draw.randrange(60_000), draw.randrange(3000))),
                "user": int(draw.paretovariate(0.7)) % 30,
                "group": f"g{step // 5 + draw.randrange(4)}",
            }
            for _ in range(draw.randrange(25))
        ]
        records += batch
        run.feed(batch, partition=draw.randrange(3), batch_size=draw.choice((3, 100)))
        checked += check_bounds(run.restart() if step % 7 == 0 else run, records)
    assert checked > 500


@pytest.mark.parametrize("seed", range(4))
def test_bounds_hold_after_shards_with_different_groups_are_merged(seed):
    draw, run = random.Random(seed), Run(EXACT_MONITORS.replace("SHARDS", "2"))
    records = []
    for partition in (0, 1):
        batch = [
            {"ts": NOW - draw.randrange(50_000), "user": draw.randrange(30), "group": f"g{group}"}
            for group in draw.choices(range(2 * partition, 2 * partition + 3 + seed), k=200)
        ]
        run.feed(batch, partition=partition)
        records += batch
    kept, absorbed = run.pipeline.shards[0], run.pipeline.shards.pop(1)
    for name, state in kept.monitors.items():
        state.merge(absorbed.monitors[name])
    assert check_bounds(run, records) > 30
    assert sum(each.value for each in run.samples("sketchd_events_total")) == 400


def test_a_window_is_open_at_its_start_and_closed_at_its_end():
    run = Run("monitors: {users: {type: distinct, field: user, windows: [1m]}}")
    run.feed([{"ts": NOW - 60_000, "user": 1}, {"ts": NOW - 59_999, "user": 2}, {"user": 3}])
    run.feed([{"ts": NOW + 1, "user": 4}])
    assert run.estimate("sketchd_distinct") == (2, 2, 2)
    assert run.skipped("users") == {"too_old": 1}


def test_steady_traffic_draws_no_sawtooth_and_windows_drain_when_it_stops():
    run = Run("monitors: {pages: {type: top, field: url, windows: [1m]}}")
    for second in range(90):
        run.now = NOW + 1000 * second
        run.feed([{"ts": run.now - 100 * tenth, "url": "/"} for tenth in range(10)])
        if second >= 60:
            assert run.value("sketchd_top") == pytest.approx(600, abs=1.5)
    run.now += 60_000
    assert run.samples("sketchd_top") == []


def test_an_idle_group_keeps_its_counter_until_a_newcomer_needs_its_slot():
    run = Run("monitors: {events: {type: count, by: [group], max_groups: 2, windows: [1m]}}")

    def totals(finished=False):
        samples = run.snapshot(finished).samples()
        return {
            e.labels["group"]: e.value for e in samples if e.family.name == "sketchd_events_total"
        }

    run.feed([{"group": "rare"}, {"group": "busy"}, {"group": "refused"}])
    assert run.value("sketchd_groups_overflowing") == 1
    run.now += 120_000
    run.feed([{"group": "busy"}])
    assert totals() == {"rare": 1, "busy": 2, "__other__": 1}
    assert [each.labels["group"] for each in run.samples("sketchd_window_events")] == ["busy"]
    assert run.value("sketchd_groups_overflowing") == 0
    run.feed([{"group": "new"}])
    assert totals() == {"new": 1, "busy": 2, "__other__": 1}
    assert totals(finished=True) == {"new": 1, "busy": 2, "__other__": 2}


def test_awkward_group_values_make_distinct_short_labels():
    run = Run("monitors: {events: {type: count, by: [user.homeTown, b]}}")
    long = "é" * 500
    towns = [None, "", "__other__", long + "a", long + "b", 42, "42"]
    run.feed([{"user": {"homeTown": town}, "b": "__other__"} for town in towns])
    totals = {e.labels["user_home_town"]: e.value for e in run.samples("sketchd_events_total")}
    assert (totals.pop(""), totals.pop("42"), totals.pop("__other__")) == (2, 2, 1)
    assert list(totals.values()) == [1, 1]
    assert all(len(label.encode()) < 300 for label in totals)


def test_arrays_make_an_update_for_each_element_and_line_up_with_each_other():
    run = Run("""
        monitors:
          sold: {type: top, field: 'items[*].id', weight: 'items[*].price', by: [shop]}
          tagged: {type: count, by: ['tags[*]']}
          uneven: {type: top, field: 'tags[*]', weight: 'items[*].price'}
    """)
    items = [{"id": "a", "price": 2}, {"id": "b"}, {"id": "a", "price": 3}]
    run.feed([{"shop": "x", "items": items, "tags": ["t"]}, {"shop": "y", "tags": ["t", "u"]}])
    assert run.value("sketchd_top", monitor="sold", shop="x", item="a") == 5
    assert run.skipped("sold") == {"missing_field": 2}
    tags = {each.labels["tags"]: each.value for each in run.samples("sketchd_events_total")}
    assert tags == {"t": 2, "u": 1}
    assert run.value("sketchd_top", monitor="uneven", item="t") == 2


def test_the_event_clock_ends_windows_at_the_newest_event_and_ignores_a_rejected_one():
    run = Run("clock: event\nmonitors: {users: {type: distinct, field: user, windows: [1m]}}")
    past = NOW - 10**9
    run.feed([{"ts": past - 90_000 + 10_000 * step, "user": step} for step in range(10)])
    run.feed([{"ts": NOW + 86_400_000, "user": "ahead"}])
    assert run.estimate("sketchd_distinct") == (6, 6, 6)


def test_min_share_lists_every_item_above_it():
    draw = random.Random(1)
    urls = [f"/{int(draw.paretovariate(0.5))}" for _ in range(5000)]
    run = Run("monitors: {pages: {type: top, field: url, min_share: 0.05, error: 0.02}}")
    run.feed({"url": url} for url in urls)
    listed = {sample.labels["item"] for sample in run.samples("sketchd_top")}
    counts = Counter(urls)
    assert {url for url in counts if counts[url] > 250} <= listed
    assert all(counts[url] > 150 for url in listed)


def test_a_filter_serves_as_a_deny_list_and_as_an_allow_list(sample_data):
    listed = (sample_data / "disposable-domains.txt").read_text().split()
    run = Run(f"""
        monitors:
          spam: {{type: bloom, field: domain, keys_file: {sample_data}/disposable-domains.txt}}
          denied: {{type: count, where: {{domain: {{in_filter: spam}}}}}}
          allowed: {{type: count, where: {{domain: {{not_in_filter: spam}}}}}}
    """)
    run.feed([{"domain": domain} for domain in listed])
    assert run.value("sketchd_bloom_checks_total", result="hit") == len(listed)
    run.feed([{"domain": f"fine{number}.example"} for number in range(20_000)] + [{}])
    false_hits = run.value("sketchd_events_total", monitor="denied") - len(listed)
    assert 5 <= false_hits <= 40
    assert run.value("sketchd_events_total", monitor="allowed") == 20_001 - false_hits
    assert run.value("sketchd_bloom_keys") == len(listed)
    assert run.value("sketchd_bloom_false_positive_ratio") == pytest.approx(0.001, rel=0.2)


def test_a_listed_number_is_a_hit_however_it_is_written():
    run = Run("monitors: {ids: {type: bloom, field: id, keys: [007, 1.50, 42.0, NO, true]}}")
    run.feed({"id": value} for value in ("007", 7, 1.5, 42, "NO", True))
    assert run.value("sketchd_bloom_checks_total", result="hit") == 6


def test_monitors_count_together_as_each_does_alone():
    monitors = [
        "a: {type: distinct, field: user, windows: [10s]}",
        "b: {type: top, field: user, windows: [10s]}",
        "c: {type: distinct, field: user, windows: [47s]}",
        "d: {type: distinct, field: user, windows: [10s], where: {user: {lt: 200}}}",
    ]
    draw = random.Random(1)
    records = [{"ts": NOW - draw.randrange(60_000), "user": user} for user in range(500)]

    def series(*chosen):
        run = Run(f"monitors: {{{', '.join(chosen)}}}").feed(records)
        return [monitor.samples for monitor in run.snapshot().monitors]

    assert series(*monitors) == [samples for each in monitors for samples in series(each)]
