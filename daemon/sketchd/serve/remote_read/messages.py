"""The protocol's messages, as in Prometheus's ``prompb/remote.proto``.

Google's library is an optional extra, and these few fields do not justify requiring it.
"""

import struct
from collections import defaultdict
from collections.abc import Iterable, Mapping
from enum import IntEnum
from typing import NamedTuple

import cramjam

from sketchd.serve.parameters import Refusal

MOST_REQUEST_BYTES = 256_000
RESPONSE_HEADERS = {"Content-Type": "application/x-protobuf", "Content-Encoding": "snappy"}

pack_value = struct.Struct("<d").pack
STALE = struct.pack("<Q", 0x7FF0000000000002)
"""The NaN that ends a series, which Prometheus would otherwise carry on for five minutes."""

_MOST_QUERIES = 32
_VARINT, _BYTES = 0, 2
_FIXED_SIZES = {1: 8, 5: 4}
_SAMPLES_RESPONSE = 0


class Operator(IntEnum):
    EQUAL = 0
    NOT_EQUAL = 1
    MATCHES = 2
    DOES_NOT_MATCH = 3


class Matcher(NamedTuple):
    operator: Operator
    name: str
    value: str


class Hints(NamedTuple):
    step: int
    function: str
    range: int
    """Of a selector such as ``x[1h]``."""


class Query(NamedTuple):
    start: int
    end: int
    matchers: list[Matcher]
    hints: Hints | None


def too_large() -> Refusal:
    return Refusal("body", f"the limit is {MOST_REQUEST_BYTES // 1000} kB, packed or unpacked")


def decode_request(body: bytes) -> list[Query]:
    try:
        if cramjam.snappy.decompress_raw_len(body) > MOST_REQUEST_BYTES:
            raise too_large()
        request = _Message(bytes(cramjam.snappy.decompress_raw(body)))
        accepted = {*request.numbers[2], *b"".join(request.parts[2])}  # one by one, or packed
        if accepted and _SAMPLES_RESPONSE not in accepted:
            raise Refusal("body", "only the response type SAMPLES is offered")
        if len(request.parts[1]) > _MOST_QUERIES:
            raise Refusal("body", f"the limit is {_MOST_QUERIES} queries in one request")
        return [_query(_Message(each)) for each in request.parts[1]]
    except (cramjam.DecompressionError, ValueError):
        raise Refusal("body", "it is not a ReadRequest in Protobuf, packed with Snappy") from None


def _query(query: "_Message") -> Query:
    matchers = [
        Matcher(Operator(each.number(1)), each.text(2), each.text(3))
        for each in map(_Message, query.parts[3])
    ]
    hints = _Message(b"".join(query.parts[4]))
    given = Hints(hints.number(1), hints.text(2), hints.number(7)) if query.parts[4] else None
    return Query(query.number(1), query.number(2), matchers, given)


class _Message:
    """Its fields by number. Raises ValueError for bytes that are no message."""

    def __init__(self, data: bytes) -> None:
        self.numbers: dict[int, list[int]] = defaultdict(list)
        self.parts: dict[int, list[bytes]] = defaultdict(list)
        at = 0
        while at < len(data):
            key, at = _read_varint(data, at)
            field, kind = divmod(key, 8)
            if kind == _VARINT:
                number, at = _read_varint(data, at)
                self.numbers[field].append((number + 2**63) % 2**64 - 2**63)
            elif kind == _BYTES:
                size, at = _read_varint(data, at)
                self.parts[field].append(data[at : (at := at + size)])
            elif kind in _FIXED_SIZES:
                at += _FIXED_SIZES[kind]
            else:
                raise ValueError("an unknown wire type")
        if at > len(data):
            raise ValueError("a field is cut short")

    def number(self, field: int) -> int:
        return (self.numbers[field] or [0])[-1]

    def text(self, field: int) -> str:
        return (self.parts[field] or [b""])[-1].decode()


def _read_varint(data: bytes, at: int) -> tuple[int, int]:
    number = 0
    for place, byte in enumerate(data[at : at + 10]):
        number |= (byte & 0x7F) << 7 * place
        if byte < 0x80:
            return number, at + place + 1
    raise ValueError("a number does not end")


def sample_frame(time: int) -> tuple[bytes, bytes]:
    """What goes before and after a packed value, to make it a series' sample at this time."""
    after = b"\x10" + _varint(time)
    return b"\x12" + _varint(9 + len(after)) + b"\x09", after


def encode_series(labels: Mapping[str, str], samples: bytes | bytearray) -> bytes:
    """As an entry of a query's result. An empty label is no label to Prometheus."""
    pairs = (
        _field(1, _field(1, name.encode()) + _field(2, value.encode(errors="backslashreplace")))
        for name, value in sorted(labels.items())
        if value
    )
    return _field(1, b"".join(pairs) + samples)


def encode_response(results: Iterable[Iterable[bytes]]) -> bytes:
    """Each result is its encoded series."""
    whole = b"".join(_field(1, b"".join(series)) for series in results)
    return bytes(cramjam.snappy.compress_raw(whole))


def _field(number: int, data: bytes) -> bytes:
    return _varint(8 * number + _BYTES) + _varint(len(data)) + data


def _varint(number: int) -> bytes:
    written = bytearray()
    while number > 0x7F:
        written.append(number & 0x7F | 0x80)
        number >>= 7
    return bytes((*written, number))
