"""A few centres that every point lies near."""

from __future__ import annotations

from typing import Literal, NamedTuple, Self

import msgspec
import numpy as np
from numpy.typing import ArrayLike

from streamsketch._arrays import Floats, Mask
from streamsketch._copying import shallow_copy
from streamsketch._kernels import kcenter as kernel
from streamsketch._parameters import require_alike, whole
from streamsketch._sketch import Sketch

Metric = Literal["euclidean", "haversine"]

MAX_CENTRES = 1000
MAX_DIMENSIONS = 64
EARTH_RADIUS = 6_371_008.8  # the mean, in metres
_LARGEST = 1e100  # squares of distances stay finite
_ROUNDING = 1e-7  # an arc between near antipodes keeps only half its digits
_COUNT, _REACH, _POINT = range(3)


class Centre(NamedTuple):
    """A cluster of ``KCenter``: one of the stream's points, with ``points`` within ``radius``."""

    position: tuple[float, ...]
    points: int
    radius: float


class _State(msgspec.Struct, array_like=True):
    k: int
    dimensions: int
    metric: Metric
    tau: float
    separation: float
    centres: bytes


class KCenter(Sketch):
    """Clusters points: at most ``k`` centres, and a radius within which every point has one.

    The radius is at most 8 times the least that any ``k`` centres could achieve, by the doubling
    algorithm (Charikar, Chekuri, Feder and Motwani, 1997). With ``metric="haversine"`` a point is
    a latitude and a longitude in degrees, and distances are metres over a spherical Earth.

    After a merge the radius still covers every point, but the factor is 8 more than that of the
    sketches merged in: 16, if those were never merged themselves.

    >>> clusters = KCenter(k=2, dimensions=1)
    >>> clusters.update([[0], [0], [1], [100], [101]])
    0
    >>> [(centre.position, centre.points) for centre in clusters.centres()]
    [((0.0,), 3), ((100.0,), 2)]
    >>> clusters.least_radius <= 0.5 <= clusters.radius <= 8 * 0.5
    True
    """

    _KIND = 42
    _STATE = _State

    def __init__(self, k: int, dimensions: int = 2, metric: Metric = "euclidean") -> None:
        self.k = whole("k", k, 1, MAX_CENTRES)
        self.dimensions = whole("dimensions", dimensions, 1, MAX_DIMENSIONS)
        if metric not in ("euclidean", "haversine"):
            raise ValueError("metric must be euclidean or haversine")
        self._sphere = metric == "haversine"
        if self._sphere and dimensions != 2:
            raise ValueError("haversine needs two dimensions: latitude and longitude")
        self.metric = metric
        self._rows = np.zeros((k + 1, _POINT + dimensions + 3 * self._sphere))
        self._size = 0
        self._tau = 0.0
        self._separation = 0.0  # some k + 1 points are at least this far from one another

    def update(self, points: ArrayLike) -> int:
        """Add points, one to a row. Returns how many were skipped.

        Those have a coordinate that is NaN, beyond ±1e100, or for haversine off the globe.
        """
        rows = np.ascontiguousarray(points, np.float64)
        if not rows.size:
            return 0
        if rows.shape[1:] != (self.dimensions,):
            raise ValueError(f"expected rows of {self.dimensions} coordinates")
        valid = _valid_points(rows, self.metric)
        kept = rows if valid.all() else rows[valid]
        self._add(kept, balls=False)
        return len(rows) - len(kept)

    def merge(self, other: Self) -> None:
        require_alike(self, other, "k", "dimensions", "metric")
        if not self._size:
            self._rows, self._size, self._tau = other._rows.copy(), other._size, other._tau
        else:
            self._add(other._balls(), balls=True)
        self._separation = max(self._separation, other._separation)

    def centres(self) -> list[Centre]:
        """The centres, those with the most points first."""
        centres = [
            Centre(tuple(position), int(count), self._radius(reach))
            for count, reach, *position in self._balls().tolist()
        ]
        return sorted(centres, key=lambda centre: -centre.points)

    @property
    def radius(self) -> float:
        """No point is further than this from its nearest centre."""
        return self._radius(self._rows[: self._size, _REACH].max(initial=0))

    @property
    def least_radius(self) -> float:
        """No ``k`` centres, wherever placed, could cover the points with a smaller radius."""
        return self._separation / 2 * self._unit * (1 - _ROUNDING)

    @property
    def nbytes(self) -> int:
        return self._rows.nbytes

    @property
    def max_nbytes(self) -> int:
        return self._rows.nbytes

    def copy(self) -> Self:
        twin = shallow_copy(self)
        twin._rows = self._rows.copy()
        return twin

    @property
    def _unit(self) -> float:
        return EARTH_RADIUS if self._sphere else 1.0

    def _radius(self, reach: float) -> float:
        radius = kernel.distance(reach, self._sphere) * self._unit * (1 + _ROUNDING)
        # Unit vectors are rounded to nanometres, which matters only between very close points.
        return radius + _ROUNDING if self._sphere and radius else radius

    def _balls(self) -> Floats:
        return self._rows[: self._size, : _POINT + self.dimensions].copy()

    def _add(self, rows: Floats, *, balls: bool) -> None:
        self._size, self._tau, self._separation = kernel.add(
            self._rows, self._size, self._tau, self._separation, self._sphere, rows, balls
        )

    def _state(self) -> _State:
        centres = self._balls().tobytes()
        return _State(self.k, self.dimensions, self.metric, self._tau, self._separation, centres)

    @classmethod
    def _from_state(cls, state: _State) -> Self:
        sketch = cls(state.k, state.dimensions, state.metric)
        balls = np.frombuffer(state.centres).reshape(-1, _POINT + state.dimensions).copy()
        counts, reaches = balls[:, _COUNT], balls[:, _REACH]
        if not (
            len(balls) <= state.k
            and _valid_points(balls[:, _POINT:], state.metric).all()
            and ((counts >= 1) & (counts < 2**63) & (reaches >= 0) & (reaches < _LARGEST**3)).all()
            and all(0 <= length < _LARGEST**1.5 for length in (state.tau, state.separation))
        ):
            raise ValueError("a centre or a distance is out of range")
        sketch._add(balls, balls=True)
        if sketch._size != len(balls):
            raise ValueError("two centres coincide")
        sketch._tau, sketch._separation = state.tau, state.separation
        return sketch


def coordinate_limits(metric: Metric, dimensions: int) -> tuple[float, ...]:
    return (90, 180) if metric == "haversine" else (_LARGEST,) * dimensions


def _valid_points(points: Floats, metric: Metric) -> Mask:
    limits = coordinate_limits(metric, points.shape[1])
    valid = np.ones(len(points), np.bool_)
    for column, limit in zip(points.T, limits, strict=True):
        valid &= np.abs(column) <= limit
    return valid
