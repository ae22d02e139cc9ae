import json
import math

import numpy as np
import pytest

from sketchd.metrics import health
from sketchd.metrics.exposition import render
from sketchd.metrics.snapshot import MonitorReport, Snapshot
from sketchd.monitors.types.top import TOP
from sketchd.serve.api import as_json
from streamsketch import Estimate
from tests.support.daemon import Metrics
from tests.support.offline import Run
from tests.support.prometheus import check_metrics


def snapshot_of(*samples, details=()):
    return Snapshot(
        1, [MonitorReport("pages", "top", "", ["shop"], "", True, samples, details)], []
    )


def test_any_label_text_leaves_the_scrape_valid_and_comes_back_unchanged():
    items = ['say "hi"', "back\\", "\\n", "a\nb", "\r\t\x00\x1b", "},x=", "# EOF", "日本語", ""]
    items += ['"' * size for size in (120, 126, 127, 128, 5000)] + ["%s", "é\\" * 700]
    snapshot = snapshot_of(*(TOP.sample(at, item=item) for at, item in enumerate(items)))
    text = render(snapshot, process=True).decode()
    check_metrics(text)
    assert Metrics(text).by("item", "sketchd_top") == {item: at for at, item in enumerate(items)}
    assert Metrics(text).value("process_resident_memory_bytes") > 0


def test_a_lone_surrogate_is_spelt_out():
    text = render(snapshot_of(TOP.sample(1, item="a\ud800"))).decode()
    check_metrics(text)
    assert Metrics(text).by("item", "sketchd_top") == {"a\\ud800": 1}


def test_a_family_is_written_once_and_has_twins_only_where_bounds_are_on():
    run = Run("""
        monitors:
          with: {type: distinct, field: user}
          between: {type: count}
          without: {type: distinct, field: user, bounds: false}
    """).feed([{"user": 1}, {"user": 2}])
    text = render(run.snapshot()).decode()
    check_metrics(text)
    assert text.count("# TYPE sketchd_distinct gauge") == 1
    assert Metrics(text).by("monitor", "sketchd_distinct") == {"with": 2, "without": 2}
    assert Metrics(text).by("monitor", "sketchd_distinct_upper").keys() == {"with"}
    assert "sketchd_events_total_lower" not in text


@pytest.mark.parametrize(
    ("value", "written"),
    [(3, "3"), (np.float64(0.1), "0.1"), (2**53, "9007199254740992"), (-math.inf, "-Inf")],
)
def test_numbers_keep_every_digit(value, written):
    text = render(Snapshot(1, [], [health.KAFKA_UP.sample(value)])).decode()
    assert text.endswith(f"\nsketchd_kafka_up {written}\n")


def test_the_api_has_null_for_what_json_cannot_hold():
    sample = TOP.sample(Estimate(np.float64(2), 1.5, math.inf), item="a")
    data = as_json(snapshot_of(sample, details=[{"radii": (math.nan, np.int64(4))}]))
    (monitor,) = json.loads(json.dumps(data, allow_nan=False))["monitors"]
    assert monitor["series"] == [
        {"name": "sketchd_top", "labels": {"item": "a"}, "value": 2, "lower": 1.5, "upper": None}
    ]
    assert monitor["details"] == [{"radii": [None, 4]}]
