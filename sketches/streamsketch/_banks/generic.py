"""A bank of any kind of sketch, in plain Python."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, Protocol, Self, TypeVar, cast

import msgspec
import numpy as np

from streamsketch._arrays import Ints
from streamsketch._banks.bank import Bank, checked_row, checked_rows, checked_targets

_VERSION = 1
_Stored = tuple[int, list[int], list[bytes]]

_OBJECT_BYTES = 600
"""About what Python takes for a sketch's objects and its place in the bank, besides its state."""


class Mergeable(Protocol):
    """What a ``SketchBank`` needs of its rows."""

    @property
    def nbytes(self) -> int: ...

    @property
    def max_nbytes(self) -> int: ...

    def merge(self, other: Self) -> None: ...

    def copy(self) -> Self: ...

    def to_bytes(self) -> bytes: ...

    def from_bytes(self, data: bytes) -> Self: ...


MergeableT = TypeVar("MergeableT", bound=Mergeable)


class SketchBank(Bank[MergeableT]):
    """Holds a Python object for each row that has been written."""

    def __init__(self, new_sketch: Callable[[], MergeableT]) -> None:
        self._new_sketch = new_sketch
        self._sketches: dict[int, MergeableT] = {}
        self._length = 0
        self._nbytes: int | None = 0

    def __len__(self) -> int:
        return self._length

    def writable(self, row: int) -> MergeableT:
        """A row to change in place, before anything else is asked of the bank."""
        self._nbytes = None
        if row not in self._sketches:
            self._hold(row, self._new_sketch())
        return self._sketches[row]

    def update(self, rows: Ints | None, *values: Any) -> None:
        if rows is None:
            cast(Any, self.writable(0)).update(*values)
            return
        rows = checked_rows(rows, len(values[0]) if values else len(rows))
        order = np.argsort(rows, kind="stable")
        for chosen in np.split(order, np.flatnonzero(np.diff(rows[order])) + 1):
            if len(chosen):
                sketch = cast(Any, self.writable(int(rows[chosen[0]])))
                sketch.update(*(None if each is None else each[chosen] for each in values))

    def gather(self, other: Self, rows: Ints) -> None:
        targets = checked_targets(rows, len(other)).tolist()
        sources = (other.copy() if other is self else other)._sketches
        for row in sorted(sources):
            if targets[row] >= 0:
                self.put(targets[row], sources[row])

    def sketch(self, row: int) -> MergeableT:
        return self._sketches[row] if row in self._sketches else self._new_sketch()

    def put(self, row: int, sketch: MergeableT) -> None:
        if row in self._sketches:
            self.writable(row).merge(sketch)
        else:
            self._hold(row, sketch.copy())

    def empty(self) -> Self:
        return type(self)(self._new_sketch)

    @property
    def nbytes(self) -> int:
        if self._nbytes is None:
            self._nbytes = sum(each.nbytes + _OBJECT_BYTES for each in self._sketches.values())
        return self._nbytes

    @property
    def max_row_nbytes(self) -> int:
        return self._new_sketch().max_nbytes + _OBJECT_BYTES

    def to_bytes(self) -> bytes:
        rows = sorted(self._sketches)
        return msgspec.msgpack.encode((_VERSION, rows, [self.sketch(r).to_bytes() for r in rows]))

    def from_bytes(self, data: bytes | memoryview) -> Self:
        try:
            version, rows, parts = msgspec.msgpack.decode(data, type=_Stored)
        except msgspec.DecodeError as error:
            raise ValueError(f"the stored bank is invalid: {error}") from error
        if version != _VERSION or rows != sorted(set(rows)):
            raise ValueError("the stored bank is invalid, or from a newer release")
        bank, blank = self.empty(), self._new_sketch()
        for row, part in zip(rows, parts, strict=True):
            bank._hold(row, blank.from_bytes(part))
        if rows:
            blank.merge(bank.sketch(rows[0]))  # refuses other parameters
        return bank

    def _hold(self, row: int, sketch: MergeableT) -> None:
        self._sketches[checked_row(row)] = sketch
        self._length = max(self._length, int(row) + 1)
        self._nbytes = None
