"""Is traffic piling on to a few keys?"""

import math
from collections.abc import Iterable
from typing import Annotated, Literal

from pydantic import Field

from sketchd.metrics.series import Family, Sample
from sketchd.monitors.accuracy import at_confidence, percent
from sketchd.monitors.bundle import Bundle
from sketchd.monitors.feed import Feed
from sketchd.monitors.inputs import Key, Operand
from sketchd.monitors.pane_monitor import PaneMonitor
from sketchd.monitors.settings import BoundedSettings, Confidence, KeyFields, PaneSettings
from sketchd.monitors.timeline.selection import WindowView
from sketchd.sketch_internals import within
from streamsketch import Estimate, SampledMoments, SignSketch

MOMENT = Family(
    "sketchd_moment",
    "Sum over the window's distinct values of each one's count, raised to the order.",
    ("monitor", "window", "order"),
    bounded=True,
)
CONCENTRATION = Family(
    "sketchd_concentration_ratio",
    "Probability that two random records of the window have the same value.",
    ("monitor", "window"),
)

_SIGNS, _POSITIONS = 0, 1
_FEWEST_POSITIONS = 512
"""With these, the positions are exact whenever the signs are."""


class MomentSettings(PaneSettings, BoundedSettings):
    """Measures how unevenly records fall on the values of a field."""

    type: Literal["moment"]
    field: KeyFields
    """The field whose values are counted. A list makes a compound key."""
    order: Annotated[int, Field(ge=1, le=SampledMoments.MAX_ORDER)] = 2
    """The power to which each value's count is raised. Orders above 2 have wider bounds."""
    error: Annotated[float, Field(ge=0.01, le=0.5)] = 0.1
    """The error of the second moment, relative to the answer."""
    confidence: Confidence = 0.99
    """The probability that the bounds contain the truth."""


class Moment(PaneMonitor[MomentSettings, Bundle]):
    SETTINGS = MomentSettings
    FAMILIES = (MOMENT, CONCENTRATION)
    ONLY_GROWS = True

    def operands(self) -> tuple[Operand, ...]:
        return (Key(self.settings.field),)

    @property
    def loses_by_merging(self) -> bool:
        return self.settings.order > 2

    @property
    def _confidence(self) -> float:
        """Of each sketch. A higher order takes the tighter of two bounds, so either may fail."""
        confidence = self.settings.confidence
        return confidence if self.settings.order <= 2 else (1 + confidence) / 2

    def new_sketch(self) -> Bundle:
        signs = SignSketch.for_error(self.settings.error, self._confidence)
        if self.settings.order <= 2:
            return Bundle(signs)
        positions = max(_FEWEST_POSITIONS, math.ceil(10 / self.settings.error**2))
        return Bundle(signs, SampledMoments(positions))

    def add(self, sketch: Bundle, feed: Feed) -> None:
        sketch[_SIGNS].update(feed.values[0])
        if self.settings.order > 2:
            sketch[_POSITIONS].update(feed.values[0])

    def window_samples(self, window: WindowView[Bundle]) -> Iterable[Sample]:
        order = self.settings.order
        second = window.growing(lambda sketch: self._moment(sketch, 2))
        moment = second if order == 2 else window.growing(lambda each: self._moment(each, order))
        yield MOMENT.sample(moment, order=str(order))
        # Interpolated as the moment is, so that one value alone gives exactly 1.
        inside, own = window.inside_count**2, window.own_count**2
        pairs = inside + window.share * (own - inside)
        yield CONCENTRATION.sample(min(second.value / pairs, 1) if pairs else 0)

    def _moment(self, sketch: Bundle, order: int) -> Estimate:
        count = sketch[_SIGNS].count
        if order == 1 or not count:
            return Estimate(count, count, count)
        second: Estimate = sketch[_SIGNS].estimate(self._confidence)
        if order == 2:
            return second
        sampled: Estimate = sketch[_POSITIONS].estimate(order, self._confidence)
        if sampled.lower == sampled.upper:
            return sampled

        # F2 merges without loss, and hems Fk in: from below when counts are even, from above when
        # one value has nearly all of them.
        def if_even(f2: float) -> float:
            return f2 * math.pow(f2 / count, order - 2)

        def if_single(f2: float) -> float:
            return math.pow(f2, order / 2)

        lower = max(sampled.lower, if_even(second.lower))
        upper = max(min(sampled.upper, if_single(second.upper)), lower)
        value = min(max(sampled.value, if_even(second.value)), if_single(second.value))
        return within(value, lower, upper)

    def guarantee(self) -> str:
        settings = self.settings
        confidence = at_confidence(settings.confidence)
        if settings.order > 2:
            return f"error is out of reach for order {settings.order}; bounds hold {confidence}"
        error = "exact" if settings.order == 1 else f"±{percent(settings.error)} {confidence}"
        return self.with_edge(error)
