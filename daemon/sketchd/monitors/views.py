"""A monitor's state over all shards, as its type sees it when it reports."""

from __future__ import annotations

from collections.abc import Collection, Hashable, Iterator, Sequence
from functools import cached_property, reduce
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from sketchd.monitors.groups import Group, add_totals
from sketchd.monitors.offsets import FOREVER, NEVER
from sketchd.monitors.timeline.selection import Listing, Selection
from sketchd.monitors.windows import Span

if TYPE_CHECKING:
    from sketchd.monitors.state import MonitorState


_WHOLE = Listing(np.empty(0, np.uint64), np.zeros(1, np.int64), [{}], has_rest=True)


class Part(NamedTuple):
    """One shard's summary, which holds a group's records or may do so."""

    summary: Any
    position: int
    """How many records the shard has been offered."""
    doubtful_until: int
    """Records up to this event time may be the group's or not."""
    own: bool
    """Whether later records are the group's. If not, this is the summary of ``__other__``."""


class GroupView(NamedTuple):
    labels: dict[str, str]
    totals: Sequence[int]
    parts: list[Part]
    has_windows: bool
    """False once the summaries of a ``by`` group are empty, when it loses its window series."""


class MonitorView:
    def __init__(self, states: Sequence[MonitorState], label_names: Sequence[str], now: int):
        self.states = states
        """One for each shard. They must not be changed."""
        self.now = now
        self._label_names = label_names

    @property
    def final(self) -> bool:
        """Whether no record is still to come, as at the end of a replay."""
        trackers = [tracker for state in self.states for tracker in state.trackers]
        cursors = [cursor for tracker in trackers for cursor in tracker.cursors.values()]
        return bool(cursors) and all(cursor.drained == FOREVER for cursor in cursors)

    # Timelines.

    @cached_property
    def listing(self) -> Listing:
        """The heaviest groups over all shards, which need not agree, and then ``__other__``."""
        if not self._label_names or not self.states:
            return _WHOLE._replace(has_rest=not self._label_names)
        tables = [state.groups for state in self.states]
        labels = [each for table in tables for each in table.labels[1:]]
        keys, firsts, places = np.unique(
            np.concatenate([table.keys[1:] for table in tables]), True, True
        )
        weights = np.bincount(places, np.concatenate([table.weights[1:] for table in tables]))
        newest = np.full(len(keys), NEVER)
        np.maximum.at(newest, places, np.concatenate([table.newest[1:] for table in tables]))
        live_from = max(self.states[0].live_from(self.now), NEVER + 1)
        ranking = np.argsort(-weights, kind="stable")
        ranking, limit = ranking[newest[ranking] >= live_from], tables[0].limit
        texts = [labels[first] for first in firsts.tolist()]
        listed = sorted(ranking[:limit].tolist(), key=texts.__getitem__)
        has_rest = len(ranking) > limit or any(
            max(table.newest[0], table.unlisted_newest) >= live_from for table in tables
        )
        return Listing(
            keys[listed],
            np.roll(np.arange(len(listed) + 1), 1),
            [*(self._named(texts[each]) for each in listed), self._named(tables[0].labels[0])],
            has_rest,
        )

    def regrouped(self, names: Collection[str]) -> Listing:
        """The listing with only some of the labels, and groups merged over the others."""
        listing = self.listing
        if {*names} == {*self._label_names}:
            return listing
        if not names:
            return _WHOLE
        *kept, other = (tuple(p for p in each.items() if p[0] in names) for each in listing.labels)
        rows = {labels: row for row, labels in enumerate([*sorted({*kept} - {other}), other])}
        places = np.array([rows[each] for each in (other, *kept)], np.int64)
        return Listing(
            listing.keys, places, [*map(dict, rows)], listing.has_rest or other in kept, merged=True
        )

    def can_answer(self, reach: int, span: Span) -> bool:
        """Not while a shard has yet to learn of a longer window, or to read its records."""
        return all(
            state.demand.reach >= reach
            and not any(
                each[0].refill and each[0].refill.end > span.start for each in state.refills
            )
            for state in self.states
        )

    def selection(self, span: Span, listing: Listing) -> Selection:
        """An empty one."""
        timeline = self.states[0].timeline if self.states else None
        return Selection(span, listing, timeline.blank if timeline else None)

    def basis(self, span: Span) -> object:
        """All that a selection with the usual listing is made from, to compare with a later one."""
        shards = [
            (state.groups.roster, state.timeline and state.timeline.basis(span))
            for state in self.states
        ]
        return self.listing.keys.tobytes(), self.listing.has_rest, shards

    def filling(self, selection: Selection, name: Hashable | None = None) -> Iterator[None]:
        """Each step takes in one pane. The states must not change meanwhile."""
        for state in self.states:
            assert state.timeline is not None
            for content, floor in state.timeline.contents(selection.span, state.groups, name):
                selection.add(content, state.groups, floor)
                yield

    # Counters and summaries.

    @cached_property
    def groups(self) -> list[GroupView]:
        """Every group that has a slot in any shard, and ``__other__`` if it has had records."""
        tables = [{group.key: group for group in state.groups} for state in self.states]
        rests = [table.pop(next(iter(table))) for table in tables]
        listed = {key: group.labels for table in tables for key, group in table.items()}
        views = [
            self._listed(key, labels, tables, rests)
            for key, labels in sorted(listed.items(), key=lambda entry: entry[1])
        ]
        if rests and (not self._label_names or any(map(_has_rest, self.states))):
            views.append(self._rest(listed, tables, rests))
        return views

    def _listed(
        self, key: int, labels: tuple[str, ...], tables: list[dict[int, Group]], rests: list[Group]
    ) -> GroupView:
        totals, parts = [], []
        for state, table, rest in zip(self.states, tables, rests, strict=True):
            group = table.get(key)
            # Or a counter would fall when one shard takes the slot away and another does not.
            if known := group or state.groups.former.get(key):
                totals.append(known.totals)
            if rest.summary is not None:
                position = state.trackers[0].position
                doubt = group.in_other_until if group else state.groups.overflowed_at
                parts += [Part(group.summary, position, NEVER, own=True)] if group else []
                parts += [Part(rest.summary, position, doubt, own=False)] if doubt > NEVER else []
        return self._view(labels, totals, parts)

    def _rest(
        self, listed: Collection[int], tables: list[dict[int, Group]], rests: list[Group]
    ) -> GroupView:
        """It stands for the groups that are not listed, but may hold some that are."""
        totals, parts = [rest.totals for rest in rests], []
        for state, table, rest in zip(self.states, tables, rests, strict=True):
            if self.final:  # no rate() is taken of it, so it can take the counters that have ended
                gone = [each for key, each in state.groups.former.items() if key not in listed]
                totals += [state.groups.ended, *(each.totals for each in gone)]
            if rest.summary is not None:
                doubts = [each.in_other_until for each in table.values()]
                doubts += [state.groups.overflowed_at] * (len(table) < len(listed))
                position = state.trackers[0].position
                parts.append(Part(rest.summary, position, max(doubts, default=NEVER), own=True))
        return self._view(rests[0].labels, totals, parts)

    def _view(
        self, labels: tuple[str, ...], totals: list[tuple[int, ...]], parts: list[Part]
    ) -> GroupView:
        live = [part.summary.expire(self._floor, part.position) for part in parts if part.own]
        return GroupView(
            self._named(labels), reduce(add_totals, totals), parts, not labels or any(live)
        )

    @cached_property
    def _floor(self) -> int:
        return min(state.floor for state in self.states)

    def _named(self, labels: tuple[str, ...]) -> dict[str, str]:
        return dict(zip(self._label_names, labels, strict=True))


def _has_rest(state: MonitorState) -> bool:
    groups, rest = state.groups, state.groups[0]
    summarized = rest.summary is not None and groups.overflowed_at > NEVER
    return rest.newest > NEVER or any(rest.totals) or bool(groups.former) or summarized
