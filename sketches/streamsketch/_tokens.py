"""Short hashes that stand for items, and how many items they can hide."""

import math
from functools import lru_cache

from streamsketch._parameters import normal_deviations

_COLLISION = 2.0**-26 / 3  # two tokens share 26 bits, and then a level one time in three


@lru_cache(4096)
def most_items(tokens: int, confidence: float) -> float:
    """The most items that give this many tokens: collisions follow a Poisson law."""
    mean = tokens * (tokens - 1) / 2 * _COLLISION
    if mean > 100:
        mean *= 1 + 2 * tokens * _COLLISION  # hidden items collide too
        return float(tokens + math.ceil(mean + (normal_deviations(confidence) + 1) * mean**0.5))
    hidden, chance = 0, math.exp(-mean)
    covered = chance
    while covered < confidence and chance:
        hidden += 1
        chance *= mean / hidden
        covered += chance
    return float(tokens + hidden)
