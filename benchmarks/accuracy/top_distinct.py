"""The keys with the most different values."""

import numpy as np

from benchmarks.accuracy.page import paragraph, percent, table
from streamsketch import Items, TopDistinct
from tests.streamsketch.trials import numbered

TRIALS, EVENTS, PARTS, KEYS, VALUES = 20, 1_000_000, 24, 100_000, 200_000
CAPACITIES = (128, 1024)


def trial(seed: int, capacity: int, names: Items, pool: Items) -> tuple[float, ...]:
    """A part's bytes, and the recall, mean error, mean width and coverage of the top ten."""
    random = np.random.default_rng(seed)
    keys = random.zipf(1.1, EVENTS) % KEYS
    choices = np.exp(random.uniform(0, np.log(VALUES), KEYS)).astype(int)
    values = random.integers(choices[keys])
    exact = np.bincount(np.unique(keys * VALUES + values) // VALUES)
    whole, sizes = TopDistinct(capacity, seed=seed), []
    for chosen in np.array_split(np.arange(EVENTS), PARTS):
        part = TopDistinct(capacity, seed=seed)
        part.update(names[keys[chosen]], pool[values[chosen]])
        sizes.append(len(part.to_bytes()))
        whole.merge(part)
    leaders = whole.top(10)
    truth = exact[[int(key) for key, _ in leaders]]
    value, lower, upper = np.array([estimate for _, estimate in leaders]).T
    found, covered = truth >= np.sort(exact)[-10], (lower <= truth) & (truth <= upper)
    figures = sizes, found, abs(value / truth - 1), (upper - lower) / truth, covered
    return tuple(float(np.mean(each)) for each in figures)


def section() -> list[str]:
    names, pool, rows = Items(range(KEYS)), numbered(0, VALUES), []
    _ = names.hashes, pool.hashes
    for capacity in CAPACITIES:
        size, *shares = np.mean([trial(n, capacity, names, pool) for n in range(TRIALS)], axis=0)
        rows.append((f"{capacity:,}", f"{size:,.0f}", *map(percent, shares)))
    return [
        "## Keys by distinct values",
        paragraph(f"""
            Neither peer has this. {TRIALS} streams of {EVENTS:,} pairs are each cut into {PARTS}
            parts, whose `TopDistinct` sketches are merged. Keys follow a Zipf law with exponent
            1.1, and each draws its values from a pool of between 1 and {VALUES:,}. The figures are
            means over the ten keys listed, with bounds at 99%."""),
        table(("`capacity`", "bytes a part", "recall", "error", "bounds' width", "covered"), rows),
    ]
