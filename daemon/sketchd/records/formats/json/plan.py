"""What one scan looks for, and which scans follow from what it finds."""

from __future__ import annotations

from collections.abc import Iterable
from functools import cached_property

from sketchd.records.formats.json.tree import Tree
from sketchd.records.paths import Match, Probe, Steps, doors, routes, split_at_fork


class Plan:
    """Paths, or their remaining steps, to be picked from records or from the elements of lists.

    One scan takes each path as far as its first ``[*]`` or selection. It copies the values of the
    ``leaves``, which end there, and only notes where the ``stops`` are.
    """

    def __init__(self, paths: Iterable[Steps], in_list: bool = False) -> None:
        self.paths = [*dict.fromkeys(paths)]
        self.leaves: list[Steps] = []
        self.forks: dict[Steps, dict[Match | Probe | None, list[Steps]]] = {}
        """For each way to a fork, the steps that remain after each kind of fork."""
        self.doors: dict[Steps, list[Steps]] = {}
        """The paths that may go on into a string, by the way to it. The shortest ways are first."""
        for path in self.paths:
            leg, rest = split_at_fork(path)
            if rest:
                fork = rest[0].to
                assert not isinstance(fork, str | int)
                self.forks.setdefault(leg, {}).setdefault(fork, []).append(rest[1:])
            else:
                self.leaves.append(path)
            for size in doors(path, in_list):
                self.doors.setdefault(path[:size], []).append(path)
        self.doors = {way: self.doors[way] for way in sorted(self.doors, key=len)}
        self.stops = {way: at for at, way in enumerate({**self.forks, **self.doors})}
        self._inner: dict[tuple[tuple[Steps, ...], bool], Plan] = {}

    @cached_property
    def tree(self) -> Tree:
        return Tree([routes(way) for way in (*self.leaves, *self.stops)])

    def inner(self, paths: Iterable[Steps], in_list: bool = True) -> Plan:
        """Plans are made when first needed, because few of the possible ones ever are."""
        key = tuple(paths), in_list
        if key not in self._inner:
            self._inner[key] = Plan(*key)
        return self._inner[key]
