"""Record batches that were fetched and checked, and wait to be unpacked in the order they came."""

import asyncio
from dataclasses import dataclass

import structlog

from sketchd.arrays import Bytes
from sketchd.kafka.batch import RawBatch, Span
from sketchd.kafka.lineage import Lineage
from sketchd.kafka.protocol import _wire
from sketchd.kafka.protocol.unpacker import LARGEST_BATCH, Unpacker, UnreadableBatch
from sketchd.kafka.read.assignment import AssignedPartition, Assignment

_AHEAD_BYTES = 4 << 20
_PIECE_OVERHEAD = 1024

log = structlog.get_logger()


@dataclass(eq=False, slots=True)
class _Records:
    feed: AssignedPartition
    data: Bytes
    lineage: Lineage


@dataclass(eq=False, slots=True)
class _Loss:
    feed: AssignedPartition
    end: int
    reason: str
    lineage: Lineage


class Backlog:
    def __init__(self, assignment: Assignment) -> None:
        self.has_records = asyncio.Event()
        self.has_room = asyncio.Event()
        self._assignment = assignment
        self._pieces: list[_Records | _Loss] = []
        self.tidy()

    def add(self, feed: AssignedPartition, data: Bytes, end: int) -> None:
        self._pieces.append(_Records(feed, data, feed.lineage))
        feed.fetched = end

    def add_loss(self, feed: AssignedPartition, end: int, reason: str) -> None:
        self._pieces.append(_Loss(feed, end, reason, feed.lineage))
        feed.fetched = end

    def tidy(self) -> None:
        """Drop what is used up or disowned, and wake whoever waits. Called after any change."""
        size, kept = 0, []
        for piece in self._pieces:
            length = len(piece.data) if isinstance(piece, _Records) else 1
            if length and self._assignment.holds(piece.feed) and not piece.feed.divergence:
                kept.append(piece)
                size += length + _PIECE_OVERHEAD
        self._pieces = kept
        (self.has_records.set if kept else self.has_records.clear)()
        (self.has_room.set if size < _AHEAD_BYTES else self.has_room.clear)()

    def take(self) -> list[RawBatch]:
        """One buffer's worth of records: a batch for each topic and shard."""
        unpacker = Unpacker()
        batches = []
        while self._pieces and not unpacker.full:
            first = self._pieces[0]
            if isinstance(first, _Loss):
                batches.append(
                    self._assignment.lose(first.feed, first.end, first.lineage, first.reason)
                )
                del self._pieces[0]
                continue
            try:
                spans = self._unpack_with(first.feed, unpacker)
            except UnreadableBatch:
                batches.append(self._skip_unreadable(first))
            else:
                if spans:
                    batches.append(unpacker.cut(first.feed.partition.topic, spans))
            self.tidy()
        self.tidy()
        return batches

    def _unpack_with(self, first: AssignedPartition, unpacker: Unpacker) -> list[Span]:
        """Unpack the pieces of one topic and shard, keeping each partition's rows together."""
        runs: dict[AssignedPartition, list[_Records | _Loss]] = {}
        for piece in self._pieces:
            feed = piece.feed
            if feed.partition.topic == first.partition.topic and feed.shard == first.shard:
                runs.setdefault(feed, []).append(piece)
        spans: list[Span] = []
        for feed, pieces in runs.items():
            start = offset = self._assignment.positions[feed.partition]
            first_row, lineage = unpacker.rows, feed.lineage
            for piece in pieces:
                if unpacker.full or isinstance(piece, _Loss):
                    break
                taken, offset = unpacker.add(piece.data, offset)
                piece.data, lineage = piece.data[taken:], piece.lineage
            if offset > start:
                rows = range(first_row, unpacker.rows)
                spans.append(self._assignment.advance(feed, offset, lineage, rows))
        return spans

    def _skip_unreadable(self, piece: _Records) -> RawBatch:
        size, end = _wire.skip_first(piece.data)
        piece.data = piece.data[size:]
        log.error(
            "Skipping a record batch that is malformed, or too large once decompressed",
            topic=piece.feed.partition.topic,
            partition=piece.feed.partition.number,
            next_offset=end,
            limit_bytes=LARGEST_BATCH,
        )
        return self._assignment.lose(piece.feed, end, piece.lineage, "corrupt")
