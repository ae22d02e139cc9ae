import pytest

from sketchd.errors import UsageError
from tests.support.offline import Run, plan_of

STREAM = "{time: ts, fields: {path: {from: url, transform: url_path}}}"
MONITOR = (
    "{type: top, field: path, by: [a, b], windows: [5m, 1h], where: {x: 1, y: {gt: 2}}, k: 10}"
)
BASE = f"streams: {{events: {STREAM}}}\nmonitors: {{pages: {MONITOR}}}"


def fingerprint(yaml):
    return plan_of(yaml).installed["pages"].fingerprint


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("k: 10", "k: 3"),
        ("k: 10", "min_share: 0.1, description: text, bounds: false"),
        ("k: 10", "error: 0.001, panes: 12, max_groups: 100, stream: events"),
        ("k: 10", "panes: 6, max_groups: 7, history: 3d"),
        ("[5m, 1h]", "[today]"),
        ("time: ts", "time: ts, topics: [other]"),
        ("monitors:", "timezone: Asia/Tokyo\nmonitors:"),
        ("[a, b]", "[b, a]"),
        ("[a, b]", "{second: a, first: b}"),
        ("[5m, 1h]", "[60m, 300s]"),
        ("{x: 1, y: {gt: 2}}", "{y: {gt: 2}, x: 1}"),
        (
            "fields: {",
            "topics: [events], max_future: 1h, fields: {other: {from: z, transform: lower}, ",
        ),
        ("monitors: {", "# a comment\nmonitors: {more: {type: count, by: [q1]}, "),
    ],
)
def test_an_edit_that_stores_the_same_keeps_the_fingerprint(old, new):
    assert old in BASE
    assert fingerprint(BASE.replace(old, new)) == fingerprint(BASE)


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("field: path", "field: url"),
        ("k: 10", "error: 0.01"),
        ("k: 10", "weight: bytes"),
        ("[a, b]", "[a]"),
        ("gt: 2", "gte: 2"),
        ("url_path", "url_host"),
        ("time: ts", "time: at"),
        ("monitors:", "clock: event\nmonitors:"),
    ],
)
def test_an_edit_that_stores_something_else_changes_the_fingerprint(old, new):
    assert fingerprint(BASE.replace(old, new)) != fingerprint(BASE)


def test_a_file_that_is_valid_at_several_lengths_while_it_is_written_loses_nothing():
    whole = "monitors:\n  a:\n    type: count\n    error: 0.125\n  b: {type: count}\n"
    run = Run(whole).feed([{}] * 3)
    for end in ("count", "0.1", "0.125", "count}"):
        run.pipeline.replan(plan_of(whole[: whole.index(end) + len(end)]))
    assert [sample.value for sample in run.samples("sketchd_events_total")] == [3, 3]


def test_a_key_list_is_read_again_only_if_it_has_changed(tmp_path):
    yaml, keys = "monitors: {spam: {type: bloom, field: a, keys_file: keys}}", tmp_path / "keys"
    keys.write_text("a\n")
    first = plan_of(yaml, tmp_path)
    assert plan_of(yaml, tmp_path, first).filters["spam"] is first.filters["spam"]
    keys.write_text("a\nb\n")
    second = plan_of(yaml, tmp_path, first)
    assert second.filters["spam"].contains(["b"]).all()
    assert second.installed["spam"].fingerprint == first.installed["spam"].fingerprint
    keys.unlink()
    with pytest.raises(UsageError, match=r"monitors\.spam: .*keys"):
        plan_of(yaml, tmp_path, second)


def test_a_monitor_that_fails_is_counted_and_spares_the_others(monkeypatch):
    run = Run("monitors: {broken: {type: count}, sound: {type: count}}")
    for method in ("counts", "samples"):
        monkeypatch.setattr(run.pipeline.plan.monitors["broken"], method, lambda *_: 1 / 0)
    broken, sound = run.feed([{}] * 3).offline.report().monitors
    assert run.pipeline.shards[0].monitors["broken"].skipped == {"internal_error": 3}
    assert (broken.ready, broken.samples) == (False, [])
    assert {sample.value for sample in sound.samples} == {3}
