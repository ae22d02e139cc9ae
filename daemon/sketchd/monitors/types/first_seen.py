"""How many of a field's values are new, and how many are repeats?"""

from typing import Annotated, Literal

from pydantic import Field

from sketchd.metrics.series import Family
from sketchd.monitors.accuracy import percent
from sketchd.monitors.feed import Feed
from sketchd.monitors.inputs import Key, Operand
from sketchd.monitors.settings import GroupedSettings, KeyFields
from sketchd.monitors.views import MonitorView
from sketchd.monitors.yes_no_monitor import YesNoMonitor
from streamsketch import RotatingBloomFilter

FIRST_SEEN = Family(
    "sketchd_first_seen_total",
    "Values by result: new, or a repeat of a recent one.",
    ("monitor", "result"),
    "counter",
)


class FirstSeenSettings(GroupedSettings):
    """Tells new values of a field from repeats."""

    type: Literal["first_seen"]
    field: KeyFields
    """The field whose values are remembered. A list makes a compound key."""
    capacity: Annotated[int, Field(ge=1, le=1_000_000_000)] = 1_000_000
    """How many different values are surely remembered. Up to twice as many may be."""
    false_positive_rate: Annotated[float, Field(ge=1e-9, le=0.5)] = 0.001
    """The share of new values that may count as repeats."""


class FirstSeen(YesNoMonitor[FirstSeenSettings]):
    SETTINGS = FirstSeenSettings
    FAMILIES = (FIRST_SEEN,)
    ANSWERS, RESULTS = FIRST_SEEN, ("new", "repeat")

    def operands(self) -> tuple[Operand, ...]:
        return (Key(self.settings.field),)

    def new_shared(self) -> RotatingBloomFilter:
        return RotatingBloomFilter(self.settings.capacity, self.settings.false_positive_rate)

    def prepare(self, feed: Feed, shared: RotatingBloomFilter) -> Feed:
        return feed.with_values(shared.update(feed.values[0]))

    def look_up(self, view: MonitorView, item: bytes) -> dict[str, bool]:
        return {"seen": any(state.shared.contains([item])[0] for state in view.states)}

    def guarantee(self) -> str:
        rate = percent(self.settings.false_positive_rate)
        memory = f"remembers {self.settings.capacity:,} values; {rate} false repeats"
        return memory if self.context.shards == 1 else f"{memory}; new once in each shard"
