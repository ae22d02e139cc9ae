"""What a fuzz target is, and how its input becomes records."""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from sketchd.kafka.batch import Partition, RawBatch
from tests.support.records import NOW

SEPARATOR = b"\x1e"


class Target(NamedTuple):
    run: Callable[[bytes], object]
    """Raises if the input shows a fault."""
    seeds: list[bytes]


def exact(data):
    """A buffer of just that size, so that the sanitizer sees an overrun by one byte."""
    return np.frombuffer(data, np.uint8).copy()


def pieces(data):
    return data.split(SEPARATOR)[:16]


def batch_from(data):
    """A record for each piece, whose key and headers are the same bytes as its value."""
    batch = RawBatch.of_values(Partition("fuzz", 0), 0, pieces(data), NOW)
    starts, ends = batch.value_starts, batch.value_ends
    spans = {"key_starts": starts, "key_ends": ends, "header_starts": starts, "header_ends": ends}
    return replace(batch, data=exact(batch.data), **spans)
