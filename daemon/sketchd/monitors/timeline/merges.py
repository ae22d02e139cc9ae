"""Merges of panes, kept for the next question. They can be made again, and are not stored."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from typing import Any, NamedTuple

from sketchd.monitors.groups import Groups
from sketchd.monitors.timeline.pane import PANE_OVERHEAD, Content, Pane
from sketchd.sketch_internals import Bank

PIECES = 4
"""The most merges that are kept for one window."""


class _Merge(NamedTuple):
    versions: set[object]
    content: Content


class _Day(NamedTuple):
    versions: set[object]
    whole: Pane


def merged(panes: Sequence[Pane], blank: Bank[Any] | None, groups: Groups) -> Content:
    content = Content.empty(blank)
    for pane in panes:
        content.absorb(pane.read(blank), groups)
    return content


class Merges:
    """Copies of a timeline share this, as it goes by the panes' versions."""

    def __init__(self, blank: Bank[Any] | None) -> None:
        self._blank = blank
        self._pieces: dict[Hashable, dict[Hashable, _Merge]] = {}
        self._days: dict[int, _Day] = {}

    def of_window(
        self, window: Hashable, pieces: dict[Hashable, list[Pane]], groups: Groups
    ) -> list[Content]:
        """Each piece as one. A piece that has only gained panes since last time is extended."""
        before = self._pieces.pop(window, {})
        after = {}
        for name, panes in pieces.items():
            versions, merge = {pane.version for pane in panes}, before.pop(name, None)
            if merge is None or not merge.versions <= versions:
                merge = _Merge(set(), Content.empty(self._blank))
            for pane in panes:
                if pane.version not in merge.versions:
                    merge.content.absorb(pane.read(self._blank), groups)
            after[name] = _Merge(versions, merge.content)
        self._pieces[window] = after
        return [merge.content for merge in after.values()]

    def of_day(self, day: int, panes: Sequence[Pane], groups: Groups) -> Pane:
        """A day's hours as one closed pane, which spares a long range most of its work."""
        if not self.has_day(day, panes):
            whole = Pane(merged(panes, self._blank, groups)).close()
            self._days[day] = _Day({pane.version for pane in panes}, whole)
        return self._days[day].whole

    def has_day(self, day: int, panes: Sequence[Pane]) -> bool:
        return day in self._days and self._days[day].versions == {pane.version for pane in panes}

    def keep_days(self, days: set[int]) -> None:
        self._days = {day: each for day, each in self._days.items() if day in days}

    def succeed(self, children: Sequence[Pane], parent: Pane, groups: Groups) -> None:
        """Note that some panes have become one, so that a piece which has them is not made anew."""
        for pieces in self._pieces.values():
            for versions, content in pieces.values():
                lacking = [pane for pane in children if pane.version not in versions]
                # A parent is closed, so a piece of open panes has lost these for good.
                if any(pane.version in versions and pane.closed for pane in children):
                    for pane in lacking:
                        content.absorb(pane.read(self._blank), groups)
                    versions.difference_update(pane.version for pane in children)
                    versions.add(parent.version)

    def forget_windows(self) -> None:
        self._pieces = {}

    @property
    def nbytes(self) -> int:
        merges = [merge for pieces in self._pieces.values() for merge in pieces.values()]
        days = sum(day.whole.nbytes for day in self._days.values())
        return days + sum(merge.content.nbytes + PANE_OVERHEAD for merge in merges)
