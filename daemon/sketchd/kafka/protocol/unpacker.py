"""Fills one buffer with the records of many record batches, and cuts it into RawBatches."""

from collections.abc import Sequence

import numpy as np

from sketchd.arrays import Bytes
from sketchd.kafka.batch import RawBatch, Span
from sketchd.kafka.protocol import _wire
from sketchd.kafka.protocol.buffers import BufferPool, reserve
from sketchd.kafka.protocol.compression import Codecs

ENOUGH_BYTES = 16 << 20
"""Large, to spread Python's cost for each batch, group and pane. The bytes are read only once."""
LARGEST_BATCH = 128 << 20
"""The most that one record batch may decompress to."""

_COLUMNS = 8
_BYTES_PER_ROW = 128
_COLUMN_PADDING = 72  # Columns a power of two apart would compete for the same cache lines.


def _row_capacity(size: int) -> int:
    return size // _BYTES_PER_ROW + _COLUMN_PADDING


def _with_columns(size: int) -> int:
    return size + _COLUMNS * 8 * _row_capacity(size)


# The room beyond ENOUGH_BYTES lets the last batch finish, rather than be decompressed twice.
_USUAL_BYTES = ENOUGH_BYTES + (4 << 20)
_pool = BufferPool(_with_columns(_USUAL_BYTES))


class UnreadableBatch(Exception):
    """A batch with a good CRC that is malformed inside, or larger than ``LARGEST_BATCH``."""


class Unpacker:
    def __init__(self) -> None:
        self.full = False
        self._started = False
        self._decompress = Codecs().decompress
        self._use(_pool.take(), _USUAL_BYTES)

    def _use(self, buffer: Bytes, size: int) -> None:
        self._out = buffer[:size]
        self._columns = buffer[size:].view(np.int64).reshape(_COLUMNS, -1)
        self._enough = ENOUGH_BYTES
        self._used = self._first_row = self._rows = 0

    @property
    def rows(self) -> int:
        """How many records were added since the last cut."""
        return self._rows - self._first_row

    def add(self, data: Bytes, offset: int) -> tuple[int, int]:
        """Unpack batches from ``offset`` until full; returns the bytes taken and the next offset.

        The first call always takes something or raises UnreadableBatch.
        """
        taken, offset, stuck = self._unpack(data, offset, self._enough)
        first, self._started = not self._started, True
        if first and stuck and not taken:
            self._use(reserve(_with_columns(LARGEST_BATCH)), LARGEST_BATCH)
            taken, offset, _ = self._unpack(data, offset, 1)
            if not taken:
                self.full = True
                raise UnreadableBatch
        self.full = stuck or self._used >= self._enough
        return taken, offset

    def _unpack(self, data: Bytes, offset: int, enough: int) -> tuple[int, int, bool]:
        taken, offset, self._used, self._rows, stuck = _wire.unpack(
            data, offset, self._out, self._used, self._columns, self._rows, enough, self._decompress
        )
        return taken, offset, stuck

    def cut(self, topic: str, spans: Sequence[Span]) -> RawBatch:
        """The records added since the last cut."""
        columns = self._columns[:, self._first_row : self._rows]
        batch = RawBatch(topic, spans, self._out[: self._used], *columns)
        self._out = self._out[self._used :]
        self._enough -= self._used
        self._used, self._first_row = 0, self._rows
        return batch
