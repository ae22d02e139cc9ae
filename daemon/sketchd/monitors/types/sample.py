"""What do these records look like?"""

from collections.abc import Callable, Iterable, Sequence
from functools import cached_property, partial
from typing import Annotated, Any, Literal

from pydantic import Field

from sketchd.arrays import Hashes, Ints
from sketchd.monitors._cells import pack_records
from sketchd.monitors.base import Monitor
from sketchd.monitors.bundle import Bundle
from sketchd.monitors.feed import Cell, Feed
from sketchd.monitors.groups import Group
from sketchd.monitors.inputs import Input
from sketchd.monitors.offsets import FOREVER, Clock
from sketchd.monitors.panes import merged
from sketchd.monitors.settings import KeyFields, Window, WindowedSettings
from sketchd.monitors.views import MonitorView
from streamsketch import Items, Reservoir, SlidingSample

_VALUE_BYTES = 256
"""A longer value is cut. One byte more is stored, to show that it was."""


class SampleSettings(WindowedSettings):
    """Keeps a few records chosen at random, for the API and the status page."""

    type: Literal["sample"]
    keep: Annotated[KeyFields, Field(max_length=64)]
    """The fields to store. Nothing else of a record is, but its time."""
    size: Annotated[int, Field(ge=1, le=10_000)] = 10
    """How many records to show for each window and group."""


class _Samples(Bundle):
    """A group's timeline: a reservoir for ``all``, and one sliding sample for all other windows."""

    def __init__(self, size: int, record_bytes: int, windows: Sequence[Window]) -> None:
        lengths = {window.length for window in windows}
        self._has_all = FOREVER in lengths
        self._longest = max(lengths - {FOREVER}, default=0)
        kinds = [Reservoir] * self._has_all + [SlidingSample] * bool(self._longest)
        super().__init__(*(kind(size, max_item_bytes=record_bytes) for kind in kinds))

    def offer(self, ids: Hashes, times: Ints, fetch: Callable[[Ints], Iterable[bytes]]) -> None:
        if self._has_all:
            self[0].offer(ids, fetch)
        if self._longest:
            self[-1].offer(ids, times, fetch)

    def expire(self, clock: Clock) -> bool:
        if self._longest:
            self[-1].expire(clock.now - self._longest)
        return len(self[0]) > 0

    def records(self, window: Window, now: int) -> list[bytes]:
        if window.length == FOREVER:
            return list(self[0].sample())
        return [record for _, record in self[-1].sample(after=now - window.length)]


class RecordSample(Monitor[SampleSettings]):
    SETTINGS = SampleSettings
    FAMILIES = ()

    @cached_property
    def inputs(self) -> tuple[Input, ...]:
        stream = self.context.stream(self.settings.stream)
        return (Input(stream, self.settings.where, optional=self.settings.keep),)

    def new_timeline(self) -> _Samples:
        record_bytes = 8 + len(self.settings.keep) * (_VALUE_BYTES + 2)
        return _Samples(self.settings.size, record_bytes, self.settings.windows)

    def load_timeline(self, data: bytes) -> _Samples:
        return self.new_timeline().from_bytes(data)

    def horizon(self, now: int) -> int | None:
        longest = max(window.length for window in self.settings.windows)
        return None if longest == FOREVER else now - longest

    def prepare(self, feed: Feed, shared: None) -> Feed:
        """Name records by their place in Kafka: no restart or rebalance changes the sample."""
        batch = feed.records.batch
        logs = Items(f"{batch.topic}/{span.partition.number}" for span in batch.spans).hashes
        ids = logs.repeat([len(span.rows) for span in batch.spans]) + feed.records.places
        return feed.with_values(ids[feed.rows])

    def update(self, group: Group, cell: Cell) -> None:
        group.timeline.offer(cell.values[0], cell.times, partial(self._pack, cell))

    def _pack(self, cell: Cell, chosen: Ints) -> list[bytes]:
        columns = [cell.feed.records.column(path) for path in self.settings.keep]
        return pack_records(chosen, cell.rows, cell.times, columns, _VALUE_BYTES + 1)

    def details(self, view: MonitorView) -> list[dict[str, Any]]:
        details = []
        for group in view.groups:
            if own := [part.timeline for part in group.parts if part.own and group.has_windows]:
                samples = merged(own)
                for window in self.settings.windows:
                    kept = sorted(samples.records(window, view.now), key=_time, reverse=True)
                    records = [self._show(record) for record in kept]
                    details.append(
                        {"window": window.label, "group": group.labels, "records": records}
                    )
        return details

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
