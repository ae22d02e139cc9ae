"""Is one message going round with small changes?"""

from typing import Annotated, Any, Literal

from pydantic import Field

from sketchd.metrics.series import Family
from sketchd.monitors.feed import Feed
from sketchd.monitors.inputs import Key, Operand
from sketchd.monitors.settings import GroupedSettings
from sketchd.monitors.views import MonitorView
from sketchd.monitors.yes_no_monitor import YesNoMonitor
from sketchd.records.paths import FieldPath
from sketchd.sketch_internals import LEAST_THRESHOLD, MAX_CAPACITY, MAX_SHINGLE
from streamsketch import NearDuplicates

VERDICTS = Family(
    "sketchd_near_duplicates_total",
    "Texts compared with recent ones, by result: duplicate or unique.",
    ("monitor", "result"),
    "counter",
)

_FAMILIES_LISTED = 10


class NearDuplicatesSettings(GroupedSettings):
    """Counts texts that are nearly the same as a recent one, whatever its group."""

    type: Literal["near_duplicates"]
    field: FieldPath
    """The text to compare."""
    threshold: Annotated[float, Field(ge=LEAST_THRESHOLD, le=1)] = 0.8
    """The share of their shingles that two texts must have in common."""
    shingle: Annotated[int, Field(ge=1, le=MAX_SHINGLE)] = 5
    """Texts are compared as sets of shingles: runs of this many characters."""
    capacity: Annotated[int, Field(ge=1, le=MAX_CAPACITY)] = 10_000
    """How many of the latest texts each new one is compared with."""


class NearDuplicateTexts(YesNoMonitor[NearDuplicatesSettings]):
    SETTINGS = NearDuplicatesSettings
    FAMILIES = (VERDICTS,)
    ANSWERS, RESULTS = VERDICTS, ("duplicate", "unique")

    def operands(self) -> tuple[Operand, ...]:
        return (Key((self.settings.field,)),)

    def new_shared(self) -> NearDuplicates:
        settings = self.settings
        return NearDuplicates(settings.threshold, settings.capacity, settings.shingle)

    def prepare(self, feed: Feed, shared: NearDuplicates) -> Feed:
        feed = feed.skip(feed.values[0].starts == feed.values[0].ends, "empty_text")
        return feed.with_values(shared.update(feed.values[0]))

    def details(self, view: MonitorView) -> list[dict[str, Any]]:
        families = [
            each for state in view.states for each in state.shared.families(_FAMILIES_LISTED)
        ]
        families.sort(key=lambda family: -family.size)
        return [{"families": [family._asdict() for family in families[:_FAMILIES_LISTED]]}]

    def guarantee(self) -> str:
        scope = " of the same shard" if self.context.shards > 1 else ""
        return f"similarity ±0.1, to the last {self.settings.capacity:,} texts{scope}"
