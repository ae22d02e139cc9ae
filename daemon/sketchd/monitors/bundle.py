"""Several sketches kept as one."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any, Self

import msgspec

from sketchd.sketch_internals import shallow_copy
from streamsketch import Sketch


class Bundle:
    def __init__(self, *sketches: Sketch) -> None:
        self._sketches = sketches

    def __getitem__(self, index: int) -> Any:
        return self._sketches[index]

    @property
    def nbytes(self) -> int:
        return sum(sketch.nbytes for sketch in self._sketches)

    @property
    def max_nbytes(self) -> int:
        return sum(sketch.max_nbytes for sketch in self._sketches)

    def merge(self, other: Self) -> None:
        for mine, theirs in zip(self._sketches, other._sketches, strict=True):
            mine.merge(theirs)

    def copy(self) -> Self:
        return self._holding(sketch.copy() for sketch in self._sketches)

    def to_bytes(self) -> bytes:
        return msgspec.msgpack.encode([sketch.to_bytes() for sketch in self._sketches])

    def from_bytes(self, data: bytes) -> Self:
        """Read a bundle of the same kinds of sketch as this one, or raise ValueError."""
        parts = zip(self._sketches, msgspec.msgpack.decode(data, type=list[bytes]), strict=True)
        return self._holding(sketch.from_bytes(part) for sketch, part in parts)

    def _holding(self, sketches: Iterable[Sketch]) -> Self:
        twin = shallow_copy(self)
        twin._sketches = tuple(sketches)
        return twin
