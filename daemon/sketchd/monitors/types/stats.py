"""What are a number's mean, spread and range?"""

import math
from collections.abc import Iterable
from typing import Literal

from sketchd.metrics.series import Family, Sample
from sketchd.monitors.inputs import Number, Operand
from sketchd.monitors.pane_monitor import PaneMonitor
from sketchd.monitors.settings import BoundedSettings, PaneSettings
from sketchd.monitors.views import WindowView
from sketchd.records.paths import FieldPath
from sketchd.sketch_internals import within
from streamsketch import Estimate, Welford

_LABELS = ("monitor", "window")
MEAN = Family("sketchd_mean", "Mean of the window's values.", _LABELS, bounded=True)
VARIANCE = Family(
    "sketchd_variance", "Population variance of the window's values.", _LABELS, bounded=True
)
MIN = Family("sketchd_min", "Least of the window's values.", _LABELS, bounded=True)
MAX = Family("sketchd_max", "Greatest of the window's values.", _LABELS, bounded=True)


class StatsSettings(PaneSettings, BoundedSettings):
    """Gives the mean, variance, minimum and maximum of a number."""

    type: Literal["stats"]
    field: FieldPath
    """The numeric field to describe."""
    bounds: bool = False
    """Whether to publish `_lower` and `_upper`. Only the window's edge and overflow part them."""


class Stats(PaneMonitor[StatsSettings, Welford]):
    SETTINGS = StatsSettings
    FAMILIES = (MEAN, VARIANCE, MIN, MAX)

    def operands(self) -> tuple[Operand, ...]:
        return (Number(self.settings.field, -Welford.LIMIT, Welford.LIMIT),)

    def new_sketch(self) -> Welford:
        return Welford()

    def window_samples(self, window: WindowView[Welford]) -> Iterable[Sample]:
        inside, own, outer = window.inside, window.own, window.outer
        if not own.count:
            return
        mean, variance = _interpolate(inside, own, window.share)
        yield MEAN.sample(within(mean, *_mean_bounds(inside, window.doubtful)))
        yield VARIANCE.sample(within(variance, *_variance_bounds(inside, outer)))
        yield MIN.sample(Estimate(own.min, outer.min, inside.min if inside.count else outer.max))
        yield MAX.sample(Estimate(own.max, inside.max if inside.count else outer.min, outer.max))

    def guarantee(self) -> str:
        return "exact but for the window's edge"


def _interpolate(inside: Welford, own: Welford, share: float) -> tuple[float, float]:
    """The mean and variance if each value on the edge counted ``share`` times."""
    if inside.count in (0, own.count):
        return own.mean, own.variance
    mix = share * own.count / (inside.count + share * (own.count - inside.count))
    gap = own.mean - inside.mean
    variance = (1 - mix) * inside.variance + mix * own.variance + mix * (1 - mix) * gap * gap
    return inside.mean + mix * gap, variance


def _mean_bounds(inside: Welford, doubtful: Welford) -> tuple[float, float]:
    if not doubtful.count:
        return inside.mean, inside.mean
    if not inside.count:
        return doubtful.min, doubtful.max
    # Two limits on how far some doubtful values can pull: all lie at the extreme; or just those on
    # one side belong, whose distances the root mean square limits.
    mean, ratio = inside.mean, doubtful.count / inside.count
    gap = doubtful.mean - mean
    distance, most = math.hypot(gap, math.sqrt(doubtful.variance)), ratio / (1 + ratio)
    down = min(most * (mean - doubtful.min), ratio * (distance - gap) / 2)
    up = min(most * (doubtful.max - mean), ratio * (distance + gap) / 2)
    return mean - max(down, 0), mean + max(up, 0)


def _variance_bounds(inside: Welford, outer: Welford) -> tuple[float, float]:
    widest = ((outer.max - outer.min) / 2) ** 2
    if not inside.count:
        return 0.0, widest
    # No further value lessens the sum of squared distances from the mean.
    growth = outer.count / inside.count
    lower = inside.variance / growth
    return lower, max(lower, min(outer.variance * growth, widest))
