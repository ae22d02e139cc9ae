"""Storing what lasts apart from the checkpoints, so that it is written once and not in each.

A segment is some blobs end to end, under a random number. It never changes. Checkpoints refer to
places in segments, and a store keeps each segment for as long as one of its checkpoints does.
"""

import secrets
from collections import Counter
from collections.abc import Container, Iterator, Sequence
from typing import Annotated, NamedTuple

import msgspec
from crc32c import crc32c

from sketchd.monitors.timeline.pane import Blob

_WORTH_A_SEGMENT = 128 << 10
"""With less than this to keep, a checkpoint holds it all."""
_LEAST_BYTES = 16 << 10
_FULL_BYTES = 32 << 20
"""A segment ends once it has this much, as reading one holds it twice over."""
_MANY = 48
_MERGED_AT_ONCE = 16

_Size = Annotated[int, msgspec.Meta(ge=0, le=2**48)]


class Place(NamedTuple):
    """Checkpoints hold these."""

    segment: Annotated[int, msgspec.Meta(ge=0)]
    segment_bytes: _Size
    start: _Size
    length: _Size
    checksum: int


class Segments:
    """What one checkpoint needs of its store, given the segments that are ``held`` there."""

    def __init__(self, held: Container[int] = ()) -> None:
        self._held = held
        self.used: set[int] = set()
        """All that the checkpoint refers to."""
        self.new: dict[int, list[bytes]] = {}
        """Those to be written, before the checkpoint is."""

    def place(self, blobs: Sequence[Blob]) -> list[Place | None]:
        """Where each blob is to be found. None stands for in the checkpoint itself."""
        lasting = [blob for blob in blobs if blob.settled]
        for blob in blobs:
            blob.settled = True  # if it is still there next time
        kept = self._worth_keeping(lasting)
        places = {blob: blob.place for blob in lasting if blob.place and blob.place.segment in kept}
        moving = [blob for blob in lasting if blob not in places]
        if sum(len(blob.data) for blob in moving) >= (_LEAST_BYTES if places else _WORTH_A_SEGMENT):
            for run, size in _runs(moving):
                number, start = secrets.randbits(63), 0
                self.new[number] = [blob.data for blob in run]
                for blob in run:
                    length = len(blob.data)
                    blob.place = Place(number, size, start, length, crc32c(blob.data))
                    places[blob], start = blob.place, start + length
        self.used = kept | self.new.keys()
        return [places.get(blob) for blob in blobs]

    def _worth_keeping(self, blobs: Sequence[Blob]) -> set[int]:
        """Not those that are half empty, nor the smallest of too many."""
        live: Counter[tuple[int, int]] = Counter()
        for blob in blobs:
            if blob.place and blob.place.segment in self._held:
                live[blob.place.segment, blob.place.segment_bytes] += blob.place.length
        full = sorted((size, each) for (each, size), used in live.items() if 2 * used >= size)
        small = sum(2 * size < _FULL_BYTES for size, _ in full)
        return {number for _, number in full[_MERGED_AT_ONCE if small > _MANY else 0 :]}


def _runs(blobs: Sequence[Blob]) -> Iterator[tuple[Sequence[Blob], int]]:
    """The blobs of each segment, and their size."""
    first = size = 0
    for end, blob in enumerate(blobs, 1):
        size += len(blob.data)
        if size >= _FULL_BYTES or end == len(blobs):
            yield blobs[first:end], size
            first, size = end, 0
