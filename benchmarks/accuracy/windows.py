"""Counts, for which neither peer has a sketch."""

from collections.abc import Iterator

import numpy as np

from benchmarks.accuracy.page import paragraph, percent, table
from streamsketch import DGIM, Morris
from tests.streamsketch.trials import bias, misses, rms_error

EVENTS, SPAN, LATENESS = 2_000_000, 3_600_000, 60_000
TRIALS = 200


def histogram_rows() -> Iterator[tuple[str, ...]]:
    random = np.random.default_rng(0)
    gaps = random.exponential(np.repeat(random.choice([1, 10], 100), EVENTS // 100))
    ordered = np.cumsum(gaps).astype(np.int64)
    for order, delay in (
        ("in order", 1),
        ("up to 1m late", LATENESS),
        ("up to 30m late", SPAN // 2),
    ):
        times = ordered - random.integers(0, delay, EVENTS)
        for error in (0.5, 0.1, 0.01):
            sketch, readings = DGIM(SPAN, error, tick=150, lateness=LATENESS), []
            for batch in np.split(np.arange(EVENTS), 40):
                sketch.update(times[batch])
                seen = np.sort(times[: batch[-1] + 1])
                for length in np.geomspace(60_000, SPAN, 25).astype(int).tolist():
                    truth = len(seen) - seen.searchsorted(seen[-1] - length, "right")
                    readings.append(np.array(sketch.estimate(int(seen[-1]), length)) / truth)
            shares = np.array(readings)
            worst, widest = abs(shares[:, 0] - 1).max(), (shares[:, 2] - shares[:, 1]).max()
            figures = worst, widest, 1 - misses(shares, 1) / len(shares)
            yield order, percent(error), f"{len(sketch.to_bytes()):,}", *map(percent, figures)


def morris_rows() -> Iterator[tuple[str, ...]]:
    for error in (0.5, 0.1):
        sketches = [Morris.for_error(error, seed=seed) for seed in range(TRIALS)]
        for sketch in sketches:
            sketch.update(EVENTS)
        found = np.array([sketch.estimate() for sketch in sketches])
        figures = rms_error(found, EVENTS), bias(found, EVENTS), 1 - misses(found, EVENTS) / TRIALS
        yield percent(error), f"{len(sketches[0].to_bytes()):,}", *map(percent, figures)


def section() -> list[str]:
    headings = "records", "`error`", "bytes", "worst error", "widest bounds", "covered"
    return [
        "## Counts",
        paragraph(f"""
            Neither peer has these. DGIM reads {EVENTS:,} records whose rate jumps tenfold,
            with ticks of 150 ms and a `lateness` of one minute, and answers 1,000 windows from a
            minute to an hour long. Its bounds should always hold. They can be wider than
            `error` where one tick holds more than that share of a window, or records exceed
            `lateness`."""),
        table(headings, histogram_rows()),
        f"Morris counts the same number of records over {TRIALS} seeds, with bounds at 99%:",
        table(("`error`", "bytes", "error", "bias", "covered"), morris_rows()),
    ]
