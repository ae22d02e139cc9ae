"""How many pairs, or how much weight, a stream of edges could be matched into."""

from __future__ import annotations

import math
from collections.abc import Iterable
from typing import NamedTuple, Self

import msgspec
import numpy as np
from numpy.typing import ArrayLike

from streamsketch._arrays import Bytes
from streamsketch._copying import shallow_copy
from streamsketch._items import Item, Items, as_items
from streamsketch._kernels import matching as kernel
from streamsketch._parameters import fraction, require_alike, whole
from streamsketch._sketch import Estimate, Sketch

MAX_VERTICES = 2**26
_EDGE = np.dtype([("vertices", np.uint64, 2), ("weight", np.float64), ("prices", np.float64, 2)])
_FIRST_ROOM = 8
_LIGHTEST, _HEAVIEST = 2.0**-1000, 1e100  # halves stay exact, and sums finite
_RIGHT_SALT = 0x9E3779B97F4A7C15  # keeps rider 7 apart from driver 7
_ROUNDING = 1e-9
_FLOOR, _LOST_EDGES, _LOST_WEIGHT = range(3)


class MatchingEstimate(NamedTuple):
    """What ``GreedyMatching`` knows of the most edges, and the most weight, in any matching.

    Each value is that of a matching actually found, and so is also the lower bound.
    """

    edges: Estimate
    weight: Estimate


class _State(msgspec.Struct, array_like=True):
    max_vertices: int
    epsilon: float
    bipartite: bool
    sums: tuple[float, float, float]
    edges: bytes


class GreedyMatching(Sketch):
    """How many of a stream's pairs can be chosen, if nobody is in two? And with how much weight?

    That is the best matching in a graph whose edges are the pairs. The bounds always hold.

    Without weights, an edge is taken if both its ends are free, which finds at least half of the
    optimum. With weights, that is done in each class [2^i, 2^(i+1)) and the classes are combined
    heaviest first, which finds at least an eighth (Epstein, Levin, Mestre and Segev, 2011).
    Classes wholly below 2 · ``epsilon`` · (the greatest weight) / ``max_vertices`` are dropped.

    At most ``max_vertices`` are kept, a vertex counting once for each class that holds it. Past
    that, or after a merge, the fractions are no longer promised, and the bounds widen to match.
    If ``bipartite``, a name on the left is never the same vertex as that name on the right.

    >>> matching = GreedyMatching()
    >>> matching.update(["ann", "ann", "bo"], ["cab 1", "cab 2", "cab 1"])
    0
    >>> matching.estimate().edges  # the best is 2
    Estimate(value=1, lower=1, upper=2)
    """

    _KIND = 43
    _STATE = _State

    def __init__(
        self, max_vertices: int = 10_000, epsilon: float = 0.01, *, bipartite: bool = True
    ) -> None:
        self.max_vertices = whole("max_vertices", max_vertices, 2, MAX_VERTICES)
        self.epsilon, self.bipartite = float(fraction("epsilon", epsilon)), bool(bipartite)
        self._capacity = self.max_vertices // 2
        self._size = 0
        self._sums = np.array([_LIGHTEST, 0, 0])
        room = min(_FIRST_ROOM, self._capacity)
        self._edges = np.zeros(room * _EDGE.itemsize, np.uint8)
        self._index = np.zeros(_slots(room), np.int32)

    def update(
        self,
        left: Items | Iterable[Item],
        right: Items | Iterable[Item],
        weights: ArrayLike | None = None,
    ) -> int:
        """Add edges. Returns how many were skipped: loops, and weights not between 0 and 1e100."""
        lefts, rights = as_items(left).hashes, as_items(right).hashes
        numbers = None if weights is None else np.ascontiguousarray(weights, np.float64)
        if lefts.shape != rights.shape or (numbers is not None and numbers.shape != lefts.shape):
            raise ValueError("left, right and weights differ in length")
        offered = len(lefts)
        valid = None if numbers is None else (numbers >= 0) & (numbers <= _HEAVIEST)
        if not self.bipartite:
            valid = lefts != rights if valid is None else valid & (lefts != rights)
        if valid is not None and not valid.all():
            lefts, rights = lefts[valid], rights[valid]
            numbers = None if numbers is None else numbers[valid]
        cutoff = 2 * self.epsilon / self.max_vertices
        salt = _RIGHT_SALT if self.bipartite else 0
        done = 0
        while done < len(lefts):
            self._reserve(self._size + 1)
            self._size, done = kernel.add(
                self._edges, self._index, self._size, self._sums, self._capacity, cutoff,
                lefts, rights, salt, numbers, done,
            )  # fmt: skip
        return offered - len(lefts)

    def merge(self, other: Self) -> None:
        require_alike(self, other, "max_vertices", "epsilon", "bipartite")
        theirs = other._stored().copy()
        self._sums[_LOST_EDGES:] += other._sums[_LOST_EDGES:]
        if other._sums[_FLOOR] > self._sums[_FLOOR]:
            self._sums[_FLOOR] = other._sums[_FLOOR]
            self._reindex()
        self._reserve(self._size + len(theirs) // _EDGE.itemsize)
        self._size = kernel.absorb(self._edges, self._index, self._size, self._sums, theirs)

    def estimate(self) -> MatchingEstimate:
        stored = self._stored()
        heaviest_first = np.argsort(-stored.view(_EDGE)["weight"], kind="stable")
        edges, weight, shares, prices = kernel.combine(stored, heaviest_first, _slots(self._size))
        _, lost_edges, lost_weight = self._sums.tolist()
        most_weight = (prices + lost_weight) * (1 + _ROUNDING)
        return MatchingEstimate(
            Estimate(edges, edges, math.floor(shares + lost_edges)),
            Estimate(weight, weight * (1 - _ROUNDING), most_weight),
        )

    @property
    def nbytes(self) -> int:
        return self._edges.nbytes + self._index.nbytes

    @property
    def max_nbytes(self) -> int:
        return self._capacity * _EDGE.itemsize + 4 * _slots(self._capacity)

    def copy(self) -> Self:
        twin = shallow_copy(self)
        twin._edges, twin._index = self._edges.copy(), self._index.copy()
        twin._sums = self._sums.copy()
        return twin

    def _stored(self) -> Bytes:
        return self._edges[: self._size * _EDGE.itemsize]

    def _reserve(self, edges: int) -> None:
        room = min(_slots(edges) // 4, self._capacity)
        if room * _EDGE.itemsize > len(self._edges):
            stored = self._stored()
            self._edges = np.zeros(room * _EDGE.itemsize, np.uint8)
            self._edges[: len(stored)] = stored
            self._index = np.empty(_slots(room), np.int32)
            self._reindex()

    def _reindex(self) -> None:
        self._size = kernel.reindex(self._edges, self._index, self._size, self._sums)

    def _state(self) -> _State:
        sums, edges = tuple(self._sums.tolist()), self._stored().tobytes()
        return _State(self.max_vertices, self.epsilon, self.bipartite, sums, edges)

    @classmethod
    def _from_state(cls, state: _State) -> Self:
        sketch = cls(state.max_vertices, state.epsilon, bipartite=state.bipartite)
        edges = np.frombuffer(state.edges, _EDGE)
        weights, prices = edges["weight"], edges["prices"].T
        floor, *losses = state.sums
        if not (
            len(edges) <= sketch._capacity
            and _LIGHTEST <= floor <= _HEAVIEST
            and all(0 <= loss < math.inf for loss in losses)
            and ((weights >= floor) & (weights <= _HEAVIEST)).all()
            and ((prices > weights / 4) & (prices < weights * 2)).all()
        ):
            raise ValueError("an edge or a total is out of range")
        sketch._reserve(len(edges))
        sketch._edges[: edges.nbytes] = edges.view(np.uint8)
        sketch._size, sketch._sums = len(edges), np.array(state.sums)
        sketch._reindex()
        return sketch


def _slots(edges: int) -> int:
    """The power of two at which a table of these edges' ends is at most half full."""
    return 4 << max(edges - 1, 0).bit_length()
