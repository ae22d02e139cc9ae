"""Lining up the values of several fields, some of which may be lists."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from sketchd.arrays import Bytes, Ints, Mask
from sketchd.kafka.batch import RawBatch
from sketchd.records import _text
from sketchd.records.columns import Column, Kind
from sketchd.records.paths import are_nested
from streamsketch import Items

MOST_REPEATED_BYTES = 32 << 20
MOST_REPETITIONS = 256
"""A value that goes with each element is repeated, up to so many times the size of its record."""


class Pairing(NamedTuple):
    rows: Ints
    """The row of each combination of values."""
    indexes: list[Ints | None]
    """For each column, its value in each combination. None if it has just those, in order."""
    absent: list[Mask | None]
    """For each column, the combinations for which its list is too short."""

    def line_up(self, number: int, column: Column) -> Column:
        index, absent = self.indexes[number], self.absent[number]
        column = Column(column.items, column.kinds)
        column = column if index is None else column.take(index)
        return column if absent is None else column.without(absent)


def pair(columns: Sequence[Column], count: int) -> Pairing | None:
    """How the columns of ``count`` rows go together. None if none is a list.

    A value goes with every element of the lists beside or inside it. Lists that have nothing to do
    with each other are paired by position.
    """
    if not (lists := [column for column in columns if column.rows is not None]):
        return None
    if not are_nested(column.lists for column in lists):
        return _by_position(columns, count)
    inner = max(lists, key=lambda column: len(column.lists))
    assert inner.rows is not None
    indexes = [
        None
        if column.rows is not None and column.lists == inner.lists
        else inner.ancestors(len(column.lists))
        for column in columns
    ]
    return Pairing(inner.rows, indexes, [None] * len(columns))


def _by_position(columns: Sequence[Column], count: int) -> Pairing:
    sizes = [
        None if each.rows is None else np.bincount(each.rows, minlength=count) for each in columns
    ]
    longest = np.maximum.reduce([own for own in sizes if own is not None])
    rows = np.repeat(np.arange(count), longest)
    rank = np.arange(len(rows)) - (np.cumsum(longest) - longest)[rows]
    return Pairing(
        rows,
        [
            rows if own is None else (np.cumsum(own) - own)[rows] + np.minimum(rank, own[rows] - 1)
            for own in sizes
        ],
        [None if own is None else rank >= own[rows] for own in sizes],
    )


def origins(batch: RawBatch) -> Ints:
    """For each row, the first row that came in the same Kafka record."""
    opens = np.diff(batch.offsets, prepend=-1) != 0
    opens[[span.rows.start for span in batch.spans if span.rows]] = True
    return np.maximum.accumulate(np.arange(len(batch)) * opens)


def repetition_limits(batch: RawBatch) -> Ints:
    """For each row, the most text that repeating its record's values may make."""
    sizes = batch.value_ends - batch.value_starts
    return np.clip(sizes * MOST_REPETITIONS, 1 << 16, MOST_REPEATED_BYTES)


def overgrown(batch: RawBatch, rows: Ints, repeated: Sequence[Column]) -> Mask | None:
    """The combinations whose record repeats too much text, if any does."""
    if not repeated or not len(rows):
        return None
    lengths = sum((column.lengths for column in repeated[1:]), repeated[0].lengths)
    records = origins(batch)[rows]
    excess: Mask = np.bincount(records, lengths, len(batch)) > repetition_limits(batch)
    return excess[records] if excess.any() else None


class Lined(NamedTuple):
    """Columns with a value for each combination, from which to make one column."""

    parts: list[Column]
    like: Column
    """The part whose rows the result has."""

    @property
    def kinds(self) -> Bytes:
        """Those of a result that needs every part."""
        kinds = np.array([part.kinds for part in self.parts])
        return np.where(
            (kinds == Kind.MISSING).any(axis=0), np.uint8(Kind.MISSING), kinds.max(axis=0)
        )

    def result(self, items: Items, kinds: Bytes) -> Column:
        if kinds.any():
            items = Items._trusted(
                items.data, items.starts, np.where(kinds, items.starts, items.ends)
            )
        return replace(self.like, items=items, kinds=kinds)


def lined_up(columns: Sequence[Column], batch: RawBatch) -> Lined:
    """Where a row's lists differ in length, or it repeats too much, it has no values."""
    if (pairing := pair(columns, len(batch))) is None:
        return Lined([*columns], columns[0])
    rows, parts = pairing.rows, [pairing.line_up(*each) for each in enumerate(columns)]
    like = max(columns, key=lambda column: len(column.lists))
    if short := [absent for absent in pairing.absent if absent is not None]:
        # These combinations belong to no one list, so they are named after all.
        like = Column(like.items, like.kinds, rows, lists=(tuple(each.lists for each in columns),))
        uneven = like.spread(like.any_in_row(np.logical_or.reduce(short)))
        parts = [part.without(uneven) for part in parts]
    repeated = [
        part for part, index in zip(parts, pairing.indexes, strict=True) if index is not None
    ]
    if (excess := overgrown(batch, rows, repeated)) is not None:
        parts = [part.without(excess, Kind.TOO_LARGE) for part in parts]
    return Lined(parts, like)


def compound(columns: Sequence[Column], batch: RawBatch) -> Column:
    """One key from several fields, as ``a|b``."""
    lined = lined_up(columns, batch)
    return lined.result(_text.join([part.items for part in lined.parts]), lined.kinds)
