"""False positives, beside rbloom."""

import math

import numpy as np
import rbloom

from benchmarks.accuracy.page import Panel, outcome, percent, plot, table
from streamsketch import BloomFilter, Items

KEYS, STRANGERS = 100_000, 3_000_000
RATES = (0.1, 0.01, 0.001, 0.0001)


def section() -> list[str]:
    keys = [f"listed-{n}.example" for n in range(KEYS)]
    strangers = [f"other-{n}.example" for n in range(STRANGERS)]
    stranger_items = Items(strangers)
    curves: dict[str, list[tuple[float, float]]] = {"BloomFilter": [], "rbloom": []}
    rows = []
    for rate in RATES:
        ours, peer = BloomFilter.for_capacity(KEYS, rate), rbloom.Bloom(KEYS, rate)
        ours.update(keys)
        peer.update(keys)
        found = ours.contains(keys).sum(), sum(map(peer.__contains__, keys))
        passed = ours.contains(stranger_items).sum(), sum(map(peer.__contains__, strangers))
        sizes = ours.bits, peer.size_in_bits
        for name, bits, hits, false_hits in zip(curves, sizes, found, passed, strict=True):
            share = false_hits / STRANGERS
            curves[name].append((bits / 8, share))
            rows.append((percent(rate), name, f"{bits / KEYS:.2f}", percent(share), KEYS - hits))
    excess = {
        name: float(
            np.mean([found / math.exp(-8 * size / KEYS * math.log(2) ** 2) for size, found in line])
        )
        for name, line in curves.items()
    }
    return [
        "## Bloom filters",
        f"{KEYS:,} keys, and {STRANGERS:,} lookups of other strings.",
        plot("bloom", Panel("False positives against memory", "bytes", "false positives", curves)),
        table(("rate asked", "filter", "bits a key", "false positives", "false negatives"), rows),
        outcome(
            "Rate over the ideal for its size", excess["BloomFilter"], "rbloom", excess["rbloom"]
        ),
    ]
