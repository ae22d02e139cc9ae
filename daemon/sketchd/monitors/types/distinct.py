"""How many different values has a field had?"""

from collections.abc import Iterable
from functools import cached_property
from typing import Literal

from sketchd.metrics.series import Family, Sample
from sketchd.monitors.accuracy import relative_guarantee
from sketchd.monitors.inputs import Key, Operand
from sketchd.monitors.pane_monitor import PaneMonitor
from sketchd.monitors.settings import BoundedSettings, Confidence, KeyFields, PaneSettings, Share
from sketchd.monitors.views import WindowView
from streamsketch import AMS, BJKST, FlajoletMartin, HyperLogLog, KMinValues, UltraLogLog

DISTINCT = Family(
    "sketchd_distinct", "Distinct values in the window.", ("monitor", "window"), bounded=True
)

Distincts = UltraLogLog | HyperLogLog | BJKST | FlajoletMartin | AMS | KMinValues

_SIZED_BY_ERROR: dict[str, type[UltraLogLog | HyperLogLog | BJKST | KMinValues]] = {
    "ultraloglog": UltraLogLog,
    "hyperloglog": HyperLogLog,
    "bjkst": BJKST,
    "min_hash": KMinValues,
}


class DistinctSettings(PaneSettings, BoundedSettings):
    """Counts the different values of a field."""

    type: Literal["distinct"]
    field: KeyFields
    """The field whose values are counted. A list makes a compound key."""
    error: Share = 0.02
    """The error to stay within, relative to the answer."""
    confidence: Confidence = 0.99
    """The probability that the bounds contain the truth."""
    algorithm: Literal[
        "ultraloglog", "hyperloglog", "bjkst", "flajolet_martin", "ams", "min_hash"
    ] = "ultraloglog"
    """How to count. The default takes the least memory for its error."""


class Distinct(PaneMonitor[DistinctSettings, Distincts]):
    SETTINGS = DistinctSettings
    FAMILIES = (DISTINCT,)

    def operands(self) -> tuple[Operand, ...]:
        return (Key(self.settings.field),)

    @cached_property
    def _blank(self) -> Distincts:
        return _sketch_for(self.settings.algorithm, self.settings.error, self.settings.confidence)

    def new_sketch(self) -> Distincts:
        return self._blank.copy()

    def window_samples(self, window: WindowView[Distincts]) -> Iterable[Sample]:
        confidence = self.settings.confidence
        yield DISTINCT.sample(window.growing(lambda sketch: sketch.estimate(confidence)))

    def guarantee(self) -> str:
        settings = self.settings
        reached = self._blank.relative_error(settings.confidence)
        return relative_guarantee(settings.algorithm, settings.error, reached, settings.confidence)


def _sketch_for(algorithm: str, error: float, confidence: float) -> Distincts:
    """A sketch with this error, or else the algorithm's best."""
    # These two hash every record once for each copy, so time sets their size.
    if algorithm == "flajolet_martin":
        return FlajoletMartin(copies=16, groups=7)
    if algorithm == "ams":
        return AMS.for_confidence(confidence)
    kind = _SIZED_BY_ERROR[algorithm]
    return kind.for_error(max(error, kind.least_error(confidence)), confidence)
