"""Forty days of events outlive their topic, in one process and in replicas."""

import json
import random
from collections import defaultdict
from datetime import datetime, time, timedelta
from urllib.parse import urlencode
from zoneinfo import ZoneInfo

import pytest

from sketchd.settings import DAY, HOUR
from tests.support.daemon import Daemon, sketchd
from tests.support.replicas import Fleet, drop_records

ZONE = ZoneInfo("Europe/Paris")
MONITORS = """
timezone: Europe/Paris
streams:
  shop: {{topics: [{topic}], time: ts}}
monitors:
  users: {{type: distinct, field: user, by: [country, app], history: 60d}}
  events: {{type: count, by: [country], history: 60d}}
  pages: {{type: top, field: page, k: 5, history: 60d}}
  fresh: {{type: first_seen, field: user}}
"""
EVENTS, SPACING = 120_000, 40 * DAY // 120_000
UNLISTED = "/40"
BACKFILL = {"start_from": "window"}


class History:
    """The same events at the same local times, whenever the test runs."""

    def __init__(self, kafka):
        self.today = datetime.now(ZONE).date()
        self.topic = kafka.create_topic(partitions=6, config={"retention.ms": "-1"})
        self.yaml = MONITORS.format(topic=self.topic)
        rng, end = random.Random(0), self.instant(0)
        self.events = [
            {
                "ts": end - (EVENTS - number) * SPACING,
                "user": rng.randrange(number // 4, number // 4 + 20_000),
                "country": rng.choice(["DE", "DE", "FR", "NO"]),
                "app": rng.choice(["web", "ios"]),
                "page": f"/{int(rng.paretovariate(0.5))}",
            }
            for number in range(EVENTS)
        ]
        stamped = ({"value": json.dumps(each), "timestamp": each["ts"]} for each in self.events)
        kafka.produce(self.topic, stamped)

    def local(self, days_ago, hour=0):
        return datetime.combine(self.today - timedelta(days_ago), time(hour)).isoformat()

    def instant(self, days_ago):
        midnight = datetime.fromisoformat(self.local(days_ago))
        return int(midnight.replace(tzinfo=ZONE).timestamp()) * 1000

    def questions(self):
        ranges = [
            {"from": self.local(40), "to": self.local(0)},
            {"from": self.local(35), "to": self.local(34)},
            {"from": self.local(20), "to": self.local(9)},
            {"from": self.local(3, 12), "to": self.local(3, 18)},
            {"from": self.local(28), "to": self.local(0), "step": "1d"},
        ]
        for each in ranges:
            yield from (("users", each | by) for by in ({}, {"by": "country"}, {"by": ""}))
            yield "events", each
            yield "pages", each | {"item": UNLISTED}

    def exact(self, monitor, stretch, labels):
        """By the values of the labels."""
        first, found = self.events[0]["ts"], defaultdict(list)
        start, end = (max(-((first - stretch[key]) // SPACING), 0) for key in ("from", "to"))
        for event in self.events[start:end]:
            found[tuple(event[name] for name in labels)].append(event)
        measure = {
            "users": lambda events: len({each["user"] for each in events}),
            "events": len,
            "pages": lambda events: sum(each["page"] == UNLISTED for each in events),
        }[monitor]
        return {group: measure(events) for group, events in found.items()}

    def check(self, daemon):
        """Returns the answers, less what depends on the moment."""
        for monitor, question in [*self.questions()][2:5]:  # until it has seen that no more waits
            daemon.wait_until(lambda m=monitor, q=question: ask(daemon, m, q)["coverage"] == 1)
        answers, held = [], []
        for monitor, question in self.questions():
            answer = ask(daemon, monitor, question)
            assert len(answer.get("steps", ())) == 28 * ("step" in question)
            for stretch in (answer, *answer.get("steps", ())):
                assert stretch["coverage"] == 1
                labels = sorted(stretch["series"][0]["labels"].keys() - {"monitor", "item"})
                exact = self.exact(monitor, stretch, labels)
                assert len(stretch["series"]) == len(exact)
                for series in stretch["series"]:
                    truth = exact[tuple(map(series["labels"].get, labels))]
                    held.append(series["lower"] <= truth <= series["upper"])
                    assert held[-1] or monitor == "users", (monitor, question, series, truth)
                    widest = {"users": 0.05, "events": 0}.get(monitor)
                    assert widest is None or series["upper"] - series["lower"] <= widest * truth
                answers += stretch["series"] if monitor != "pages" else []
        assert len(held) > 400
        assert held.count(False) <= 0.02 * len(held)  # each bound of `distinct` holds at 99%
        return answers


def ask(daemon, monitor, question):
    status, body = daemon.get(f"/api/v1/monitors/{monitor}?{urlencode(question)}")
    assert status == 200, body
    return json.loads(body)


@pytest.fixture
def history(kafka):
    return History(kafka)


def test_forty_days_outlive_a_restart_and_their_topic(kafka, history, tmp_path):
    with Daemon(tmp_path, kafka, history.yaml, BACKFILL) as daemon:
        daemon.wait_for_records(EVENTS)
        daemon.stop()
        drop_records(kafka, history.topic)
        daemon.start().wait_for_records(EVENTS)
        history.check(daemon)

        listed = ask(daemon, "pages", {"from": history.local(40)})["series"]
        items = {each["labels"]["item"] for each in listed if each["name"] == "sketchd_top"}
        assert (len(items), UNLISTED in items) == (5, False)
        assert ask(daemon, "users", {"from": "-120d"})["coverage"] == pytest.approx(0.5, abs=0.02)
        options = "--from", history.local(3, 12), "--to", history.local(3, 18), "--output", "csv"
        rows = sketchd("query", "events", "--by=", "--url", daemon.url, *options).stdout.split()
        assert rows[1].split(",")[-4:-1] == [str(6 * HOUR // SPACING)] * 3


def test_three_replicas_answer_as_one_process_does(kafka, history, tmp_path):
    with Daemon(tmp_path / "alone", kafka, history.yaml, BACKFILL) as alone:
        alone.wait_for_records(EVENTS)
        expected = history.check(alone)
    with Fleet(tmp_path, kafka, history.yaml, shards=3, kafka_keys=BACKFILL) as fleet:
        replicas = [fleet.add() for _ in range(3)]
        fleet.settle(*replicas)
        for each in replicas:
            each.wait_for_records(EVENTS)
            assert history.check(each) == expected
            for user, seen in ((history.events[-1]["user"], True), ("nobody", False)):
                assert ask(each, "fresh", {"item": user})["seen"] is seen
