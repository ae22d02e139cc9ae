"""Distinct counts, beside HLL and CPC."""

from collections import defaultdict, deque
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import datasketches
import numpy as np

from benchmarks.accuracy.page import PEER, Panel, outcome, paragraph, percent, plot, table
from streamsketch import AMS, BJKST, FlajoletMartin, HyperLogLog, Items, KMinValues, UltraLogLog
from tests.streamsketch.trials import bias, grow, misses, rms_error

TRIALS = 200
COUNTS = (10, 100, 1000, 3000, 10_000, 30_000, 100_000)
FEW = 100
PRECISIONS = (6, 8, 10, 12)
CONFIDENCE = 0.9545  # two standard deviations, which is how the peer states its bounds
OURS: dict[str, list[Callable[[], Any]]] = {
    "UltraLogLog": [partial(UltraLogLog, precision) for precision in PRECISIONS],
    "HyperLogLog": [partial(HyperLogLog, precision) for precision in PRECISIONS],
    "BJKST": [partial(BJKST, capacity, 5) for capacity in (16, 64, 256)],
    "KMinValues": [partial(KMinValues, k) for k in (16, 64, 256, 1024)],
    "FlajoletMartin": [partial(FlajoletMartin, copies, 7) for copies in (4, 16)],
    "AMS": [partial(AMS.for_confidence, 0.99)],
}

# By name, then by the rank of the size, then by count: each trial's value, bounds and bytes.
Results = dict[str, dict[int, dict[int, list[tuple[float, ...]]]]]


def peer_readings(precision: int, hll: Any, cpc: Any) -> Iterator[tuple[str, tuple[float, ...]]]:
    """Each sketch as it is, and merged with itself, which loses the estimator that uses history."""
    hll_union, cpc_union = datasketches.hll_union(precision), datasketches.cpc_union(precision)
    for _ in range(2):
        hll_union.update(hll)
        cpc_union.update(cpc)
    for name, sketch, size in (
        ("HLL", hll, len(hll.serialize_compact())),
        ("HLL, merged", hll_union, len(hll.serialize_compact())),
        ("CPC", cpc, len(cpc.serialize())),
        ("CPC, merged", merged := cpc_union.get_result(), len(merged.serialize())),
    ):
        bounds = sketch.get_lower_bound(2), sketch.get_upper_bound(2)
        yield f"{PEER} {name}", (sketch.get_estimate(), *bounds, size)


def measure() -> Results:
    results: Results = defaultdict(lambda: defaultdict(lambda: defaultdict(list)))
    for trial in range(TRIALS):
        ours = {name: [make() for make in makers] for name, makers in OURS.items()}
        peers = [
            (datasketches.hll_sketch(p, datasketches.HLL_4), datasketches.cpc_sketch(p))
            for p in PRECISIONS
        ]
        for start, count in zip((0, *COUNTS), COUNTS, strict=False):
            keys = [f"user-{trial}-{n}" for n in range(start, count)]
            items = Items(keys)
            for name, sketches in ours.items():
                for rank, sketch in enumerate(sketches):
                    sketch.update(items)
                    reading = *sketch.estimate(CONFIDENCE), len(sketch.to_bytes())
                    results[name][rank][count].append(reading)
            for rank, pair in enumerate(peers):
                for sketch in pair:
                    deque(map(sketch.update, keys), maxlen=0)
                for name, reading in peer_readings(PRECISIONS[rank], *pair):
                    results[name][rank][count].append(reading)
    return results


def default_rows() -> Iterator[tuple[str, ...]]:
    sketches = [UltraLogLog.for_error(0.02, seed=seed) for seed in range(TRIALS)]
    for count, estimates in grow(sketches, [10**power for power in range(8)]):
        figures = rms_error(estimates, count), bias(estimates, count), covered(estimates, count)
        yield f"{count:,}", *map(percent, figures)


def covered(estimates: Any, truth: int) -> float:
    return 1 - misses(np.array(estimates), truth) / len(estimates)


def section() -> list[str]:
    results, most = measure(), COUNTS[-1]
    finals = {
        name: [np.array(counts[most]) for counts in sizes.values()]
        for name, sizes in results.items()
    }
    curves = {
        name: [(each[:, 3].mean(), rms_error(each, most)) for each in sizes]
        for name, sizes in finals.items()
    }
    coverage = {
        name: [(count, covered(trials, count)) for count, trials in sizes[len(sizes) - 1].items()]
        for name, sizes in results.items()
    }
    cost = {
        name: np.mean([8 * size * error**2 for size, error in curve[-2:]])
        for name, curve in curves.items()
    }
    rows = [
        (
            name,
            f"{curves[name][-1][0]:,.0f}",
            percent(curves[name][-1][1]),
            percent(bias(sizes[-1], most)),
            percent(float(np.mean([share for count, share in coverage[name] if count >= 10_000]))),
        )
        for name, sizes in finals.items()
    ]
    few = {name: np.mean(sizes[len(sizes) - 1][FEW], axis=0)[3] for name, sizes in results.items()}
    shown = {name: line for name, line in coverage.items() if "Log" in name or "merged" in name}
    return [
        "## Distinct values",
        paragraph(f"""
            {TRIALS} streams of {most:,} different strings, with bounds at {100 * CONFIDENCE:g}%.
            The error is the root mean square of the relative errors, and is itself uncertain by
            about {100 / (2 * TRIALS) ** 0.5:.0f}%. The peer's sketches are more accurate until they
            are merged, here each with itself; ours are the same either way, and a monitor's windows
            are merged from panes."""),
        plot(
            "distinct",
            Panel("Error against memory", "stored bytes", "error", curves),
            Panel("Coverage at 4,096 registers", "distinct values", "covered", shown, CONFIDENCE),
        ),
        "At each sketch's largest size, with coverage over the counts from 10,000 up:",
        table(("sketch", "bytes", "error", "bias", "covered"), rows),
        "UltraLogLog against the peer, in bits × error² at the two largest sizes; less is better:",
        "\n".join(
            outcome(name.removeprefix(f"{PEER} "), cost["UltraLogLog"], PEER, cost[name])
            for name in results
            if name.startswith(PEER)
        ),
        paragraph("""
            CPC and UltraLogLog are both compressed when stored, and take more in memory:
            UltraLogLog a byte for each register. This HLL has four-bit registers."""),
        f"With only {FEW} values, where all are nearly exact, in stored bytes at the largest size:",
        outcome("CPC, merged", few["UltraLogLog"], PEER, few[f"{PEER} CPC, merged"]),
        "### The `distinct` monitor's default",
        paragraph(f"""
            UltraLogLog with 16,384 registers and bounds at 99%, over {TRIALS} seeds. Theory gives
            an error of 0.761/√m = {percent(0.761 / 128)} for large counts."""),
        table(("distinct values", "error", "bias", "covered"), default_rows()),
    ]
