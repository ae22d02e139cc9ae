"""A checkpoint as Kafka records. Every later release must read what this writes.

Partition n of the state topic holds shard n, under these keys:

    chunk/SLOT/INDEX    up to 512 KiB of a checkpoint; successive checkpoints take slots 0 and 1
    segment/HEX/INDEX   up to 512 KiB of a segment; format 1 has none
    manifest            a ``Manifest`` in JSON

One transaction writes a checkpoint's new segments, its chunks, tombstones for what neither it nor
the one before needs, and then the manifest. So compaction leaves those two and nothing else.
"""

import re
from collections.abc import Iterable, Iterator
from typing import Annotated

import msgspec

from sketchd.checkpoints.format import DamagedCheckpoint, ForeignCheckpoint
from sketchd.kafka.batch import Partition
from sketchd.monitors.offsets import NEVER
from sketchd.monitors.shard import Installed, Shard

VERSION = 2
MANIFEST = b"manifest"
CHUNK_BYTES = 512 << 10
KEYS = re.compile(rb"manifest|(chunk/[01]|segment/[0-9a-f]{16})/[0-9]+")

_Offset = Annotated[int, msgspec.Meta(ge=0, le=2**62)]
_Time = Annotated[int, msgspec.Meta(ge=NEVER, le=-NEVER)]
_Chunks = Annotated[int, msgspec.Meta(ge=1, le=2**20)]


class StoredSegment(msgspec.Struct, frozen=True, array_like=True):
    """Where one segment lies: a chunk at each offset from ``start``."""

    number: Annotated[int, msgspec.Meta(ge=0, le=2**63 - 1)]
    start: _Offset
    chunks: _Chunks

    @property
    def end(self) -> int:
        return self.start + self.chunks

    @property
    def keys(self) -> list[bytes]:
        return [segment_key(self.number, index) for index in range(self.chunks)]


class Copy(msgspec.Struct, frozen=True):
    """Where one checkpoint lies: a chunk at each offset from ``start``."""

    slot: Annotated[int, msgspec.Meta(ge=0, le=1)]
    start: _Offset
    chunks: _Chunks
    segments: tuple[StoredSegment, ...] = ()
    """All that the checkpoint refers to. They were written before it."""

    @property
    def end(self) -> int:
        return self.start + self.chunks

    @property
    def keys(self) -> set[bytes]:
        """Those of every record that the checkpoint needs."""
        own = {chunk_key(self.slot, index) for index in range(self.chunks)}
        return own.union(*(segment.keys for segment in self.segments))


class Progress(msgspec.Struct, array_like=True):
    """Up to ``offset`` was all that a partition held at the time ``drained``."""

    topic: str
    partition: int
    offset: _Offset
    end: _Offset
    drained: _Time
    high_watermark: _Offset = 0
    withheld_since: _Time = NEVER


class Manifest(msgspec.Struct, kw_only=True):
    format: int = VERSION
    shards: int
    writer: str
    time: _Time
    """When the newest copy was last the shard's whole state. An idle shard renews only this."""
    copies: list[Copy]
    """Newest first. There are none while a migration is filling the topic."""
    progress: list[Progress] = []

    def to_bytes(self) -> bytes:
        return msgspec.json.encode(self)


class _Versioned(msgspec.Struct):
    format: int


def parse_manifest(data: bytes) -> Manifest:
    try:
        if (version := msgspec.json.decode(data, type=_Versioned).format) > VERSION:
            raise ForeignCheckpoint(
                f"its manifest has format {version}, and this release reads up to {VERSION}"
            )
        return msgspec.json.decode(data, type=Manifest)
    except (msgspec.DecodeError, UnicodeDecodeError, RecursionError) as error:
        raise DamagedCheckpoint(f"its manifest is not understood: {error}") from error


def chunk_key(slot: int, index: int) -> bytes:
    return b"chunk/%d/%d" % (slot, index)


def segment_key(number: int, index: int) -> bytes:
    return b"segment/%016x/%d" % (number, index)


def segments_of(copies: Iterable[Copy]) -> dict[int, StoredSegment]:
    return {segment.number: segment for copy in copies for segment in copy.segments}


def chunks_of(pieces: Iterable[bytes]) -> Iterator[bytes]:
    pending = bytearray()
    for piece in pieces:
        for start in range(0, len(piece), CHUNK_BYTES):
            pending += piece[start : start + CHUNK_BYTES]
            if len(pending) >= CHUNK_BYTES:
                yield bytes(pending[:CHUNK_BYTES])
                del pending[:CHUNK_BYTES]
    if pending:
        yield bytes(pending)


def progress_of(shard: Shard) -> list[Progress]:
    return [
        Progress(
            *partition,
            cursor.offset,
            cursor.end,
            cursor.drained,
            cursor.high_watermark,
            cursor.withheld_since,
        )
        for stream in shard.streams.values()
        for partition, cursor in stream.tracker.cursors.items()
    ]


def catch_up(shard: Shard, installed: dict[str, Installed], progress: list[Progress]) -> None:
    """Tell a restored shard what its owner has since seen of the logs' ends."""
    trackers = [subscription.tracker for subscription in shard.subscriptions(installed)]
    for each in progress:
        partition = Partition(each.topic, each.partition)
        for tracker in trackers:
            if (cursor := tracker.cursors.get(partition)) and cursor.offset >= each.offset:
                tracker.cursors[partition] = msgspec.structs.replace(
                    cursor,
                    end=max(cursor.end, each.end),
                    drained=max(cursor.drained, each.drained),
                    high_watermark=each.high_watermark,
                    withheld_since=each.withheld_since,
                )
