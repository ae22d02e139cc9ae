"""Large buffers that are used again, because fresh memory costs a page fault every 4 KB."""

import mmap
import weakref
from collections import deque

import numpy as np

from sketchd.arrays import Bytes


def reserve(size: int) -> Bytes:
    """A buffer that takes up memory only as far as it is written, and gives it back when freed."""
    return np.frombuffer(_map(size), np.uint8)


def _map(size: int) -> mmap.mmap:
    return mmap.mmap(-1, size, flags=mmap.MAP_PRIVATE)


class BufferPool:
    """Buffers of one size. Each comes back by itself once no array refers to it any more."""

    def __init__(self, size: int, spares: int = 3) -> None:
        self.size = size
        self._free: deque[mmap.mmap] = deque(maxlen=spares)

    def take(self) -> Bytes:
        memory = self._free.pop() if self._free else _map(self.size)
        buffer = np.frombuffer(memory, np.uint8)
        weakref.finalize(buffer, self._free.append, memory)
        return buffer
