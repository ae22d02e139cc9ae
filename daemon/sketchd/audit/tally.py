"""Exact counts of more values than fit in memory: sorted runs on disk, merged through a heap."""

from __future__ import annotations

import heapq
import os
from bisect import bisect_right
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from typing import IO

import msgspec

_ENTRY_BYTES = 130
"""What a counted value takes in memory, besides its text."""
_BLOCK_BYTES = 1 << 18
_MOST_RUNS = 100

Block = tuple[list[bytes], list[int]]
"""Ascending values, and the count of each."""
_Run = list[tuple[int, int]]
"""The position and the length of each of its blocks in the file."""

_DECODER = msgspec.msgpack.Decoder(Block)


class Spill:
    """A file and a memory budget that tallies share."""

    def __init__(self, file: IO[bytes], budget: int = 80 << 20) -> None:
        self._file = file
        self._budget = budget
        self._used = 0
        self._tallies: list[Tally] = []
        self._named: dict[str, Tally] = {}

    def tally(self) -> Tally:
        self._tallies.append(Tally(self))
        return self._tallies[-1]

    def shared(self, name: str, source: Callable[[], Iterable[Iterable[bytes]]]) -> Tally:
        """The tally of a source's batches, which are read only the first time."""
        if name not in self._named:
            self._named[name] = self.tally()
            for batch in source():
                self._named[name].add(batch)
        return self._named[name]

    def charge(self, size: int) -> None:
        self._used += size
        if self._used > self._budget:
            for tally in self._tallies:
                tally.flush()
            self._used = 0

    def write(self, blocks: Iterable[Block]) -> _Run:
        run = [
            (self._file.tell(), self._file.write(msgspec.msgpack.encode(block))) for block in blocks
        ]
        self._file.flush()
        return run

    def read(self, run: _Run) -> Iterator[Block]:
        for position, length in run:
            yield _DECODER.decode(os.pread(self._file.fileno(), length, position))


class Tally:
    def __init__(self, spill: Spill) -> None:
        self._spill = spill
        self._counts: Counter[bytes] = Counter()
        self._runs: list[_Run] = []

    def add(self, values: Iterable[bytes]) -> None:
        values, before = list(values), len(self._counts)
        self._counts.update(values)
        new, longest = len(self._counts) - before, max(map(len, values), default=0)
        self._spill.charge(new * _ENTRY_BYTES + min(sum(map(len, values)), new * longest))

    def flush(self) -> None:
        if self._counts:
            self._runs.append(self._spill.write(_blocks(self._counts)))
            self._counts = Counter()
        if len(self._runs) >= _MOST_RUNS:
            # A merge holds a block of every run, so the shorter half becomes one.
            self._runs.sort(key=len, reverse=True)
            shorter = [(0, self._spill.read(run)) for run in self._runs[_MOST_RUNS // 2 :]]
            blocks = (block for (counts,) in _merge(shorter, 1) for block in _blocks(counts))
            self._runs[_MOST_RUNS // 2 :] = [self._spill.write(blocks)]

    def runs(self) -> list[Iterator[Block]]:
        return [_blocks(self._counts), *map(self._spill.read, self._runs)]


def stretches(*tallies: Tally) -> Iterator[list[Counter[bytes]]]:
    """Each tally's whole counts for one range of values after another, ascending."""
    runs = [(side, run) for side, tally in enumerate(tallies) for run in tally.runs()]
    return _merge(runs, len(tallies))


def _blocks(counts: Counter[bytes]) -> Iterator[Block]:
    values, start, size = sorted(counts), 0, 0
    for end, value in enumerate(values, 1):
        size += len(value) + _ENTRY_BYTES
        if size >= _BLOCK_BYTES or end == len(values):
            yield values[start:end], [*map(counts.__getitem__, values[start:end])]
            start, size = end, 0


def _merge(runs: list[tuple[int, Iterator[Block]]], sides: int) -> Iterator[list[Counter[bytes]]]:
    """No run has more to say up to the least last value of the blocks in hand."""
    blocks: dict[int, Block] = {}
    lasts: list[tuple[bytes, int]] = []

    def refill(number: int) -> None:
        if block := next(runs[number][1], None):
            blocks[number] = block
            heapq.heappush(lasts, (block[0][-1], number))

    for number in range(len(runs)):
        refill(number)
    while lasts:
        limit, finished = heapq.heappop(lasts)
        merged: list[Counter[bytes]] = [Counter() for _ in range(sides)]
        for number, (values, counts) in blocks.items():
            if cut := bisect_right(values, limit):
                merged[runs[number][0]].update(dict(zip(values[:cut], counts[:cut], strict=True)))
                del values[:cut], counts[:cut]
        del blocks[finished]
        refill(finished)
        yield merged
