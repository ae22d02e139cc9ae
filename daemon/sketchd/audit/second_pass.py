"""Giving each series of the first pass the very records that it speaks of."""

from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np

from sketchd.arrays import Ints, Mask
from sketchd.audit.answers import ANSWERS, Answer, Exact, Question
from sketchd.audit.ranges import Ranged
from sketchd.audit.tally import Spill
from sketchd.kafka.batch import Partition, RawBatch
from sketchd.metrics.series import Sample
from sketchd.monitors.base import Monitor
from sketchd.monitors.feed import BatchContext, Feed, select
from sketchd.monitors.inputs import InFilter, Key
from sketchd.monitors.labels import group_keys
from sketchd.monitors.offsets import Cursor, OffsetTracker
from sketchd.monitors.windows import ALL_TIME, Window
from sketchd.pipeline.pipeline import Pipeline
from sketchd.records.records import Records


class Finding(NamedTuple):
    sample: Sample
    exact: Exact
    bounds: tuple[float, float] | None
    """None if the monitor promises nothing that these records could disprove."""


class Order:
    """The order in which the first pass met a stream's records, for windows of the last N."""

    def __init__(self) -> None:
        self.total = 0
        self._met: Counter[Partition] = Counter()
        self._met_again: Counter[Partition] = Counter()
        self._stretches: dict[Partition, list[tuple[int, int]]] = defaultdict(list)

    def note(self, batch: RawBatch) -> None:
        for span in batch.spans:
            if span.rows:
                self._stretches[span.partition].append((self._met[span.partition], self.total))
                self._met[span.partition] += len(span.rows)
                self.total += len(span.rows)

    def recall(self, batch: RawBatch) -> Ints:
        """How many records came after each row of a batch of the second pass."""
        places = np.zeros(len(batch), np.int64)
        for span in batch.spans:
            if span.rows and span.partition in self._stretches:
                ranks = self._met_again[span.partition] + np.arange(len(span.rows))
                firsts, bases = np.array(self._stretches[span.partition]).T
                stretch = np.searchsorted(firsts, ranks, side="right") - 1
                places[span.rows.start : span.rows.stop] = (bases - firsts)[stretch] + ranks
            self._met_again[span.partition] += len(span.rows)
        return self.total - 1 - places

    @property
    def repeated_whole(self) -> bool:
        return self._met == self._met_again


class Inquiry:
    """One monitor's second pass."""

    def __init__(
        self, pipeline: Pipeline, ranged: Ranged, starts: list[OffsetTracker], spill: Spill
    ) -> None:
        report, ranges = ranged
        self._monitor: Monitor[Any] = pipeline.plan.monitors[report.name]
        self._filters = pipeline.plan.filters
        self._trackers = starts
        settings, state = self._monitor.settings, pipeline.shards[0].monitors[report.name]
        self._clock = state.clock(
            pipeline.now(self._monitor, [pipeline.shards[0]], pipeline.wall())
        )
        self._index = state.groups.roster.index
        self._whole_counters = True

        slots = {labels: slot for slot, labels in enumerate(state.groups.labels)}
        windows = {window.label: window for window in settings.all_windows}
        now, calendar = self._clock.now, self._monitor.calendar
        spans = {label: window.span(now, calendar) for label, window in windows.items()} | ranges
        windows |= {label: Window(label, end - start) for label, (start, end) in ranges.items()}

        def cell_of(labels: Mapping[str, str], window: str | None) -> tuple[int, Window | None]:
            slot = slots[tuple(labels[name] for name in settings.group_labels)]
            return slot, None if window is None else windows[window]

        asked: dict[tuple[int, Window | None], list[Sample]] = defaultdict(list)
        for sample in report.samples:
            if sample.family not in self._monitor.UNGROUPED:
                asked[cell_of(sample.labels, sample.labels.get("window"))].append(sample)
        details = {
            cell_of(each["group"], each.get("window")): each
            for each in report.details
            if "group" in each
        }
        self._answers: dict[int, dict[Window | None, Answer]] = defaultdict(dict)
        self._kind = ANSWERS[report.kind]
        common: dict[str, Any] = {}
        for cell in [*asked] or details:  # a sample has no series
            (slot, window), described = cell, details.get(cell, {})
            span = spans[window.label] if window else ALL_TIME
            question = Question(self._monitor, asked[cell], described, spill, span, common)
            self._answers[slot][window] = self._kind(question)

    def add(self, stream: str, records: Records, later: Ints) -> None:
        by = [*self._monitor.settings.group_labels.values()]
        for side, (source, tracker) in enumerate(
            zip(self._monitor.inputs, self._trackers, strict=True)
        ):
            if source.stream != stream:
                continue
            # A filter's verdict is an estimate, so the value itself is wanted too.
            values = [Key(each.paths) for each in source.operands if isinstance(each, InFilter)]
            source = source._replace(operands=(*source.operands, *values))
            for span in records.batch.spans:
                tracker.cursors.setdefault(span.partition, Cursor(span.start))
            uncounted = tracker.uncounted(records.batch, {}, {})
            tracker.advance(uncounted)
            context = BatchContext(records, side, self._clock, tracker, uncounted, Counter(), [])
            whole = self._kind.prepare(select(context, source, by, self._filters), later)
            for slot, feed in self._by_group(whole):
                for window, answer in self._answers[slot].items():
                    if len(inside := feed.skip(~_within(window, answer, feed, later), None)):
                        answer.add(inside)

    def _by_group(self, feed: Feed) -> Iterator[tuple[int, Feed]]:
        if not feed.labels:
            yield 0, feed
            return
        slots = self._index.find(group_keys(feed.labels))
        # With more groups than slots, a group's counters may have begun late.
        self._whole_counters &= bool(slots.all())
        yield from feed.split(slots)

    def findings(self) -> Iterator[Finding]:
        for answers in self._answers.values():
            for answer in answers.values():
                for sample, exact in answer.findings():
                    promised = self._whole_counters or sample.family.kind != "counter"
                    bounds = sample.bounds or exact.bounds
                    yield Finding(sample, exact, bounds if promised else None)


def _within(window: Window | None, answer: Answer, feed: Feed, later: Ints) -> Mask:
    if window and window.in_records:
        return later[feed.rows] < window.length
    start, end = answer.reads
    return (feed.times >= start) & (feed.times < end)
