"""A funnel with far more users than it can hold."""

import numpy as np

from benchmarks.accuracy.page import paragraph, percent, table
from streamsketch import Funnel
from tests.streamsketch.trials import misses, numbered, rms_error

TRIALS, CAPACITY = 500, 4096
USERS = (1_000_000, 500_000, 10_000)


def section() -> list[str]:
    users = numbered(0, USERS[0])
    _ = users.hashes
    steps = [(users[:n], np.full(n, step), np.full(n, 1 << step)) for step, n in enumerate(USERS)]
    counts, shares = [], []
    for seed in range(TRIALS):
        funnel = Funnel(len(USERS), within=len(USERS), capacity=CAPACITY, seed=seed)
        for batch in reversed(steps):
            funnel.update(*batch)
        counts.append(funnel.reached(0, 1))
        shares.append(funnel.conversion(0, 1))
    rows = []
    for step, truth in enumerate(USERS):
        count, share = np.array(counts)[:, step], np.array(shares)[:, step]
        rows.append(
            (
                f"{truth:,}",
                percent(rms_error(count, truth)),
                percent(1 - misses(count, truth) / TRIALS),
                f"±{50 * np.mean(share[:, 2] - share[:, 1]):.2g} points",
                percent(1 - misses(share, truth / USERS[0]) / TRIALS),
            )
        )
    return [
        "## Funnels",
        paragraph(f"""
            Neither peer has this. A `Funnel` of three steps holds {CAPACITY:,} of {USERS[0]:,}
            users, in {len(funnel.to_bytes()):,} bytes. It is run with {TRIALS} seeds and bounds at
            99%. While all users fit, it is exact."""),
        table(("users at the step", "error", "covered", "conversion's bounds", "covered"), rows),
    ]
