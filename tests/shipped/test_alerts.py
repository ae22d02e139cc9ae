"""Each alert, run by promtool over half an hour of series from two replicas."""

import re

import pytest
import yaml

from tests.support.deployment import ROOT
from tests.support.prometheus import promtool

RULES = ROOT / "deploy" / "prometheus" / "alerts.yml"
ALERTS = {rule["alert"]: rule for rule in yaml.safe_load(RULES.read_text())["groups"][0]["rules"]}

LAG = 'sketchd_consumer_lag_records{topic="t",partition="0"}'
RECORDS = 'sketchd_records_total{stream="s"}'
REJECTED = 'sketchd_records_rejected_total{stream="s",reason="%s"}'
LOST = 'sketchd_offsets_lost_total{topic="t"}'
SAVED = "sketchd_checkpoint_last_success_timestamp_seconds{}"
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
    firing = f'count(ALERTS{{alertname="{alert}",alertstate="firing"}}) or vector(0)'
    inputs = [
        {"series": name.replace("{", f'{{job="j",instance="{replica}",'), "values": values}
        for name, values in series.items()
        for replica in "ab"
    ]
    check = {"expr": firing, "eval_time": "30m", "exp_samples": [{"value": expected}]}
    return {"interval": "1m", "input_series": inputs, "promql_expr_test": [check]}


@pytest.mark.parametrize("alert", ALERTS)
def test_an_alert_fires_once_for_its_fault_and_is_otherwise_quiet(alert, tmp_path):
    firing, *quiet = CASES[alert]
    per_replica = "$labels.instance" in ALERTS[alert]["annotations"]["summary"]
    tests = [
        scenario(alert, firing, 1 + per_replica),
        *(scenario(alert, each, 0) for each in quiet),
    ]
    file = tmp_path / "test.yml"
    file.write_text(yaml.safe_dump({"rule_files": [str(RULES)], "tests": tests}))
    assert quiet and "SUCCESS" in promtool("test", "rules", file)


def test_the_rules_use_real_metrics_and_are_all_in_the_manual():
    used = set(re.findall(r"sketchd_\w+", RULES.read_text()))
    assert used <= set(re.findall(r"sketchd_\w+", (ROOT / "docs" / "metrics.md").read_text()))
    assert set(re.findall(r"`(Sketchd\w+)`", (ROOT / "docs" / "deploy.md").read_text())) == {
        *ALERTS
    }
