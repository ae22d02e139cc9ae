"""Decoded records: one column for each field in use."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from enum import IntEnum
from functools import cached_property

import numpy as np

from sketchd.arrays import Bytes, Ints, Mask
from sketchd.records import _text
from streamsketch import Items

MOST_ELEMENTS = 500_000
"""The most values of one field to have in memory at once, and so in one record."""


class TooManyElements(Exception):
    """A batch's lists are too long to be decoded together."""


class Kind(IntEnum):
    """What a field held. Only a scalar has text; the others read as the empty string."""

    SCALAR = 0
    MISSING = 1
    COMPOSITE = 2
    TOO_LARGE = 3
    """It would repeat too much text, and so was not made."""


@dataclass
class Column:
    """One field's values, each as its canonical text, which is valid UTF-8. Never changed."""

    items: Items
    kinds: Bytes
    rows: Ints | None = None
    """For a path with ``[*]``, the ascending row of each value; otherwise value i is row i's.

    Every row has at least one value, which is missing if the row has no elements.
    """
    levels: Bytes | None = None
    """Beside ``rows``: 0 for a row's first value, else the outermost list in which the value is a
    later element, counting from 1. An empty list counts as one missing element, at any depth."""
    lists: tuple[Hashable, ...] = ()
    """What names each of those lists."""

    @classmethod
    def missing(cls, count: int, repeated: bool = False) -> Column:
        nowhere = np.zeros(count, np.int64)
        items = Items._trusted(np.zeros(0, np.uint8), nowhere, nowhere)
        lists = (np.arange(count), np.zeros(count, np.uint8)) if repeated else (None, None)
        return cls(items, np.full(count, Kind.MISSING, np.uint8), *lists)

    @classmethod
    def of_spans(cls, data: Bytes, starts: Ints, ends: Ints) -> Column:
        """Stretches of ``data``, missing where the start is negative."""
        items = Items._trusted(data, np.maximum(starts, 0), np.maximum(ends, 0))
        return cls(items, (starts < 0).view(np.uint8))

    @cached_property
    def scalar(self) -> Mask:
        """Which values have text."""
        return np.logical_not(self.kinds)

    @property
    def lengths(self) -> Ints:
        return self.items.ends - self.items.starts

    def ancestors(self, depth: int) -> Ints:
        """For each value, the number of the element that holds it at that depth, or of its row."""
        assert self.rows is not None
        if depth == 0 or self.levels is None:
            return self.rows
        return np.cumsum(self.levels <= depth) - 1

    def any_in_row(self, chosen: Mask) -> Mask:
        """For each row, whether one of its values is chosen."""
        if self.rows is None or not len(self.rows):
            return chosen
        result = np.zeros(self.rows[-1] + 1, np.bool_)
        result[self.rows[chosen]] = True
        return result

    def spread(self, of_rows: Mask) -> Mask:
        """For each value, what its row has."""
        return of_rows if self.rows is None else of_rows[self.rows]

    def without(self, dropped: Mask, kind: Kind = Kind.MISSING) -> Column:
        """This column with the chosen values missing."""
        if not dropped.any():
            return self
        starts = self.items.starts
        items = Items._trusted(self.items.data, starts, np.where(dropped, starts, self.items.ends))
        return replace(self, items=items, kinds=np.where(dropped, np.uint8(kind), self.kinds))

    def replacing(self, positions: Ints, others: Column) -> Column:
        """This column with ``others``' values at those positions."""
        order = np.arange(len(self.kinds))
        order[positions] = len(order) + np.arange(len(positions))
        both = stack([self, others])
        return replace(self, items=both.items[order], kinds=both.kinds[order])

    def cut(self, part: str, argument: bytes = b"") -> Column:
        """A part of each value, which is missing where the value has no such part."""
        items, absent = _text.cut(self.items, part, argument)
        return Column(items, np.maximum(self.kinds, absent), self.rows)

    def rewrite(self, part: str, argument: bytes = b"") -> Column:
        """What a kernel makes of each value, which is missing where it makes nothing."""
        items, absent = _text.rewrite(self.items, part, argument)
        return Column(items, np.maximum(self.kinds, absent), self.rows)

    def take(self, positions: Ints | Mask) -> Column:
        """The chosen values, which keep their row numbers if they have any."""
        rows = None if self.rows is None else self.rows[positions]
        levels = None if self.levels is None else self.levels[positions]
        return Column(self.items[positions], self.kinds[positions], rows, levels)


def stack(columns: Sequence[Column]) -> Column:
    """The values of all, one column after another, without their rows."""
    parts = [column.items for column in columns]
    data, bases = parts[0].data, [0] * len(parts)
    if any(part.data is not data for part in parts):
        parts = [_text.join([part]) for part in parts]
        data = np.concatenate([part.data for part in parts])
        bases = np.cumsum([0] + [len(part.data) for part in parts[:-1]]).tolist()
    starts = np.concatenate([part.starts + base for part, base in zip(parts, bases, strict=True)])
    ends = np.concatenate([part.ends + base for part, base in zip(parts, bases, strict=True)])
    return Column(Items._trusted(data, starts, ends), np.concatenate([c.kinds for c in columns]))


def interleave(sources: Sequence[tuple[Mask, Column]]) -> Column:
    """Each row from the one column whose mask has it."""
    used = [(rows, column) for rows, column in sources if rows.any()] or sources[:1]
    if len(used) == 1:
        return used[0][1]
    positions = [column.spread(rows).nonzero()[0] for rows, column in used]
    parts = [column.take(at) for (_, column), at in zip(used, positions, strict=True)]
    rows = np.concatenate(
        [at if part.rows is None else part.rows for part, at in zip(parts, positions, strict=True)]
    )
    order = np.argsort(rows, kind="stable")
    result = stack(parts).take(order)
    if not (levels := [part.levels for part in parts if part.levels is not None]):
        return result
    return Column(result.items, result.kinds, rows[order], np.concatenate(levels)[order])
