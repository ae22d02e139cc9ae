"""The Fetch request and its response, from version 4 (Kafka 0.11) to version 13 (Kafka 3.1).

The response is parsed in place: its records are never copied.
"""

import struct
from collections.abc import Iterable
from itertools import groupby
from typing import NamedTuple

from sketchd.arrays import Bytes
from sketchd.kafka.protocol.encoding import INT32, TOPIC_ID_BYTES, Decoder, Encoder

API = 1
OLDEST = 4  # KIP-98: transactions
_LOG_START = 5
_SESSIONS = 7  # KIP-227; sketchd opens none
CLIENT_WAITS = 8  # KIP-219: a throttled fetch is answered at once, and the client must wait
_LEADER_EPOCHS = 9  # KIP-320
_RACKS = 11  # KIP-392
FLEXIBLE = BY_NAME = 12
BY_ID = 13  # KIP-516: a re-created topic cannot be read at the offsets of the old one

_CONSUMER, _NO_SESSION, _NONE = -1, 0, -1
_REQUEST = struct.Struct(">iiiib")
_SESSION = struct.Struct(">ii")
_OFFSET = struct.Struct(">q")
_SESSION_ERROR = struct.Struct(">h4x")
_ANSWER = struct.Struct(">ihqq")
_TRANSACTION = struct.Struct(">qq")


class Wanted(NamedTuple):
    topic: str | bytes
    """The id from version 13 on, and the name before."""
    partition: int
    leader_epoch: int
    offset: int
    max_bytes: int


class Answer(NamedTuple):
    error: int
    high_watermark: int
    last_stable_offset: int
    aborted: list[tuple[int, int]]
    preferred_replica: int
    """The broker to fetch from instead, or -1."""
    records: Bytes


class Fetched(NamedTuple):
    throttle_ms: int
    error: int
    answers: dict[tuple[str | bytes, int], Answer]


def encode_request(
    version: int,
    wanted: Iterable[Wanted],
    wait_ms: int,
    max_bytes: int,
    rack: str = "",
    committed: bool = True,
) -> bytes:
    """The broker fills its response in the order of ``wanted``."""
    out = Encoder(version >= FLEXIBLE)
    topics = [
        (topic if isinstance(topic, bytes) else out.text(topic))
        + out.array([_encode_partition(version, each) for each in run])
        for topic, run in groupby(wanted, lambda each: each.topic)
    ]
    body = _REQUEST.pack(_CONSUMER, wait_ms, 1, max_bytes, committed)
    if version >= _SESSIONS:
        body += _SESSION.pack(_NO_SESSION, _NONE) + out.array(topics) + out.array([])
    else:
        body += out.array(topics)
    return body + (out.text(rack) if version >= _RACKS else b"") + out.tags


def _encode_partition(version: int, wanted: Wanted) -> bytes:
    return (
        INT32.pack(wanted.partition)
        + (INT32.pack(wanted.leader_epoch) if version >= _LEADER_EPOCHS else b"")
        + _OFFSET.pack(wanted.offset)
        + (INT32.pack(_NONE) if version >= FLEXIBLE else b"")  # the last fetched epoch
        + (_OFFSET.pack(_NONE) if version >= _LOG_START else b"")
        + INT32.pack(wanted.max_bytes)
    )


def decode_response(version: int, frame: Bytes) -> Fetched:
    """``frame`` starts after the correlation id. Raises ValueError if it is malformed."""
    read = Decoder(frame.data, version >= FLEXIBLE)
    read.skip_tags()
    (throttle_ms,) = read.unpack(INT32)
    (whole_error,) = read.unpack(_SESSION_ERROR) if version >= _SESSIONS else (0,)
    answers: dict[tuple[str | bytes, int], Answer] = {}
    for _ in read.structures():
        topic = read.take(TOPIC_ID_BYTES) if version >= BY_ID else read.text()
        for _ in read.structures():
            number, error, high_watermark, stable = read.unpack(_ANSWER)
            read.skip(_OFFSET.size if version >= _LOG_START else 0)
            transactions = [read.unpack(_TRANSACTION) for _ in read.structures()]
            (replica,) = read.unpack(INT32) if version >= _RACKS else (_NONE,)
            records = frame[read.skip(read.length()) : read.at]
            aborted = [(producer, first_offset) for producer, first_offset in transactions]
            # A service that has no transactions may leave the last stable offset out.
            stable = stable if stable >= 0 else high_watermark
            answers[topic, number] = Answer(
                error, high_watermark, stable, aborted, replica, records
            )
    return Fetched(throttle_ms, whole_error, answers)
