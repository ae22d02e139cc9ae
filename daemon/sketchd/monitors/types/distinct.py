"""How many different values has a field had?"""

from collections.abc import Iterable
from functools import cached_property
from typing import Any, Literal

import numpy as np

from sketchd.metrics.series import Family, Sample
from sketchd.monitors.accuracy import relative_guarantee
from sketchd.monitors.inputs import Key, Operand
from sketchd.monitors.pane_monitor import PaneMonitor, RowSample
from sketchd.monitors.settings import BoundedSettings, Confidence, KeyFields, PaneSettings, Share
from sketchd.monitors.timeline.selection import Selection, WindowView, row_samples
from sketchd.sketch_internals import Bank, DistinctBank
from streamsketch import AMS, BJKST, FlajoletMartin, HyperLogLog, KMinValues, UltraLogLog

DISTINCT = Family(
    "sketchd_distinct", "Distinct values in the window.", ("monitor", "window"), bounded=True
)

_TRIFLE = 0.01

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
    ONLY_GROWS = True

    def operands(self) -> tuple[Operand, ...]:
        return (Key(self.settings.field),)

    @cached_property
    def _blank(self) -> Distincts:
        return _sketch_for(self.settings.algorithm, self.settings.error, self.settings.confidence)

    def new_sketch(self) -> Distincts:
        return self._blank.copy()

    def new_bank(self) -> Bank[Any] | None:
        compiled = isinstance(self._blank, UltraLogLog | HyperLogLog)
        return DistinctBank(self._blank) if compiled else super().new_bank()  # type: ignore[arg-type]

    @property
    def most_stored_row_bytes(self) -> int:
        if isinstance(self._blank, UltraLogLog | HyperLogLog):
            return (1 << self._blank.precision) + 1  # a byte for each register, after a mark
        return super().most_stored_row_bytes

    @property
    def most_growth(self) -> float:
        return 1

    def window_samples(self, window: WindowView[Distincts]) -> Iterable[Sample]:
        confidence = self.settings.confidence
        estimate = window.growing(lambda sketch: sketch.estimate(confidence), by_one=True)
        yield DISTINCT.sample(estimate)

    def selection_samples(self, selection: Selection) -> Iterable[RowSample]:
        if not isinstance(self.blank, DistinctBank):
            return super().selection_samples(selection)
        size, confidence = selection.size, self.settings.confidence
        inside = own = selection.inside.bank.estimates(size, confidence)
        bank = (
            selection.own_bank() if selection.edge.counts.any() or selection.missed.any() else None
        )
        if bank is not None:
            own = bank.estimates(size, confidence)
        upper = own[2] + selection.missed
        # The records that a group has left in __other__ may add far fewer values than that.
        if bank is not None and len(late := np.flatnonzero(selection.missed > _TRIFLE * own[2])):
            overflow = selection.overflow.bank.sketch(0)
            for row in late.tolist():
                bank.put(row, overflow)
            upper[late] = np.minimum(upper, bank.estimates(size, confidence)[2])[late]
        value = inside[0] + selection.shares * (own[0] - inside[0])
        estimates = value, inside[1], np.maximum(upper, inside[1])
        return row_samples(DISTINCT, self.rows(selection), estimates)

    def guarantee(self) -> str:
        settings = self.settings
        reached = self._blank.relative_error(settings.confidence)
        # At worst every value on the edge is new, and the bounds are that much further apart.
        error = reached + self.edge * (1 + reached)
        return relative_guarantee(
            settings.algorithm, settings.error, reached, settings.confidence, error
        )


def _sketch_for(algorithm: str, error: float, confidence: float) -> Distincts:
    """A sketch with this error, or else the algorithm's best."""
    # These two hash every record once for each copy, so time sets their size.
    if algorithm == "flajolet_martin":
        return FlajoletMartin(copies=16, groups=7)
    if algorithm == "ams":
        return AMS.for_confidence(confidence)
    kind = _SIZED_BY_ERROR[algorithm]
    return kind.for_error(max(error, kind.least_error(confidence)), confidence)
