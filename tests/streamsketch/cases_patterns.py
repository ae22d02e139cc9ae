import numpy as np

from streamsketch import GreedyMatching, KCenter, MultisetFingerprint, NearDuplicates, SequenceCheck
from tests.streamsketch.case import Case, words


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
        feed=lambda sketch, ids: sketch.update(words(ids % 31), words(ids % 37), 1.1 ** (ids % 97)),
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
]
