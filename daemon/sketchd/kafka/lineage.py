"""What is kept with an offset, to tell later whether the log before it is still the same."""

from __future__ import annotations

from collections.abc import Iterable
from typing import NamedTuple

import msgspec

NO_EPOCH = -1

_EPOCHS_KEPT = 8


class Lineage(msgspec.Struct, frozen=True, array_like=True):
    """Of the records before some offset. It is stored in checkpoints."""

    epochs: tuple[tuple[int, int], ...] = ()
    """The last few leader epochs that wrote them, each with its first offset read (KIP-101)."""
    timestamp: int | None = None
    """None of them has a later Kafka timestamp. None if that is not known."""

    @property
    def epoch(self) -> int:
        return self.epochs[-1][0] if self.epochs else NO_EPOCH

    def extended(self, epochs: Iterable[tuple[int, int]], timestamp: int) -> Lineage:
        """After more records, of these epochs and with this as their latest timestamp."""
        known = self.epochs
        for epoch, start in epochs:
            if epoch > (known[-1][0] if known else NO_EPOCH):
                known = (*known[1 - _EPOCHS_KEPT :], (epoch, start))
        return Lineage(known, None if self.timestamp is None else max(self.timestamp, timestamp))

    def before(self, offset: int) -> Lineage:
        if not self.epochs or self.epochs[-1][1] < offset:
            return self
        return Lineage(tuple(each for each in self.epochs if each[1] < offset), self.timestamp)

    def shared_until(self, epoch: int, end: int) -> int:
        """How far these records agree with a log whose ``epoch`` ends at ``end`` (KIP-279)."""
        return min([end, *(start for later, start in self.epochs if later > epoch)])


UNKNOWN = Lineage()


class Divergence(NamedTuple):
    """From ``offset`` on, a log no longer holds the records that were read."""

    offset: int
    lineage: Lineage
    """Of what was read."""

    def affects(self, offset: int, lineage: Lineage) -> bool:
        """A position that has already seen the records written since is sound."""
        ours, theirs = self.lineage, lineage
        if offset <= self.offset:
            return False
        if NO_EPOCH not in (ours.epoch, theirs.epoch) and ours.epoch != theirs.epoch:
            return theirs.epoch < ours.epoch
        if ours.timestamp is None or theirs.timestamp is None:
            return True
        return theirs.timestamp <= ours.timestamp
