"""A shard as bytes. Every later release must read what this writes.

Little-endian:

    "SKETCHD\\0" | format version (2 bytes) | frames | CRC-32C of all before it (4 bytes)

That much is the same in every version, so that damage is never taken for a newer format. A frame
is a length (4 bytes) and MessagePack. In version 1 a ``Header`` comes first, and then for each
monitor a ``_Monitor`` followed by its ``_Group`` frames.
"""

import struct
from collections import Counter
from collections.abc import Iterator, Mapping
from typing import Any, TypeVar

import msgspec
from crc32c import crc32c

from sketchd.monitors.base import Monitor
from sketchd.monitors.groups import Group
from sketchd.monitors.offsets import OffsetTracker
from sketchd.monitors.shard import Installed, Shard, StreamState
from sketchd.monitors.state import MonitorState

VERSION = 1
_MAGIC = b"SKETCHD\0"
_PREFIX = struct.Struct("<8sH")
_WORD = struct.Struct("<I")

T = TypeVar("T")


class DamagedCheckpoint(ValueError):
    """The bytes are not what was written."""


class ForeignCheckpoint(ValueError):
    """The bytes are whole, but this release cannot read them."""


class _Stream(msgspec.Struct, rename={"tracker": "track"}):
    tracker: OffsetTracker
    rejected: dict[str, int]
    lost: dict[str, int]


class Header(msgspec.Struct):
    shard: int
    shards: int
    written: int
    streams: dict[str, _Stream]
    monitors: int


class _Monitor(msgspec.Struct, rename={"trackers": "tracks"}):
    name: str
    fingerprint: str
    trackers: list[OffsetTracker]
    skipped: dict[str, int]
    shared: bytes | None
    groups: int


class _Group(msgspec.Struct, array_like=True):
    key: int
    labels: tuple[str, ...]
    counters: dict[str, int | float]
    newest: int
    in_other_until: int
    timeline: bytes | None


def encode(shard: Shard, written: int) -> Iterator[bytes]:
    """The checkpoint in pieces, each quick to make, so that other work can go on between them."""
    checksum = 0
    for piece in _pieces(shard, written):
        checksum = crc32c(piece, checksum)
        yield piece
    yield _WORD.pack(checksum)


def _pieces(shard: Shard, written: int) -> Iterator[bytes]:
    yield _PREFIX.pack(_MAGIC, VERSION)
    for frame in _frames(shard, written):
        body = msgspec.msgpack.encode(frame)
        yield _WORD.pack(len(body))
        yield body


def _frames(shard: Shard, written: int) -> Iterator[msgspec.Struct]:
    streams = {
        name: _Stream(stream.tracker, dict(stream.rejected), dict(stream.lost))
        for name, stream in shard.streams.items()
    }
    yield Header(shard.number, shard.count, written, streams, len(shard.monitors))
    for name, state in shard.monitors.items():
        groups, skipped = state.groups.all, dict(state.skipped)
        yield _Monitor(
            name, state.fingerprint, state.trackers, skipped, _stored(state.shared), len(groups)
        )
        for group in groups:
            counters: dict[str, int | float] = dict(group.counters)
            timeline = _stored(group.timeline)
            yield _Group(
                group.key, group.labels, counters, group.newest, group.in_other_until, timeline
            )


def _stored(summary: Any) -> bytes | None:
    return None if summary is None else bytes(summary.to_bytes())


class Checkpoint:
    """Verified bytes. Raises DamagedCheckpoint or ForeignCheckpoint for any others."""

    def __init__(self, data: bytes | bytearray) -> None:
        view = memoryview(data)
        if len(view) < _PREFIX.size + _WORD.size or view[: len(_MAGIC)] != _MAGIC:
            raise DamagedCheckpoint("it does not begin as a checkpoint does")
        body = view[: -_WORD.size]
        if crc32c(body) != _WORD.unpack(view[-_WORD.size :])[0]:
            raise DamagedCheckpoint("its checksum does not match")
        if (version := _PREFIX.unpack_from(body)[1]) > VERSION:
            raise ForeignCheckpoint(
                f"it has format {version}, and this release reads up to {VERSION}"
            )
        self._body = body[_PREFIX.size :]
        self.header = _Frames(self._body).read(Header)

    def restore(self, installed: Mapping[str, Installed]) -> Shard:
        """The shard, without the monitors that now store something else or are gone."""
        frames = _Frames(self._body)
        header = frames.read(Header)
        shard = Shard(header.shard, header.shards)
        for name, stream in header.streams.items():
            shard.streams[name] = StreamState(
                stream.tracker, Counter(stream.rejected), Counter(stream.lost)
            )
        for _ in range(header.monitors):
            stored = frames.read(_Monitor)
            groups = (frames.read(_Group) for _ in range(stored.groups))
            monitor, fingerprint = installed.get(stored.name, (None, None))
            if monitor is None or fingerprint != stored.fingerprint:
                for _ in range(stored.groups):
                    frames.skip()
                continue
            try:
                shard.monitors[stored.name] = _restore(monitor, stored, groups)
            except ValueError as error:
                raise ForeignCheckpoint(f"the state of {stored.name}: {error}") from error
        return shard


def _restore(monitor: Monitor[Any], stored: _Monitor, groups: Iterator[_Group]) -> MonitorState:
    state = MonitorState(monitor, stored.fingerprint)
    shape = len(state.trackers), state.shared is None
    if (len(stored.trackers), stored.shared is None) != shape or stored.groups < 1:
        raise ValueError("it is not of this monitor's type")
    state.trackers, state.skipped = stored.trackers, Counter(stored.skipped)
    if stored.shared is not None:
        state.shared = monitor.load_shared(stored.shared)
    model, restored = state.groups.rest, []
    for group in groups:
        if (len(group.labels), group.timeline is None) != (
            len(model.labels),
            model.timeline is None,
        ):
            raise ValueError("a group is not of this monitor's type")
        timeline = None if group.timeline is None else monitor.load_timeline(group.timeline)
        counters: Counter[str] = Counter(group.counters)
        key = group.key % 2**64
        restored.append(
            Group(key, group.labels, timeline, counters, group.newest, group.in_other_until)
        )
    state.groups.restore(restored)
    return state


class _Frames:
    def __init__(self, body: memoryview) -> None:
        self._rest = body

    def skip(self) -> memoryview:
        end = _WORD.size + int.from_bytes(self._rest[: _WORD.size], "little")
        if end > len(self._rest):
            raise ForeignCheckpoint("a frame runs past its end")
        frame, self._rest = self._rest[_WORD.size : end], self._rest[end:]
        return frame

    def read(self, kind: type[T]) -> T:
        try:
            return msgspec.msgpack.decode(self.skip(), type=kind)
        except (msgspec.DecodeError, UnicodeDecodeError, RecursionError) as error:
            raise ForeignCheckpoint(f"a frame is not understood: {error}") from error
