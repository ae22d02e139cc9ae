from fractions import Fraction

import numpy as np

from streamsketch import (
    Funnel,
    GreedyMatching,
    KCenter,
    MultisetFingerprint,
    NearDuplicates,
    SequenceCheck,
)
from tests.streamsketch.case import Case, words

# Powers of 1.1, by exact arithmetic, since NumPy rounds them differently on each processor. The
# golden file was made with a few of them rounded down.
WEIGHTS = np.array([float(Fraction(1.1) ** n) for n in range(97)])
_ROUNDED_DOWN = [7, 9, 17, 44, 64, 72, 77]
WEIGHTS[_ROUNDED_DOWN] = np.nextafter(WEIGHTS[_ROUNDED_DOWN], 0)


def positions(ids):
    return np.column_stack([ids % 179 - 89, ids % 359 - 179])


CASES = [
    Case(
        make=MultisetFingerprint,
        feed=lambda sketch, ids: sketch.update(words(ids)),
        answer=lambda sketch: (sketch.count, sketch.matches(MultisetFingerprint())),
        merge="exact",
        unlike=lambda: MultisetFingerprint(seed=1),
    ),
    Case(
        make=lambda: SequenceCheck(in_flight=50),
        feed=lambda sketch, ids: sketch.update(ids),
        answer=lambda sketch: sketch.verdict(),
        merge="exact",
        unlike=lambda: SequenceCheck(in_flight=51),
    ),
    Case(
        make=lambda: KCenter(5),
        feed=lambda sketch, ids: sketch.update(positions(ids)),
        answer=lambda sketch: (sketch.centres(), sketch.radius, sketch.least_radius),
        merge="approximate",
        unlike=lambda: KCenter(5, metric="haversine"),
    ),
    Case(
        make=lambda: GreedyMatching(60, epsilon=0.5),
        feed=lambda sketch, ids: sketch.update(words(ids % 31), words(ids % 37), WEIGHTS[ids % 97]),
        answer=lambda sketch: sketch.estimate(),
        merge="approximate",
        unlike=lambda: GreedyMatching(60, epsilon=0.5, bipartite=False),
    ),
    Case(
        make=lambda: NearDuplicates(0.7, capacity=20, shingle=2),
        feed=lambda sketch, ids: sketch.update(words(ids % 50)),
        answer=lambda sketch: sketch.families(),
        merge="approximate",
        unlike=lambda: NearDuplicates(0.7, capacity=20, shingle=3),
    ),
    Case(
        make=lambda: Funnel(3, within=20, capacity=30),
        feed=lambda sketch, ids: sketch.update(words(ids % 53), ids % 101, ids % 8),
        answer=lambda sketch: (sketch.reached(10, 90), sketch.conversion(0, 100)),
        merge="exact",
        unlike=lambda: Funnel(3, within=21, capacity=30),
    ),
    Case(  # a user with more events than are kept
        make=lambda: Funnel(2, within=20, capacity=20, seed=1),
        feed=lambda sketch, ids: sketch.update(words(ids % 97 // 95), ids % 5003 - 99, ids % 3 + 1),
        answer=lambda sketch: sketch.reached(0, 200),
        merge="exact",
    ),
]
