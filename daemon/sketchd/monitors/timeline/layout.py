"""Which panes a timeline has at a given moment: only the widths that its questions need."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import NamedTuple

from sketchd.monitors.calendar import Calendar
from sketchd.monitors.offsets import FOREVER, NEVER
from sketchd.monitors.timeline.grid import edge_before, edges_around, widest
from sketchd.monitors.windows import Window
from sketchd.settings import DAY, HOUR, MINUTE, SECOND

_HISTORY_WIDTHS = ((MINUTE, HOUR), (15 * MINUTE, 6 * HOUR), (HOUR, 14 * DAY), (DAY, FOREVER))
"""Each with the age up to which `history` keeps it."""
_BURST_WIDTH = 10 * SECOND


class Level(NamedTuple):
    """Panes no wider than ``width``, back to the age ``reach``. Checkpoints hold these."""

    width: int
    reach: int


def window_level(window: Window, panes: int) -> Level:
    if window.length == FOREVER:
        return Level(FOREVER, FOREVER)
    return Level(DAY if window.period else widest(window.length / panes), window.length)


class Demand(NamedTuple):
    """What a configuration needs of a state. Checkpoints hold these."""

    levels: tuple[Level, ...]
    groups: int
    in_records: bool
    until: int = FOREVER
    """Until this wall time an earlier version is provided for, so that an edit can be undone."""

    @property
    def reach(self) -> int:
        return max((level.reach for level in self.levels), default=0)

    def covers(self, other: Demand) -> bool:
        return self.joined(other) == self._replace(until=FOREVER)

    def joined(self, other: Demand) -> Demand:
        levels = essential((*self.levels, *other.levels))
        return Demand(levels, max(self.groups, other.groups), self.in_records or other.in_records)


def history_levels(history: int) -> list[Level]:
    return [Level(width, min(reach, history)) for width, reach in _HISTORY_WIDTHS]


def burst_levels(levels: Sequence[Level]) -> list[Level]:
    """Records start in narrower panes than any window needs, so that a burst can be kept apart."""
    finest = min(levels).width
    if not _BURST_WIDTH < finest < FOREVER:
        return []
    return [Level(widest(max(finest // 6, _BURST_WIDTH)), 2 * finest)]


def essential(levels: Iterable[Level]) -> tuple[Level, ...]:
    """Finest first, without those that a finer one reaches as far as."""
    kept: list[Level] = []
    for level in sorted(levels, key=lambda each: (each.width, -each.reach)):
        if not kept or level.reach > kept[-1].reach:
            kept.append(level)
    return tuple(kept)


class Layout:
    def __init__(
        self, levels: Iterable[Level], calendar: Calendar, panes: int, max_future: int
    ) -> None:
        levels = essential(levels)
        self.calendar = calendar
        self.panes = panes
        self.keeps_all = levels[-1].reach == FOREVER
        self.levels = levels[:-1] if self.keeps_all else levels
        """Those of finite reach. With ``keeps_all``, one more pane holds all that is older."""
        self.finest = self.levels[0].width if self.levels else FOREVER
        self.reach = self.levels[-1].reach if self.levels else 0
        self._max_future = max_future
        # Panes leave a level a block at a time, so that a wide pane is not rewritten for each.
        coarser = [*(level.width for level in self.levels[1:]), FOREVER if self.keeps_all else 0]
        self._blocks = [
            max(level.width, min(width, widest(level.reach / 2)))
            for level, width in zip(self.levels, coarser, strict=False)
        ]
        self._near = min(self.finest, _BURST_WIDTH)
        self._near_reach = self._near * (panes // 4 + 1)
        self._far = max(self._near, widest(3 * max_future / panes))

    def floor(self, now: int) -> int:
        """The start of the oldest pane that is kept."""
        return NEVER if self.keeps_all else self._start(len(self.levels) - 1, now)

    def finest_from(self, now: int) -> int:
        """The start of the oldest pane of the finest level."""
        return self._start(0, now) if self.levels else NEVER

    def _start(self, level: int, now: int) -> int:
        return edge_before(self.calendar, self._blocks[level], now - self.levels[level].reach + 1)

    def edges(self, now: int, oldest: int, newest: int) -> list[int]:
        """The edges of the panes that hold two times up to ``now``, and of those between them.

        Where a level's window begins just now is one too, so that a replay has no edge at all.
        """
        edges: set[int] = set()
        end = FOREVER
        for number, (width, reach) in enumerate(self.levels):
            start = min(self._start(number, now), end)
            if start <= newest and start < end:
                around = edges_around(
                    self.calendar, width, max(oldest, start), min(newest, end - 1)
                )
                edges.update(around[1:-1], (max(around[0], start), min(around[-1], end)))
                if oldest < now - reach + 1 <= newest:
                    edges.add(now - reach + 1)
            if (end := start) <= oldest:
                return sorted(edges)
        return sorted({NEVER, end, *edges})

    def edges_ahead(self, now: int, oldest: int, newest: int) -> list[int]:
        """As ``edges``, for two times after ``now``. These panes join the others in due course."""
        turn = edge_before(self.calendar, self._far, now + self._near_reach)
        edges: set[int] = set()
        if oldest < turn:
            edges.update(edges_around(self.calendar, self._near, oldest, min(newest, turn - 1)))
        if newest >= turn:
            edges.update(edges_around(self.calendar, self._far, max(oldest, turn), newest))
        return sorted(edges)

    @property
    def spare_panes(self) -> int:
        """How many more than its panes a timeline may keep, to hold bursts apart."""
        return self.panes // 2 if len(self.levels) > 1 else 0

    def most_panes(self) -> int:
        """Just after tidying, and without spare ones."""
        count, covered = int(self.keeps_all), 0
        for (width, reach), block in zip(self.levels, self._blocks, strict=True):
            # One is under way, one is shared with the level before, and one is cut by a window.
            count += -(-(reach - covered + block) // width) + 2
            covered = reach
        if self.most_ahead() and self._far > self.finest:
            # These stay as they are until a level is as wide.
            count += max(each.reach for each in self.levels if each.width < self._far) // self._far
        return count + self.most_ahead()

    def most_ahead(self) -> int:
        if not self.levels or not self._max_future:
            return 0
        return (
            min(self._near_reach, self._max_future) // self._near + self._max_future // self._far
        ) + 2
