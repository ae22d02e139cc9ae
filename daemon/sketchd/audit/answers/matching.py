"""The best matching where that is quick to find, and otherwise limits on it from all the edges."""

import math
from collections import defaultdict
from collections.abc import Iterator

from sketchd.audit.answers.base import Answer, Exact, Question
from sketchd.metrics.series import Sample
from sketchd.monitors.feed import Feed
from sketchd.monitors.types import matching

MOST_EDGES = 200_000
"""For all of a monitor's groups and windows."""

Edges = dict[tuple[bytes, bytes], float]


class Matching(Answer):
    def __init__(self, question: Question) -> None:
        super().__init__(question)
        self._bipartite = question.monitor.settings.bipartite
        self._edges: Edges = {}
        self._whole = True

    def add(self, feed: Feed) -> None:
        """The first edges of a stream with too many still limit its best matching from below."""
        edges, common = self._edges, self.question.common
        if common.setdefault("edges", 0) >= MOST_EDGES:
            self._whole = False
            return
        weights = feed.values[2].tolist() if len(feed.values) > 2 else [1.0] * len(feed)
        before = len(edges)
        for left, right, weight in zip(feed.values[0], feed.values[1], weights, strict=True):
            ends = (b"<" + left, b">" + right) if self._bipartite else (left, right)
            if ends[0] != ends[1]:
                edges[ends] = max(edges.get(ends, weight), weight)
        common["edges"] += len(edges) - before

    def findings(self) -> Iterator[tuple[Sample, Exact]]:
        for sample in self.question.samples:
            assert sample.bounds is not None
            if sample.family == matching.WEIGHT:
                least, most = _limits(self._edges)
            elif self._bipartite:
                least = most = _most_pairs(self._edges)
            else:
                least, most = _limits(dict.fromkeys(self._edges, 1.0))
            if self._whole and least == most:
                yield sample, Exact(least)
                continue
            # The bounds are disproved only if no value between the two limits lies within them.
            (lower, upper), gap = sample.bounds, most - least if self._whole else math.inf
            note = f"or more, up to {most:g}" if self._whole else "or more: too many edges to keep"
            exact = Exact(least, (max(lower - gap, 0), upper), note)
            yield Sample(sample.family, sample.labels, sample.value), exact


def _limits(edges: Edges) -> tuple[float, float]:
    """Taking the heaviest edges first finds half of the best. No vertex gives more than its own."""
    paired: set[bytes] = set()
    heaviest: dict[bytes, float] = {}
    found = 0.0
    for ends, weight in sorted(edges.items(), key=lambda edge: -edge[1]):
        for end in ends:
            heaviest.setdefault(end, weight)
        if paired.isdisjoint(ends):
            paired.update(ends)
            found += weight
    return found, max(found, min(2 * found, math.fsum(heaviest.values()) / 2))


def _most_pairs(edges: Edges) -> int:
    """By augmenting paths. A round shares what it has visited, and the last round finds none."""
    neighbours: dict[bytes, list[bytes]] = defaultdict(list)
    for left, right in edges:
        neighbours[left].append(right)
    partners: dict[bytes, bytes] = {}
    free = [*neighbours]
    while True:
        came_from: dict[bytes, bytes] = {}
        unpaired = [left for left in free if not _augment(left, neighbours, partners, came_from)]
        if len(unpaired) == len(free):
            return len(partners) // 2
        free = unpaired


def _augment(
    start: bytes,
    neighbours: dict[bytes, list[bytes]],
    partners: dict[bytes, bytes],
    came_from: dict[bytes, bytes],
) -> bool:
    queue = [start]
    for left in queue:
        for right in neighbours[left]:
            if right in came_from:
                continue
            came_from[right] = left
            if right in partners:
                queue.append(partners[right])
                continue
            end: bytes | None = right
            while end is not None:
                earlier = came_from[end]
                partners[end], partners[earlier], end = earlier, end, partners.get(earlier)
            return True
    return False
