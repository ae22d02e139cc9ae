"""How many values were at most each of some limits?"""

import math
from collections.abc import Iterable, Sequence
from functools import cached_property
from itertools import pairwise
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import AfterValidator, BeforeValidator, Field

from sketchd.metrics.series import Family, Sample
from sketchd.monitors.base import Monitor, Sums
from sketchd.monitors.feed import Feed
from sketchd.monitors.inputs import Number, Operand
from sketchd.monitors.settings import GroupedSettings, MonitorContext
from sketchd.monitors.types.count import BILLION, billionths
from sketchd.monitors.views import GroupView, MonitorView
from sketchd.records.paths import FieldPath
from sketchd.settings import as_list

HISTOGRAM = Family(
    "sketchd_histogram", "A field's values, in fixed buckets.", ("monitor",), "histogram"
)
BUCKET = Family(
    "sketchd_histogram_bucket",
    "Values of at most `le`.",
    ("monitor", "le"),
    "counter",
    part_of=HISTOGRAM,
)
SUM = Family(
    "sketchd_histogram_sum", "Sum of the values.", ("monitor",), "counter", part_of=HISTOGRAM
)
COUNT = Family("sketchd_histogram_count", "All values.", ("monitor",), "counter", part_of=HISTOGRAM)

_LIMIT = 2.0**63


def _check_buckets(buckets: tuple[float, ...]) -> tuple[float, ...]:
    if not all(map(math.isfinite, buckets)):
        raise ValueError("give finite numbers only: the bucket +Inf is always added")
    for first, second in pairwise(buckets):
        if first >= second:
            raise ValueError(f"{second:g} follows {first:g}: list each limit once, smallest first")
    return tuple(each + 0.0 for each in buckets)  # -0.0 would be another label


class HistogramSettings(GroupedSettings):
    """Counts a number's values in fixed buckets, as a classic Prometheus histogram."""

    type: Literal["histogram"]
    field: FieldPath
    """The numeric field to count."""
    buckets: Annotated[
        tuple[Annotated[float, Field(allow_inf_nan=True)], ...],
        Field(min_length=1, max_length=200),
        BeforeValidator(as_list, json_schema_input_type=float | list[float]),
        AfterValidator(_check_buckets),
    ] = (0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1.0, 2.5, 5.0, 10.0)
    """The upper limit of each bucket, ascending. `+Inf` is added. The default suits seconds."""


class Histogram(Monitor[HistogramSettings]):
    SETTINGS = HistogramSettings
    FAMILIES = (BUCKET, SUM, COUNT)

    def __init__(self, name: str, settings: HistogramSettings, context: MonitorContext) -> None:
        super().__init__(name, settings, context)
        # A stored counter cannot be negative, so the sum is kept as two.
        self.COUNTERS = (*self.counter_labels, "gains", "losses")

    @cached_property
    def counter_labels(self) -> Sequence[str]:
        return [*(repr(each).removesuffix(".0") for each in self.settings.buckets), "+Inf"]

    def operands(self) -> tuple[Operand, ...]:
        return (Number(self.settings.field, -_LIMIT, _LIMIT),)

    def counts(self, feed: Feed, sums: Sums) -> Sequence[Any]:
        values = feed.values[0]
        buckets = [*(sums(values <= limit) for limit in self.settings.buckets), sums(None)]
        if values.min() >= 0:
            return [*buckets, billionths(values, sums), 0]
        return [*buckets, *(billionths(np.maximum(each, 0), sums) for each in (values, -values))]

    def group_samples(self, group: GroupView, view: MonitorView) -> Iterable[Sample]:
        *buckets, gains, losses = group.totals
        for limit, count in zip(self.counter_labels, buckets, strict=True):
            yield BUCKET.sample(count, le=limit)
        yield SUM.sample((gains - losses) / BILLION)
        yield COUNT.sample(buckets[-1])

    def most_samples(self) -> dict[Family, int]:
        return super().most_samples() | {BUCKET: len(self.counter_labels)}

    def guarantee(self) -> str:
        return "exact"
