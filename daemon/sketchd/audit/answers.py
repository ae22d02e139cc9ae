"""The exact answer to each monitor's question, for one group and window, without any sketch."""

import math
from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Iterator, Sequence
from fractions import Fraction
from itertools import compress
from typing import Any, NamedTuple

import numpy as np

from sketchd.audit.tally import Spill, stretches
from sketchd.metrics.series import Sample
from sketchd.monitors.feed import Feed
from sketchd.monitors.types import bloom, clusters, first_seen, moment, reconcile, sequence, stats
from sketchd.records._codebook import Codebook
from sketchd.sketch_internals import EARTH_RADIUS
from streamsketch import Items, MisraGries

_SIGN = np.uint64(1 << 63)
_DOUBLED_LISTED = 10


class Question(NamedTuple):
    monitor: Any
    samples: Sequence[Sample]
    """What the first pass said of this group and window."""
    details: dict[str, Any]
    spill: Spill


class Exact(NamedTuple):
    value: float
    bounds: tuple[float, float] | None = None
    """What the monitor promises of a series that has no bounds of its own."""
    note: str = ""


class Answer(ABC):
    def __init__(self, question: Question) -> None:
        self.question = question

    @abstractmethod
    def add(self, feed: Feed) -> None: ...

    @abstractmethod
    def exact(self, sample: Sample) -> Exact | None:
        """None if the question has no answer, as for the mean of nothing."""


class Counted(Answer):
    """An answer that needs every value's count, on each side."""

    def __init__(self, question: Question) -> None:
        super().__init__(question)
        self.tallies = [question.spill.tally() for _ in question.monitor.inputs]

    def add(self, feed: Feed) -> None:
        self.tallies[feed.context.side].add(feed.values[0])

    def counts(self) -> Iterator[Counter[bytes]]:
        return (counts for (counts,) in stretches(self.tallies[0]))

    def moment(self, order: int) -> int:
        return sum(count**order for counts in self.counts() for count in counts.values())


class Distinct(Counted):
    def exact(self, sample: Sample) -> Exact:
        return Exact(sum(map(len, self.counts())))


class Moment(Counted):
    def exact(self, sample: Sample) -> Exact:
        if sample.family == moment.MOMENT:
            return Exact(self.moment(int(sample.labels["order"])))
        return Exact(self.moment(2) / max(self.moment(1) ** 2, 1))


class FirstSeen(Counted):
    def exact(self, sample: Sample) -> Exact | None:
        if sample.labels.keys() != {*first_seen.FIRST_SEEN.labels}:
            return None  # which group saw a value first depends on the order of reading
        new = self.moment(0)
        return Exact(new if sample.labels["result"] == "new" else self.moment(1) - new)


class Overlap(Counted):
    def exact(self, sample: Sample) -> Exact | None:
        both = either = 0
        for first, second in stretches(*self.tallies):
            both += len(first.keys() & second.keys())
            either += len(first.keys() | second.keys())
        return Exact(both / either) if either else None


class Reconcile(Counted):
    """Over all that was read, whereas the monitor speaks of the periods in its history."""

    def exact(self, sample: Sample) -> Exact | None:
        lacking = surplus = 0
        for first, second in stretches(*self.tallies):
            lacking += (first - second).total()
            surplus += (second - first).total()
        if sample.family == reconcile.EQUAL:
            return Exact(int(lacking == surplus == 0), note=f"{lacking} lacking, {surplus} surplus")
        return Exact(lacking - surplus) if sample.family == reconcile.DIFFERENCE else None


class Bloom(Counted):
    def add(self, feed: Feed) -> None:
        self.tallies[0].add(feed.values[1])

    def exact(self, sample: Sample) -> Exact | None:
        if sample.family != bloom.CHECKS:
            return None
        hits, total = self._hits_and_total()
        if sample.labels["result"] == "hit":
            return Exact(hits, (0, sample.value))
        return Exact(total - hits, (sample.value, total))

    def _hits_and_total(self) -> tuple[int, int]:
        monitor, hits, total = self.question.monitor, 0, 0
        if getattr(monitor.settings, "match", "exact") != "exact":
            for (counts,) in stretches(self.tallies[0]):
                hits += sum(compress(counts.values(), monitor.exactly(Items(counts))))
                total += counts.total()
            return hits, total
        listed = self.question.spill.shared(monitor.name, monitor.keys)
        for counts, keys in stretches(self.tallies[0], listed):
            hits += sum(counts[key] for key in counts.keys() & keys.keys())
            total += counts.total()
        return hits, total


class Quantiles(Counted):
    """Numbers are tallied as bytes that sort as they do."""

    def add(self, feed: Feed) -> None:
        bits = feed.values[0].view(np.uint64)
        self.tallies[0].add(_big_endian(np.where(bits & _SIGN, ~bits, bits | _SIGN)))

    def exact(self, sample: Sample) -> Exact | None:
        left = max(math.ceil(Fraction(sample.labels["q"]) * self.moment(1)), 1)
        for counts in self.counts():
            for key in sorted(counts):
                if (left := left - counts[key]) <= 0:
                    bits = np.uint64(int.from_bytes(key))
                    return Exact(float((bits ^ _SIGN if bits & _SIGN else ~bits).view(np.float64)))
        return None


class Ids(Counted):
    def add(self, feed: Feed) -> None:
        self.tallies[0].add(_big_endian(feed.values[0].view(np.uint64) ^ _SIGN))

    def exact(self, sample: Sample) -> Exact:
        ends: list[int] = []
        doubled: list[int] = []
        distinct = 0
        for counts in filter(None, self.counts()):
            ends = [ends[0] if ends else _signed(min(counts)), _signed(max(counts))]
            doubled += sorted(_signed(key) for key, count in counts.items() if count > 1)
            del doubled[_DOUBLED_LISTED:]
            distinct += len(counts)
        missing = ends[1] - ends[0] + 1 - distinct if ends else 0
        # A sliding window's verdict takes in its edge pane, and in_flight excuses some gaps.
        whole = sample.labels["window"] == "all" and not self.question.monitor.settings.in_flight
        if sample.family == sequence.MISSING:
            return Exact(missing, (sample.value, math.inf) if whole else None)
        note = f"doubled: {', '.join(map(str, doubled))}" if doubled else ""
        bounds = (sample.value, sample.value) if whole else None
        return Exact(int(not missing and not doubled), bounds, note)


def _big_endian(words: Any) -> list[bytes]:
    return words.astype(">u8").view("V8").tolist()  # type: ignore[no-any-return]


def _signed(key: bytes) -> int:
    return int.from_bytes(key) - 2**63


class Top(Answer):
    """Only the listed items are counted."""

    def __init__(self, question: Question) -> None:
        super().__init__(question)
        self._weights = {sample.labels["item"].encode(): 0.0 for sample in question.samples}

    def add(self, feed: Feed) -> None:
        firsts, codes = Codebook().encode(feed.values[0])
        weights = np.bincount(codes, *feed.values[1:]).tolist()
        for item, weight in zip(feed.values[0][firsts], weights, strict=True):
            if (label := _as_listed(item)) in self._weights:
                self._weights[label] += weight

    def exact(self, sample: Sample) -> Exact:
        return Exact(self._weights[sample.labels["item"].encode()])


def _as_listed(item: bytes) -> bytes:
    if len(item) <= 256:
        return item
    sketch = MisraGries(1)
    sketch.update(Items([item]))
    return sketch.top()[0][0]


class Count(Answer):
    _total = 0.0

    def add(self, feed: Feed) -> None:
        self._total += math.fsum(feed.values[0]) if feed.values else len(feed)

    def exact(self, sample: Sample) -> Exact:
        return Exact(self._total, (sample.value, sample.value))


class Stats(Answer):
    """Sums of distances from the first pass's mean, which do not cancel."""

    def __init__(self, question: Question) -> None:
        super().__init__(question)
        self._centre = next(each.value for each in question.samples if each.family == stats.MEAN)
        self._sums = np.zeros(3, np.longdouble)
        self._least, self._most = math.inf, -math.inf

    def add(self, feed: Feed) -> None:
        values = feed.values[0]
        distances = values.astype(np.longdouble) - self._centre
        self._sums += (len(values), distances.sum(), (distances**2).sum())
        self._least, self._most = min(self._least, values.min()), max(self._most, values.max())

    def exact(self, sample: Sample) -> Exact | None:
        if not self._sums[0]:
            return None
        _, shift, square = self._sums / self._sums[0]
        values = {
            stats.MEAN: self._centre + shift,
            stats.VARIANCE: square - shift**2,
            stats.MIN: self._least,
            stats.MAX: self._most,
        }
        return Exact(float(values[sample.family]))


class Clusters(Answer):
    """How far the furthest point is from the first pass's centres."""

    _radius = 0.0

    def add(self, feed: Feed) -> None:
        points, nearest = np.column_stack(feed.values), np.full(len(feed), math.inf)
        on_earth = self.question.monitor.settings.metric == "haversine"
        for centre in self.question.details["centres"]:
            position = np.array(centre["position"])
            distances = (
                _arcs(points, position) if on_earth else np.hypot.reduce(abs(points - position), 1)
            )
            np.minimum(nearest, distances, out=nearest)
        self._radius = max(self._radius, float(nearest.max()))

    def exact(self, sample: Sample) -> Exact | None:
        return Exact(self._radius, (0, sample.value)) if sample.family == clusters.RADIUS else None


def _arcs(points: Any, centre: Any) -> Any:
    (latitudes, longitudes), (latitude, longitude) = np.radians(points).T, np.radians(centre)
    across = np.cos(latitudes) * np.cos(latitude) * np.sin((longitudes - longitude) / 2) ** 2
    haversine = np.sin((latitudes - latitude) / 2) ** 2 + across
    return 2 * EARTH_RADIUS * np.arcsin(np.sqrt(np.minimum(haversine, 1)))


ANSWERS: dict[str, type[Answer]] = {
    "distinct": Distinct,
    "top": Top,
    "count": Count,
    "bloom": Bloom,
    "stats": Stats,
    "quantiles": Quantiles,
    "moment": Moment,
    "first_seen": FirstSeen,
    "overlap": Overlap,
    "reconcile": Reconcile,
    "sequence": Ids,
    "clusters": Clusters,
}
"""Other types estimate nothing, or their exact answer needs the whole stream in memory."""
