"""A decoded batch, as monitors see it."""

from __future__ import annotations

import operator
from collections.abc import Callable, Hashable, Mapping, Sequence
from functools import reduce
from typing import Any, TypeVar, cast

import numpy as np

from sketchd.arrays import Bytes, Floats, Hashes, Ints, Mask
from sketchd.kafka.batch import RawBatch
from sketchd.records import _text
from sketchd.records.columns import Column
from sketchd.records.conditions import KeyFilter, holds
from sketchd.records.pairing import compound, origins
from sketchd.records.skips import SkipLog
from sketchd.records.where import Where

T = TypeVar("T")

_FAR_APART = np.uint64(0x9E3779B97F4A7C15)


class Records:
    """Row ``i`` is the batch's row ``i``: a record, or one of its events.

    A rejected row's fields are all missing. Each result is computed on first use and then shared,
    so callers must not change it.
    """

    def __init__(
        self,
        batch: RawBatch,
        times: Ints,
        rejections: Bytes | None,
        column: Callable[[str], Column],
        cause: Callable[[int], str],
        skips: SkipLog,
        now: int,
    ) -> None:
        self.batch = batch
        self.times = times
        """Event times. A rejected row's means nothing."""
        self.rejections = rejections
        """None if all rows are accepted; else 0 or an index into ``REASONS`` for each."""
        self.cause = cause
        """Why a row was rejected, in words. Slow."""
        self.skips, self._now = skips, now
        self._column = column
        self._cache: dict[Hashable, tuple[Any, object]] = {}

    def __len__(self) -> int:
        return len(self.batch)

    @property
    def rows(self) -> Ints:
        """The number of each row."""
        return self.once(("rows",), lambda: np.arange(len(self)))

    @property
    def origins(self) -> Ints:
        """For each row, the first row that came in the same Kafka record."""
        return self.once(("origins",), lambda: origins(self.batch))

    @property
    def places(self) -> Hashes:
        """A number for each row that is its own within its partition, however it was batched."""
        offsets = self.batch.offsets.view(np.uint64)
        return offsets + (self.rows - self.origins).view(np.uint64) * _FAR_APART

    def column(self, path: str) -> Column:
        """The values of one of the paths that the decoder was given."""
        return self.once(path, lambda: self._accepted(self._column(path)))

    def key(self, paths: Sequence[str]) -> Column:
        """The compound key of several fields, which is missing if any of them is."""
        if len(paths) == 1:
            return self.column(paths[0])
        return self.once(
            ("key", *paths), lambda: compound([self.column(path) for path in paths], self.batch)
        )

    def numbers(self, path: str) -> Floats:
        """Each value of the column as a finite number, or NaN."""
        return self.once(("numbers", path), lambda: _text.numbers(self.column(path).items))

    def member(self, path: str, bloom: KeyFilter) -> Mask:
        """Whether each value of the column is in the filter."""
        column = self.column(path)
        return self.once(
            ("member", path, id(bloom)), lambda: bloom.contains(column.items) & column.scalar, bloom
        )

    def matches(self, where: Where, filters: Mapping[str, KeyFilter]) -> Mask | None:
        """The rows that pass, or None if there is no condition. Rejected rows may be among them."""
        if not all(where.root):
            return None
        clauses = (
            reduce(
                operator.and_, (holds(each, path, self, filters) for path, each in clause.items())
            )
            for clause in where.root
        )
        used = [where, *filters.values()]
        return self.once(("where", *map(id, used)), lambda: reduce(operator.or_, clauses), used)

    def note_skipped(
        self, field: str, reason: str, count: int, row: int, text: bytes = b""
    ) -> None:
        """Have it logged that a monitor skipped some values, of which the first is at ``row``."""
        self.skips.note(field, reason, count, self.batch, row, text, self._now)

    def _accepted(self, column: Column) -> Column:
        if self.rejections is None:
            return column
        return column.without(column.spread(self.rejections != 0))

    def once(self, key: Hashable, compute: Callable[[], T], keep_alive: object = None) -> T:
        """A result for all monitors. ``keep_alive`` holds the objects whose ids are in the key."""
        if key not in self._cache:
            self._cache[key] = compute(), keep_alive
        return cast(T, self._cache[key][0])
