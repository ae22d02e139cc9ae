"""What do these records look like?"""

from collections.abc import Iterable
from functools import cached_property, partial
from typing import Annotated, Any, Literal

from pydantic import Field

from sketchd.arrays import Ints
from sketchd.metrics.series import Sample
from sketchd.monitors._rows import pack_records
from sketchd.monitors.feed import Feed
from sketchd.monitors.inputs import Input
from sketchd.monitors.pane_monitor import PaneMonitor, RowSample
from sketchd.monitors.settings import KeyFields, WindowedSettings
from sketchd.monitors.timeline.selection import Selection, WindowView
from sketchd.monitors.views import MonitorView
from streamsketch import Items, SlidingSample

_VALUE_BYTES = 256
"""A longer value is cut. One byte more is stored, to show that it was."""


class SampleSettings(WindowedSettings):
    """Keeps a few records chosen at random, for the API and the status page."""

    type: Literal["sample"]
    keep: Annotated[KeyFields, Field(max_length=64)]
    """The fields to store. Nothing else of a record is, but its time."""
    size: Annotated[int, Field(ge=1, le=10_000)] = 10
    """How many records to show for each window and group."""


class RecordSample(PaneMonitor[SampleSettings, SlidingSample]):
    """Each record has its time, so the edge of a window needs no narrow panes."""

    SETTINGS = SampleSettings
    FAMILIES = ()

    @cached_property
    def inputs(self) -> tuple[Input, ...]:
        stream = self.context.stream(self.settings.stream)
        return (Input(stream, self.settings.where, optional=self.settings.keep),)

    def new_sketch(self) -> SlidingSample:
        record_bytes = 8 + len(self.settings.keep) * (_VALUE_BYTES + 2)
        return SlidingSample(self.settings.size, max_item_bytes=record_bytes)

    def prepare(self, feed: Feed, shared: None) -> Feed:
        """Name records by their place in Kafka: no restart or rebalance changes the sample."""
        batch = feed.records.batch
        logs = Items(f"{batch.topic}/{span.partition.number}" for span in batch.spans).hashes
        ids = logs.repeat([len(span.rows) for span in batch.spans]) + feed.records.places
        return feed.with_values(ids[feed.rows])

    def add(self, sketch: SlidingSample, feed: Feed) -> None:
        sketch.offer(feed.values[0], feed.times, partial(self._pack, feed))

    def _pack(self, feed: Feed, chosen: Ints) -> list[bytes]:
        columns = [feed.records.column(path) for path in self.settings.keep]
        return pack_records(chosen, feed.rows, feed.times, columns, _VALUE_BYTES + 1)

    def samples(self, view: MonitorView) -> Iterable[Sample]:
        return ()

    def selection_samples(self, selection: Selection) -> Iterable[RowSample]:
        return ()

    def window_details(self, window: WindowView[SlidingSample]) -> dict[str, Any]:
        start, end = window.span
        kept = [record for _, record in window.own.sample(after=start - 1) if _time(record) < end]
        return {"records": [self._show(each) for each in sorted(kept, key=_time, reverse=True)]}

    def as_shown(self, feed: Feed, chosen: Ints) -> list[dict[str, Any]]:
        """Some updates' records, as they would appear if they were sampled."""
        return [*map(self._show, self._pack(feed, chosen))]

    def _show(self, record: bytes) -> dict[str, Any]:
        texts = map(_shown, record[9:].split(b"\xff"))
        return {"time": _time(record), "fields": dict(zip(self.settings.keep, texts, strict=False))}

    def guarantee(self) -> str:
        return f"{self.settings.size:,} records, each as likely as any other"


def _time(record: bytes) -> int:
    return int.from_bytes(record[:8], "little", signed=True)


def _shown(text: bytes) -> str | None:
    if text == b"\xfe":
        return None
    return text[:_VALUE_BYTES].decode(errors="ignore") + "…" * (len(text) > _VALUE_BYTES)
