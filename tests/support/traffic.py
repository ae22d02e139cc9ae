"""Bounded, seeded shop traffic, and the exact answers for what has been sent."""

import json
import random
import threading
import time
from collections import Counter

COUNTRIES = ("DE", "FR", "JP", "NO", "US")
SPAM = ("spam0.example", "spam1.example")
CORE_MONITORS = """
  users: {type: distinct, field: user, by: [country], windows: [1h, all]}
  pages: {type: top, field: url, k: 5, error: 0.02, windows: [1h]}
  clicks: {type: count, where: {event: click}, by: [country], windows: [1h]}
  spam: {type: bloom, field: domain, keys: [spam0.example, spam1.example]}
"""


def shop(topic, monitors=CORE_MONITORS):
    return f"streams:\n  shop: {{topics: [{topic}], time: ts}}\nmonitors:{monitors}"


class _InBackground:
    """Within a ``with`` block, ``_run`` goes on in a thread until ``_done`` is set."""

    def __enter__(self):
        self._done, self._thread = threading.Event(), threading.Thread(target=self._run)
        self._thread.start()
        return self

    def __exit__(self, *_):
        self._done.set()
        self._thread.join()


class Traffic(_InBackground):
    """As a context manager it sends about ``rate`` records a second, up to ``limit``."""

    def __init__(self, kafka, topic, rate=2000, limit=400_000, seed=1):
        self.events = []
        self.malformed = 0
        self._kafka, self._topic, self._rate, self._limit = kafka, topic, rate, limit
        self._random = random.Random(seed)

    @property
    def sent(self):
        return len(self.events) + self.malformed

    def send(self, count):
        self._kafka.produce(self._topic, (self._record() for _ in range(count)))

    def _run(self):
        def paced():
            while self.sent < self._limit and not self._done.wait(0.05):
                yield from (self._record() for _ in range(self._rate // 20))

        self._kafka.produce(self._topic, paced())

    def _record(self):
        draw = self._random
        if draw.random() < 0.002:
            self.malformed += 1
            return b'{"ts": '
        event = {
            "ts": int(time.time() * 1000) - draw.randrange(90_000),
            "user": draw.randrange(50_000),
            "url": f"/p/{int(draw.paretovariate(0.6))}",
            "country": draw.choice(COUNTRIES),
            "event": draw.choice(("click", "view")),
            "domain": f"spam{draw.randrange(20)}.example",
        }
        self.events.append(event)
        return json.dumps(event).encode()

    def check(self, metrics):
        """Hold the core monitors against the exact answers."""
        events = self.events
        assert metrics.value("sketchd_records_total", stream="shop") == self.sent
        assert metrics.total("sketchd_records_rejected_total") == self.malformed

        clicks = Counter(event["country"] for event in events if event["event"] == "click")
        assert metrics.by("country", "sketchd_events_total", monitor="clicks") == clicks
        for country, exact in clicks.items():
            found = metrics.estimate("sketchd_window_events", monitor="clicks", country=country)
            assert found.lower <= exact <= found.upper

        hits = sum(event["domain"] in SPAM for event in events)
        checks = metrics.by("result", "sketchd_bloom_checks_total", monitor="spam")
        assert checks == {"hit": hits, "miss": len(events) - hits}

        urls = Counter(event["url"] for event in events)
        listed = metrics.by("item", "sketchd_top", monitor="pages")
        assert len(listed) == 5
        assert urls.most_common(1)[0][0] in listed
        for url in listed:
            found = metrics.estimate("sketchd_top", monitor="pages", item=url)
            assert found.lower <= urls[url] <= found.upper <= found.lower + 0.02 * len(events)

        for country in COUNTRIES:
            exact = len({event["user"] for event in events if event["country"] == country})
            found = metrics.value(
                "sketchd_distinct", monitor="users", window="all", country=country
            )
            assert abs(found - exact) <= 0.04 * exact


class CounterWatch(_InBackground):
    """Scrapes all the time, and notes every counter that is lower than when it was last seen."""

    def __init__(self, daemon, pause=0.03):
        self.highest, self.drops, self.scrapes = {}, [], 0
        self._daemon, self._pause = daemon, pause

    def _run(self):
        while not self._done.wait(self._pause):
            counters = self._daemon.metrics().counters()
            self.scrapes += bool(counters)
            for key, value in counters.items():
                if value < self.highest.get(key, 0):
                    self.drops.append((key, self.highest[key], value))
            self.highest |= counters
