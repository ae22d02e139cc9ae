"""Words from other tools, and numbers as people write them."""

from pathlib import Path

import pytest
from structlog.testing import capture_logs

from sketchd.config.loader import ConfigError, parse


def messages(monitor, rest=""):
    text = f"streams: {{shop: {{}}}}\nmonitors: {{m: {{{monitor}}}}}\n{rest}"
    with pytest.raises(ConfigError) as caught:
        parse(text.encode(), Path("a.yaml"))
    return [problem.message for problem in caught.value.problems]


@pytest.mark.parametrize(
    ("monitor", "meant"),
    [
        ("type: count, group_by: [country]", "by"),
        ("type: count, groupBy: country", "by"),
        ("type: count, filter: {event: click}", "where"),
        ("type: top, field: url, limit: 5", "k"),
        ("type: sample, keep: [url], limit: 5", "size"),
        ("type: distinct, field: user, limit: 5", "max_groups"),
        ("type: distinct, column: user", "field"),
        ("type: quantiles, field: ms, percentiles: [0.5]", "quantiles"),
        ("type: bloom, field: ip, keys: [a], error: 0.01", "false_positive_rate"),
    ],
)
def test_another_tools_key_is_answered_with_ours_and_nothing_else(monitor, meant):
    assert messages(monitor) == [f"unknown key: did you mean {meant}?"]


def test_kafkas_own_keys_are_answered_with_ours():
    assert messages("type: count", "kafka: {brokers: a, auto.offset.reset: latest}") == [
        "unknown key: did you mean bootstrap_servers?",
        "unknown key: did you mean start_from?",
    ]


@pytest.mark.parametrize(
    ("kind", "fix"),
    [
        ("hyperloglog", "type: distinct, with algorithm: hyperloglog"),
        ("HLL", "type: distinct"),
        ("count_distinct", "type: distinct"),
        ("sum", "type: count, with weight: FIELD"),
        ("top-k", "type: top"),
        ("avg", "type: stats"),
        ("p99", "type: quantiles"),
    ],
)
def test_another_tools_type_is_answered_with_what_to_write(kind, fix):
    assert messages(f"type: {kind}, field: x") == [f"unknown type: write {fix}"]


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ("type: distinct, error: 2%", "write 2% as 0.02"),
        ("type: distinct, error: ±0.5 %", "write ±0.5 % as 0.005"),
        ("type: distinct, error: '0,025'", "write 0,025 as 0.025"),
        ("type: distinct, error: 2", "must be less than 1: for 2%, write 0.02"),
        ("type: distinct, confidence: 99.9", "must be at most 0.999999: for 99.9%, write 0.999"),
        ("type: distinct, max_groups: 10k", "write 10k as 10000"),
        ("type: distinct, max_groups: '1,000'", "write 1,000 as 1000"),
        ("type: quantiles, quantiles: [p99]", "write p99 as 0.99"),
    ],
)
def test_a_number_in_prose_is_answered_with_the_number(keys, message):
    assert messages(f"field: x, {keys}") == [message]


def test_a_variables_value_is_not_given_away_by_a_hint(monkeypatch):
    monkeypatch.setenv("ERROR", "37%")
    assert messages("type: distinct, field: x, error: '${ERROR}'") == [
        "expected a number, but found text"
    ]


def test_a_pasted_no_break_space_is_pointed_out_where_it_would_match_nothing():
    text = """streams: {shop: {}}
monitors:
  m:
    type: count
    description: In New\u00a0York
    where: {city: [Paris, New\u00a0York]}
"""
    with capture_logs() as logs:
        parse(text.encode(), Path("a.yaml"))
    assert [each["lines"] for each in logs] == [[6]]
