"""The kinds of bank. Run as a module, this writes the golden files that are missing."""

from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import numpy as np

from streamsketch import (
    DDSketch,
    FilteredSpaceSaving,
    HyperLogLog,
    KMinValues,
    UltraLogLog,
    Welford,
)
from streamsketch._banks.distinct import DistinctBank
from streamsketch._banks.generic import SketchBank
from streamsketch._banks.quantiles import QuantileBank
from streamsketch._banks.stats import StatsBank
from streamsketch._banks.top import TopBank
from tests.streamsketch.case import stream, words


class Kind(NamedTuple):
    bank: Callable
    """Makes a bank from an empty sketch."""
    sketch: Callable
    values: Callable
    """The arguments of the bank's ``update`` for an array of ids."""

    def make(self):
        return self.bank(self.sketch())

    def feed(self, sketch, ids):
        sketch.update(*self.values(ids)[: 1 if isinstance(sketch, Welford) else None])

    def filled(self):
        bank, ids = self.make(), stream(600)
        bank.update(np.where(ids % 3 == 0, ids % 7 * 2, 0), *self.values(ids))
        return bank


def texts(ids):
    return (words(ids),)


def numbers(ids):
    return (np.where(ids % 41 == 7, np.nan, np.ldexp(ids % 1001 - 20.0, ids % 11 - 5)),)


def long_weighted_texts(ids):
    return [b"%d," % each * (each % 30) for each in ids.tolist()], ids % 7 * 0.1


def top_bank(blank):
    return TopBank(blank.capacity)


KINDS = {
    "generic": Kind(lambda blank: SketchBank(blank.copy), lambda: KMinValues(20), texts),
    "ultraloglog": Kind(DistinctBank, lambda: UltraLogLog(10, seed=5), texts),
    "hyperloglog": Kind(DistinctBank, lambda: HyperLogLog(4), texts),
    "quantiles": Kind(QuantileBank, DDSketch, numbers),
    "few-buckets": Kind(QuantileBank, lambda: DDSketch(0.05, 3), numbers),
    "stats": Kind(lambda _: StatsBank(), Welford, lambda ids: (*numbers(ids), ids % 100)),
    "top": Kind(top_bank, lambda: FilteredSpaceSaving(90), texts),
    "weighted-top": Kind(top_bank, lambda: FilteredSpaceSaving(1), long_weighted_texts),
}


def stored_path(name):
    return Path(__file__).with_name("stored") / f"{name}.v1.bin"


if __name__ == "__main__":
    for name, kind in KINDS.items():
        if not stored_path(name).exists():
            stored_path(name).write_bytes(kind.filled().to_bytes())
