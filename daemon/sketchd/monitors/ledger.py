"""Two streams' fingerprints, period by period: a group's summary in a reconcile monitor."""

from __future__ import annotations

from typing import NamedTuple

import msgspec

from sketchd.monitors.offsets import NEVER
from sketchd.monitors.timeline.selection import united
from streamsketch import MultisetFingerprint

_PERIOD_BYTES = 1000
"""Two entries, nearly all of it Python objects."""


class Entry(NamedTuple):
    """One side of one period. It never changes, so copies of a ledger share it."""

    fingerprint: MultisetFingerprint = MultisetFingerprint()
    last_arrival: int = NEVER
    """The furthest event time that a partition had reached when it gave one of these records."""

    def plus(self, other: Entry) -> Entry:
        fingerprint = united([self.fingerprint, other.fingerprint])
        return Entry(fingerprint, max(self.last_arrival, other.last_arrival))


class Period(NamedTuple):
    source: Entry = Entry()
    mirror: Entry = Entry()

    def plus(self, other: Period) -> Period:
        return Period(self.source.plus(other.source), self.mirror.plus(other.mirror))

    @property
    def equal(self) -> bool:
        return self.source.fingerprint.matches(self.mirror.fingerprint)

    @property
    def difference(self) -> int:
        return self.source.fingerprint.count - self.mirror.fingerprint.count


Periods = dict[int, Period]


def enter(periods: Periods, index: int, period: Period) -> None:
    periods[index] = periods[index].plus(period) if index in periods else period


class Ledger:
    def __init__(self, period: int, reach: int) -> None:
        """``reach`` is the time from the oldest record that is kept to the furthest ahead."""
        self._period = period
        self._reach = reach
        self._first = NEVER
        self.periods: Periods = {}

    def expire(self, floor: int, position: int) -> bool:
        first = period_of(floor, self._period)
        if first > self._first:
            self._first = first
            self.periods = {index: each for index, each in self.periods.items() if index >= first}
        return bool(self.periods)

    @property
    def nbytes(self) -> int:
        return len(self.periods) * _PERIOD_BYTES

    @property
    def max_nbytes(self) -> int:
        return (period_of(self._reach, self._period) + 2) * _PERIOD_BYTES

    def merge(self, other: Ledger) -> None:
        self._first = min(self._first, other._first)
        for index, period in other.periods.items():
            enter(self.periods, index, period)

    def copy(self) -> Ledger:
        twin = Ledger(self._period, self._reach)
        twin.periods = self.periods.copy()
        return twin

    def to_bytes(self) -> bytes:
        stored = {
            index: [(entry.fingerprint.to_bytes(), entry.last_arrival) for entry in period]
            for index, period in sorted(self.periods.items())
        }
        return msgspec.msgpack.encode(stored)

    def load(self, data: bytes) -> Ledger:
        sides = tuple[tuple[bytes, int], tuple[bytes, int]]
        for index, stored in msgspec.msgpack.decode(data, type=dict[int, sides]).items():
            entries = (Entry(MultisetFingerprint.from_bytes(each), time) for each, time in stored)
            self.periods[index] = Period(*entries)
        return self


def period_of(time: int, period: int) -> int:
    """Period ``i`` covers the times after ``(i - 1) * period``, up to ``i * period``."""
    return -(-time // period)
