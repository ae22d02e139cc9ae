"""Which values of a field are the most frequent, the most varied, or rising the fastest?"""

import math
from collections.abc import Hashable, Iterable, Sequence
from typing import Annotated, Any, ClassVar, Literal, Self

from pydantic import Field, model_validator

from sketchd.arrays import Floats
from sketchd.metrics.series import Family, Sample
from sketchd.monitors import rankings
from sketchd.monitors.accuracy import at_confidence, percent, rounded_percent
from sketchd.monitors.feed import Feed
from sketchd.monitors.inputs import Key, Operand, weight
from sketchd.monitors.offsets import FOREVER
from sketchd.monitors.pane_monitor import PaneMonitor, Reading, RowSample
from sketchd.monitors.rankings import Counts, Entry, Ranking
from sketchd.monitors.settings import (
    BoundedSettings,
    Confidence,
    KeyFields,
    MonitorContext,
    PaneSettings,
)
from sketchd.monitors.timeline import layout
from sketchd.monitors.timeline.grid import widest
from sketchd.monitors.timeline.layout import Level
from sketchd.monitors.timeline.selection import Listing, Selection, WindowView
from sketchd.monitors.views import MonitorView
from sketchd.monitors.windows import Span
from sketchd.records.paths import FieldPath
from sketchd.settings import Duration, SettingError
from sketchd.sketch_internals import Bank, TopBank
from streamsketch import TopDistinct, UltraLogLog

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
_PRECISION = 11


class TopSettings(PaneSettings, BoundedSettings):
    """Lists the most frequent or heaviest values of a field, the most varied, or those rising."""

    PRESENTATION: ClassVar[frozenset[str]] = PaneSettings.PRESENTATION | {
        "k",
        "min_share",
        "confidence",
    }
    CAPACITY: ClassVar[frozenset[str]] = PaneSettings.CAPACITY | {"rising_over"}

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
    """The most that a count may be off by, relative to the window's total. With `distinct`, at
    least 1/`error` items are followed."""
    distinct: KeyFields | None = None
    """Ranks each item by how many different values of this field it has."""
    confidence: Confidence = 0.99
    """With `distinct`, the probability that the bounds contain the truth."""
    rising_over: Annotated[Duration, Field(ge=1)] | None = None
    """Ranks each item by how far it is above its rate in this long a time before the window."""

    @property
    def reach(self) -> int:
        longest = max(window.length for window in self.windows)
        return max(super().reach, longest + (self.rising_over or 0))

    @model_validator(mode="after")
    def _check_ranking(self) -> Self:
        for key, rivals in (
            ("distinct", ("weight", "min_share", "rising_over")),
            ("rising_over", ("min_share",)),
        ):
            for rival in rivals if getattr(self, key) else ():
                if getattr(self, rival) is not None:
                    raise SettingError(f"give {key} or {rival}, not both", rival)
        if self.distinct and {*self.distinct} <= {*self.field}:
            raise SettingError("each item would have one value: name another field", "distinct")
        if not self.distinct and "confidence" in self.model_fields_set:
            raise SettingError("only with distinct can bounds fail: remove the key", "confidence")
        if self.rising_over and any(window.length == FOREVER for window in self.windows):
            raise SettingError("nothing comes before the window all: use a duration", "windows")
        return self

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


class Top(PaneMonitor[TopSettings, Any]):
    """Each of the three ways to rank is a subclass."""

    SETTINGS = TopSettings
    FAMILIES = (TOP, TOP_DISTINCT, TOP_RISE, TOP_FLOOR)
    RANKED: ClassVar[Family]
    ONLY_GROWS = ANSWERS_ITEMS = True

    def __new__(cls, name: str, settings: TopSettings, context: MonitorContext) -> Any:
        kind = MostVaried if settings.distinct else Rising if settings.rising_over else Heaviest
        return object.__new__(kind)

    def rank(self, selection: Selection) -> Iterable[tuple[int, Ranking]]:
        raise NotImplementedError

    def look_up(self, selection: Selection, item: bytes) -> Iterable[tuple[int, Entry]]:
        raise NotImplementedError

    def labelled_samples(
        self, selection: Selection, labels: dict[str, str], item: bytes | None = None
    ) -> list[RowSample]:
        """There may be very many, so each is made with all of its labels at once."""
        groups = [labels | group for group in selection.listing.labels]
        samples: list[RowSample] = []
        if item is None:
            for row, (entries, floor) in self.rank(selection):
                samples += self._samples(row, groups[row], entries)
                samples.append((row, Sample(TOP_FLOOR, groups[row], floor)))
        else:
            for row, entry in self.look_up(selection, item):
                samples += self._samples(row, groups[row], [entry])
        return samples

    def _samples(
        self, row: int, labels: dict[str, str], entries: Iterable[Entry]
    ) -> list[RowSample]:
        family = self.RANKED
        return [
            (row, Sample(family, {**labels, "item": text}, value, (lower, upper)))
            for item, value, lower, upper in entries
            for text in [item.decode(errors="backslashreplace")]
        ]

    @property
    def most_growth(self) -> float:
        return math.inf if self.settings.weight else 1

    @property
    def _capacity(self) -> int:
        return math.ceil(1 / self.settings.error)

    @property
    def _most_items(self) -> int:
        share, error = self.settings.min_share, self.settings.error
        if share is None:
            return self.settings.k
        # An item above the share has a counter above share - error; few items can have one.
        return math.ceil(1 / max(share - error, error))

    def most_samples(self) -> dict[Family, int]:
        windows = len(self.settings.windows)
        return {self.RANKED: self._most_items * windows, TOP_FLOOR: windows}


class Heaviest(Top):
    RANKED = TOP

    def operands(self) -> tuple[Operand, ...]:
        return (Key(self.settings.field), *weight(self.settings.weight))

    def new_bank(self) -> Bank[Any]:
        return TopBank(self._capacity)

    @property
    def most_stored_row_bytes(self) -> int:
        return self._capacity * _STORED_BYTES + 100

    def weights(self, feed: Feed) -> Floats | None:
        return feed.values[1] if self.settings.weight else None

    def rank(self, selection: Selection) -> Iterable[tuple[int, Ranking]]:
        ranked, share = Counts(selection).leaders(self._most_items), self.settings.min_share
        for row in self.rows(selection):
            total = float(selection.inside.weights[row])
            yield row, ranked[row].above(share * total) if share else ranked[row]

    def look_up(self, selection: Selection, item: bytes) -> Iterable[tuple[int, Entry]]:
        counts = Counts(selection)
        return [(row, counts.of(row, item)) for row in self.rows(selection)]

    def guarantee(self) -> str:
        return self.with_edge(f"±{percent(self.settings.error)} of the window's total, always")


class _Compared(Selection):
    def __init__(self, span: Span, baseline: Selection, blank: Bank[Any] | None) -> None:
        super().__init__(span, baseline.listing, blank)
        self.baseline = baseline
        self.scale = (span.end - span.start) / (baseline.span.end - baseline.span.start)


class Rising(Heaviest):
    RANKED = TOP_RISE
    ONLY_GROWS = False
    SPANS = 2

    @property
    def _baseline(self) -> int:
        return self.settings.rising_over or 0

    def levels(self) -> Sequence[Level]:
        # A short baseline does not get a long window's whole length in narrow panes.
        baselines = [
            Level(
                widest(max(self._baseline, window.length / 4) / self.panes),
                window.length + self._baseline,
            )
            for window in self.time_windows
        ]
        return layout.essential([*super().levels(), *baselines])

    def needs(self, span: Span) -> Span:
        return Span(span.start - self._baseline, span.end)

    def reading(
        self, view: MonitorView, span: Span, listing: Listing, name: Hashable | None = None
    ) -> Reading:
        before = Span(span.start - self._baseline, span.start)
        baseline = yield from super().reading(view, before, listing, name and (name, "baseline"))
        selection = _Compared(span, baseline, self.blank)
        yield from view.filling(selection, name)
        return selection

    def rank(self, selection: Selection) -> Iterable[tuple[int, Ranking]]:
        assert isinstance(selection, _Compared)
        now, before = (Counts(each).leaders() for each in (selection, selection.baseline))
        for row in self.rows(selection):
            yield row, rankings.risers(now[row], before[row], selection.scale, self.settings.k)

    def look_up(self, selection: Selection, item: bytes) -> Iterable[tuple[int, Entry]]:
        assert isinstance(selection, _Compared)
        now, before = Counts(selection), Counts(selection.baseline)
        for row in self.rows(selection):
            yield row, rankings.rise(now.of(row, item), before.of(row, item), selection.scale)

    def guarantee(self) -> str:
        error = percent(self.settings.error)
        return self.with_edge(f"±{error} of the window's total and the scaled baseline's, always")


class MostVaried(Top):
    RANKED = TOP_DISTINCT

    def operands(self) -> tuple[Operand, ...]:
        return (Key(self.settings.field), Key(self.settings.distinct or ()))

    def new_sketch(self) -> TopDistinct:
        return TopDistinct(self._capacity, _PRECISION)

    def rank(self, selection: Selection) -> Iterable[tuple[int, Ranking]]:
        k, confidence = self.settings.k, self.settings.confidence
        for row in self.rows(selection):
            yield row, rankings.most_varied(WindowView(selection, row), k, confidence)

    def look_up(self, selection: Selection, item: bytes) -> Iterable[tuple[int, Entry]]:
        for row in self.rows(selection):
            yield row, rankings.variety(WindowView(selection, row), item, self.settings.confidence)

    def guarantee(self) -> str:
        confidence = self.settings.confidence
        error = rounded_percent(UltraLogLog(_PRECISION).relative_error(confidence))
        words = f"±{error} {at_confidence(confidence)}, and short by what a crowded-out item had"
        return self.with_edge(words)
