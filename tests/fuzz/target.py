"""What a fuzz target is, and how its input becomes records."""

import random
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from sketchd.kafka.batch import Partition, RawBatch
from streamsketch import Items
from tests.support.records import NOW

SEPARATOR = b"\x1e"
BULK = 1000


class Target(NamedTuple):
    run: Callable[[bytes], object]
    """Raises if the input shows a fault."""
    seeds: list[bytes]
    records: int = 1
    """How many records it makes of each input."""


def in_bulk(run, seeds, words):
    """A target that is given a thousand records for each input: its pieces, and mutants of them.

    Under the sanitizer, a call of a kernel costs far more than a record does.
    """

    def mutants(data):
        generator, values = random.Random(data), pieces(data)
        parents, uniform = [each[:600] for each in values] * 2 + seeds, generator.random
        for value in generator.choices(parents, k=BULK - len(values)):
            while uniform() < 0.6:  # some stay as they are, as runs of alike records have own paths
                at, kind = int(uniform() * (len(value) + 1)), uniform()
                new = b""
                if kind < 0.4:
                    new = generator.choice(words)
                elif kind < 0.55:
                    new = generator.randbytes(1)
                elif kind < 0.8 and (other := generator.choice(parents)):
                    new = other[
                        (start := int(uniform() * len(other))) : start + generator.choice((1, 2, 9))
                    ]
                value = value[:at] + new + value[at + generator.choice((0, 0, 1, 1, 5)) :]
            values.append(value)
        return values

    return Target(lambda data: run(mutants(data)), seeds, BULK)


def exact(data):
    """A buffer of just that size, so that the sanitizer sees an overrun by one byte."""
    return np.frombuffer(data, np.uint8).copy()


def pieces(data):
    return data.split(SEPARATOR)[:16]


def items_with(values):
    items = Items(values)
    return Items._trusted(exact(items.data), items.starts, items.ends)


def batch_with(values):
    batch = RawBatch.of_values(Partition("fuzz", 0), 0, values, NOW)
    return replace(batch, data=exact(batch.data))


def batch_from(data):
    """A record for each piece, whose key and headers are the same bytes as its value."""
    batch = batch_with(pieces(data))
    starts, ends = batch.value_starts, batch.value_ends
    spans = {"key_starts": starts, "key_ends": ends, "header_starts": starts, "header_ends": ends}
    return replace(batch, **spans)
