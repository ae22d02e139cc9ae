"""The Fetch request and its response, in versions 12 and 13, which aiokafka lacks.

Version 13 names a topic by its id. That alone keeps a re-created topic from being read at the
offsets of the old one. The response is parsed in place: its records are never copied.
"""

import struct
from collections.abc import Iterable
from itertools import groupby
from typing import NamedTuple

from sketchd.arrays import Bytes

BY_NAME, BY_ID = 12, 13

_CONSUMER, _READ_COMMITTED, _NO_SESSION, _NONE = -1, 1, 0, -1
_ID_BYTES = 16
_REQUEST = struct.Struct(">iiiibii")
_WANTED = struct.Struct(">iiqiqix")
_RESPONSE = struct.Struct(">4xh4x")
_ANSWER = struct.Struct(">ihqq8x")
_TRANSACTION = struct.Struct(">qq")


class Wanted(NamedTuple):
    topic: bytes
    """The id in version 13, and the name in version 12."""
    partition: int
    offset: int


class Answer(NamedTuple):
    error: int
    high_watermark: int
    last_stable_offset: int
    aborted: list[tuple[int, int]]
    records: Bytes


def varint(value: int) -> bytes:
    """An unsigned integer, seven bits to a byte."""
    return bytes([value]) if value < 128 else bytes([value & 127 | 128]) + varint(value >> 7)


def _array(items: list[bytes]) -> bytes:
    return varint(len(items) + 1) + b"".join(items)


def encode_request(
    version: int, wanted: Iterable[Wanted], wait_ms: int, total_bytes: int, partition_bytes: int
) -> bytes:
    """The broker fills its response in the order of ``wanted``."""
    topics = []
    for topic, run in groupby(wanted, lambda each: each.topic):
        length = b"" if version == BY_ID else varint(len(topic) + 1)
        partitions = [
            _WANTED.pack(number, _NONE, offset, _NONE, _NONE, partition_bytes)
            for _, number, offset in run
        ]
        topics.append(length + topic + _array(partitions) + b"\0")
    head = _REQUEST.pack(_CONSUMER, wait_ms, 1, total_bytes, _READ_COMMITTED, _NO_SESSION, _NONE)
    return head + _array(topics) + b"\1\1\0"  # No forgotten topics, no rack, no tags.


class _Cursor:
    def __init__(self, frame: Bytes) -> None:
        self._frame = frame
        self._view = frame.data
        self._at = 0

    def unpack(self, layout: struct.Struct) -> tuple[int, ...]:
        self._at += layout.size
        return layout.unpack_from(self._view, self._at - layout.size)

    def varint(self) -> int:
        value = 0
        for shift in (0, 7, 14, 21, 28):
            byte = self._view[self._at]
            self._at += 1
            value |= (byte & 127) << shift
            if byte < 128:
                return value
        raise IndexError

    def length(self) -> int:
        """Of an array or a string; a null one is empty."""
        return (self.varint() or 1) - 1

    def take(self, size: int) -> Bytes:
        self._at += size
        return self._frame[self._at - size : self._at]

    def skip_tags(self) -> None:
        for _ in range(self.varint()):
            self.varint()
            self.take(self.varint())


def decode_response(version: int, frame: Bytes) -> tuple[int, dict[tuple[bytes, int], Answer]]:
    """The error code of the whole, and the answers by topic and partition.

    ``frame`` starts after the correlation id. Raises ValueError if it is malformed.
    """
    cursor = _Cursor(frame)
    answers = {}
    try:
        cursor.skip_tags()
        (whole_error,) = cursor.unpack(_RESPONSE)
        for _ in range(cursor.length()):
            topic = cursor.take(_ID_BYTES if version == BY_ID else cursor.length()).tobytes()
            for _ in range(cursor.length()):
                number, error, high_watermark, stable = cursor.unpack(_ANSWER)
                aborted = []
                for _ in range(cursor.length()):
                    producer, first_offset = cursor.unpack(_TRANSACTION)
                    aborted.append((producer, first_offset))
                    cursor.skip_tags()
                cursor.take(4)  # The preferred replica.
                records = cursor.take(cursor.length())
                cursor.skip_tags()
                answers[topic, number] = Answer(error, high_watermark, stable, aborted, records)
            cursor.skip_tags()
    except (IndexError, struct.error):
        raise ValueError("the fetch response is malformed") from None
    return whole_error, answers
