"""The Protobuf picker, against Google's library."""

import random

import numpy as np

from streamsketch import Items
from tests.fuzz.target import Target, exact
from tests.support.protobuf_reference import (
    SOME_NAMES,
    Comparison,
    EveryName,
    random_record,
    real_record,
)


def picker():
    comparisons = [Comparison(EveryName()), Comparison(SOME_NAMES)]
    no_header = Items([b""])

    def run(data):
        payload = Items._trusted(exact(data), np.array([0]), np.array([len(data)]))
        comparisons[len(data) % 2].check(payload, no_header)

    rng = random.Random(0)
    records = [record for _ in range(400) if len(record := random_record(rng)) < 400]
    return Target(run, [*records, real_record(0.1, True), real_record(1 / 3, False)])
