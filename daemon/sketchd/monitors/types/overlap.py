"""How alike are two audiences?"""

from collections.abc import Iterable
from functools import cached_property
from typing import Annotated, Literal

from pydantic import Field

from sketchd.metrics.series import Family, Sample
from sketchd.monitors.accuracy import at_confidence
from sketchd.monitors.bundle import Bundle
from sketchd.monitors.feed import Feed
from sketchd.monitors.inputs import Input
from sketchd.monitors.pane_monitor import PaneMonitor
from sketchd.monitors.settings import BoundedSettings, Confidence, PaneSettings
from sketchd.monitors.timeline.selection import WindowView
from sketchd.monitors.two_streams import TwoStreamSettings, both_inputs
from sketchd.sketch_internals import within
from streamsketch import Estimate, MinHash

JACCARD = Family(
    "sketchd_jaccard_ratio",
    "Share of the values on either side in the window that are on both.",
    ("monitor", "window"),
    bounded=True,
)


class OverlapSettings(PaneSettings, BoundedSettings, TwoStreamSettings):
    """Compares the values of a field in two sets of records."""

    type: Literal["overlap"]
    error: Annotated[float, Field(ge=0.001, le=0.5)] = 0.03
    """The most that the similarity may be off by, on its scale of 0 to 1."""
    confidence: Confidence = 0.99
    """The probability that the bounds contain the truth."""


class Overlap(PaneMonitor[OverlapSettings, Bundle]):
    SETTINGS = OverlapSettings
    FAMILIES = (JACCARD,)

    @cached_property
    def inputs(self) -> tuple[Input, ...]:
        return both_inputs(self.settings, self.context)

    def new_sketch(self) -> Bundle:
        empty = MinHash.for_error(self.settings.error, self.settings.confidence)
        return Bundle(empty, empty.copy())

    def add(self, sketch: Bundle, feed: Feed) -> None:
        sketch[feed.context.side].update(feed.values[0])

    def window_samples(self, window: WindowView[Bundle]) -> Iterable[Sample]:
        if not window.own_count:
            return
        estimate = self._jaccard(window, window.own)
        if window.outer is not window.own:  # overflow widens the bounds, and does no more
            _, lower, upper = self._jaccard(window, window.outer)
            estimate = within(estimate.value, lower, upper)
        yield JACCARD.sample(estimate)

    def _jaccard(self, window: WindowView[Bundle], unsure: Bundle) -> Estimate:
        first: MinHash = window.inside[0]
        confidence = self.settings.confidence
        return first.jaccard(window.inside[1], confidence, (unsure[0], unsure[1]), window.share)

    def guarantee(self) -> str:
        return self.with_edge(f"±{self.settings.error:g} {at_confidence(self.settings.confidence)}")
