"""Frequency moments of any order, from a sample of positions in the stream."""

from __future__ import annotations

import math
from collections.abc import Iterable
from typing import ClassVar, Self

import msgspec
import numpy as np

from streamsketch._arrays import Ints
from streamsketch._copying import shallow_copy
from streamsketch._items import Item, Items, as_items
from streamsketch._kernels import numeric as kernel
from streamsketch._kernels.numeric import Tally, tally_nbytes
from streamsketch._parameters import require_alike, valid_seed, whole
from streamsketch._sketch import Estimate, Sketch
from streamsketch._tails import boundary, chance_for_each_bound

_MOST_PARTS = 2**62


class _State(msgspec.Struct, array_like=True):
    size: int
    seed: int
    count: int
    parts: int
    followed: bytes
    slots: bytes


class SampledMoments(Sketch):
    """Measures how skewed a stream is by Fk, the sum of the k-th powers of its items' counts.

    It samples ``size`` of the stream's n positions. If the item at one occurs c times from there
    on, n·(c^k - (c - 1)^k) has mean Fk (Alon, Matias and Szegedy, 1996). The estimate is their
    average, raised to what has been counted for certain. It is exact up to 2·size different items.
    Past that the bounds are narrow when a few items are heavy, and wide when none is.

    Merging weakens it, since one stream's positions miss what the other holds of their items. The
    estimate may then be too low, and for p merged streams that were not exact the upper bound
    grows by p^(k - 1). The bounds still hold.

    >>> sketch = SampledMoments(1000)
    >>> sketch.update([*range(5000), *["hot"] * 5000])
    >>> f3 = sketch.estimate(3)
    >>> f3.lower <= 5000 + 5000**3 <= f3.upper < 2 * f3.lower
    True
    """

    _KIND = 23
    _STATE = _State

    MAX_ORDER: ClassVar[int] = 16
    """Any higher, and the moment of 2^62 items would overflow a float."""

    def __init__(self, size: int = 1000, seed: int = 0) -> None:
        self.size, self.seed = whole("size", size, 1, 2**17), valid_seed(seed)
        self.count = 0
        self._parts = 0  # merged streams with uncounted items; 0 while every count is exact
        self._followed = Tally()
        self._slots: Ints = np.empty((0, 2), np.int64)

    def update(self, items: Items | Iterable[Item]) -> None:
        hashes = as_items(items).hashes
        if self.count < self.size:
            wanted = min(self.size - self.count, len(hashes))
            self._slots = np.concatenate([self._slots, np.zeros((wanted, 2), np.int64)])
        while len(hashes):
            taken = kernel.follow_positions(
                self._followed, self._slots, hashes, self.count, self.seed, 2 * self.size,
                not self._parts,
            )  # fmt: skip
            self.count += taken
            hashes = hashes[taken:]
            self._trim()

    def merge(self, other: Self) -> None:
        require_alike(self, other, "size", "seed")
        # With the exact stream taken as the later one, the other's positions miss nothing.
        early, late = (self, other) if self._parts or not other._parts else (other, self)
        late_slots = late._slots.copy()
        late_slots[:, 1] += kernel.counts_in_slots(early._followed, late_slots)
        drawn = kernel.draw_slots(self.size, early.count, late.count, self.seed)
        self._slots = np.concatenate([early._slots, late_slots]).take(drawn, axis=0)
        self._followed = self._followed.merged(other._followed)
        self._parts = min(self._parts + other._parts, _MOST_PARTS)
        self.count += other.count
        self._trim()

    def estimate(self, order: int, confidence: float = 0.99) -> Estimate:
        order = whole("order", order, 1, self.MAX_ORDER)
        surprise = -math.log(chance_for_each_bound(confidence))
        counts = self._followed.arrays()[1]
        uncounted = self.count - int(counts.sum())
        least = float((counts.astype(np.float64) ** order).sum()) + uncounted
        if not self._parts or order == 1:
            return Estimate(least, least, least)
        most = float(self.count) ** order
        mean = self._mean_over_positions(order)

        def scale(moment: float) -> float:
            """The most that one position adds to the mean: no count exceeds moment^(1/k)."""
            return order * self.count * math.pow(moment, 1 - 1 / order) / len(self._slots)

        def plausible(log_moment: float) -> bool:
            """Whether Bernstein's inequality, or Maurer's from below, allows the mean we saw."""
            moment = math.exp(log_moment)
            slack = surprise * scale(moment) / moment
            deviation = math.sqrt(2 * slack)
            return 1 - deviation <= mean / moment <= 1 + deviation + 2 / 3 * slack

        lower, upper = (
            math.exp(boundary(plausible, math.log(mean), math.log(end)))
            for end in (min(least, mean) / 2, max(most, mean) * 2)
        )
        upper *= float(self._parts) ** (order - 1)  # Hölder's inequality
        return Estimate(*(min(max(x, least), most) for x in (mean, lower, upper)))

    @property
    def nbytes(self) -> int:
        return tally_nbytes(len(self._followed)) + self._slots.nbytes

    @property
    def max_nbytes(self) -> int:
        return tally_nbytes(2 * self.size) + 16 * self.size

    def copy(self) -> Self:
        twin = shallow_copy(self)
        twin._followed, twin._slots = self._followed.copy(), self._slots.copy()
        return twin

    def _occurrences(self) -> Ints:
        """How often each position's item has been seen from that position on."""
        return kernel.counts_in_slots(self._followed, self._slots) - self._slots[:, 1]

    def _mean_over_positions(self, order: int) -> float:
        since = self._occurrences().astype(np.float64)
        return self.count * float((since**order - (since - 1) ** order).mean())

    def _trim(self) -> None:
        if len(self._followed) > 2 * self.size:
            kernel.keep_sampled(self._followed, self._slots)
            self._parts = max(self._parts, 1)

    def _state(self) -> _State:
        followed, slots = self._followed.to_bytes(), self._slots.tobytes()
        return _State(self.size, self.seed, self.count, self._parts, followed, slots)

    @classmethod
    def _from_state(cls, state: _State) -> Self:
        sketch = cls(state.size, state.seed)
        sketch.count, sketch._parts = state.count, state.parts
        sketch._followed = Tally.from_bytes(state.followed)
        sketch._slots = np.frombuffer(state.slots, np.int64).reshape(-1, 2).copy()
        counted = int(sketch._followed.arrays()[1].sum())
        if not (
            0 <= state.parts <= _MOST_PARTS
            and (0 < counted <= state.count < 2**62 if state.parts else counted == state.count)
            and len(sketch._followed) <= 2 * state.size
            and len(sketch._slots) == min(state.size, state.count)
            and (sketch._slots[:, 1] >= 0).all()
            and (sketch._occurrences() > 0).all()
        ):
            raise ValueError("the positions do not agree with the counts")
        return sketch
