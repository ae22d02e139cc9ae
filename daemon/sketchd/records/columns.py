"""Decoded records: one column for each field in use."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from enum import IntEnum
from functools import cached_property

import numpy as np

from sketchd.arrays import Bytes, Ints, Mask
from sketchd.records import _text
from streamsketch import Items


class Kind(IntEnum):
    """What a field held. Only a scalar has text; the others read as the empty string."""

    SCALAR = 0
    MISSING = 1
    COMPOSITE = 2


@dataclass
class Column:
    """One field's values, each as its canonical text, which is valid UTF-8. Never changed."""

    items: Items
    kinds: Bytes
    rows: Ints | None = None
    """For a path with ``[*]``, the ascending row of each value; otherwise value i is row i's.

    Every row has at least one value, which is missing if the row has no elements.
    """

    @classmethod
    def of_spans(cls, data: Bytes, starts: Ints, ends: Ints) -> Column:
        """Stretches of ``data``, missing where the start is negative."""
        items = Items._trusted(data, np.maximum(starts, 0), np.maximum(ends, 0))
        return cls(items, (starts < 0).view(np.uint8))

    @cached_property
    def scalar(self) -> Mask:
        """Which values have text."""
        return np.logical_not(self.kinds)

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

    def without(self, dropped: Mask) -> Column:
        """This column with the chosen values missing."""
        if not dropped.any():
            return self
        starts = self.items.starts
        items = Items._trusted(self.items.data, starts, np.where(dropped, starts, self.items.ends))
        return Column(items, np.where(dropped, np.uint8(Kind.MISSING), self.kinds), self.rows)

    def replacing(self, positions: Ints, others: Column) -> Column:
        """This column with ``others``' values at those positions."""
        order = np.arange(len(self.kinds))
        order[positions] = len(order) + np.arange(len(positions))
        both = stack([self, others])
        return Column(both.items[order], both.kinds[order], self.rows)

    def cut(self, part: str, argument: bytes = b"") -> Column:
        """A part of each value, which is missing where the value has no such part."""
        items, absent = _text.cut(self.items, part, argument)
        return Column(items, np.maximum(self.kinds, absent), self.rows)

    def take(self, positions: Ints | Mask) -> Column:
        """The chosen values, which keep their row numbers if they have any."""
        rows = None if self.rows is None else self.rows[positions]
        return Column(self.items[positions], self.kinds[positions], rows)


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
    return Column(result.items, result.kinds, None if parts[0].rows is None else rows[order])


def compound(parts: Sequence[Column], count: int) -> Column:
    """One key from several fields of ``count`` rows, as ``a|b``.

    Lists are paired element by element, and a single value goes with every element. Where two
    lists differ in length, the row's key is missing.
    """
    rows = next((part.rows for part in parts if part.rows is not None), None)
    unpaired = np.zeros(count, np.bool_)
    if rows is not None:
        sizes = np.bincount(rows, minlength=count)
        rank = np.arange(len(rows)) - (np.cumsum(sizes) - sizes)[rows]
        aligned = []
        for part in parts:
            positions = rows
            if part.rows is not None:
                own = np.bincount(part.rows, minlength=count)
                unpaired |= own != sizes
                positions = (np.cumsum(own) - own)[rows] + np.minimum(rank, own[rows] - 1)
            aligned.append(part.take(positions))
        parts = aligned
    items = _text.join([part.items for part in parts])
    kinds = np.bitwise_or.reduce([part.kinds for part in parts])
    kinds[(kinds > Kind.COMPOSITE) | (unpaired if rows is None else unpaired[rows])] = Kind.MISSING
    ends = np.where(kinds, items.starts, items.ends)
    return Column(Items._trusted(items.data, items.starts, ends), kinds, rows)
