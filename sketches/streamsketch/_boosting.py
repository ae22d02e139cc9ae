"""The mean trick and the median trick, which turn a crude estimator into an (ε, δ) one.

A mean of independent copies divides their variance, so Chebyshev's inequality bounds how often it
is off by ε. A median of such means is off only if half of them are, which is exponentially rare.
"""

import math
from functools import lru_cache

import numpy as np
from numpy.typing import ArrayLike

from streamsketch._parameters import fraction


def copies_for_mean(relative_variance: float, error: float, failure: float = 0.25) -> int:
    """Copies whose mean is off by more than ``error`` with probability at most ``failure``.

    ``relative_variance`` is one unbiased copy's variance over the square of the truth.

    >>> copies_for_mean(relative_variance=0.5, error=0.1)
    200
    """
    copies = relative_variance / (fraction("error", error) ** 2 * fraction("failure", failure))
    return max(1, math.ceil(copies))


def error_of_mean(relative_variance: float, copies: int, failure: float) -> float:
    """The inverse of ``copies_for_mean``."""
    return math.sqrt(relative_variance / (copies * failure))


def copies_for_median(confidence: float, failure: float = 0.25) -> int:
    """Copies, each wrong with probability ``failure``, whose median is right at ``confidence``.

    >>> copies_for_median(0.99)
    19
    """
    if not 0 < failure < 0.5:
        raise ValueError(f"failure must be above 0 and below 0.5, not {failure}")
    copies = 1
    while median_failure(copies, failure) > 1 - fraction("confidence", confidence):
        copies += 2
    return copies


def median_failure(copies: int, failure: float) -> float:
    """The chance that at least half of the copies fail: the exact binomial tail."""
    return sum(
        math.exp(
            math.log(math.comb(copies, failed))
            + failed * math.log(failure)
            + (copies - failed) * math.log1p(-failure)
        )
        for failed in range((copies + 1) // 2, copies + 1)
    )


@lru_cache
def tolerable_failure(copies: int, confidence: float) -> float:
    """How often each copy may fail if their median is to be right at ``confidence``."""
    allowed = 1 - fraction("confidence", confidence)
    low, high = 0.0, 1.0
    for _ in range(60):
        middle = (low + high) / 2
        low, high = (middle, high) if median_failure(copies, middle) <= allowed else (low, middle)
    return low


def median_of_means(values: ArrayLike, groups: int) -> float:
    """Cut ``values`` into ``groups`` equal runs, and take the median of their means.

    >>> median_of_means([1, 3, 2, 4, 0, 1000], groups=3)
    3.0
    """
    means = np.sort(np.asarray(values, np.float64).reshape(groups, -1).mean(axis=1))
    return float(means[(groups - 1) // 2] + means[groups // 2]) / 2
