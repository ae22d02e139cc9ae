"""The values of one batch that one monitor takes, lined up and with the unusable ones counted."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from sketchd.arrays import Ints, Mask
from sketchd.kafka.batch import RawBatch
from sketchd.monitors._rows import runs_of
from sketchd.monitors.choices import chosen
from sketchd.monitors.inputs import Filters, Input, OperandValues
from sketchd.monitors.offsets import Clock, OffsetTracker, TimeRange, Uncounted
from sketchd.records.columns import Kind
from sketchd.records.pairing import Pairing, overgrown, pair
from sketchd.records.records import Records
from streamsketch import Items


class Parcel(NamedTuple):
    """Records to be written to a topic."""

    topic: str
    batch: RawBatch
    rows: Ints


@dataclass(slots=True)
class BatchContext:
    """One batch, as offered to one input of one monitor."""

    records: Records
    side: int
    """Which of the monitor's inputs this is."""
    clock: Clock
    tracker: OffsetTracker
    uncounted: Uncounted
    skipped: Counter[str]
    outbox: list[Parcel]
    """What is put here is acknowledged by Kafka before the next checkpoint."""


class Feed:
    """Updates in parallel arrays. A record makes one, or one for each element of a ``[*]``."""

    def __init__(
        self,
        context: BatchContext,
        values: tuple[Any, ...],
        rows: Ints,
        times: Ints,
        labels: tuple[Items, ...] = (),
    ) -> None:
        self.context = context
        self.values = values
        """Items or an array for each operand."""
        self.rows = rows
        """The row of the batch that each update comes from."""
        self.times = times
        self.labels = labels

    def __len__(self) -> int:
        return len(self.rows)

    @property
    def records(self) -> Records:
        return self.context.records

    @cached_property
    def time_range(self) -> TimeRange:
        """Of a feed that is not empty. Monitors that take every record share the work."""
        if self.times is self.records.times:
            return self.records.once(("time range",), lambda: _range_of(self.times))
        return _range_of(self.times)

    def take(self, index: Ints | slice) -> Feed:
        return _Part(self, index)

    def skip(self, unwanted: Mask, reason: str | None) -> Feed:
        """The feed without some updates, which are counted if there is a reason."""
        count = int(np.count_nonzero(unwanted))
        if count == 0:
            return self
        if reason is not None:
            self.context.skipped[reason] += count
            self.records.note_skipped("", reason, count, int(self.rows[unwanted.argmax()]))
        return self.take(np.flatnonzero(~unwanted))

    def with_values(self, *values: Any) -> Feed:
        return Feed(self.context, values, self.rows, self.times, self.labels)

    def split(self, numbers: Ints | None) -> Iterator[tuple[int, Feed]]:
        """The updates that have each number, in their order. None gives all the number 0."""
        if numbers is None:
            yield 0, self
            return
        order, runs = runs_of(numbers, int(numbers.max(initial=0)) + 1)
        ordered = self.take(order)
        for number, start, stop in runs:
            yield number, ordered.take(slice(start, stop))


class _Part(Feed):
    """Some of a feed's updates. Each of its columns is made when it is first read."""

    def __init__(self, whole: Feed, index: Ints | slice) -> None:
        self.context, self._whole, self._index = whole.context, whole, index

    def __len__(self) -> int:
        index = self._index
        return len(range(len(self._whole))[index] if isinstance(index, slice) else index)

    def __getattr__(self, name: str) -> Any:
        if name in ("rows", "times"):
            column = chosen(getattr(self._whole, name), self._index)
        elif name in ("values", "labels"):
            column = tuple(chosen(each, self._index) for each in getattr(self._whole, name))
        else:
            raise AttributeError(name)
        setattr(self, name, column)
        return column


def select(context: BatchContext, source: Input, by: Sequence[str], filters: Filters) -> Feed:
    records = context.records
    accepted = None if records.rejections is None else records.rejections == 0
    wanted = _both(_both(context.uncounted.rows, accepted), records.matches(source.where, filters))
    readings = [operand.read(records, filters) for operand in source.operands]
    labels = [records.column(path) for path in by]
    for column in labels:
        _ = column.items.hashes  # before any selection, so that all monitors share them

    rows, times = records.rows, records.times
    if pairing := pair([*(reading.column for reading in readings), *labels], len(records)):
        rows, times = pairing.rows, times[pairing.rows]
        wanted = None if wanted is None else wanted[rows]
        labels = [pairing.line_up(*each) for each in enumerate(labels, len(readings))]
        readings = [_lined_up(reading, pairing, number) for number, reading in enumerate(readings)]
        columns = [*(reading.column for reading in readings), *labels]
        repeated = [
            each for each, at in zip(columns, pairing.indexes, strict=True) if at is not None
        ]
        if (excess := overgrown(records.batch, rows, repeated)) is not None:
            wanted = _without("", "too_large", excess, wanted, rows, context)

    for operand, reading in zip(source.operands, readings, strict=True):
        field = ", ".join(operand.paths)
        for reason, faulty in _faults(reading):
            wanted = _without(field, reason, faulty, wanted, rows, context, reading.column.items)
        if field not in records.skips.usable and (len(rows) if wanted is None else wanted.any()):
            records.skips.usable.add(field)
    values = tuple(reading.values for reading in readings)
    feed = Feed(context, values, rows, times, tuple(column.items for column in labels))
    return feed if wanted is None else feed.take(np.flatnonzero(wanted))


def _range_of(times: Ints) -> TimeRange:
    return TimeRange(int(times.min()), int(times.max()))


def _both(first: Mask | None, second: Mask | None) -> Mask | None:
    if first is None or second is None:
        return second if first is None else first
    return first & second


def _faults(reading: OperandValues) -> Sequence[tuple[str, Mask]]:
    if not np.count_nonzero(kinds := reading.column.kinds):
        return reading.faults
    faults = (
        ("missing_field", kinds == Kind.MISSING.value),
        ("wrong_type", kinds == Kind.COMPOSITE.value),
        ("too_large", kinds == Kind.TOO_LARGE.value),
    )
    return (*faults, *reading.faults)


def _without(
    field: str,
    reason: str,
    faulty: Mask,
    wanted: Mask | None,
    rows: Ints,
    context: BatchContext,
    texts: Items | None = None,
) -> Mask | None:
    """The wanted updates that are not faulty. The others are counted, and one is logged."""
    skipped = faulty if wanted is None else faulty & wanted
    if not (count := int(np.count_nonzero(skipped))):
        return wanted
    context.skipped[reason] += count
    first = int(skipped.argmax())
    [text] = [b""] if texts is None else texts[first : first + 1]
    context.records.note_skipped(field, reason, count, int(rows[first]), text)
    return _both(wanted, ~faulty)


def _lined_up(reading: OperandValues, pairing: Pairing, number: int) -> OperandValues:
    if (index := pairing.indexes[number]) is None:
        return reading
    faults = tuple((reason, faulty[index]) for reason, faulty in reading.faults)
    return OperandValues(pairing.line_up(number, reading.column), reading.values[index], faults)
