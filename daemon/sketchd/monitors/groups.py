"""A monitor's groups in one shard: a bounded table whose overflow folds into ``__other__``."""

from __future__ import annotations

import hashlib
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, Protocol, Self

import numpy as np

from sketchd.arrays import Hashes, Ints
from sketchd.monitors._cells import SlotIndex, order_by, runs_of, segments_of
from sketchd.monitors.feed import Cell, Feed
from sketchd.monitors.offsets import NEVER, Clock
from sketchd.settings import HOUR
from sketchd.sketch_internals import reseed
from streamsketch import Items

OTHER = "__other__"
LABEL_BYTES = 256
"""A longer label is cut, and ends in a digest of the whole."""
_IDLE = HOUR
"""How long a group without windows keeps its slot from a newcomer."""


class Summary(Protocol):
    """State that can be stored and merged. Every sketch is one."""

    @property
    def nbytes(self) -> int: ...

    @property
    def max_nbytes(self) -> int: ...

    def merge(self, other: Self) -> None: ...

    def copy(self) -> Self: ...

    def to_bytes(self) -> bytes: ...


class Timeline(Summary, Protocol):
    """What a group remembers for its windows."""

    def expire(self, clock: Clock) -> bool:
        """Forget what has left every window, and say whether anything remains."""


@dataclass(slots=True)
class Group:
    key: int
    labels: tuple[str, ...]
    timeline: Any
    """The monitor's Timeline, or None if it has no windows."""
    counters: Counter[str] = field(default_factory=Counter)
    newest: int = NEVER
    in_other_until: int = NEVER
    """Up to this event time, some of the group's records may be in ``__other__``."""

    def is_live(self, clock: Clock) -> bool:
        if self.timeline is None:
            return self.newest > clock.now - _IDLE
        return bool(self.timeline.expire(clock))

    def copy(self) -> Group:
        timeline = None if self.timeline is None else self.timeline.copy()
        return replace(self, timeline=timeline, counters=self.counters.copy())

    def absorb(self, other: Group) -> None:
        if self.timeline is not None:
            self.timeline.merge(other.timeline)
        self.counters.update(other.counters)
        self.newest = max(self.newest, other.newest)


class Groups:
    """The first group takes what no other does: without ``by``, that is everything."""

    def __init__(
        self, label_count: int, limit: int, new_timeline: Callable[[], Timeline | None]
    ) -> None:
        self._limit = limit
        self._new_timeline = new_timeline
        key = int(group_keys([Items([OTHER])] * label_count)[0]) if label_count else 0
        self.all = [Group(key, (OTHER,) * label_count, new_timeline())]
        self._index: SlotIndex | None = None

    @property
    def rest(self) -> Group:
        return self.all[0]

    def restore(self, groups: list[Group]) -> None:
        self.all, self._index = groups, None

    def split(
        self, feed: Feed, edges: Callable[[int, int, int], Ints]
    ) -> Iterator[tuple[Group, Cell]]:
        """Cut a feed by group, and at the ``edges`` between two times. Cells keep their order."""
        oldest, newest = int(feed.times.min()), int(feed.times.max())
        cuts = edges(feed.context.clock.now, oldest, newest)
        if not feed.labels and not len(cuts):
            self.rest.newest = max(self.rest.newest, newest)
            yield self.rest, Cell(feed, feed.values, None, slice(None), len(feed), oldest, newest)
            return
        slots = self._slots(feed) if feed.labels else None
        arrange = partial(_arrange, feed.times, cuts, slots, len(self.all))
        # Monitors that take every record, into the same panes, have the same cells.
        shared = slots is None and feed.times is feed.records.times
        order, runs = feed.records.once(("cells", cuts.tobytes()), arrange) if shared else arrange()
        arranged, segment_count = [values[order] for values in feed.values], len(cuts) + 1
        for key, start, end, oldest, newest in runs:
            group = self.all[key // segment_count]
            if newest > group.newest:
                group.newest = newest
            part = slice(start, end)
            values = [each[part] for each in arranged]
            yield group, Cell(feed, values, order, part, end - start, oldest, newest)

    def merge(self, other: Groups) -> None:
        """Take over another shard's groups. Those that do not fit fold into ``__other__``."""
        mine = {group.key: group for group in self.all[1:]}
        theirs = {group.key: group for group in other.all[1:]}
        for key, group in mine.items():
            group.in_other_until = max(
                group.in_other_until,
                theirs[key].in_other_until if key in theirs else other.rest.newest,
            )
        overflowed_until = self.rest.newest
        self.rest.absorb(other.rest)
        for key, group in theirs.items():
            if key in mine:
                mine[key].absorb(group)
            elif len(self.all) < self._limit:
                self.all.append(
                    replace(
                        group.copy(), in_other_until=max(group.in_other_until, overflowed_until)
                    )
                )
            else:
                self.rest.absorb(group)
        self._index = None

    def _slots(self, feed: Feed) -> Ints:
        keys = group_keys(feed.labels)
        slots = self._find(keys)
        if np.count_nonzero(slots) < len(slots) and self._admit(feed, keys, slots):
            return self._find(keys)
        return slots

    def _find(self, keys: Hashes) -> Ints:
        if self._index is None:
            self._index = SlotIndex(np.array([group.key for group in self.all[1:]], np.uint64))
        return self._index.find(keys)

    def _admit(self, feed: Feed, keys: Hashes, slots: Ints) -> bool:
        """Give free slots, and then those of the longest dead groups, to the first newcomers."""
        clock = feed.context.clock
        unused = np.flatnonzero(np.bincount(slots, minlength=len(self.all)) == 0).tolist()
        dead = [slot for slot in unused if slot and not self.all[slot].is_live(clock)]
        room = self._limit - len(self.all) + len(dead)
        if room == 0:
            return False
        dead.sort(key=lambda slot: self.all[slot].newest, reverse=True)
        unknown = np.flatnonzero((slots == 0) & (keys != np.uint64(self.rest.key)))
        firsts = unknown[np.sort(np.unique(keys[unknown], return_index=True)[1])[:room]]
        values = zip(*(labels[firsts] for labels in feed.labels), strict=True)
        for key, texts in zip(keys[firsts].tolist(), values, strict=True):
            group = Group(key, tuple(map(_label, texts)), self._new_timeline())
            group.in_other_until = self.rest.newest
            if len(self.all) < self._limit:
                self.all.append(group)
            else:
                self.all[dead.pop()] = group
            self._index = None
        return self._index is None


def _arrange(
    times: Ints, cuts: Ints, slots: Ints | None, slot_count: int
) -> tuple[Ints, list[tuple[int, int, int, int, int]]]:
    """The order that sorts updates into cells, and each cell as ``runs_of`` gives it."""
    keys, order = _cell_numbers(times, cuts, slots, slot_count)
    return order, runs_of(keys, times, order)


def _cell_numbers(
    times: Ints, cuts: Ints, slots: Ints | None, slot_count: int
) -> tuple[Ints, Ints]:
    """Each update's cell, numbered by slot and then by time, and the order that sorts by it."""
    if slots is not None and not len(cuts):
        return slots, order_by(slots, slot_count)
    segments = segments_of(times, cuts)
    segment_count = len(cuts) + 1
    if slots is None:
        return segments, order_by(segments, segment_count)
    keys = slots * segment_count + segments
    if slot_count * segment_count <= 4 * len(keys):
        return keys, order_by(keys, slot_count * segment_count)
    return keys, np.argsort(keys, kind="stable")


def group_keys(labels: Sequence[Items]) -> Hashes:
    keys = labels[0].hashes
    for rank, column in enumerate(labels[1:]):
        keys = reseed(keys, rank) ^ column.hashes
    return keys


def _label(text: bytes) -> str:
    if len(text) <= LABEL_BYTES:
        return text.decode(errors="backslashreplace")
    # Longer than any uncut label, so that it equals none.
    digest = hashlib.blake2b(text, digest_size=12).hexdigest()
    return f"{text[: LABEL_BYTES - 16].decode(errors='ignore')}…{digest}"
