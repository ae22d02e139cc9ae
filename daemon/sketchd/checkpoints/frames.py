"""What checkpoints of every version have in common, so that damage is never taken for a newer one.

Little-endian:

    "SKETCHD\\0" | format version (2 bytes) | frames | CRC-32C of all before it (4 bytes)

A frame is a length (4 bytes) and that many bytes, which are mostly MessagePack.
"""

import struct
from collections import Counter
from collections.abc import Iterable, Iterator
from typing import TypeVar

import msgspec
from crc32c import crc32c

from sketchd.monitors.offsets import OffsetTracker
from sketchd.monitors.shard import StreamState

VERSION = 2

_MAGIC = b"SKETCHD\0"
_PREFIX = struct.Struct("<8sH")
_WORD = struct.Struct("<I")

T = TypeVar("T")


class DamagedCheckpoint(ValueError):
    """The bytes are not what was written."""


class ForeignCheckpoint(ValueError):
    """The bytes are whole, but this release cannot read them."""


class StoredStream(msgspec.Struct, rename={"tracker": "track"}):
    tracker: OffsetTracker
    rejected: dict[str, int]
    lost: dict[str, int]

    @classmethod
    def of(cls, stream: StreamState) -> "StoredStream":
        return cls(stream.tracker, dict(stream.rejected), dict(stream.lost))

    def state(self) -> StreamState:
        return StreamState(self.tracker, Counter(self.rejected), Counter(self.lost))


def framed(frames: Iterable[bytes]) -> Iterator[bytes]:
    yield (prefix := _PREFIX.pack(_MAGIC, VERSION))
    checksum = crc32c(prefix)
    for frame in frames:
        for piece in (_WORD.pack(len(frame)), frame):
            checksum = crc32c(piece, checksum)
            yield piece
    yield _WORD.pack(checksum)


def decode(data: bytes | memoryview, kind: type[T]) -> T:
    try:
        return msgspec.msgpack.decode(data, type=kind)
    except (msgspec.DecodeError, UnicodeDecodeError, RecursionError) as error:
        raise ForeignCheckpoint(f"a frame is not understood: {error}") from error


class Frames:
    """Verified bytes. Raises DamagedCheckpoint or ForeignCheckpoint for any others."""

    def __init__(self, data: bytes | bytearray) -> None:
        view = memoryview(data)
        if len(view) < _PREFIX.size + _WORD.size or view[: len(_MAGIC)] != _MAGIC:
            raise DamagedCheckpoint("it does not begin as a checkpoint does")
        body = view[: -_WORD.size]
        if crc32c(body) != _WORD.unpack(view[-_WORD.size :])[0]:
            raise DamagedCheckpoint("its checksum does not match")
        self.version: int = _PREFIX.unpack_from(body)[1]
        if self.version > VERSION:
            raise ForeignCheckpoint(
                f"it has format {self.version}, and this release reads up to {VERSION}"
            )
        self._rest = body[_PREFIX.size :]

    def take(self) -> memoryview:
        end = _WORD.size + int.from_bytes(self._rest[: _WORD.size], "little")
        if end > len(self._rest):
            raise ForeignCheckpoint("a frame runs past its end")
        frame, self._rest = self._rest[_WORD.size : end], self._rest[end:]
        return frame

    def read(self, kind: type[T]) -> T:
        return decode(self.take(), kind)
