"""Counts over a sliding window."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Final, Self

import numpy as np

from streamsketch._arrays import Floats, Ints
from streamsketch._kernels.dgim import Buckets
from streamsketch._parameters import MAX_WEIGHT, as_weights, require_alike, whole
from streamsketch._sketch import Estimate, Sketch

_FURTHEST = 2**60

_State = tuple[int, float, int, int, int, bytes]


class DGIM(Sketch):
    """Counts events, or sums their weights, over any recent window up to ``span`` long.

    It is the exponential histogram, whose buckets grow with age and whose bounds always hold:
    Datar, Gionis, Indyk and Motwani, "Maintaining Stream Statistics over Sliding Windows", 2002.
    Their r buckets of each power-of-two size keep a bucket within about 1/r of all that is newer.
    Weights and ticks are not powers of two, so that rule is applied directly, with ``error`` for
    1/r. There are O(log(N) / error) buckets, and only the one on a window's edge is in doubt.

    Times are integers in any unit; for a window of the last N records they are positions. Times
    in one ``tick`` share a bucket, and ticks stay apart until the stream has passed them by
    ``lateness``, up to 1,024 of them. The bounds always hold. They are within ``error`` of the
    truth, or one tick's weight, unless records come later than that or sketches are merged.

    >>> clicks = DGIM(span=10_000, error=0.01)
    >>> clicks.update(range(0, 100_000, 2))
    >>> _, lower, upper = clicks.estimate(now=99_999, length=5000)
    >>> 2475 <= lower <= 2500 <= upper <= 2525
    True
    """

    _KIND = 4
    _STATE = _State

    MAX_WEIGHT: Final = MAX_WEIGHT
    MIN_ERROR: Final = 1e-5

    def __init__(self, span: int, error: float = 0.01, *, tick: int = 1, lateness: int = 0) -> None:
        if not self.MIN_ERROR <= error < 1:
            raise ValueError(f"error must be at least {self.MIN_ERROR} and below 1, not {error}")
        self._buckets = Buckets(
            whole("span", span, 1, _FURTHEST),
            error,
            whole("tick", tick, 1, _FURTHEST),
            whole("lateness", lateness, 0, _FURTHEST),
        )

    @property
    def span(self) -> int:
        return self._buckets.span

    @property
    def error(self) -> float:
        return self._buckets.error

    @property
    def tick(self) -> int:
        return self._buckets.tick

    @property
    def lateness(self) -> int:
        return self._buckets.lateness

    @property
    def total(self) -> float:
        """The weight of the whole stream."""
        return self._buckets.weigh(-_FURTHEST - 1, _FURTHEST)[0]

    @property
    def newest(self) -> int | None:
        """The latest time with any weight."""
        return self._buckets.newest

    def update(
        self,
        times: Ints | Sequence[int],
        weights: Floats | Sequence[float] | None = None,
        watermark: int = _FURTHEST,
    ) -> None:
        """Add records in any order. A weight outside 0 to ``MAX_WEIGHT`` raises and adds nothing.

        The stream is taken to have reached its newest time, or ``watermark`` if that is earlier:
        pass the progress of the slowest source when there are several.
        """
        array = np.ascontiguousarray(times)
        if array.size and array.dtype.kind not in "iu":
            raise TypeError(f"times are integers, not {array.dtype}")
        self._buckets.update(
            array.astype(np.int64, copy=False),
            as_weights(weights),
            _within_range(watermark),
            MAX_WEIGHT,
        )

    def estimate(self, now: int, length: int | None = None) -> Estimate:
        """The weight in ``(now - length, now]``. The length is ``span`` unless given.

        A window that reaches back beyond the span has true bounds too, but wide ones.
        """
        length = self.span if length is None else whole("length", length, 0, 2**64)
        return Estimate(*self._buckets.weigh(_within_range(now - length), _within_range(now)))

    def merge(self, other: Self) -> None:
        require_alike(self, other, "span", "error", "tick", "lateness")
        self._buckets.merge(other._buckets)

    def copy(self) -> Self:
        twin = object.__new__(type(self))
        twin._buckets = self._buckets.copy()
        return twin

    @property
    def nbytes(self) -> int:
        return self._buckets.nbytes

    @property
    def max_nbytes(self) -> int:
        return self._buckets.max_nbytes

    def _state(self) -> _State:
        parameters = self.span, self.error, self.tick, self.lateness
        return *parameters, self._buckets.limit, self._buckets.to_bytes()

    @classmethod
    def _from_state(cls, state: _State) -> Self:
        span, error, tick, lateness, limit, data = state
        sketch = cls(span, error, tick=tick, lateness=lateness)
        sketch._buckets.load(limit, data)
        return sketch


def _within_range(time: int) -> int:
    return -_FURTHEST - 1 if time < -_FURTHEST else _FURTHEST if time > _FURTHEST else time
