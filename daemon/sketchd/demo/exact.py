"""The demo's answers worked out the plain way, by keeping every event of the last minute."""

import math
from collections import Counter
from collections.abc import Iterator
from typing import NamedTuple
from urllib.parse import urlsplit

from sketchd.demo.shop import SPAM_DOMAINS, Event
from sketchd.metrics.series import Sample
from sketchd.metrics.snapshot import Snapshot
from sketchd.settings import MINUTE

WINDOW = MINUTE
_LISTED, _RISERS = 3, 2
_STEPS = {"view": "viewed", "click": "clicked", "purchase": "bought"}


class Comparison(NamedTuple):
    question: str
    sample: Sample
    exact: float

    @property
    def holds(self) -> bool:
        lower, upper = self.sample.bounds or (self.sample.value, self.sample.value)
        return lower <= self.exact <= upper


class Exact:
    def __init__(self) -> None:
        self._events: list[Event] = []
        self._spam = 0

    def add(self, events: list[Event]) -> None:
        self._events += events
        self._spam += sum(each.get("email", "").endswith(SPAM_DOMAINS) for each in events)

    def forget(self, now: int) -> None:
        self._events = [event for event in self._events if event["ts"] > now - WINDOW]

    def compare(self, snapshot: Snapshot) -> Iterator[Comparison]:
        """The snapshot must have counted just the events that were added."""
        self.forget(snapshot.time)
        events = self._events

        def samples(monitor: str, family: str, window: str = "1m") -> list[Sample]:
            return [
                sample
                for sample in snapshot.samples()
                if (sample.labels.get("monitor"), sample.family.name) == (monitor, family)
                and sample.labels.get("window", window) == window
            ]

        for sample in samples("active_users", "sketchd_distinct"):
            yield Comparison("different users", sample, len({each["user_id"] for each in events}))
        visits = Counter(urlsplit(each["url"]).path for each in events)
        for sample in samples("top_pages", "sketchd_top")[:_LISTED]:
            page = sample.labels["item"]
            yield Comparison(f"visits to {page}", sample, visits[page])
        rises = Counter[str]()
        for each in events:
            is_recent = each["ts"] > snapshot.time - WINDOW // 2
            rises[urlsplit(each["url"]).path] += 1 if is_recent else -1
        for sample in samples("trending", "sketchd_top_rise", "30s")[:_RISERS]:
            if sample.bounds and sample.bounds[0] > 0:
                page = sample.labels["item"]
                yield Comparison(f"trending: {page}", sample, rises[page])
        reached = _funnel(events)
        for sample in samples("checkout", "sketchd_funnel"):
            if (step := sample.labels["step"]) in reached:
                yield Comparison(f"funnel: {step}", sample, reached[step])
        clicks = Counter(each["country"] for each in events if each["event"] == "click")
        for sample in samples("clicks", "sketchd_window_events"):
            if (country := sample.labels.get("country")) in ("US", "JP"):
                yield Comparison(f"clicks from {country}", sample, clicks[country])
        latencies = sorted(each["latency_ms"] for each in events)
        for sample in samples("latency", "sketchd_quantile") if latencies else ():
            share = float(sample.labels["q"])
            exact = latencies[max(math.ceil(share * len(latencies)) - 1, 0)]
            yield Comparison(f"latency p{100 * share:g}, ms", sample, exact)
        for sample in samples("spam", "sketchd_bloom_checks_total"):
            if sample.labels["result"] == "hit":
                yield Comparison("spam reviews so far", sample, self._spam)


def _funnel(events: list[Event]) -> dict[str, int]:
    """The users who reached each step. All of these events are within a minute of one another."""
    kinds, taken = [*_STEPS], Counter[str]()
    steps = [
        (each["ts"], kinds.index(each["event"]), each["user_id"])
        for each in events
        if each["event"] in _STEPS
    ]
    for _, step, user in sorted(steps):
        taken[user] += taken[user] == step
    return {
        name: sum(count > step for count in taken.values())
        for step, name in enumerate(_STEPS.values())
    }
