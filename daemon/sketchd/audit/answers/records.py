"""Answers about whole records: those that were passed on, and those that were sampled."""

import json
from collections import Counter
from collections.abc import Iterator

import numpy as np

from sketchd.arrays import Ints
from sketchd.audit.answers.base import Answer, Exact, Question
from sketchd.metrics.series import Family, Sample
from sketchd.monitors.feed import Feed
from sketchd.monitors.offsets import FOREVER
from sketchd.monitors.windows import Span

# Like counters, these are promised only while every group has had a slot.
_GENUINE = Family("sample_genuine", "Sampled records of the window.", kind="counter")
_SIZE = Family("sample_size", "Records in the sample.", kind="counter")


class Forwarded(Answer):
    _records = 0

    @staticmethod
    def prepare(feed: Feed, later: Ints) -> Feed:
        return feed.take(np.unique(feed.records.origins[feed.rows], return_index=True)[1])

    def add(self, feed: Feed) -> None:
        self._records += len(feed)

    def exact(self, sample: Sample) -> Exact:
        return Exact(self._records, (sample.value, sample.value))


class Sampled(Answer):
    """One sample cannot show that it is fair, but it can be the right size and of real records."""

    def __init__(self, question: Question) -> None:
        super().__init__(question)
        self._shown = question.details["records"]
        self._unmet = Counter(map(json.dumps, self._shown))
        self._inside = self._ahead = 0

    @property
    def reads(self) -> Span:
        return Span(self.question.span.start, FOREVER)

    def add(self, feed: Feed) -> None:
        inside = feed.times < self.question.span.end
        self._inside += int(inside.sum())
        self._ahead += int((~inside).sum())
        likely = inside & np.isin(feed.times, [each["time"] for each in self._shown])
        if self._unmet and likely.any():
            met = self.question.monitor.as_shown(feed, np.flatnonzero(likely))
            self._unmet -= Counter(map(json.dumps, met))

    def findings(self) -> Iterator[tuple[Sample, Exact]]:
        monitor, details, shown = self.question.monitor, self.question.details, len(self._shown)
        labels = {"monitor": monitor.name, "window": details["window"], **details["group"]}
        yield Sample(_GENUINE, labels, shown), Exact(shown - self._unmet.total(), (shown, shown))
        # A record from after the window can take the place of one that is in it.
        size = min(self._inside, monitor.settings.size)
        exact = Exact(size, (shown, shown + self._ahead), f"of {self._inside:,} records")
        yield Sample(_SIZE, labels, shown), exact
