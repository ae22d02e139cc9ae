"""What every bank offers."""

from __future__ import annotations

from abc import ABC, abstractmethod
from typing import Any, Generic, Self, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from streamsketch._arrays import Floats, Ints
from streamsketch._parameters import whole

SketchT = TypeVar("SketchT")

MAX_ROWS = 2**24


class Bank(ABC, Generic[SketchT]):
    """A growable table of sketches that have the same parameters.

    Rows beyond the end read as empty sketches, and a write to one grows the bank. Reading never
    changes a bank, so several threads may read one that nobody writes.
    """

    @abstractmethod
    def __len__(self) -> int:
        """Every row from this one on is empty."""

    @abstractmethod
    def update(self, rows: Ints | None, *values: Any) -> None:
        """Give update ``i`` to row ``rows[i]``, or all of them to row 0 if ``rows`` is None.

        The values are those of the sketch's own ``update``. Each row sees its own in order.
        """

    @abstractmethod
    def gather(self, other: Self, rows: Ints) -> None:
        """Merge ``other``'s row ``i`` into row ``rows[i]``, unless that is negative.

        ``rows`` is at least as long as ``other``, which does not change.
        """

    @abstractmethod
    def sketch(self, row: int) -> SketchT:
        """A row, which the caller must not change."""

    @abstractmethod
    def put(self, row: int, sketch: SketchT) -> None:
        """Merge a sketch into a row."""

    @abstractmethod
    def empty(self) -> Self:
        """A bank with the same parameters and no rows."""

    @property
    @abstractmethod
    def nbytes(self) -> int:
        """The memory held now."""

    @property
    @abstractmethod
    def max_row_nbytes(self) -> int:
        """The most that one row can add to ``nbytes``."""

    @abstractmethod
    def to_bytes(self) -> bytes:
        """The versioned stored form. It has no checksum, and is meant to be compressed."""

    @abstractmethod
    def from_bytes(self, data: bytes | memoryview) -> Self:
        """Read a new bank. Raises ValueError for bad bytes, or parameters other than this one's."""

    def copy(self) -> Self:
        twin = self.empty()
        twin.gather(self, np.arange(len(self)))
        return twin


def checked_rows(rows: Ints, count: int) -> Ints:
    """The rows of a batch of ``count`` updates, fit for a kernel."""
    rows = np.ascontiguousarray(rows, np.int64)
    if rows.shape != (count,):
        raise ValueError(f"a batch of {count} has {rows.size} rows")
    if count and rows.view(np.uint64).max() >= MAX_ROWS:
        raise ValueError(f"a row must be from 0 to {MAX_ROWS - 1:,}")
    return rows


def checked_targets(rows: Ints, sources: int) -> Ints:
    """The target of each of a bank's rows, fit for a kernel."""
    if len(rows) < sources:
        raise ValueError(f"a bank of {sources} rows was given {len(rows)} targets")
    rows = np.ascontiguousarray(rows[:sources], np.int64)
    if sources and rows.max() >= MAX_ROWS:
        raise ValueError(f"a row must be below {MAX_ROWS:,}")
    return rows


def checked_row(row: int) -> int:
    return whole("row", row, 0, MAX_ROWS - 1)


def for_each_row(name: str, values: ArrayLike, size: int, most: float) -> Floats:
    """A number from 0 to ``most`` for each of the first ``size`` rows."""
    numbers = np.ascontiguousarray(values, np.float64)[:size]
    if numbers.shape != (size,) or not ((numbers >= 0) & (numbers <= most)).all():
        raise ValueError(f"{name} must hold a number from 0 to {most:g} for each of {size} rows")
    return numbers
