"""How many different values has a field had?"""

from collections.abc import Iterable
from typing import Literal

from sketchd.monitors.inputs import Key, Operand
from sketchd.monitors.pane_monitor import PaneMonitor
from sketchd.monitors.series import Family, Sample
from sketchd.monitors.settings import BoundedSettings, Confidence, KeyFields, PaneSettings, Share
from sketchd.monitors.views import WindowView
from streamsketch import UltraLogLog

DISTINCT = Family(
    "sketchd_distinct", "Distinct values in the window.", ("monitor", "window"), bounded=True
)


class DistinctSettings(PaneSettings, BoundedSettings):
    """Counts the different values of a field."""

    type: Literal["distinct"]
    field: KeyFields
    """The field whose values are counted. A list makes a compound key."""
    error: Share = 0.02
    """The error to stay within, relative to the answer."""
    confidence: Confidence = 0.99
    """The probability that the bounds contain the truth."""


class Distinct(PaneMonitor[DistinctSettings, UltraLogLog]):
    SETTINGS = DistinctSettings
    FAMILIES = (DISTINCT,)

    def operands(self) -> tuple[Operand, ...]:
        return (Key(self.settings.field),)

    def new_sketch(self) -> UltraLogLog:
        return UltraLogLog.for_error(self.settings.error, self.settings.confidence)

    def window_samples(self, window: WindowView[UltraLogLog]) -> Iterable[Sample]:
        confidence = self.settings.confidence
        yield DISTINCT.sample(window.growing(lambda sketch: sketch.estimate(confidence)))

    def guarantee(self) -> str:
        return f"±{100 * self.settings.error:g}% at {100 * self.settings.confidence:g}% confidence"
