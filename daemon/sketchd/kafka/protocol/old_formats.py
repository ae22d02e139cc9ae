"""Records from before Kafka 0.11 (message formats 0 and 1), rewritten as today's batches."""

import struct

import numpy as np
from aiokafka.record.default_records import DefaultRecordBatchBuilder
from aiokafka.record.legacy_records import LegacyRecordBatch

from sketchd.arrays import Bytes

_HEAD = struct.Struct(">qi4xb")  # offset, length, checksum, format
_LENGTH_COUNTS_FROM = 12
_NO_TIMESTAMP = -1


def convert(data: Bytes) -> tuple[Bytes, int | None]:
    """The whole old messages that ``data`` starts with, as batches that ``_wire`` reads.

    If the first is damaged there are none, and the offset after it is given too.
    """
    batches: list[bytes] = []
    at, damaged_until = 0, None
    while len(data) - at >= _HEAD.size:
        last_offset, length, magic = _HEAD.unpack_from(data.data, at)
        end = at + _LENGTH_COUNTS_FROM + length
        if magic >= 2 or end > len(data):
            break
        batch = _rewritten(data[at:end].tobytes(), magic) if end >= at + _HEAD.size else None
        if batch is None:
            damaged_until = None if batches else last_offset + 1
            break
        batches.append(batch)
        at = end
    return np.frombuffer(bytearray().join(batches), np.uint8), damaged_until


def _rewritten(message: bytes, magic: int) -> bytes | None:
    builder = DefaultRecordBatchBuilder(2, 0, False, -1, -1, -1, 2**31 - 1)
    try:
        old = LegacyRecordBatch(message, magic)
        if not old.validate_crc() or not (records := list(old)):
            return None
        base = records[0].offset
        for record in records:
            timestamp = _NO_TIMESTAMP if record.timestamp is None else record.timestamp
            builder.append(record.offset - base, timestamp, record.key, record.value, [])
    except Exception:  # each codec raises errors of its own
        return None
    return struct.pack(">q", base) + bytes(builder.build())[8:]
