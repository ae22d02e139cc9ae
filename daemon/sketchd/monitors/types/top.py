"""Which values of a field are the most frequent, or the heaviest?"""

import math
from collections.abc import Iterable
from typing import Annotated, ClassVar, Literal, Self

from pydantic import Field, model_validator

from sketchd.arrays import Floats
from sketchd.metrics.series import Family, Sample
from sketchd.monitors.accuracy import percent
from sketchd.monitors.feed import Feed
from sketchd.monitors.inputs import Key, Operand, weight
from sketchd.monitors.pane_monitor import PaneMonitor, RowSample
from sketchd.monitors.settings import BoundedSettings, KeyFields, PaneSettings
from sketchd.monitors.timeline.selection import Selection
from sketchd.records.paths import FieldPath
from sketchd.settings import SettingError
from sketchd.sketch_internals import TopBank
from streamsketch import FilteredSpaceSaving

TOP = Family(
    "sketchd_top",
    "Occurrences or total weight of a leading item in the window.",
    ("monitor", "window", "item"),
    bounded=True,
)
TOP_DISTINCT = Family(
    "sketchd_top_distinct",
    "Different values that a leading item had in the window.",
    ("monitor", "window", "item"),
    bounded=True,
)
TOP_RISE = Family(
    "sketchd_top_rise",
    "An item's count in the window, less its count in the baseline scaled to the same length.",
    ("monitor", "window", "item"),
    bounded=True,
)
TOP_FLOOR = Family(
    "sketchd_top_floor",
    "The most that an unlisted item may have, of what the monitor ranks by.",
    ("monitor", "window"),
)

_STORED_BYTES = 2 * (280 + 32) + 5 * 8
"""For each item of the capacity: two texts with their numbers, and the cells of the filter."""


class TopSettings(PaneSettings, BoundedSettings):
    """Lists the most frequent or heaviest values of a field."""

    PRESENTATION: ClassVar[frozenset[str]] = PaneSettings.PRESENTATION | {"k", "min_share"}

    type: Literal["top"]
    field: KeyFields
    """The field whose values are ranked. A list makes a compound key."""
    k: Annotated[int, Field(ge=1, le=10_000)] = 10
    """How many items to list."""
    min_share: Annotated[float, Field(gt=0, lt=1)] | None = None
    """Lists every item that may be above this share of the window's total, in place of `k`."""
    weight: FieldPath | None = None
    """A numeric field to sum and rank by, in place of occurrences."""
    error: Annotated[float, Field(ge=1e-6, le=0.5)] = 0.001
    """The most that a count may be off by, relative to the window's total."""

    @model_validator(mode="after")
    def _check_listing(self) -> Self:
        if self.min_share is None:
            if "k" in self.model_fields_set and self.k * self.error > 1:
                fix = f"lower error to {1 / self.k:.2g} or less"
                raise SettingError(f"too few counters are kept for {self.k} items: {fix}", "k")
        elif "k" in self.model_fields_set:
            raise SettingError("give k or min_share, not both", "min_share")
        elif self.min_share < self.error:
            raise SettingError("min_share cannot be below error: lower error", "min_share")
        return self


class Top(PaneMonitor[TopSettings, FilteredSpaceSaving]):
    SETTINGS = TopSettings
    FAMILIES = (TOP,)
    ONLY_GROWS = True

    def operands(self) -> tuple[Operand, ...]:
        return (Key(self.settings.field), *weight(self.settings.weight))

    def new_bank(self) -> TopBank:
        return TopBank(math.ceil(1 / self.settings.error))

    @property
    def most_stored_row_bytes(self) -> int:
        return math.ceil(1 / self.settings.error) * _STORED_BYTES + 100

    def weights(self, feed: Feed) -> Floats | None:
        return feed.values[1] if self.settings.weight else None

    @property
    def most_growth(self) -> float:
        return math.inf if self.settings.weight else 1

    def selection_samples(self, selection: Selection) -> Iterable[RowSample]:
        inside, most = selection.inside, self._most_items
        rankings = inside.bank.leaders(selection.size, selection.edge.bank, selection.shares, most)
        overflow = selection.overflow.bank.sketch(0) if selection.missed.any() else None
        for row in self.rows(selection):
            least = (self.settings.min_share or 0) * inside.weights[row]
            missed = float(selection.missed[row])
            for item, value, lower, upper in rankings[row].items:
                if missed and overflow is not None:
                    upper += min(missed, overflow.estimate(item).upper)
                if upper > least:
                    labels = {"item": item.decode(errors="backslashreplace")}
                    yield row, Sample(TOP, labels, value, (lower, upper))

    @property
    def _most_items(self) -> int:
        share, error = self.settings.min_share, self.settings.error
        if share is None:
            return self.settings.k
        # An item above the share has a counter above share - error; few items can have one.
        return math.ceil(1 / max(share - error, error))

    def most_samples(self) -> dict[Family, int]:
        return {TOP: self._most_items * len(self.settings.windows)}

    def guarantee(self) -> str:
        return self.with_edge(f"±{percent(self.settings.error)} of the window's total, always")
