"""A monitor's state over all shards, as its type sees it when it reports."""

from __future__ import annotations

import operator
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from functools import cached_property, reduce
from typing import TYPE_CHECKING, Any, Generic, NamedTuple, TypeVar

from sketchd.monitors.groups import Group
from sketchd.monitors.offsets import FOREVER, NEVER, Clock
from sketchd.monitors.panes import Pane, merged
from sketchd.monitors.settings import Window
from streamsketch import Estimate

if TYPE_CHECKING:
    from sketchd.monitors.state import MonitorState

SketchT = TypeVar("SketchT")


class Part(NamedTuple):
    """One shard's timeline, which holds a group's records or may do so."""

    timeline: Any
    clock: Clock
    doubtful_until: int
    """Records up to this event time may be the group's or not."""
    own: bool
    """Whether later records are the group's. If not, this is the timeline of ``__other__``."""


class GroupView(NamedTuple):
    labels: dict[str, str]
    counters: Counter[str]
    parts: list[Part]
    has_windows: bool
    """False once every window of a ``by`` group is empty, when it loses its window series."""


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

    @cached_property
    def groups(self) -> list[GroupView]:
        clocks = [state.clock(self.now) for state in self.states]
        tables = [{group.key: group for group in state.groups.all[1:]} for state in self.states]
        listed = {key: group.labels for table in tables for key, group in table.items()}
        views = [
            self._listed(labels, [table.get(key) for table in tables], clocks)
            for key, labels in sorted(listed.items(), key=lambda entry: entry[1])
        ]
        rests = [state.groups.rest for state in self.states]
        if rests and (not self._label_names or any(rest.newest > NEVER for rest in rests)):
            # __other__ stands for the groups that are not listed, but may hold some that are.
            doubts = [
                max((group.in_other_until for group in table.values()), default=NEVER)
                if len(table) == len(listed)
                else FOREVER
                for table in tables
            ]
            views.append(self._view(rests[0].labels, [*zip(rests, clocks, doubts, strict=True)]))
        return views

    def _listed(
        self, labels: tuple[str, ...], groups: list[Group | None], clocks: list[Clock]
    ) -> GroupView:
        present = zip(groups, clocks, strict=True)
        view = self._view(labels, [(group, clock, NEVER) for group, clock in present if group])
        for state, group, clock in zip(self.states, groups, clocks, strict=True):
            rest = state.groups.rest
            in_other_until = rest.newest if group is None else group.in_other_until
            if in_other_until > NEVER and rest.timeline is not None:
                view.parts.append(Part(rest.timeline, clock, in_other_until, own=False))
        return view

    def _view(self, labels: tuple[str, ...], own: list[tuple[Group, Clock, int]]) -> GroupView:
        counters = reduce(operator.add, [group.counters for group, _, _ in own])
        parts, live = [], not labels
        for group, clock, doubtful_until in own:
            if group.timeline is not None:
                live |= group.timeline.expire(clock)
                parts.append(Part(group.timeline, clock, doubtful_until, own=True))
        return GroupView(dict(zip(self._label_names, labels, strict=True)), counters, parts, live)


class WindowView(Generic[SketchT]):
    """A group's panes, sorted by how surely their records are its own and in the window.

    ``inside`` ⊆ ``own`` ⊆ ``outer``, and the truth lies between ``inside`` and ``outer``. The
    sketches may be live state and must not be changed.
    """

    def __init__(
        self, group: GroupView, window: Window, now: int, new_sketch: Callable[[], SketchT]
    ) -> None:
        self.window = window
        self.now = now
        self.inside_count = 0
        """Exactly how many updates ``inside`` has had."""
        self._new_sketch = new_sketch
        self._inside: list[SketchT] = []
        self._edge: list[Pane] = []
        self._overflow: list[Pane] = []
        self._start, self._end = (
            (NEVER, FOREVER) if window.length == FOREVER else (now - window.length, now)
        )
        for part in group.parts:
            self._sort(part)

    def _sort(self, part: Part) -> None:
        ring, start, end = part.timeline.rings[self.window.length], self._start, self._end
        if not part.own:
            latest = min(end, part.doubtful_until)
            for _, pane in sorted(ring.panes.items()):
                if pane.newest > start and pane.oldest <= latest:
                    self._overflow.append(pane)
            return
        sure_after = max(start, part.doubtful_until)
        for pane in ring.condensed(sure_after, end):
            if pane.is_within(sure_after, end):
                self._inside.append(pane.sketch)
                self.inside_count += pane.count
            elif pane.newest > start and pane.oldest <= end:
                self._edge.append(pane)

    @cached_property
    def inside(self) -> SketchT:
        """Records that are surely the group's and in the window."""
        return self._merge(self._inside)

    @cached_property
    def own(self) -> SketchT:
        """``inside``, and the group's panes that lie across an edge of the window."""
        return self._merge([*_sketches(self._edge), self.inside])

    @cached_property
    def outer(self) -> SketchT:
        """``own``, and the panes of ``__other__`` that may hold some of the group's records."""
        return self._merge([*_sketches(self._overflow), self.own])

    @cached_property
    def doubtful(self) -> SketchT:
        """What ``outer`` has and ``inside`` has not. Any subset of it may belong to the truth."""
        return self._merge([*_sketches(self._edge), *_sketches(self._overflow)])

    @property
    def own_count(self) -> int:
        return self.inside_count + sum(pane.count for pane in self._edge)

    @property
    def doubtful_count(self) -> int:
        return sum(pane.count for pane in self._edge + self._overflow)

    @cached_property
    def share(self) -> float:
        """How much of what ``own`` adds to ``inside`` is in the window, if traffic was even."""
        expected = sum(
            pane.count
            * (min(pane.newest, self._end) - max(pane.oldest - 1, self._start))
            / (pane.newest - pane.oldest + 1)
            for pane in self._edge
        )
        return expected / (self.own_count - self.inside_count) if self._edge else 0.0

    def growing(self, measure: Callable[[SketchT], Estimate]) -> Estimate:
        """The window's value of a quantity that no further record can lessen."""
        inside = measure(self.inside)
        own = measure(self.own) if self._edge else inside
        upper = max((measure(self.outer) if self._overflow else own).upper, inside.lower)
        value = inside.value + self.share * (own.value - inside.value)
        return Estimate(min(max(value, inside.lower), upper), inside.lower, upper)

    def _merge(self, sketches: list[SketchT]) -> SketchT:
        return merged(sketches) if sketches else self._new_sketch()


def _sketches(panes: list[Pane]) -> Iterator[Any]:
    return (pane.sketch for pane in panes)
