"""Which values of a field are the most frequent, or the heaviest?"""

import math
from collections.abc import Iterable
from typing import Annotated, ClassVar, Literal, Self

from pydantic import Field, model_validator

from sketchd.metrics.series import Family, Sample
from sketchd.monitors.accuracy import percent
from sketchd.monitors.feed import Cell
from sketchd.monitors.groups import Group
from sketchd.monitors.inputs import Key, Operand, weight
from sketchd.monitors.pane_monitor import PaneMonitor
from sketchd.monitors.settings import BoundedSettings, KeyFields, PaneSettings
from sketchd.monitors.views import WindowView
from sketchd.records.paths import FieldPath
from sketchd.settings import SettingError
from streamsketch import Estimate, MisraGries

TOP = Family(
    "sketchd_top",
    "Occurrences or total weight of a leading item in the window.",
    ("monitor", "window", "item"),
    bounded=True,
)

_UPDATES_WORTH_A_MERGE = 6
"""For each counter of the sketch."""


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


class Top(PaneMonitor[TopSettings, MisraGries]):
    SETTINGS = TopSettings
    FAMILIES = (TOP,)

    def operands(self) -> tuple[Operand, ...]:
        return (Key(self.settings.field), *weight(self.settings.weight))

    def new_sketch(self) -> MisraGries:
        return MisraGries(math.ceil(1 / self.settings.error))

    def update(self, group: Group, cell: Cell) -> None:
        """A large cell is counted once, and merged into each window."""
        settings = self.settings
        if cell.count * settings.error < _UPDATES_WORTH_A_MERGE or len(settings.windows) == 1:
            super().update(group, cell)
        else:
            counted = self.new_sketch()
            self.add(counted, cell)
            group.timeline.add(cell, lambda sketch, _: sketch.merge(counted))

    def window_samples(self, window: WindowView[MisraGries]) -> Iterable[Sample]:
        share, most = self.settings.min_share, self._most_items
        floor = 0.0 if share is None else share * window.inside.total
        # Leaders of the edge pane may be on their way out, and those inside hidden behind them.
        candidates = {item for each in (window.own, window.inside) for item, _ in each.top(most)}
        counts = [(item, _count(window, item)) for item in candidates]
        counts.sort(key=lambda entry: (-entry[1].value, entry[0]))
        for item, count in [entry for entry in counts if entry[1].upper > floor][:most]:
            yield TOP.sample(count, item=item.decode(errors="backslashreplace"))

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
        return f"±{percent(self.settings.error)} of the window's total, always"


def _count(window: WindowView[MisraGries], item: bytes) -> Estimate:
    return window.growing(lambda sketch: sketch.estimate(item))
