"""Answers that follow from every value's count."""

import math
from collections import Counter
from collections.abc import Iterator
from fractions import Fraction
from itertools import compress
from typing import Any

import numpy as np

from sketchd.audit.answers.base import Answer, Exact, Question
from sketchd.audit.tally import stretches
from sketchd.metrics.series import Sample
from sketchd.monitors.feed import Feed
from sketchd.monitors.types import bloom, first_seen, moment, reconcile, sequence
from streamsketch import Items

_SIGN = np.uint64(1 << 63)
_DOUBLED_LISTED = 10


class Counted(Answer):
    """An answer that needs every value's count, on each side."""

    def __init__(self, question: Question) -> None:
        super().__init__(question)
        self.tallies = [question.spill.tally() for _ in question.monitor.inputs]

    def add(self, feed: Feed) -> None:
        self.tallies[feed.context.side].add(feed.values[0])

    def counts(self) -> Iterator[Counter[bytes]]:
        return (counts for (counts,) in stretches(self.tallies[0]))

    def moment(self, order: int) -> int:
        return sum(count**order for counts in self.counts() for count in counts.values())


class Distinct(Counted):
    def exact(self, sample: Sample) -> Exact:
        return Exact(sum(map(len, self.counts())))


class Moment(Counted):
    def exact(self, sample: Sample) -> Exact:
        if sample.family == moment.MOMENT:
            return Exact(self.moment(int(sample.labels["order"])))
        return Exact(self.moment(2) / max(self.moment(1) ** 2, 1))


class FirstSeen(Counted):
    def exact(self, sample: Sample) -> Exact | None:
        if sample.labels.keys() != {*first_seen.FIRST_SEEN.labels}:
            return None  # which group saw a value first depends on the order of reading
        new = self.moment(0)
        return Exact(new if sample.labels["result"] == "new" else self.moment(1) - new)


class Overlap(Counted):
    def exact(self, sample: Sample) -> Exact | None:
        both = either = 0
        for first, second in stretches(*self.tallies):
            both += len(first.keys() & second.keys())
            either += len(first.keys() | second.keys())
        return Exact(both / either) if either else None


class Reconcile(Counted):
    """Over all that was read, whereas the monitor speaks of the periods in its history."""

    def exact(self, sample: Sample) -> Exact | None:
        lacking = surplus = 0
        for first, second in stretches(*self.tallies):
            lacking += (first - second).total()
            surplus += (second - first).total()
        if sample.family == reconcile.EQUAL:
            return Exact(int(lacking == surplus == 0), note=f"{lacking} lacking, {surplus} surplus")
        return Exact(lacking - surplus) if sample.family == reconcile.DIFFERENCE else None


class Bloom(Counted):
    def add(self, feed: Feed) -> None:
        self.tallies[0].add(feed.values[1])

    def exact(self, sample: Sample) -> Exact | None:
        if sample.family != bloom.CHECKS:
            return None
        hits, total = self._hits_and_total()
        if sample.labels["result"] == "hit":
            return Exact(hits, (0, sample.value))
        return Exact(total - hits, (sample.value, total))

    def _hits_and_total(self) -> tuple[int, int]:
        monitor, hits, total = self.question.monitor, 0, 0
        if getattr(monitor.settings, "match", "exact") != "exact":
            for (counts,) in stretches(self.tallies[0]):
                hits += sum(compress(counts.values(), monitor.exactly(Items(counts))))
                total += counts.total()
            return hits, total
        listed = self.question.spill.shared(monitor.name, monitor.keys)
        for counts, keys in stretches(self.tallies[0], listed):
            hits += sum(counts[key] for key in counts.keys() & keys.keys())
            total += counts.total()
        return hits, total


class Quantiles(Counted):
    """Numbers are tallied as bytes that sort as they do."""

    def add(self, feed: Feed) -> None:
        bits = feed.values[0].view(np.uint64)
        self.tallies[0].add(_big_endian(np.where(bits & _SIGN, ~bits, bits | _SIGN)))

    def exact(self, sample: Sample) -> Exact | None:
        left = max(math.ceil(Fraction(sample.labels["q"]) * self.moment(1)), 1)
        for counts in self.counts():
            for key in sorted(counts):
                if (left := left - counts[key]) <= 0:
                    bits = np.uint64(int.from_bytes(key))
                    return Exact(float((bits ^ _SIGN if bits & _SIGN else ~bits).view(np.float64)))
        return None


class Ids(Counted):
    def add(self, feed: Feed) -> None:
        self.tallies[0].add(_big_endian(feed.values[0].view(np.uint64) ^ _SIGN))

    def exact(self, sample: Sample) -> Exact:
        ends: list[int] = []
        doubled: list[int] = []
        distinct = 0
        for counts in filter(None, self.counts()):
            ends = [ends[0] if ends else _signed(min(counts)), _signed(max(counts))]
            doubled += sorted(_signed(key) for key, count in counts.items() if count > 1)
            del doubled[_DOUBLED_LISTED:]
            distinct += len(counts)
        missing = ends[1] - ends[0] + 1 - distinct if ends else 0
        # A sliding window's verdict takes in its edge pane, and in_flight excuses some gaps.
        whole = sample.labels["window"] == "all" and not self.question.monitor.settings.in_flight
        if sample.family == sequence.MISSING:
            return Exact(missing, (sample.value, math.inf) if whole else None)
        note = f"doubled: {', '.join(map(str, doubled))}" if doubled else ""
        bounds = (sample.value, sample.value) if whole else None
        return Exact(int(not missing and not doubled), bounds, note)


def _big_endian(words: Any) -> list[bytes]:
    return words.astype(">u8").view("V8").tolist()  # type: ignore[no-any-return]


def _signed(key: bytes) -> int:
    return int.from_bytes(key) - 2**63
