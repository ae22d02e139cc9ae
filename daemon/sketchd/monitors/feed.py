"""The values of one batch that one monitor takes, lined up and with the unusable ones counted."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from sketchd.arrays import Ints, Mask
from sketchd.kafka.batch import RawBatch
from sketchd.monitors._rows import runs_of
from sketchd.monitors.inputs import Filters, Input, OperandValues
from sketchd.monitors.offsets import Clock, OffsetTracker, Uncounted
from sketchd.records.columns import Column, Kind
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


@dataclass(slots=True)
class Feed:
    """Updates in parallel arrays. A record makes one, or one for each element of a ``[*]``."""

    context: BatchContext
    values: tuple[Any, ...]
    """Items or an array for each operand."""
    rows: Ints
    """The row of the batch that each update comes from."""
    times: Ints
    labels: tuple[Items, ...] = ()

    def __len__(self) -> int:
        return len(self.rows)

    @property
    def records(self) -> Records:
        return self.context.records

    def take(self, index: Ints | slice) -> Feed:
        return Feed(
            self.context,
            tuple(values[index] for values in self.values),
            self.rows[index],
            self.times[index],
            tuple(labels[index] for labels in self.labels),
        )

    def skip(self, unwanted: Mask, reason: str | None) -> Feed:
        """The feed without some updates, which are counted if there is a reason."""
        count = int(np.count_nonzero(unwanted))
        if count == 0:
            return self
        if reason is not None:
            self.context.skipped[reason] += count
        return self.take(np.flatnonzero(~unwanted))

    def with_values(self, *values: Any) -> Feed:
        return replace(self, values=values)

    def split(self, numbers: Ints | None) -> Iterator[tuple[int, Feed]]:
        """The updates that have each number, in their order. None gives all the number 0."""
        if numbers is None:
            yield 0, self
            return
        order, runs = runs_of(numbers, int(numbers.max(initial=0)) + 1)
        ordered = self.take(order)
        for number, start, stop in runs:
            yield number, ordered.take(slice(start, stop))


def select(context: BatchContext, source: Input, by: Sequence[str], filters: Filters) -> Feed:
    records = context.records
    accepted = None if records.rejections is None else records.rejections == 0
    wanted = _both(_both(context.uncounted.rows, accepted), records.matches(source.where, filters))
    readings = [operand.read(records, filters) for operand in source.operands]
    labels = [records.column(path) for path in by]
    for column in labels:
        _ = column.items.hashes  # before any selection, so that all monitors share them

    columns = [reading.column for reading in readings] + labels
    if any(column.rows is not None for column in columns):
        rows = _update_rows(columns, len(records))
        readings = [_spread(reading, rows) for reading in readings]
        labels = [_spread(OperandValues(column, column.items), rows).column for column in labels]
        wanted = None if wanted is None else wanted[rows]
        times = records.times[rows]
    else:
        rows, times = records.rows, records.times

    for reading in readings:
        wanted = _without_faults(reading, wanted, context.skipped)
    values = tuple(reading.values for reading in readings)
    feed = Feed(context, values, rows, times, tuple(column.items for column in labels))
    return feed if wanted is None else feed.take(np.flatnonzero(wanted))


def _both(first: Mask | None, second: Mask | None) -> Mask | None:
    if first is None or second is None:
        return second if first is None else first
    return first & second


def _without_faults(
    reading: OperandValues, wanted: Mask | None, skipped: Counter[str]
) -> Mask | None:
    kinds, faults = reading.column.kinds, reading.faults
    if np.count_nonzero(kinds):
        missing, composite = kinds == Kind.MISSING.value, kinds == Kind.COMPOSITE.value
        faults = (("missing_field", missing), ("wrong_type", composite), *faults)
    for reason, faulty in faults:
        if count := int(np.count_nonzero(faulty if wanted is None else faulty & wanted)):
            skipped[reason] += count
            wanted = _both(wanted, ~faulty)
    return wanted


def _update_rows(columns: Sequence[Column], size: int) -> Ints:
    """A record makes as many updates as its longest array has elements."""
    counts = np.ones(size, np.int64)
    for column in columns:
        if column.rows is not None:
            np.maximum(counts, np.bincount(column.rows, minlength=size), out=counts)
    return np.repeat(np.arange(size), counts)


def _spread(reading: OperandValues, rows: Ints) -> OperandValues:
    """Give each update its record's value, or its array's element of the same rank."""
    column = reading.column
    if column.rows is None:
        index, absent = rows, np.zeros(len(rows), np.bool_)
    elif np.array_equal(column.rows, rows):
        return reading
    else:
        rank = np.arange(len(rows)) - np.searchsorted(rows, rows)
        index = np.searchsorted(column.rows, rows) + rank
        absent = index >= np.searchsorted(column.rows, rows, side="right")
        index[absent] = 0
    items = column.items[index]
    items = Items._trusted(items.data, items.starts, np.where(absent, items.starts, items.ends))
    kinds = np.where(absent, np.uint8(Kind.MISSING), column.kinds[index])
    faults = tuple((reason, faulty[index]) for reason, faulty in reading.faults)
    return OperandValues(Column(items, kinds), reading.values[index], faults)
