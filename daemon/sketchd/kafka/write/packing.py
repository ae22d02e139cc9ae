"""Rows of a RawBatch as record batches to produce, with no Python object for each record."""

import numpy as np

from sketchd.arrays import Bytes, Ints
from sketchd.kafka.batch import RawBatch
from sketchd.kafka.protocol import _wire
from sketchd.kafka.protocol.unpacker import Unpacker

_BATCH_OVERHEAD = 61
_RECORD_OVERHEAD = 32
"""The most that a record's own integers take."""


def pack(batch: RawBatch, rows: Ints) -> Bytes:
    columns = (
        *(batch.offsets, batch.timestamps, batch.value_starts, batch.value_ends),
        *(batch.key_starts, batch.key_ends, batch.header_starts, batch.header_ends),
    )
    return _wire.pack(batch.data, np.stack([column[rows] for column in columns]))


def unpack(topic: str, packed: Bytes) -> tuple[RawBatch, Ints]:
    unpacker = Unpacker()
    unpacker.add(packed, 0)
    batch = unpacker.cut(topic, [])
    return batch, np.arange(len(batch))


def in_batches(batch: RawBatch, rows: Ints, most_bytes: int) -> list[Ints]:
    """Runs of the rows that each pack into ``most_bytes``, but for a lone record that does not."""
    sizes = _RECORD_OVERHEAD + batch.value_ends[rows] - batch.value_starts[rows]
    sizes += batch.key_ends[rows] - batch.key_starts[rows]
    sizes += batch.header_ends[rows] - batch.header_starts[rows]
    totals, runs, start = np.cumsum(sizes), [], 0
    while start < len(rows):
        reach = totals[start] - sizes[start] + most_bytes - _BATCH_OVERHEAD
        end = max(int(np.searchsorted(totals, reach, "right")), start + 1)
        runs.append(rows[start:end])
        start = end
    return runs
