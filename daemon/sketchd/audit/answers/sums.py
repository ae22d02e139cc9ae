"""Answers that need only a few running totals."""

import math
from typing import Any

import numpy as np

from sketchd.audit.answers.base import Answer, Exact, Question
from sketchd.metrics.series import Sample
from sketchd.monitors.feed import Feed
from sketchd.monitors.offsets import FOREVER, NEVER
from sketchd.monitors.types import clusters, histogram, stats
from sketchd.monitors.types.count import BILLION
from sketchd.monitors.windows import Span
from sketchd.sketch_internals import EARTH_RADIUS


class Count(Answer):
    _total = 0.0

    def add(self, feed: Feed) -> None:
        self._total += math.fsum(feed.values[0]) if feed.values else len(feed)

    def exact(self, sample: Sample) -> Exact:
        return Exact(self._total, (sample.value, sample.value))


class Histogram(Answer):
    def __init__(self, question: Question) -> None:
        super().__init__(question)
        self._limits = [*question.monitor.settings.buckets, math.inf]
        self._counts = np.zeros(len(self._limits), np.int64)
        self._sums: list[float] = []

    def add(self, feed: Feed) -> None:
        self._counts += np.searchsorted(np.sort(feed.values[0]), self._limits, side="right")
        self._sums.append(math.fsum(feed.values[0]))

    def exact(self, sample: Sample) -> Exact:
        if sample.family == histogram.SUM:
            rounding = int(self._counts[-1]) / BILLION / 2
            return Exact(math.fsum(self._sums), (sample.value - rounding, sample.value + rounding))
        place = self._limits.index(float(sample.labels.get("le", "+Inf")))
        return Exact(int(self._counts[place]), (sample.value, sample.value))


class Stats(Answer):
    """Sums of distances from the first pass's mean, which do not cancel."""

    def __init__(self, question: Question) -> None:
        super().__init__(question)
        self._centre = next(
            (each.value for each in question.samples if each.family == stats.MEAN), 0
        )
        self._totals: list[float] = []
        self._latest = NEVER, math.nan
        self._any_ahead = False
        self._sums = np.zeros(3, np.longdouble)
        self._least, self._most = math.inf, -math.inf

    @property
    def reads(self) -> Span:
        return Span(self.question.span.start, FOREVER)

    def add(self, feed: Feed) -> None:
        ahead = feed.times >= self.question.span.end
        self._any_ahead |= bool(ahead.any())
        if not len(feed := feed.skip(ahead, None)):
            return
        values, newest = feed.values[0], int(feed.times.max())
        self._totals.append(math.fsum(values))
        self._latest = max(self._latest, (newest, float(values[feed.times == newest].max())))
        distances = values.astype(np.longdouble) - self._centre
        self._sums += (len(values), distances.sum(), (distances**2).sum())
        self._least, self._most = min(self._least, values.min()), max(self._most, values.max())

    def exact(self, sample: Sample) -> Exact | None:
        if sample.family == stats.SUM:
            return Exact(math.fsum(self._totals))
        if not self._sums[0]:
            return None
        if sample.family == stats.LAST:
            # A record from a fast clock may share the newest pane.
            return Exact(self._latest[1], None if self._any_ahead else (sample.value, sample.value))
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
