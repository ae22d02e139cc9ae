"""Every item of a ranking, counted: those that were listed, and the greatest of the others."""

import math
import struct
from collections.abc import Iterator
from itertools import groupby
from operator import itemgetter

import numpy as np

from sketchd.audit.answers.base import Answer, Exact, Question, keyed, pairs
from sketchd.metrics.series import Sample
from sketchd.monitors.feed import Feed
from sketchd.monitors.windows import Span
from sketchd.records._codebook import Codebook
from streamsketch import Items, MisraGries

_AMOUNT = struct.Struct("d")
_LONGEST = 256
_SURELY_SHOWN = 128
"""Bytes that a long item's name keeps of its beginning."""


class Top(Answer):
    def __init__(self, question: Question) -> None:
        super().__init__(question)
        self._settings = question.monitor.settings
        self._tally = question.spill.tally()

    @property
    def reads(self) -> Span:
        start, end = self.question.span
        return Span(start - (self._settings.rising_over or 0), end)

    def add(self, feed: Feed) -> None:
        items = feed.values[0]
        if self._settings.distinct:
            self._tally.add(map(keyed, items, feed.values[1]))
            return
        amounts = feed.values[1] if self._settings.weight else np.ones(len(feed))
        if baseline := self._settings.rising_over:
            start, end = self.question.span
            amounts = amounts * np.where(feed.times < start, (start - end) / baseline, 1)
        firsts, codes = Codebook().encode(items)
        sums = map(_AMOUNT.pack, np.bincount(codes, amounts).tolist())
        self._tally.add(map(keyed, items[firsts], sums))

    def _totals(self) -> Iterator[tuple[bytes, float]]:
        for item, entries in groupby(pairs(self._tally), itemgetter(0)):
            if self._settings.distinct:
                yield item, sum(1 for _ in entries)
            else:
                yield item, math.fsum(_AMOUNT.unpack(rest)[0] * count for _, rest, count in entries)

    def findings(self) -> Iterator[tuple[Sample, Exact]]:
        samples, floor = self.question.samples, 0.0
        listed = {each.labels["item"].encode(): 0.0 for each in samples if "item" in each.labels}
        beginnings = {name[:_SURELY_SHOWN] for name in listed}
        for item, total in self._totals():
            if item[:_SURELY_SHOWN] in beginnings and (name := _as_listed(item)) in listed:
                listed[name] = total
            else:
                floor = max(floor, total)
        for sample in samples:
            if "item" in sample.labels:
                yield sample, Exact(listed[sample.labels["item"].encode()])
            else:  # as bounds of its own, the floor is judged at the monitor's confidence
                bounded = Sample(sample.family, sample.labels, sample.value, (0, sample.value))
                yield bounded, Exact(floor, note="the greatest unlisted")


def _as_listed(item: bytes) -> bytes:
    if len(item) <= _LONGEST:
        return item
    sketch = MisraGries(1)
    sketch.update(Items([item]))
    return sketch.top()[0][0]
