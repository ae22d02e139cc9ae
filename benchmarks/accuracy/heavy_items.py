"""The most frequent items, beside the frequent-items sketch."""

from collections import Counter, defaultdict, deque

import datasketches
import numpy as np

from benchmarks.accuracy.page import PEER, Panel, outcome, paragraph, percent, plot, table
from streamsketch import FilteredSpaceSaving, Items, MisraGries

TRIALS, EVENTS, LEADERS = 20, 300_000, 1000
TABLE_BITS = (7, 9, 11, 13)
OURS, THEIRS = "FilteredSpaceSaving", f"{PEER} frequent items"


def measure() -> dict[str, dict[int, list[tuple[float, ...]]]]:
    """By name and most items held, each trial's bytes, worst errors, widest bounds and coverage."""
    results: dict[str, dict[int, list[tuple[float, ...]]]] = defaultdict(lambda: defaultdict(list))
    for trial in range(TRIALS):
        pages = np.random.default_rng(trial).zipf(1.1, EVENTS) % 10**6
        urls = [f"/products/{page}" for page in pages.tolist()]
        items = Items(urls)
        leaders, counts = zip(*Counter(urls).most_common(LEADERS), strict=True)
        for bits in TABLE_BITS:
            held = 3 * 2**bits // 4
            peer = datasketches.frequent_strings_sketch(bits)
            deque(map(peer.update, urls), maxlen=0)
            readers = peer.get_estimate, peer.get_lower_bound, peer.get_upper_bound
            readings = {THEIRS: (peer.serialize(), [[f(url) for f in readers] for url in leaders])}
            for ours in FilteredSpaceSaving(held // 2), MisraGries(held // 2):
                ours.update(items)
                readings[type(ours).__name__] = ours.to_bytes(), list(map(ours.estimate, leaders))
            for name, (stored, estimates) in readings.items():
                size = len(stored)
                value, lower, upper = np.array(estimates).T
                errors = abs(value - counts) / EVENTS
                inside = np.mean((lower <= counts) & (counts <= upper))
                widths = (upper - lower)[:10].max() / EVENTS
                results[name][held].append((size, errors.max(), errors[:10].max(), widths, inside))
    return results


def section() -> list[str]:
    means = {
        name: {held: np.mean(trials, axis=0) for held, trials in sizes.items()}
        for name, sizes in measure().items()
    }
    curves = {name: [(row[0], row[1]) for row in sizes.values()] for name, sizes in means.items()}
    rows = [
        (name, f"{held:,}", f"{row[0]:,.0f}", *map(percent, row[1:]))
        for name, sizes in means.items()
        for held, row in sizes.items()
    ]
    cost = {name: np.mean([size * error for size, error in line]) for name, line in curves.items()}
    top_error, top_width = (
        {name: 100 * np.mean([row[i] for row in sizes.values()]) for name, sizes in means.items()}
        for i in (2, 3)
    )
    measures = {
        "Bytes × worst error": cost,
        "Top 10's error, in %, over all sizes": top_error,
        "Top 10's bounds, in %, over all sizes": top_width,
    }
    headings = "worst error", "worst error, top 10", "widest bounds, top 10", "covered"
    return [
        "## Frequent items",
        paragraph(f"""
            {TRIALS} streams of {EVENTS:,} URLs from a Zipf law with exponent 1.1. Errors and widths
            are shares of the stream, over its {LEADERS:,} most frequent URLs, averaged over the
            streams. All the sketches' bounds should always hold."""),
        plot("frequent", Panel("Error against memory", "stored bytes", "worst error", curves)),
        table(("sketch", "most items held", "bytes", *headings), rows),
        f"`{OURS}`, which the `top` monitor uses, against the peer; less is better:",
        "\n".join(outcome(name, each[OURS], PEER, each[THEIRS]) for name, each in measures.items()),
        paragraph("""
            Our stored forms leave out the prefix that an item shares with its neighbour, and code
            the rest at its entropy; the peer stores items whole. These URLs share a long prefix, so
            random identifiers would gain less. In memory, `FilteredSpaceSaving` also holds its
            filter, of 40 bytes for each unit of capacity."""),
    ]
