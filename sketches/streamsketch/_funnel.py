"""How many users took some steps, in order and in time."""

from __future__ import annotations

import math
from bisect import bisect_left
from collections.abc import Callable, Iterable
from typing import ClassVar, Self

import msgspec
import numpy as np
from numpy.typing import ArrayLike

from streamsketch._arrays import Ints
from streamsketch._items import Item, Items, as_items
from streamsketch._kernels.funnel import Journeys, binomial_at_most
from streamsketch._kernels.packing import pack, unpack
from streamsketch._parameters import require_alike, valid_seed, whole
from streamsketch._sketch import Estimate, Sketch
from streamsketch._tails import boundary, chance_for_each_bound, within

_EVERYONE = 2**63
_NEVER = -(2**63)
_FURTHEST = 2**61
_MOST_GAPS = 32
_GAP_BYTES = 16

_Gap = tuple[int, int]
"""A threshold and a time: users whose hash is not below it may lack events until then."""


class _State(msgspec.Struct, array_like=True):
    steps: int
    within: int
    capacity: int
    seed: int
    horizon: int
    threshold: int
    dropped_until: int
    gaps: list[_Gap]
    columns: list[bytes]


class Funnel(Sketch):
    """Of the users who took a first step, how many went on to each later one?

    A user *enters* with any event that matches step 0, and *reaches* a step by going through all
    before it, in order, no more than ``within`` after entering. An event takes a user one step at
    most. Events with equal times count in whichever order goes furthest, and those with the same
    user, time and steps count as one. They may arrive in any order, and in different sketches.

    It is exact while it holds up to ``capacity`` users, with 16 events each on average. Beyond
    that it keeps the users with the least hashes, and gives Clopper–Pearson bounds. Of any one
    user it keeps the newest 256 events; what the rest might add counts towards upper bounds only.

    >>> VIEW, CART, PAY = 1, 2, 4
    >>> checkout = Funnel(steps=3, within=30)
    >>> checkout.update(["ann", "ann", "ann"], times=[25, 0, 10], steps=[PAY, VIEW, CART])
    >>> checkout.update(["bob", "bob", "bob"], times=[5, 6, 99], steps=[VIEW, CART, PAY])
    >>> [users.value for users in checkout.reached(start=0, end=60)]
    [2.0, 2.0, 1.0]
    """

    _KIND = 62
    _STATE = _State

    MAX_STEPS: ClassVar[int] = 31

    def __init__(self, steps: int, within: int, capacity: int = 4096, seed: int = 0) -> None:
        self.steps = whole("steps", steps, 1, self.MAX_STEPS)
        self.within = whole("within", within, 0, _FURTHEST)
        self.capacity, self.seed = whole("capacity", capacity, 1, 2**22), valid_seed(seed)
        self._journeys = Journeys(self.capacity)
        self._gaps: list[_Gap] = []  # from before the threshold last rose; both parts ascend

    @property
    def horizon(self) -> int:
        """The earliest ``start`` that can be asked about, which ``expire`` moves on."""
        return self._journeys.horizon

    def update(self, users: Items | Iterable[Item], times: ArrayLike, steps: ArrayLike) -> None:
        """Add events. Times are integers in any unit; bit i of ``steps`` is set for step i."""
        hashes = as_items(users).hashes
        moments = _integers("times", times, len(hashes), -_FURTHEST, _FURTHEST)
        masks = _integers("steps", steps, len(hashes), 0, 2**self.steps - 1)
        self._journeys.update(hashes, moments, masks, self.seed)

    def expire(self, before: int) -> None:
        """Forget the events before a time, and ignore any that still come.

        Their room goes to new users, so answers become exact again once the users fit. It takes
        a pass over all that is held.
        """
        journeys = self._journeys
        fullness = journeys.expire(before)
        gaps = self._gaps
        if fullness < 1:
            gaps = [*gaps, (journeys.threshold, journeys.dropped_until)]
            raised = int(journeys.threshold / fullness) if fullness > 0.5 else _EVERYONE
            journeys.threshold, journeys.dropped_until = min(raised, _EVERYONE), _NEVER
        self._keep_gaps(gaps)

    def reached(self, start: int, end: int, confidence: float = 0.99) -> list[Estimate]:
        """For each step, how many users entered in [start, end) and reached it."""
        chance = chance_for_each_bound(confidence)
        share, counts = self._sampled(start, end)
        return [_users(surely, possibly, share, chance) for surely, possibly in counts]

    def conversion(self, start: int, end: int, confidence: float = 0.99) -> list[Estimate]:
        """For each step, the share of those who entered in [start, end) that reached it.

        The value is NaN if no sampled user entered.
        """
        chance = chance_for_each_bound(confidence)
        share, counts = self._sampled(start, end)
        fewest, most = counts[0]
        if not fewest:
            return [Estimate(math.nan, 0.0, 1.0)] * self.steps
        chance = chance if share < 1 else 0
        later = (
            within(
                surely / fewest,
                _least_share(surely, most, chance),
                _most_share(possibly, max(fewest, possibly), chance),
            )
            for surely, possibly in counts[1:]
        )
        return [Estimate(1.0, 1.0, 1.0), *later]

    def merge(self, other: Self) -> None:
        require_alike(self, other, "steps", "within", "capacity", "seed")
        self._journeys.merge(other._journeys)
        self._keep_gaps(self._gaps + other._gaps)

    def copy(self) -> Self:
        twin = type(self)(self.steps, self.within, self.capacity, self.seed)
        twin.merge(self)
        return twin

    @property
    def nbytes(self) -> int:
        return self._journeys.nbytes + _GAP_BYTES * len(self._gaps)

    @property
    def max_nbytes(self) -> int:
        return self._journeys.max_nbytes + _GAP_BYTES * _MOST_GAPS

    def _sampled(self, start: int, end: int) -> tuple[float, list[tuple[int, int]]]:
        """The share of users whose events are all held from ``start``, and their counts."""
        journeys = self._journeys
        if start < journeys.horizon:
            raise ValueError(f"events before {journeys.horizon} have expired, and start is {start}")
        journeys.prepare()
        gaps = [*self._gaps, (journeys.threshold, journeys.dropped_until)]
        threshold = min((each for each, until in gaps if until >= start), default=_EVERYONE)
        surely, possibly = np.zeros((2, self.steps), np.int64)
        if start < end:
            journeys.count(threshold, start, end, self.within, surely, possibly)
        return threshold / _EVERYONE, list(zip(surely.tolist(), possibly.tolist(), strict=True))

    def _keep_gaps(self, gaps: list[_Gap]) -> None:
        kept: list[_Gap] = []
        for threshold, until in sorted(gaps, key=lambda gap: (gap[0], -gap[1])):
            newest = kept[-1][1] if kept else self.horizon - 1
            if threshold < _EVERYONE and until > max(newest, _NEVER):
                kept.append((threshold, until))
        while len(kept) > _MOST_GAPS:  # one gap can stand for two, at some cost in sample size
            at = min(range(len(kept) - 1), key=lambda i: kept[i + 1][0] / kept[i][0])
            kept[at : at + 2] = [(kept[at][0], kept[at + 1][1])]
        self._gaps = kept

    def _state(self) -> _State:
        journeys = self._journeys
        journeys.prepare()
        parameters = self.steps, self.within, self.capacity, self.seed
        sampling = journeys.horizon, journeys.threshold, journeys.dropped_until, self._gaps
        return _State(*parameters, *sampling, [pack(column) for column in journeys.columns()])

    @classmethod
    def _from_state(cls, state: _State) -> Self:
        sketch = cls(state.steps, state.within, state.capacity, state.seed)
        for threshold, _ in [*state.gaps, (state.threshold, state.dropped_until)]:
            whole("a threshold", threshold, 1, _EVERYONE)
        journeys = sketch._journeys
        journeys.expire(state.horizon)
        journeys.threshold, journeys.dropped_until = state.threshold, state.dropped_until
        most = 10 * journeys.max_nbytes
        journeys.load([unpack(column, most) for column in state.columns], state.steps)
        sketch._keep_gaps(state.gaps)
        return sketch


def _integers(name: str, values: ArrayLike, count: int, least: int, most: int) -> Ints:
    numbers = np.asarray(values)
    if numbers.shape != (count,):
        raise ValueError(f"a batch of {count} has {numbers.size} {name}")
    if count and not (
        numbers.dtype.kind in "iub" and least <= int(numbers.min()) <= int(numbers.max()) <= most
    ):
        raise ValueError(f"{name} must be integers from {least:,} to {most:,}")
    return np.ascontiguousarray(numbers, np.int64)


def _users(surely: int, possibly: int, share: float, chance: float) -> Estimate:
    """The numbers of users from which a sample could give these counts, by the binomial law."""
    if share == 1:
        return Estimate(float(surely), float(surely), float(possibly))

    def first(holds: Callable[[int], bool]) -> float:
        return float(
            bisect_left(range(min(int((3 * possibly + 100) / share), 2**62)), True, key=holds)
        )

    lower = first(lambda users: 1 - binomial_at_most(surely - 1, users, share) > chance)
    upper = first(lambda users: binomial_at_most(possibly, users, share) <= chance) - 1
    return within(surely / share, lower, upper)


def _least_share(hits: int, draws: int, chance: float) -> float:
    if not (hits and chance):
        return hits / draws
    return boundary(lambda p: 1 - binomial_at_most(hits - 1, draws, p) > chance, hits / draws, 0)


def _most_share(hits: int, draws: int, chance: float) -> float:
    return 1 - _least_share(draws - hits, draws, chance) if chance else hits / draws
