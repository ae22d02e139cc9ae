"""A batch of byte strings without a Python object for each."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from numbers import Integral

import numpy as np

from streamsketch._arrays import Bytes, Hashes, Ints, Mask
from streamsketch._kernels.hash import xxh64

Item = str | bytes | int


class Items:
    """Immutable byte strings: item ``i`` is ``data[starts[i]:ends[i]]``.

    An item's identity is its text, so ``42``, ``"42"`` and ``b"42"`` are the same. Pass one
    ``Items`` to several sketches and it is hashed once.

    >>> items = Items(["a", 42, b"42"])
    >>> list(items[1:]), bool(items.hashes[1] == items.hashes[2])
    ([b'42', b'42'], True)
    """

    __slots__ = ("_hashes", "data", "ends", "starts")

    data: Bytes
    starts: Ints
    ends: Ints
    _hashes: Hashes | None

    def __init__(self, values: Iterable[Item] = ()) -> None:
        if isinstance(values, str | bytes):
            raise TypeError("expected a batch of items; wrap a single item in a list")
        encoded = [_encode(value) for value in values]
        lengths = np.fromiter(map(len, encoded), np.int64, len(encoded))
        self.data = np.frombuffer(b"".join(encoded), np.uint8)
        self.ends = np.cumsum(lengths)
        self.starts = self.ends - lengths
        self._hashes = None

    @classmethod
    def _trusted(cls, data: Bytes, starts: Ints, ends: Ints, hashes: Hashes | None = None) -> Items:
        """Wrap spans that the caller knows to lie inside ``data``: kernels do not check them."""
        items = object.__new__(cls)
        items.data, items.starts, items.ends, items._hashes = data, starts, ends, hashes
        return items

    @property
    def hashes(self) -> Hashes:
        """XXH64 of each item with seed 0. A sketch mixes its own seed into these."""
        if self._hashes is None:
            self._hashes = xxh64(self.data, self.starts, self.ends)
        return self._hashes

    def __len__(self) -> int:
        return len(self.starts)

    def __getitem__(self, index: slice | Ints | Mask) -> Items:
        """Select items, sharing their bytes and any hashes computed so far."""
        if isinstance(index, slice):
            if index.step not in (None, 1):
                index = np.arange(len(self))[index]  # kernels need contiguous arrays
        elif isinstance(index, Integral):
            raise TypeError("select items with a slice or an array")
        hashes = None if self._hashes is None else self._hashes[index]
        return Items._trusted(self.data, self.starts[index], self.ends[index], hashes)

    def __iter__(self) -> Iterator[bytes]:
        view = self.data.data
        for start, end in zip(self.starts.tolist(), self.ends.tolist(), strict=True):
            yield bytes(view[start:end])


def as_items(values: Items | Iterable[Item]) -> Items:
    return values if isinstance(values, Items) else Items(values)


def _encode(value: Item) -> bytes:
    if isinstance(value, str):
        return value.encode()
    if isinstance(value, bytes):
        return value
    if isinstance(value, Integral) and not isinstance(value, bool):
        return b"%d" % value
    raise TypeError(f"an item is text, bytes or an integer, not {type(value).__name__}")
