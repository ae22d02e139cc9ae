"""Turning a tail inequality into a bound."""

from collections.abc import Callable

from streamsketch._parameters import fraction
from streamsketch._sketch import Estimate


def chance_for_each_bound(confidence: float) -> float:
    """How often the lower bound may fail, and the upper. They may come from different sketches."""
    return (1 - fraction("confidence", confidence)) / 2


def within(value: float, lower: float, upper: float) -> Estimate:
    """An estimate whose value is moved inside its bounds."""
    return Estimate(min(max(value, lower), upper), lower, upper)


def boundary(holds: Callable[[float], bool], inside: float, outside: float) -> float:
    """Where ``holds`` turns false between two points, erring towards ``outside``."""
    for _ in range(24):
        middle = (inside + outside) / 2
        inside, outside = (middle, outside) if holds(middle) else (inside, middle)
    return outside
