"""A few seeded changes to each stored form, without the sanitizer, between runs of `make fuzz`."""

import random

import pytest

from tests.fuzz.targets import TARGETS

CHANGES = 600


def changed(data, draw):
    result = bytearray(data)
    for _ in range(draw.choice((1, 1, 2, 4))):
        place = draw.randrange(len(result))
        result[place] = draw.choice((0, 0xFF, result[place] ^ 1 << draw.randrange(8)))
    return bytes(result)


@pytest.mark.parametrize("name", ["checkpoint", "checkpoint-1", "pane", "manifest"])
def test_changed_bytes_are_refused_or_understood(name):
    target, draw = TARGETS[name](), random.Random(1)
    for _ in range(CHANGES):
        target.run(changed(draw.choice(target.seeds), draw))
