"""Undecoded records, as every source hands them on."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from sketchd.arrays import Bytes, Ints
from sketchd.kafka.lineage import UNKNOWN, Lineage

ABSENT = -1
"""The start and the end of a null key or value."""


class Partition(NamedTuple):
    topic: str
    number: int


class Span(NamedTuple):
    """The stretch ``[start, end)`` of one partition's log, whose records are ``rows`` of a batch.

    Transaction markers and compaction leave offsets without records, so a span may have no rows.
    """

    partition: Partition
    start: int
    end: int
    rows: range
    lost: str | None = None
    """Why the stretch cannot be read (``retention`` or ``corrupt``), if it cannot."""
    lineage: Lineage = UNKNOWN
    """Of the log before ``end``."""


@dataclass(frozen=True, slots=True)
class RawBatch:
    """Records of one topic and one shard. Starts and ends are positions in ``data``.

    The spans cover all rows in order, one span to a partition. A record's headers stay in Kafka's
    wire form (a count, then keys and values), and an empty stretch means that it has none.
    """

    topic: str
    spans: Sequence[Span]
    data: Bytes
    offsets: Ints
    timestamps: Ints
    value_starts: Ints
    value_ends: Ints
    key_starts: Ints
    key_ends: Ints
    header_starts: Ints
    header_ends: Ints

    def __len__(self) -> int:
        return len(self.offsets)

    @classmethod
    def of_values(
        cls, partition: Partition, offset: int, values: Sequence[bytes], timestamp: int
    ) -> RawBatch:
        """Consecutive records that have only a value."""
        count = len(values)
        lengths = np.fromiter(map(len, values), np.int64, count)
        ends = np.cumsum(lengths)
        absent = np.full(count, ABSENT, np.int64)
        return cls(
            topic=partition.topic,
            spans=[Span(partition, offset, offset + count, range(count))],
            data=np.frombuffer(b"".join(values), np.uint8),
            offsets=np.arange(offset, offset + count, dtype=np.int64),
            timestamps=np.full(count, timestamp, np.int64),
            value_starts=ends - lengths,
            value_ends=ends,
            key_starts=absent,
            key_ends=absent,
            header_starts=absent,
            header_ends=absent,
        )
