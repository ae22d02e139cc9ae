"""A monitor's groups in one shard. The heaviest have slots, and the rest fold into ``__other__``.

The ranking is by weight that fades with age, and only decides who is listed: no bound rests on it.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple, Protocol, Self

import msgspec
import numpy as np

from sketchd.arrays import Floats, Hashes, Ints
from sketchd.monitors._keys import Outsiders, first_of_each, note_records
from sketchd.monitors.feed import Feed
from sketchd.monitors.labels import OTHER, group_keys, label_text
from sketchd.monitors.offsets import FOREVER, NEVER
from sketchd.monitors.timeline._cells import Roster
from sketchd.sketch_internals import shallow_copy
from streamsketch import Items

_PROMOTION = 2
"""How many times heavier than the lightest member an outsider must surely be."""
_DEAD = -1.0


class Summary(Protocol):
    """State that can be stored and merged. Every sketch is one."""

    @property
    def nbytes(self) -> int: ...

    @property
    def max_nbytes(self) -> int: ...

    def merge(self, other: Self) -> None: ...

    def copy(self) -> Self: ...

    def to_bytes(self) -> bytes: ...


class Group(msgspec.Struct, gc=False):
    """One group's entry, as it enters and leaves the table."""

    key: int
    labels: tuple[str, ...]
    totals: tuple[int, ...]
    """The monitor's exact counters."""
    weight: float = 0
    newest: int = NEVER
    in_other_until: int = NEVER
    """Up to this event time, some of the group's records may be in ``__other__``."""
    summary: Any = None


class Members(NamedTuple):
    """The group of each update."""

    keys: Hashes
    slots: Ints


class _Tally(NamedTuple):
    """A feed's updates by slot, before any group is promoted."""

    keys: Hashes
    slots: Ints
    weights: Floats
    newest: Ints
    any_outside: bool


def most_outsiders(limit: int) -> int:
    """A table of groups without a slot keeps this many, and holds twice that between purges."""
    return max(4 * limit, 64)


def most_former(limit: int) -> int:
    return max(2 * limit, 64)


def most_cells(limit: int) -> int:
    return limit + limit // 8 + 1


class Groups:
    """Slot 0 takes what no other does: without ``by``, that is everything."""

    def __init__(self, label_count: int, counters: int) -> None:
        self.new_summary: Callable[[], Summary | None] = lambda: None
        self.limit = 0
        """The most slots, besides slot 0."""
        self.most_cells = 1
        self._kept_limit = 0
        self.outsiders = Outsiders()
        self.overflowed_at = NEVER
        """The newest record of any group that had no slot, or has lost it since."""
        self.spilled_at = NEVER
        """As ``overflowed_at``, without the groups that are in ``former`` or have come back."""
        self.former: dict[int, Group] = {}
        """The last groups to lose their slots, whose counters go on if they come back."""
        self.ended = self._zeros = (0,) * counters
        """The counters of those that have left ``former`` too."""
        key = int(group_keys([Items([OTHER])] * label_count)[0]) if label_count else 0
        self.fill([Group(key, (OTHER,) * label_count, self._zeros)])

    def fill(self, groups: Sequence[Group]) -> None:
        self.keys: Hashes = np.array([each.key for each in groups], np.uint64)
        self.labels = [each.labels for each in groups]
        self.totals = np.array([each.totals for each in groups], object)
        """Python's integers, which cannot overflow."""
        self.weights: Floats = np.array([each.weight for each in groups], np.float64)
        self.newest: Ints = np.array([each.newest for each in groups], np.int64)
        self.in_other_until: Ints = np.array([each.in_other_until for each in groups], np.int64)
        self.in_other_until[0] = FOREVER
        self.summaries = [each.summary for each in groups]
        self._make_roster()

    def _make_roster(self) -> None:
        self.roster = Roster(self.keys, self.in_other_until, most_outsiders(self._kept_limit))

    def __len__(self) -> int:
        return len(self.keys)

    def __getitem__(self, slot: int) -> Group:
        return Group(
            int(self.keys[slot]),
            self.labels[slot],
            tuple(self.totals[slot]),
            float(self.weights[slot]),
            int(self.newest[slot]),
            int(self.in_other_until[slot]),
            self.summaries[slot],
        )

    def __iter__(self) -> Iterator[Group]:
        arrays = self.weights.tolist(), self.newest.tolist(), self.in_other_until.tolist()
        totals = map(tuple, self.totals.tolist())
        return map(Group, self.keys.tolist(), self.labels, totals, *arrays, self.summaries)

    def admit(self, feed: Feed, weights: Floats | None, live_from: int) -> Members | None:
        """Promote the groups that deserve it. Returns None if the feed has no labels."""
        if not feed.labels:
            self.newest[0] = max(self.newest[0], feed.time_range.newest)
            return None
        keys, slots, slot_weights, slot_newest, any_outside = self._tally(feed, weights)
        self.weights += slot_weights
        np.maximum(self.newest, slot_newest, out=self.newest)
        if not any_outside:
            return Members(keys, slots)
        outside = np.flatnonzero((slots == 0) & (keys != self.keys[0]))
        own_weights = None if weights is None else weights[outside]
        least = self.outsiders.add(keys[outside], own_weights, most_outsiders(self.limit))
        if promoted := self._choose(keys[outside], least, slots, live_from):
            rows = outside[[row for row, _ in promoted]]
            texts = zip(*(labels[rows] for labels in feed.labels), strict=True)
            newcomers = [
                Group(key, tuple(map(label_text, labels)), self._zeros, float(least[row]))
                for key, labels, (row, _) in zip(keys[rows].tolist(), texts, promoted, strict=True)
            ]
            self._seat(newcomers, [slot for _, slot in promoted])
            slots = self.roster.index.find(keys)
            note_records(slots, feed.times, None, self.weights.copy(), self.newest)
            outside = outside[slots[outside] == 0]
        self._note_spill(int(feed.times[outside].max(initial=NEVER)))
        self.newest[0] = feed.times[slots == 0].max(initial=self.newest[0])
        return Members(keys, slots)

    def _tally(self, feed: Feed, weights: Floats | None) -> _Tally:
        """Monitors in a row that take every record, and have the same slots, share this."""
        records = feed.records
        latest: dict[object, _Tally] = records.once(("latest tally",), dict)
        shared = weights is None and feed.times is records.times
        name = (*map(id, feed.labels), self.keys.tobytes()) if shared else None
        if name in latest:
            return latest[name]
        keys = group_keys(feed.labels)
        slots = self.roster.index.find(keys)
        sums = np.zeros(len(self)), np.full(len(self), NEVER)
        tally = _Tally(keys, slots, *sums, note_records(slots, feed.times, weights, *sums) > 0)
        if shared:
            latest.clear()
            latest[name] = tally
        return tally

    def _note_spill(self, time: int) -> None:
        self.spilled_at = max(self.spilled_at, time)
        self.overflowed_at = max(self.overflowed_at, time)
        self.newest[0] = max(self.newest[0], time)

    @property
    def unlisted_newest(self) -> int:
        """The newest record of any group that has no slot now, as far as is known."""
        return max([self.spilled_at, *(group.newest for group in self.former.values())])

    def _choose(
        self, keys: Hashes, least: Floats, slots: Ints, live_from: int
    ) -> list[tuple[int, int]]:
        """The updates whose groups get slots, each with its slot: first free, then the lightest."""
        dead = self.newest < live_from
        if dead[1:].any():
            dead[slots] = False
        standing = np.where(dead, _DEAD, self.weights)[1:]
        free = self.limit + 1 - len(self)
        rows = np.flatnonzero(least > (_DEAD if free else _PROMOTION * standing.min()))
        if not len(rows):
            return []
        rows = rows[first_of_each(keys[rows])]
        rows = rows[np.argsort(-least[rows], kind="stable")]
        chosen = [*zip(rows[:free].tolist(), range(len(self), self.limit + 1), strict=False)]
        rivals = rows[free : free + len(standing)]
        lightest = np.lexsort((self.newest[1:], standing))[: len(rivals)]
        wins = least[rivals] > _PROMOTION * standing[lightest]
        return [*chosen, *zip(rivals[wins].tolist(), (lightest[wins] + 1).tolist(), strict=True)]

    def _seat(self, newcomers: list[Group], slots: list[int]) -> None:
        """New arrays, as copies of the table and its roster share the old ones."""
        for group in newcomers:
            before = self.former.pop(group.key, None)
            group.totals, group.newest = (before or group).totals, (before or group).newest
            group.in_other_until = self.overflowed_at
        self._retire([self[slot] for slot in slots if slot < len(self)])
        added = max(max(slots) + 1 - len(self), 0)
        self.keys, self.weights, self.newest, self.in_other_until, self.totals = (
            np.concatenate([each, np.zeros((added, *each.shape[1:]), each.dtype)])
            for each in (self.keys, self.weights, self.newest, self.in_other_until, self.totals)
        )
        self.labels, self.summaries = self.labels + [()] * added, self.summaries + [None] * added
        self.keys[slots] = np.array([group.key for group in newcomers], np.uint64)
        self.totals[slots] = np.array([group.totals for group in newcomers], object)
        self.weights[slots] = [group.weight for group in newcomers]
        self.newest[slots] = [group.newest for group in newcomers]
        self.in_other_until[slots] = [group.in_other_until for group in newcomers]
        for slot, group in zip(slots, newcomers, strict=True):
            self.labels[slot], self.summaries[slot] = group.labels, self.new_summary()
        self._make_roster()

    def _retire(self, losers: Sequence[Group]) -> None:
        """Their counters end: added to ``__other__``, they would show as a spike in rate()."""
        keys = np.array([each.key for each in losers], np.uint64)
        weights = np.array([each.weight for each in losers], np.float64)
        self.outsiders.weigh_again(keys, weights, most_outsiders(self.limit))
        for group in losers:
            self.overflowed_at = max(self.overflowed_at, group.newest)
            if group.summary is not None:
                self.summaries[0].merge(group.summary)
            self._remember(msgspec.structs.replace(group, summary=None))

    def _remember(self, group: Group) -> None:
        self.former[group.key] = group
        while len(self.former) > most_former(self._kept_limit):
            gone = self.former.pop(next(iter(self.former)))
            self.ended = add_totals(self.ended, gone.totals)
            self._note_spill(gone.newest)

    def keep_summaries(self, new_summary: Callable[[], Summary | None]) -> bool:
        """Say what each group is to have. Returns whether the summaries begin only now."""
        self.new_summary, had, blank = new_summary, self.summaries, new_summary()
        self.summaries = [new_summary() for _ in had] if blank else [None] * len(had)
        for summary, earlier in zip(self.summaries, had, strict=True):
            if summary is not None and earlier is not None:
                summary.merge(earlier)
        return blank is not None and had[0] is None

    def fade(self, factor: float) -> None:
        self.weights *= factor
        self.outsiders.scale(factor)

    def set_limit(self, limit: int, kept_limit: int) -> None:
        """Panes keep cells for ``kept_limit`` groups, so that a higher limit finds them."""
        raised = 0 < self.limit < limit
        self.limit, self._kept_limit, self.most_cells = limit, kept_limit, most_cells(kept_limit)
        if len(self) > limit + 1:
            rest, *members = self
            members.sort(key=lambda group: -group.weight)
            self.fill([rest, *members[:limit]])
            self._retire(members[limit:][::-1])
        elif raised and self.former:
            returning = [*self.former.values()][::-1][: limit + 1 - len(self)]
            copies = [msgspec.structs.replace(group) for group in returning]
            self._seat(copies, [*range(len(self), len(self) + len(copies))])
        self._make_roster()

    def continue_counters(self, earlier: Sequence[Group], former: Sequence[Group]) -> None:
        """Go on from another monitor's counters, which Prometheus knows under the same series."""
        rest, *members = earlier
        known = {group.key: group for group in (*former, *members)}
        self._note_spill(self.unlisted_newest)
        self.totals[0], self.former, self.ended = rest.totals, {}, self._zeros
        for slot, key in enumerate(self.keys[1:].tolist(), 1):
            self.totals[slot] = known.pop(key).totals if key in known else self._zeros
        for group in known.values():
            self._remember(Group(group.key, group.labels, group.totals))

    def copy(self) -> Groups:
        twin = shallow_copy(self)
        twin.totals, twin.weights = self.totals.copy(), self.weights.copy()
        twin.newest = self.newest.copy()
        twin.outsiders = Outsiders.from_bytes(self.outsiders.to_bytes())
        twin.former = self.former.copy()
        twin.summaries = [None if each is None else each.copy() for each in self.summaries]
        return twin

    def merge(self, other: Groups) -> None:
        """Take over another shard's groups. Those that do not fit lose their slots."""
        self._note_spill(max(self.unlisted_newest, other.unlisted_newest))
        mine, theirs = ({group.key: group for group in each} for each in (self, other.copy()))
        for key in [*mine, *(key for key in theirs if key not in mine)]:
            first = mine.get(key) or self._absent(theirs[key])
            second = theirs.get(key) or other._absent(first)
            self.former.pop(key, None)
            first.totals = add_totals(first.totals, second.totals)
            first.weight += second.weight
            first.newest = max(first.newest, second.newest)
            first.in_other_until = max(first.in_other_until, second.in_other_until)
            if first.summary is not None:
                first.summary.merge(second.summary)
            mine[key] = first
        self.ended = add_totals(self.ended, other.ended)
        for key, group in other.former.items():
            if key not in mine:
                totals = add_totals(group.totals, self._absent(group).totals)
                self._remember(msgspec.structs.replace(group, totals=totals))
        self.overflowed_at = max(self.overflowed_at, other.overflowed_at)
        self.fill([*mine.values()])
        self.set_limit(self.limit, self._kept_limit)

    def _absent(self, group: Group) -> Group:
        """What this shard knows of a group that has no slot in it."""
        totals = self.former[group.key].totals if group.key in self.former else self._zeros
        return Group(
            group.key, group.labels, totals, 0, NEVER, self.overflowed_at, self.new_summary()
        )


def add_totals(first: Sequence[int], second: Sequence[int]) -> tuple[int, ...]:
    return tuple(map(sum, zip(first, second, strict=True)))
