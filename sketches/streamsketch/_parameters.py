"""Checks of the parameters that many sketches take."""

from collections.abc import Sequence
from functools import lru_cache
from operator import index
from statistics import NormalDist

import numpy as np

from streamsketch._arrays import Floats

MAX_WEIGHT = 2.0**63
"""The largest weight of one update, which keeps totals finite."""


def whole(name: str, value: int, least: int, most: int) -> int:
    """``value`` as a plain integer, if it is in range."""
    if not least <= index(value) <= most:
        raise ValueError(f"{name} must be from {least:,} to {most:,}, not {value:,}")
    return index(value)


def valid_seed(seed: int) -> int:
    return whole("seed", seed, 0, 2**64 - 1)


def fraction(name: str, value: float) -> float:
    if not 0 < value < 1:
        raise ValueError(f"{name} must be above 0 and below 1, not {value}")
    return value


def reachable(error: float, least: float) -> float:
    if fraction("error", error) < least:
        raise ValueError(f"the least error at this confidence is {least:.3g}, not {error}")
    return error


def as_weights(weights: Floats | Sequence[float] | None) -> Floats | None:
    return None if weights is None else np.ascontiguousarray(weights, np.float64)


@lru_cache
def normal_deviations(confidence: float) -> float:
    """How many standard deviations either side of the mean hold this share of a normal law."""
    return -NormalDist().inv_cdf((1 - fraction("confidence", confidence)) / 2)


def require_alike(mine: object, theirs: object, *parameters: str) -> None:
    """Refuse to merge sketches of different types or parameters."""
    if type(mine) is not type(theirs):
        raise ValueError(f"cannot merge a {type(theirs).__name__} into a {type(mine).__name__}")
    for name in parameters:
        if getattr(mine, name) != getattr(theirs, name):
            values = f"{getattr(mine, name)} and {getattr(theirs, name)}"
            raise ValueError(f"cannot merge sketches that differ in {name}: {values}")
