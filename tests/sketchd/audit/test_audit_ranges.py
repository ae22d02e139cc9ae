import json

import pytest

from sketchd.cli.audit import Output, audit
from sketchd.errors import SketchdError, UsageError
from sketchd.monitors.timeline.pane_set import PaneSet
from sketchd.settings import HOUR
from tests.support.catalogue import CASES, RECORDS, configuration

END = 1_700_002_800_000
"""Midnight in Paris, at the start of Wednesday 15 November 2023."""
MONITORS = """
timezone: Europe/Paris
streams: {shop: {time: ts}}
monitors:
  events: {type: count, by: g, windows: [today, yesterday, last_week, this_month], history: 40d}
  recent: {type: count, windows: [1h]}
"""
HOURLY = [{"ts": END - ago * HOUR, "g": "a"} for ago in range(1200, -1, -1)]


@pytest.fixture
def audited(tmp_path, capsys):
    def run(yaml=MONITORS, records=HOURLY, streams=("shop",), **options):
        (tmp_path / "sketchd.yaml").write_text(yaml)
        (tmp_path / "shop.jsonl").write_text("\n".join(map(json.dumps, records)))
        files = [f"{stream}={tmp_path / 'shop.jsonl'}" for stream in streams]
        audit(tmp_path / "sketchd.yaml", files, Output.JSON, **options)
        return {each["name"]: each for each in json.loads(capsys.readouterr().out)["monitors"]}

    return run


def exact(monitor):
    windowed = [each for each in monitor["series"] if "window" in each["labels"]]
    assert all(each["holds"] for each in windowed)
    return {each["labels"]["window"]: each["exact"] for each in windowed}


def test_calendar_windows_the_whole_history_and_its_last_days_are_checked_unasked(audited):
    found = audited()
    assert [*exact(found["events"]).values()] == [1, 24, 168, 337, 960, *[24] * 6, 1]
    assert exact(found["recent"]) == {"1h": 1}


def test_a_range_and_its_steps_are_checked_as_far_as_each_monitor_keeps_them(audited):
    found = audited(start="2023-10-28", end="2023-10-30", step="1d")
    assert [*exact(found["events"]).items()][4:] == [
        ("2023-10-28T00:00:00+02:00/2023-10-30T00:00:00+01:00", 49),
        ("2023-10-28T00:00:00+02:00/2023-10-29T00:00:00+02:00", 24),
        ("2023-10-29T00:00:00+02:00/2023-10-30T00:00:00+01:00", 25),
    ]
    assert exact(found["recent"]) == {"1h": 1}


def test_a_wrong_answer_about_a_range_fails_the_audit(audited, monkeypatch):
    sound = PaneSet.range
    monkeypatch.setattr(PaneSet, "range", lambda *given: [*sound(*given)][:-1])
    with pytest.raises(SketchdError, match=r"bounds were missed.*: events$"):
        audited(start="2023-10-28", end="2023-10-30")


def test_a_range_that_cannot_be_checked_is_refused(audited):
    with pytest.raises(UsageError, match="no monitor keeps any of that range"):
        audited(start="2023-01-01", end="2023-02-01")
    with pytest.raises(UsageError, match="--from: 'then' is not a time"):
        audited(start="then")


def test_every_type_passes_over_ranges_that_cut_its_panes(audited):
    yaml, streams = configuration(*CASES), ("shop", "mirror")
    records = [each | {"ts": each["ts"] - 10**11} for each in RECORDS]
    found = audited(yaml, records, streams, start="-201s", end="-13s", step="47s")
    ranged = {
        name
        for name, monitor in found.items()
        if any("/" in each["labels"].get("window", "") for each in monitor["series"])
    }
    assert len(ranged) > len(CASES) / 2
