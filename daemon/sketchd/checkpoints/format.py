"""A shard as bytes. Every later release must read what this writes.

In version 2 the first frame is a ``Header``. It lists blobs: a record for each monitor's state, and
each pane. A blob lies in a segment, or else is the next frame.
"""

from collections.abc import Iterator, Mapping
from itertools import chain
from typing import Annotated

import msgspec
from crc32c import crc32c

from sketchd.checkpoints import format_1, stored_state
from sketchd.checkpoints.frames import VERSION as VERSION
from sketchd.checkpoints.frames import DamagedCheckpoint as DamagedCheckpoint
from sketchd.checkpoints.frames import ForeignCheckpoint as ForeignCheckpoint
from sketchd.checkpoints.frames import Frames, StoredStream, framed
from sketchd.checkpoints.segments import Place, Segments
from sketchd.monitors.shard import Installed, Saved, Shard
from sketchd.monitors.state import MonitorState
from sketchd.monitors.timeline.pane import Blob

_Index = Annotated[int, msgspec.Meta(ge=0)]


class _Entry(msgspec.Struct):
    name: str
    fingerprint: str
    record: _Index
    panes: list[_Index]
    format: int
    until: int | None


class Header(msgspec.Struct):
    shard: int
    shards: int
    written: int
    streams: dict[str, StoredStream]
    states: list[_Entry] = []
    blobs: list[Place | None] = []
    streams_set_aside: dict[str, tuple[StoredStream, int]] = {}


def encode(shard: Shard, written: int, segments: Segments | None = None) -> Iterator[bytes]:
    """The checkpoint in pieces, each quick to make, so that other work can go on between them.

    Without ``segments``, it holds everything itself.
    """
    states = []
    for name, state in shard.monitors.items():
        for _ in stored_state.packing(state):
            yield b""
        states.append(stored_state.save(name, state))
    states += shard.set_aside
    blobs = [*dict.fromkeys(chain.from_iterable((each.record, *each.panes) for each in states))]
    places: list[Place | None] = segments.place(blobs) if segments else [None] * len(blobs)
    index = {blob: number for number, blob in enumerate(blobs)}
    entries = [
        _Entry(name, fingerprint, index[record], [index[each] for each in panes], version, until)
        for name, fingerprint, record, panes, version, until in states
    ]
    streams = {name: StoredStream.of(stream) for name, stream in shard.streams.items()}
    aside = {
        name: (StoredStream.of(stream), until)
        for name, (stream, until) in shard.streams_set_aside.items()
    }
    header = Header(shard.number, shard.count, written, streams, entries, places, aside)
    inline = (blob.data for blob, place in zip(blobs, places, strict=True) if place is None)
    yield from framed(chain([msgspec.msgpack.encode(header)], inline))


class Checkpoint:
    """Verified bytes. Raises DamagedCheckpoint or ForeignCheckpoint for any others.

    Before ``restore``, give it each segment that is ``missing``. Blobs that are ``known`` from an
    earlier checkpoint of the shard need not be read again.
    """

    def __init__(self, data: bytes | bytearray, known: Mapping[Place, Blob] | None = None) -> None:
        frames, known = Frames(data), known or {}
        self._released: list[Saved] = []
        if frames.version == 1:
            old, self._released = format_1.read(frames)
            self.header = Header(old.shard, old.shards, old.written, old.streams)
        else:
            self.header = frames.read(Header)
        places = self.header.blobs
        self._blobs = [known.get(each) if each else Blob(bytes(frames.take())) for each in places]
        self.segments = {place.segment for place in places if place}

    def keep_only(self, installed: Mapping[str, Installed]) -> None:
        """Forget the states that these monitors do not use, so that none of those is missing."""
        header = self.header
        header.states = [
            each
            for each in header.states
            if each.until is None
            and each.name in installed
            and (each.format == 1 or each.fingerprint == installed[each.name].fingerprint)
        ]
        needed = {number for each in header.states for number in (each.record, *each.panes)}
        for number in {*range(len(self._blobs))} - needed:
            header.blobs[number] = self._blobs[number] = None

    @property
    def missing(self) -> set[int]:
        pairs = zip(self.header.blobs, self._blobs, strict=True)
        return {place.segment for place, blob in pairs if place and blob is None}

    def provide(self, segment: int, data: bytes | bytearray) -> None:
        for number, place in enumerate(self.header.blobs):
            if place and place.segment == segment and self._blobs[number] is None:
                blob = Blob(bytes(memoryview(data)[place.start : place.start + place.length]))
                if (len(blob.data), crc32c(blob.data)) != (place.length, place.checksum):
                    raise DamagedCheckpoint(
                        f"the checksum in segment {segment:016x} does not match"
                    )
                blob.place, blob.settled, self._blobs[number] = place, True, blob

    @property
    def known(self) -> dict[Place, Blob]:
        pairs = zip(self.header.blobs, self._blobs, strict=True)
        return {place: blob for place, blob in pairs if place and blob}

    def restore(self, installed: Mapping[str, Installed]) -> Shard:
        """The shard. A state whose monitor is gone, renamed or changed is set aside in it."""
        header = self.header
        shard = Shard(header.shard, header.shards)
        shard.streams = {name: stream.state() for name, stream in header.streams.items()}
        for name, (stream, until) in header.streams_set_aside.items():
            shard.streams_set_aside[name] = stream.state(), until
        for saved in (*self._released, *map(self._saved, header.states)):
            wanted = installed.get(saved.name)
            if saved.until is None and wanted and fits(saved, wanted):
                shard.monitors[saved.name] = revive(saved, wanted)
            else:
                shard.set_aside.append(saved)
        return shard

    def _saved(self, entry: _Entry) -> Saved:
        if max([entry.record, *entry.panes]) >= len(self._blobs) or entry.format > VERSION:
            raise ForeignCheckpoint(f"the state of {entry.name} is not understood")
        blobs = [blob for each in (entry.record, *entry.panes) if (blob := self._blobs[each])]
        if len(blobs) <= len(entry.panes):
            raise DamagedCheckpoint("a segment that it needs is missing")
        return Saved(entry.name, entry.fingerprint, blobs[0], blobs[1:], entry.format, entry.until)


def fits(saved: Saved, wanted: Installed) -> bool:
    """Whether a state means what a monitor does."""
    if saved.format == 1:
        return format_1.fits(saved, wanted)
    return saved.fingerprint == wanted.fingerprint


def restorable(shard: Shard, installed: Mapping[str, Installed]) -> set[str]:
    """The monitors for which a restored shard has a state, in use or set aside."""
    aside = shard.set_aside
    return {*shard.monitors} | {
        name for name, wanted in installed.items() if any(fits(each, wanted) for each in aside)
    }


def revive(saved: Saved, wanted: Installed) -> MonitorState:
    """A state that fits. Raises ForeignCheckpoint if it is not what it claims."""
    try:
        return (format_1.load if saved.format == 1 else stored_state.load)(saved, wanted)
    except (ValueError, OverflowError) as error:
        raise ForeignCheckpoint(f"the state of {saved.name}: {error}") from error
