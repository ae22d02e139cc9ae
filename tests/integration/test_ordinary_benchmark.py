"""The ordinary configuration's contestants, and the check of their answers. Speed is not tested."""

import copy

import pytest

from benchmarks import broker
from benchmarks.daemon import OURS
from benchmarks.ordinary import backlog, check, replay
from benchmarks.peers.ordinary_loop import RANK_ERROR

EVENTS = backlog.past_events(40_000, hours=1)
BUSIEST_ROUTE = "/api/v1/resource0"


@pytest.fixture(scope="module")
def file(tmp_path_factory):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(broker, "CACHE", tmp_path_factory.mktemp("cache"))
        yield replay.file_of(EVENTS, hours=1)


@pytest.fixture(scope="module")
def replayed(file):
    return replay.run_sketchd(OURS, file, len(EVENTS))[1]


@pytest.mark.parametrize("parser", replay.CLICKHOUSE_PARSERS)
def test_clickhouse_passes_the_check(file, parser):
    assert check.mistakes(replay.run_clickhouse(parser, file, len(EVENTS))[1], EVENTS) == []


def test_sketchd_and_the_loop_pass_the_check_when_they_drain_together(kafka, file):
    topic = broker.Topic(kafka.create_topic(partitions=3), len(EVENTS))
    kafka.produce(topic.name, EVENTS.values())
    results = backlog.drain(kafka, topic, [OURS])
    assert check.mistakes(results[OURS.title][1], EVENTS) == []
    assert check.mistakes(results[backlog.LOOP][1], EVENTS, rank_error=RANK_ERROR) == []


@pytest.mark.parametrize(
    ("keys", "factor"),
    [
        (["events"], 0.9999),
        (["blocked"], 0.95),
        (["users", "24h", "AR"], 1.06),
        (["users", "5m", "AR"], 0.8),
        (["pages", "1h", "/articles/0"], 1.03),
        (["requests", "1h", f"{BUSIEST_ROUTE} 200"], 1.02),
        (["requests", "1m", f"{BUSIEST_ROUTE} 200"], 1.3),
        (["latency", "1h", BUSIEST_ROUTE, 0], 1.15),
        (["latency", "1h", BUSIEST_ROUTE, 2], 0.9),
    ],
)
def test_the_check_finds_a_value_that_is_off(replayed, keys, factor):
    holder = answer = copy.deepcopy(replayed)
    assert check.mistakes(answer, EVENTS) == []
    for key in keys[:-1]:
        holder = holder[key]
    holder[keys[-1]] *= factor
    assert len(check.mistakes(answer, EVENTS)) == 1
