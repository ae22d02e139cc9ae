"""Writing a checkpoint's records to the state topic. All of it happens within a transaction."""

from collections.abc import Callable, Iterable
from functools import partial
from itertools import islice

from sketchd.checkpoints.segments import Segments
from sketchd.engine.store import Emptied
from sketchd.kafka.cluster import KafkaUnavailable
from sketchd.kafka.write.transactions import Transactor
from sketchd.replicas.manifest import (
    MANIFEST,
    Copy,
    Manifest,
    StoredSegment,
    chunk_key,
    chunks_of,
    segment_key,
    segments_of,
)

_TOMBSTONES_AT_ONCE = 4096


class PartitionWriter:
    """Writes one manifest, and before it at most one checkpoint, after the ``copies`` there."""

    def __init__(self, transactor: Transactor, number: int, copies: list[Copy]) -> None:
        self.copies = copies
        """Those that the manifest is to name."""
        self._transactor = transactor
        self._number = number
        self._end = max((copy.end for copy in copies), default=0)  # their segments lie before them

    async def checkpoint(self, pieces: Iterable[bytes], segments: Segments) -> None:
        """It takes the place of the older copy. Raises Emptied if a segment of it is gone."""
        before, stored = self.copies, segments_of(self.copies)
        if segments.used - segments.new.keys() - stored.keys():
            raise Emptied
        for number, blobs in segments.new.items():
            start, chunks = await self._chunks(partial(segment_key, number), blobs)
            stored[number] = StoredSegment(number, start, chunks)
        slot = 1 - before[0].slot if before else 0
        start, chunks = await self._chunks(partial(chunk_key, slot), pieces)
        used = tuple(stored[number] for number in sorted(segments.used))
        self.copies = [Copy(slot, start, chunks, used), *before[:1]]
        unused = iter(sorted(_keys(before) - _keys(self.copies)))
        while keys := [*islice(unused, _TOMBSTONES_AT_ONCE)]:
            await self._write([(key, None) for key in keys])

    async def manifest(self, manifest: Manifest) -> None:
        await self._write([(MANIFEST, manifest.to_bytes())])

    async def _chunks(
        self, key: Callable[[int], bytes], pieces: Iterable[bytes]
    ) -> tuple[int, int]:
        """Returns the first offset, and how many there are."""
        offsets = [
            await self._write([(key(index), chunk)])
            for index, chunk in enumerate(chunks_of(pieces))
        ]
        if offsets[-1] - offsets[0] + 1 != len(offsets):
            raise KafkaUnavailable(
                f"something else writes to partition {self._number} of the state topic"
            )
        return offsets[0], len(offsets)

    async def _write(self, records: list[tuple[bytes, bytes | None]]) -> int:
        offset = await self._transactor.write(self._number, records)
        # Records are produced by name, so the topic may be a new one, or the partition may have
        # lost its end. Either way, the manifest would name chunks that are gone.
        if offset < self._end:
            raise Emptied
        self._end = offset + len(records)
        return offset


def _keys(copies: list[Copy]) -> set[bytes]:
    return {key for copy in copies for key in copy.keys}
