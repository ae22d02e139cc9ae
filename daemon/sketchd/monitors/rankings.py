"""Lists of leading items from a selection's sketches, with bounds for the listed and the rest."""

from __future__ import annotations

import heapq
import sys
from typing import NamedTuple

from sketchd.monitors.timeline.selection import Selection, WindowView
from streamsketch import FilteredSpaceSaving, TopDistinct

Entry = tuple[bytes, float, float, float]
"""An item, its value, and its lower and upper bounds."""


class Ranking(NamedTuple):
    entries: list[Entry]
    floor: float
    """The most that any other item may have."""

    def above(self, least: float) -> Ranking:
        """Without the items that surely have no more than this."""
        uppers = [upper for *_, upper in self.entries if upper <= least]
        kept = [entry for entry in self.entries if entry[3] > least]
        return Ranking(kept, max([self.floor, *uppers]))


class Counts:
    """The weight of items in a selection whose banks are ``TopBank``."""

    def __init__(self, selection: Selection) -> None:
        self._selection = selection
        self._missed: list[float] = selection.missed.tolist()
        self._overflow: FilteredSpaceSaving = selection.overflow.bank.sketch(0)

    def leaders(self, k: int = sys.maxsize) -> list[Ranking]:
        """The first ``k`` of each row."""
        selection = self._selection
        rows = selection.inside.bank.leaders(
            selection.size, selection.edge.bank, selection.shares, k
        )
        held = self._overflow.top() if any(self._missed) else []
        uppers, rest = {item: count.upper for item, count in held}, self._overflow.error
        most = max([rest, *uppers.values()])
        rankings = []
        for (entries, floor), missed in zip(rows, self._missed, strict=True):
            if missed:
                entries = [
                    (item, value, lower, upper + min(missed, uppers.get(item, rest)))
                    for item, value, lower, upper in entries
                ]
            rankings.append(Ranking(entries, floor + min(missed, most)))
        return rankings

    def of(self, row: int, item: bytes) -> Entry:
        parts = self._selection.inside, self._selection.edge
        inside, edge = (part.bank.sketch(row).estimate(item) for part in parts)
        missed = min(self._missed[row], self._overflow.estimate(item).upper)
        value = inside.value + float(self._selection.shares[row]) * edge.value
        return item, value, inside.lower, inside.upper + edge.upper + missed


def rise(now: Entry, before: Entry, scale: float) -> Entry:
    (item, value, lower, upper), (_, usual, least, most) = now, before
    return item, value - scale * usual, lower - scale * most, upper - scale * least


def risers(now: Ranking, before: Ranking, scale: float, k: int) -> Ranking:
    """From every item that is held. The surest rise leads, so noise in a large item cannot."""
    baselines, absent = {each[0]: each for each in before.entries}, (b"", 0.0, 0.0, before.floor)
    rises = [rise(each, baselines.get(each[0], absent), scale) for each in now.entries]
    possible = [each for each in rises if each[3] > 0]
    possible.sort(key=lambda each: (-each[2], each[0]))
    return Ranking(possible[:k], max([now.floor, *(each[3] for each in possible[k:])]))


def variety(window: WindowView[TopDistinct], item: bytes, confidence: float) -> Entry:
    """How many different values an item has."""
    return item, *window.growing(lambda sketch: sketch.estimate(item, confidence), by_one=True)


def most_varied(window: WindowView[TopDistinct], k: int, confidence: float) -> Ranking:
    held = window.own.top(None, confidence)
    best: list[float] = []
    entries: list[Entry] = []
    for item, with_edge in held:
        if len(best) == k and with_edge.value <= best[0]:
            break  # counting less of the edge cannot bring this one or a later one into the list
        entries.append(variety(window, item, confidence))
        (heapq.heappushpop if len(best) == k else heapq.heappush)(best, entries[-1][1])
    entries = sorted(entries, key=lambda each: (-each[1], each[0]))[:k]
    listed = {each[0] for each in entries}
    floor = max([window.own.floor, *(count.upper for item, count in held if item not in listed)])
    if window.missed:
        outer = window.outer.top(None, confidence)
        others = (count.upper for item, count in outer if item not in listed)
        floor = min(floor + window.missed, max([window.outer.floor, *others]))
    return Ranking(entries, floor)
