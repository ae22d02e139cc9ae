"""Some of a batch's values, copied only as far as they are read."""

from __future__ import annotations

from typing import Any

import numpy as np

from sketchd.arrays import Ints
from sketchd.monitors._rows import gather
from streamsketch import Items


def chosen(values: Any, index: Ints | slice) -> Any:
    """``values[index]``, for an index that fits and never changes."""
    if isinstance(index, slice):
        return values[index]
    if isinstance(values, Items):
        return _ChosenItems(values, index)
    if isinstance(values, np.ndarray) and values.strides == (8,) and values.dtype.char in "lLd":
        return gather(values.view(np.int64), index).view(values.dtype)
    return values[index]


class _ChosenItems(Items):
    """Most sketches, and a group that has its slot, need only the hashes and not the texts."""

    __slots__ = ("_index", "_source")

    def __init__(self, source: Items, index: Ints) -> None:
        self._source, self._index, self.data = source, index, source.data
        self._hashes = None if source._hashes is None else chosen(source._hashes, index)

    def __len__(self) -> int:
        return len(self._index)

    def __getattr__(self, name: str) -> Ints:
        if name not in ("starts", "ends"):
            raise AttributeError(name)
        positions: Ints = chosen(getattr(self._source, name), self._index)
        setattr(self, name, positions)
        return positions
