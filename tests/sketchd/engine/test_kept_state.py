"""Edits keep state, and what they set aside comes back."""

import pytest

from sketchd.checkpoints.directory import Directory
from sketchd.checkpoints.format import encode
from sketchd.pipeline import edits
from tests.support.catalogue import CASES, RECORDS, configuration
from tests.support.offline import NOW, Run

MINUTE, DAY = 60_000, 86_400_000
USERS = """
streams: {events: {time: ts, topics: [a]}}
monitors:
  users: {type: distinct, field: user, by: [site], windows: [1h, 30d], panes: 25, max_groups: 5}
  events: {type: count, by: [site], windows: [1h, 30d], lateness: 1m, max_groups: 5}
"""
either_way = pytest.mark.parametrize("stopped", [False, True], ids=["live", "stopped"])


def month():
    ages = range(0, 29 * DAY, 10 * MINUTE)
    return Run(USERS).feed({"ts": NOW - age, "user": age, "site": age % 7 % 3} for age in ages)


def values(run, finished=True):
    """By series, without the monitor's name."""
    run.snapshot(finished)
    samples = [s for each in run.wait(0).snapshot(finished).monitors for s in each.samples]
    return {
        (each.family.name, *sorted((each.labels | {"monitor": ""}).items())): (
            each.value,
            each.bounds,
        )
        for each in samples
    }


@either_way
@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("[1h, 30d]", "[5m, 1h, 30d]"),
        ("[1h, 30d]", "[1h, 30d, 90d, today]"),
        ("[1h, 30d]", "[30d]"),
        ("[1h, 30d]", "[1h, 30d], history: 400d"),
        ("max_groups: 5", "max_groups: 500"),
        ("panes: 25", "panes: 100"),
        ("panes: 25", "panes: 2"),
        ("lateness: 1m", "lateness: 1h"),
        ("topics: [a]", "topics: [a, b]"),
        ("  users:", "  visitors:"),
        ("  events:", "  clicks:"),
        ("streams:", "timezone: Asia/Kolkata\nstreams:"),
    ],
)
def test_an_edit_of_how_much_is_kept_leaves_every_estimate_as_it_was(old, new, stopped):
    before = values(run := month())
    after = values(run.edit(USERS.replace(old, new), stopped))
    shared = before.keys() & after.keys()
    assert len(shared) >= 9
    assert {key: after[key] for key in shared} == {key: before[key] for key in shared}


@either_way
def test_a_new_window_is_filled_from_the_timeline_and_says_how_far_that_reaches(stopped):
    run = month().edit(USERS.replace("[1h, 30d]", "[1h, 7d, 30d, 60d]"), stopped)
    run.snapshot()
    week = [each.bounds for each in run.wait(0).samples("sketchd_window_events", window="7d")]
    assert sum(low for low, _ in week) <= 7 * 144 <= sum(high for _, high in week) <= 7 * 150
    coverage = run.value("sketchd_window_coverage_ratio", monitor="users", window="60d")
    assert coverage == 1 or 0.49 < coverage < 0.52


@either_way
@pytest.mark.parametrize(
    "detours",
    [
        [("field: user", "field: other"), ("type: count", "type: count, where: {user: 0}")],
        [("[1h, 30d]", "[1m]"), ("[1h, 30d]", "[5m]")],
        [("max_groups: 5", "max_groups: 1"), ("by: [site]", "by: [user]")],
        [("time: ts", "time: at"), ("streams: {events:", "streams: {others:")],
    ],
)
def test_edit_undo_edit_undo_restores_everything(detours, stopped):
    before = values(run := month(), finished=False)
    for old, new in detours * 2:
        run.edit(USERS.replace(old, new), stopped).wait(0).restart().edit(USERS, stopped)
        assert values(run, finished=False) == before


@pytest.mark.parametrize("name", CASES)
def test_every_type_keeps_its_state_through_a_rename_and_an_absence(name):
    run = Run(configuration(name)).feed(RECORDS, "shop").feed(RECORDS, "mirror")
    before, details = values(run), run.details(name)
    assert values(run.edit(configuration(name).replace(f"  {name}:", "  renamed:"))) == before
    run.edit(configuration() + "  other: {type: count, stream: shop, where: {a: b}}").restart()
    assert values(run.edit(configuration(name).replace(f"  {name}:", "  renamed:"))) == before
    assert run.details("renamed") == details


def test_what_is_set_aside_lasts_seven_days():
    both = "monitors: {a: {type: count}, b: {type: distinct, field: u, windows: all}}"
    run = Run(both).feed({"u": user} for user in range(3))
    for absence, users in ((7 * DAY - 1, 3), (7 * DAY, 0)):
        run.edit("monitors: {a: {type: count}}").restart().wait(absence).restart().edit(both)
        assert run.value("sketchd_distinct") == users


def test_a_longer_window_is_provided_for_for_seven_days():
    long = "monitors: {m: {type: count, windows: [30d]}}"
    run = Run(long).feed([{}] * 3)
    for absence, events in ((7 * DAY - 1, 3), (7 * DAY, 0)):
        run.edit(long.replace("30d", "5m")).wait(absence).restart().edit(long).snapshot()
        assert run.wait(0).value("sketchd_window_events") == events


def test_what_is_set_aside_keeps_to_its_size_but_for_the_latest_edit(monkeypatch):
    monkeypatch.setattr(edits, "UNDO_BYTES", 200 << 10)
    yaml = "monitors: {m: {type: first_seen, field: FIELD, capacity: 20000}}"
    run = Run(yaml.replace("FIELD", "f0"))
    for number in range(1, 9):
        run.feed({f"f{number - 1}": n} for n in range(30_000)).wait(1)
        run.edit(yaml.replace("FIELD", f"f{number}"))
    aside = run.pipeline.shards[0].set_aside
    assert 2 <= len(aside) < 8 and sum(each.nbytes for each in aside) <= 200 << 10
    monkeypatch.setattr(edits, "UNDO_BYTES", 0)
    run.wait(1).edit(yaml.replace("FIELD", "f7"))
    assert len(run.pipeline.shards[0].set_aside) == 1
    assert run.feed([{"f7": 29_999}]).value("sketchd_first_seen_total", result="repeat") >= 1


@either_way
def test_two_monitors_of_equal_meaning_both_work_and_the_new_one_has_the_past(stopped):
    twins = USERS + "  twin: {type: distinct, field: user, by: [site], windows: [30d]}\n"
    run = month().edit(twins, stopped).feed([{"user": "new", "site": 0}]).restart()
    users, twin = (
        [
            (each.value, each.bounds)
            for each in run.samples("sketchd_distinct", monitor=name, window="30d")
        ]
        for name in ("users", "twin")
    )
    assert users == twin and sum(value for value, _ in twin) == pytest.approx(29 * 144 + 1, abs=2)


def test_a_new_list_does_not_take_the_counters_of_another_on_the_same_field():
    first = "monitors:\n  a: {type: bloom, field: x, keys: [1]}\n"
    run = Run(first).feed([{"x": 1}]).edit(first + "  b: {type: bloom, field: x, keys: [2]}\n")
    assert [each.value for each in run.samples("sketchd_bloom_checks_total", result="hit")] == [
        1,
        0,
    ]


@either_way
def test_counters_go_on_under_their_name_and_a_backfill_does_not_reach_them(stopped):
    run = Run("monitors: {m: {type: count, by: [site]}}")
    backlog = run.batch([{"site": "a", "kind": number % 2} for number in range(100)])
    run.offline.count("events", backlog)
    run.edit("monitors: {m: {type: count, by: [site], where: {kind: 1}}}", stopped)
    run.offline.count("events", backlog)
    assert (run.value("sketchd_events_total"), run.value("sketchd_window_events")) == (100, 50)
    run.restart().feed([{"site": "a", "kind": 0}, {"site": "a", "kind": 1}])
    assert (run.value("sketchd_events_total"), run.value("sketchd_window_events")) == (101, 51)


def test_an_unrelated_configuration_cannot_destroy_a_directorys_checkpoints(tmp_path):
    def run_in_directory(yaml, days):
        run, directory = Run(yaml, now=NOW + days * DAY), Directory(tmp_path)
        directory.lock()
        if found := directory.load(run.pipeline.plan.installed):
            run.pipeline.adopt(found[0])
        yield run
        for _ in range(3):
            directory.save(encode(run.wait(0).pipeline.shards[0], run.now, directory.segments()))
        directory.unlock()

    first = "monitors: {users: {type: distinct, field: u, by: [g], windows: all}}"
    other = "streams: {logs: {}}\nmonitors: {lines: {type: count}}"
    for run in run_in_directory(first, 0):
        before = values(run.feed({"u": user, "g": user % 60} for user in range(200_000)))
    assert [*tmp_path.glob("segments/*")]
    for days in (1, 30):
        for run in run_in_directory(other, days):
            run.pipeline.shards[0].streams["logs"].rejected["kept"] += 1
    assert not [*tmp_path.glob("segments/*")]
    for run in run_in_directory(first, 60):
        assert values(run) == before
    for run in run_in_directory(other, 90):
        assert run.pipeline.shards[0].streams["logs"].rejected["kept"] == 2
