"""The race's harness and its check of the answers. Speed is not tested here."""

import copy

import pytest

from benchmarks import answers, broker, daemon, soak, traffic
from benchmarks.contestants import python_peer, run_peer, run_sketchd
from sketchd.config.loader import load
from sketchd.monitors.catalogue import MONITOR_TYPES

EVENTS = 60_000


def test_sketchd_and_a_peer_pass_the_check_of_the_race(kafka, tmp_path, monkeypatch):
    monkeypatch.setattr(broker, "CACHE", tmp_path)
    topic = broker.Topic(kafka.create_topic(partitions=3), EVENTS)
    kafka.produce(topic.name, traffic.values(EVENTS))

    _, ours = run_sketchd(kafka, topic)
    _, theirs = run_peer(python_peer("aiokafka_loop"), kafka, topic, warm_up=1)

    assert answers.mistakes(ours, EVENTS) == []
    assert answers.mistakes(theirs, EVENTS) == []


@pytest.mark.parametrize("key", ["events", "spam", "users", "clicks", "top"])
def test_the_check_of_the_race_finds_an_answer_that_is_off(key):
    answer = copy.deepcopy(answers.exact(EVENTS))
    assert answers.mistakes(answer, EVENTS) == []
    window = answer["windows"]["5m"]
    if key == "top":
        window["top"].popitem()
    elif key in ("users", "clicks"):
        window[key] *= 1.03
    else:
        answer[key] -= 1

    assert len(answers.mistakes(answer, EVENTS)) == 1


def test_the_soak_has_a_valid_monitor_of_every_type(tmp_path):
    (path := tmp_path / "sketchd.yaml").write_text(daemon.as_yaml(soak.settings()))
    kinds = {type(each) for each in load(path).monitors.values()}
    assert kinds == {each.SETTINGS for each in MONITOR_TYPES}
