"""Each alert, run by promtool over half an hour of series from two replicas."""

import re
from collections import defaultdict

import pytest
import yaml

from sketchd.metrics.exposition import render
from sketchd.settings import MINUTE
from tests.support.daemon import Metrics
from tests.support.deployment import ROOT
from tests.support.offline import Run
from tests.support.prometheus import promtool

RULES = ROOT / "deploy" / "prometheus" / "alerts.yml"
ALERTS = {rule["alert"]: rule for rule in yaml.safe_load(RULES.read_text())["groups"][0]["rules"]}

LAG = 'sketchd_consumer_lag_records{topic="t",partition="0"}'
RECORDS = 'sketchd_records_total{stream="s"}'
REJECTED = 'sketchd_records_rejected_total{stream="s",reason="%s"}'
LOST = 'sketchd_offsets_lost_total{topic="t"}'
SAVED = "sketchd_checkpoint_last_success_timestamp_seconds{}"
SKIPPED = 'sketchd_records_skipped_total{monitor="m",reason="missing_field"}'
COVERAGE = 'sketchd_window_coverage_ratio{monitor="m",window="5m"}'
USERS = 'sketchd_distinct{monitor="m",window="5m"}'
SOME_SKIPPED = {SKIPPED: "0+100x30", RECORDS: "0+1000x30", COVERAGE: "1x30"}
BLIP = "1x27 0x2"


def gauge(series, firing, *quiet):
    return {series: firing}, *({series: each} for each in quiet)


# For each alert, series that fire it, and then sets that must not. A value comes each minute.
CASES = {
    "SketchdDown": (
        {"up{}": "1x9 0x20", "sketchd_kafka_up{}": "1x9"},
        {"up{}": "1x30", "sketchd_kafka_up{}": "1x30"},
        {"up{}": "0x30"},
    ),
    "SketchdAbsent": (
        {"up{}": "1x9 stale", "sketchd_kafka_up{}": "1x9 stale"},
        {"up{}": "1x9 0x20", "sketchd_kafka_up{}": "1x9 stale"},
        {"up{}": "1x9 stale"},
    ),
    "SketchdSkippingEverything": (
        {SKIPPED: "0+1000x30", RECORDS: "0+1000x30"},
        {SKIPPED: "0+100x30", RECORDS: "0+1000x30"},
        {SKIPPED: "7x30", RECORDS: "7x30", COVERAGE: "1x30", USERS: "0x30"},
        SOME_SKIPPED | {USERS: "40x30"},
        SOME_SKIPPED | {'sketchd_monitor_info{monitor="m",kind="sample"}': "1x30"},
    ),
    "SketchdCoverageLow": gauge(COVERAGE, "1x9 0.6x20", "1x30", "0+0.001x30", BLIP),
    "SketchdListShrank": gauge('sketchd_bloom_keys{monitor="m"}', "900x9 0x20", "900-5x30"),
    "SketchdKafkaUnreachable": gauge("sketchd_kafka_up{}", "1x9 0x20", "1x30", BLIP),
    "SketchdLagging": (
        {LAG: "50000x30", RECORDS: "0+30000x30"},
        {LAG: "50000x30", RECORDS: "0+60000x30"},
        {LAG: "600x30", RECORDS: "0x30"},
    ),
    "SketchdCheckpointStale": gauge(SAVED, "0+60x5 300x24", "0+60x30"),
    "SketchdReloadFailed": gauge("sketchd_config_last_reload_successful{}", "1x9 0x20", BLIP),
    "SketchdRejectingRecords": (
        {REJECTED % "malformed": "0+15x30", RECORDS: "0+1000x30"},
        {REJECTED % "malformed": "0+7x30", RECORDS: "0+1000x30"},
        {REJECTED % "tombstone": "0+500x30", RECORDS: "0+1000x30"},
    ),
    "SketchdOffsetsLost": gauge(LOST, "0x9 _x10 40x10", "40x30"),
    "SketchdOffsetsTruncated": gauge(LOST.replace("lost", "truncated"), "0x19 40x10", "40x30"),
    "SketchdGroupOverflow": gauge('sketchd_groups_overflowing{monitor="m"}', "1x30", "0x24 1x5"),
    "SketchdBloomSaturated": gauge('sketchd_bloom_fill_ratio{monitor="m"}', "0.9x30", "0.5x30"),
    "SketchdShardStale": (
        {'sketchd_view_shards{state="stale"}': "1x30"},
        {'sketchd_view_shards{state="stale"}': "0x27 1x2"},
        {'sketchd_view_shards{state="current"}': "4x30"},
    ),
    "SketchdReconcileMismatch": gauge('sketchd_reconcile_equal{monitor="m"}', "1x9 0x20", "1x30"),
    "SketchdReconcileStalled": gauge(
        'sketchd_reconcile_pending_seconds{monitor="m"}', "0+60x30", "500x30"
    ),
}


def scenario(alert, series, expected):
    # An alert that had lost its namespace would not be routed, and so is not counted as fired.
    routed = ',namespace="n"' if expected else ""
    firing = f'count(ALERTS{{alertname="{alert}",alertstate="firing"{routed}}}) or vector(0)'
    inputs = [
        {
            "series": name.replace("{", f'{{namespace="n",job="j",instance="{replica}",'),
            "values": values,
        }
        for name, values in series.items()
        for replica in "ab"
    ]
    check = {"expr": firing, "eval_time": "30m", "exp_samples": [{"value": expected}]}
    return {"interval": "1m", "input_series": inputs, "promql_expr_test": [check]}


def passes(tests, directory):
    file = directory / "test.yml"
    file.write_text(yaml.safe_dump({"rule_files": [str(RULES)], "tests": tests}))
    return "SUCCESS" in promtool("test", "rules", file)


@pytest.mark.parametrize("alert", ALERTS)
def test_an_alert_fires_once_for_its_fault_and_is_otherwise_quiet(alert, tmp_path):
    firing, *quiet = CASES[alert]
    per_replica = "$labels.instance" in ALERTS[alert]["annotations"]["summary"]
    tests = [
        scenario(alert, firing, 1 + per_replica),
        *(scenario(alert, each, 0) for each in quiet),
    ]
    assert quiet and passes(tests, tmp_path)


@pytest.mark.parametrize("values", [{USERS: "40x4 0x25"}, {}], ids=["zero", "absent"])
def test_a_monitor_that_skips_all_that_its_where_takes_is_noticed(values, tmp_path):
    assert passes([scenario("SketchdSkippingEverything", SOME_SKIPPED | values, 1)], tmp_path)


def test_filtered_records_do_not_hide_that_the_rest_are_rejected(tmp_path):
    filtered = {'sketchd_records_filtered_total{stream="s"}': "0+995x30", RECORDS: "0+1000x30"}
    series = filtered | {REJECTED % "malformed": "0+5x30"}
    assert passes([scenario("SketchdRejectingRecords", series, 1)], tmp_path)


HEARTBEATS = """
    streams:
      shop: {time: ts, %s}
    monitors:
      users: {type: distinct, field: user}
      refunds: {type: stats, field: refund, where: {event: {ne: view}}}
"""


@pytest.mark.parametrize(
    ("where", "firing"),
    [
        ("where: {event: {ne: heartbeat}}", set()),
        ("", {"SketchdRejectingRecords", "SketchdSkippingEverything"}),
    ],
)
def test_heartbeats_that_a_streams_where_drops_keep_no_alert_firing(where, firing, tmp_path):
    """The series are what sketchd serves of a few views, among heartbeats with a time or none."""
    run, scrapes = Run(HEARTBEATS % where), []
    heartbeats = [{"event": "heartbeat"}, b'{"event": "heartbeat"}'] * 200
    for _ in range(31):
        run.wait(MINUTE).feed([{"event": "view", "user": 1}, *heartbeats])
        scrapes.append(Metrics(render(run.snapshot()).decode()).samples)
    series = defaultdict(lambda: ["_"] * len(scrapes))
    for minute, samples in enumerate(scrapes):
        for name, labels, value, *_ in samples:
            matchers = ",".join(f'{label}="{each}"' for label, each in labels.items())
            series[f"{name}{{{matchers}}}"][minute] = str(value)
    scraped = {"up{}": "1x30"} | {name: " ".join(values) for name, values in series.items()}
    assert passes([scenario(alert, scraped, int(alert in firing)) for alert in ALERTS], tmp_path)


def test_raising_max_groups_ends_the_overflow_and_keeps_the_state_as_the_alert_says():
    text = "monitors: {users: {type: distinct, field: user, by: [site], max_groups: %d}}"
    run = Run(text % 2).feed({"site": n % 5, "user": n} for n in range(50))
    assert run.value("sketchd_groups_overflowing") == 1
    run.edit(text % 9)
    assert sum(each.value for each in run.samples("sketchd_distinct")) == 50
    run.wait(10 * MINUTE).feed({"site": n % 5, "user": n} for n in range(50))
    assert run.value("sketchd_groups_overflowing") == 0


def test_the_rules_use_real_metrics_and_are_all_in_the_manual():
    used = set(re.findall(r"sketchd_\w+", RULES.read_text()))
    assert used <= set(re.findall(r"sketchd_\w+", (ROOT / "docs" / "metrics.md").read_text()))
    assert set(re.findall(r"`(Sketchd\w+)`", (ROOT / "docs" / "deploy.md").read_text())) == {
        *ALERTS
    }
