"""Measuring an estimator over many seeds."""

import math

import numpy as np

from streamsketch import Items


def numbered(start, end):
    """Distinct eight-byte items, made without a Python object for each."""
    starts = 8 * np.arange(end - start)
    return Items._trusted(np.arange(start, end).view(np.uint8), starts, starts + 8)


def grow(sketches, counts, confidence=0.99):
    """Feed all the same distinct items. At each count, yield rows of value, lower and upper."""
    fed = 0
    for count in counts:
        while fed < count:
            items = numbered(fed, min(count, fed + 50_000))
            for sketch in sketches:
                sketch.update(items)
            fed += len(items)
        yield count, np.array([sketch.estimate(confidence) for sketch in sketches])


def rms_error(estimates, truth):
    return math.sqrt(np.mean((estimates[:, 0] / truth - 1) ** 2))


def bias(estimates, truth):
    return np.mean(estimates[:, 0]) / truth - 1


def misses(estimates, truth):
    return int(np.sum((estimates[:, 1] > truth) | (estimates[:, 2] < truth)))


def allowed_misses(trials, confidence):
    """Bounds that cover at exactly this confidence exceed it about once in a thousand."""
    expected = trials * (1 - confidence)
    return expected + 3 * math.sqrt(expected * confidence) + 1
