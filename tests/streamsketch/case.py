"""How the contract test exercises a sketch. Each ``cases_*.py`` beside this has a list, CASES."""

from collections import Counter
from collections.abc import Callable
from importlib import import_module
from pathlib import Path
from typing import Literal, NamedTuple

import numpy as np

from streamsketch import Items
from streamsketch._kernels.hash import reseed


class Case(NamedTuple):
    make: Callable
    """Returns an empty sketch."""
    feed: Callable
    """Takes a sketch and an array of ids, and adds the element that each id stands for."""
    answer: Callable
    merge: Literal["exact", "approximate", "refused"]
    """An exact merge of two halves has the bytes of one pass over both."""
    unlike: Callable | None = None
    """Returns a sketch that ``merge`` must refuse."""

    def fed(self, *batches):
        sketch = self.make()
        for ids in batches:
            self.feed(sketch, ids)
        return sketch


def words(ids):
    return Items(b"word-%d" % each for each in ids.tolist())


def stream(length, seed=0):
    """Ids of which half are from a few dozen. NumPy's generators may change; these never do."""
    random = reseed(np.arange(length, dtype=np.uint64), seed)
    ids = (random >> np.uint64(24)).astype(np.int64)
    return np.where(random % np.uint64(2) == 0, ids, ids % 40)


def all_cases():
    """By name: the class, and a number from its second case on. Add new cases at the end."""
    cases, seen = {}, Counter()
    for path in sorted(Path(__file__).parent.glob("cases_*.py")):
        for case in import_module(f"tests.streamsketch.{path.stem}").CASES:
            name = type(case.make()).__name__
            seen[name] += 1
            cases[name if seen[name] == 1 else f"{name}-{seen[name]}"] = case
    return cases
