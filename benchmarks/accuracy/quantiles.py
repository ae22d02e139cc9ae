"""Quantiles, beside KLL."""

from collections import defaultdict
from collections.abc import Callable

import datasketches
import numpy as np

from benchmarks.accuracy.page import PEER, Panel, outcome, paragraph, percent, plot, table
from streamsketch import DDSketch
from streamsketch._arrays import Floats

TRIALS, VALUES = 20, 500_000
QUANTILES = np.array([0.5, 0.9, 0.99, 0.999])
SIZES = ((0.04, 50), (0.01, 200), (0.0025, 800))  # the middle pair is each one's default
OURS, THEIRS = "DDSketch", f"{PEER} KLL"
STREAMS: dict[str, Callable[[np.random.Generator], Floats]] = {
    "long-tailed": lambda random: random.lognormal(3, 1.5, VALUES),
    "narrow": lambda random: random.normal(1000, 10, VALUES),
}


def measure(draw: Callable[[np.random.Generator], Floats]) -> dict[str, Floats]:
    """By name, a row for each size: bytes, the worst errors in value and in rank, and coverage."""
    results = defaultdict(list)
    for trial in range(TRIALS):
        values = draw(np.random.default_rng(trial))
        ordered = np.sort(values)
        truth = np.quantile(ordered, QUANTILES, method="inverted_cdf")
        for error, k in SIZES:
            ours, peer = DDSketch(error), datasketches.kll_doubles_sketch(k)
            ours.update(values)
            peer.update(values)
            reach = peer.normalized_rank_error(False)
            ranks = np.clip([QUANTILES, QUANTILES - reach, QUANTILES + reach], 0, 1)
            for name, size, (value, lower, upper) in (
                (OURS, len(ours.to_bytes()), np.array([ours.quantile(q) for q in QUANTILES]).T),
                (THEIRS, len(peer.serialize()), np.vectorize(peer.get_quantile)(ranks)),
            ):
                # The peer's top quantile is the largest value that it kept, not the maximum.
                upper = np.where(ranks[2] == 1, ordered[-1], upper) if name == THEIRS else upper
                in_value = abs(value / truth - 1).max()
                in_rank = abs(ordered.searchsorted(value) / VALUES - QUANTILES).max()
                inside = np.mean((lower <= truth) & (truth <= upper))
                results[name].append((size, in_value, in_rank, inside))
    return {name: np.reshape(rows, (TRIALS, -1, 4)).mean(axis=0) for name, rows in results.items()}


def section() -> list[str]:
    results = {shape: measure(draw) for shape, draw in STREAMS.items()}
    panels = [
        Panel(
            f"Error in {measure}, long-tailed values",
            "stored bytes",
            "worst error",
            {name: rows[:, [0, column]].tolist() for name, rows in results["long-tailed"].items()},
        )
        for column, measure in ((1, "value"), (2, "rank"))
    ]
    rows = [
        (shape, name, f"{sizes[1, 0]:,.0f}", *map(percent, sizes[1, 1:]))
        for shape, sketches in results.items()
        for name, sizes in sketches.items()
    ]
    outcomes = [
        outcome(f"Error in {measure}, {shape}, in %", 100 * ours, PEER, 100 * theirs)
        for shape, sketches in results.items()
        for measure, ours, theirs in zip(
            ("value", "rank"), sketches[OURS][1, 1:3], sketches[THEIRS][1, 1:3], strict=True
        )
    ]
    return [
        "## Quantiles",
        paragraph(f"""
            {TRIALS} streams of {VALUES:,} values each of two shapes: log-normal with σ = 1.5, like
            latencies, and normal around 1,000 with σ = 10. An error is the worst over the median,
            p90, p99 and p99.9, averaged over the streams. DDSketch bounds the error in value,
            always; KLL bounds the error in rank, at 99%. KLL cannot be seeded, so its figures
            differ between runs, in the tail's value by as much as twofold."""),
        plot("quantiles", *panels),
        "At each sketch's default size:",
        table(("values", "sketch", "bytes", "error in value", "error in rank", "covered"), rows),
        "\n".join(outcomes),
    ]
