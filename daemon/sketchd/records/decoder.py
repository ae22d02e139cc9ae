"""From a stream's raw batches to the columns that its monitors use."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from sketchd.arrays import Bytes
from sketchd.kafka.batch import RawBatch
from sketchd.records.columns import Column
from sketchd.records.derived import Step, steps_of
from sketchd.records.envelopes import ENVELOPES, Envelope
from sketchd.records.formats.base import Format
from sketchd.records.formats.catalogue import open_format
from sketchd.records.formats.json.format import JsonFormat
from sketchd.records.metadata import metadata_column
from sketchd.records.paths import KAFKA_FIELDS, special
from sketchd.records.records import Records
from sketchd.records.rejections import Reason, Rejected
from sketchd.records.settings import StreamSettings
from sketchd.records.times import field_times, kafka_times, reject_after
from sketchd.records.unseen import UnseenFields

_QUOTED_BYTES = 64


@dataclass(frozen=True)
class _Part:
    """How to read some paths from records' values, or from their keys."""

    format: Format
    envelope: Envelope
    paths: list[str]
    max_bytes: int

    def decode(self, batch: RawBatch) -> tuple[Mapping[str, Column], Bytes]:
        rejections = np.zeros(len(batch), np.uint8)
        rejections[batch.value_starts < 0] = Reason.TOMBSTONE
        rejections[batch.value_ends - batch.value_starts > self.max_bytes] = Reason.TOO_LARGE
        decoded = self.format.decode(batch, rejections)
        return self.envelope.unwrap(decoded, self.paths, rejections), rejections


@dataclass(frozen=True)
class _Fields:
    """One batch's columns, each made when first asked for."""

    batch: RawBatch
    stored: dict[str, Column]
    derivations: Mapping[str, tuple[str, list[Step]]]
    derived: dict[str, Column]

    def get(self, path: str) -> Column:
        if path not in self.derivations:
            return self.get_stored(path)
        if path not in self.derived:
            source, steps = self.derivations[path]
            column = self.get_stored(source) if source == path else self.get(source)
            for step in steps:
                column = step(column)
            self.derived[path] = column
        return self.derived[path]

    def get_stored(self, path: str) -> Column:
        if path not in self.stored and (parts := special(path)):
            self.stored[path] = metadata_column(self.batch, *parts)
        return self.stored[path]


class Decoder:
    """Decodes each batch once, for just the fields in use."""

    def __init__(self, stream: str, settings: StreamSettings, paths: Iterable[str]) -> None:
        self._settings = settings
        used = {*paths, settings.time.field} if settings.time else set(paths)
        lineages = [settings.lineage(path) for path in used]
        self._derivations = {
            name: (settings.fields[name].source, steps_of(settings.fields[name]))
            for name in {name for _, names in lineages for name in names}
        }
        stored = sorted({source for source, _ in lineages})
        parts = {path: special(path) or ("", path) for path in stored}
        self._in_key = {
            path: rest for path, (name, rest) in parts.items() if name == "$key" and rest
        }
        in_value = [path for path, (name, _) in parts.items() if name not in KAFKA_FIELDS]

        envelope = ENVELOPES[settings.envelope]
        value_format = open_format(settings, sorted(set(envelope.needs(in_value))))
        self._values = _Part(value_format, envelope, in_value, settings.max_record_bytes)
        envelope, in_key = ENVELOPES[settings.envelope and "connect"], [*self._in_key.values()]
        key_format = JsonFormat(sorted(set(envelope.needs(in_key))), settings.max_depth)
        self._keys = _Part(key_format, envelope, in_key, settings.max_record_bytes)
        self._unseen = UnseenFields(stream, stored)

    @property
    def problem(self) -> str | None:
        """Why ``prepare`` is waiting, while it is."""
        return self._values.format.problem

    async def prepare(self, batch: RawBatch) -> None:
        """Fetch the schemas that ``decode`` will need, waiting out a registry's outage."""
        await self._values.format.prepare(batch)

    def pieces(self, batch: RawBatch, now: int) -> Iterator[Records]:
        """The batch decoded, in consecutive pieces. Count each by its own ``batch``."""
        yield self.decode(batch, now)

    def decode(self, batch: RawBatch, now: int) -> Records:
        """Never raises, whatever the records hold. ``now`` is the wall clock."""
        columns, rejections = self._values.decode(batch)
        fields = _Fields(batch, {**columns, **self._key_columns(batch)}, self._derivations, {})
        if self._unseen.pending:
            readable = (rejections == 0).nonzero()[0]
            self._unseen.observe(fields.get_stored, readable, partial(self._content, batch), now)

        if time := self._settings.time:
            times = field_times(fields.get(time.field), time, batch, rejections)
        else:
            times = kafka_times(batch, rejections)
        reject_after(now + self._settings.max_future, times, rejections)
        cause = partial(self._cause, fields, rejections)
        return Records(batch, times, rejections if rejections.any() else None, fields.get, cause)

    async def close(self) -> None:
        self._unseen.warn()
        await self._values.format.close()

    def _key_columns(self, batch: RawBatch) -> dict[str, Column]:
        if not self._in_key:
            return {}
        keys = replace(batch, value_starts=batch.key_starts, value_ends=batch.key_ends)
        columns, unreadable = self._keys.decode(keys)
        return {
            path: columns[rest].without(columns[rest].spread(unreadable != 0))
            for path, rest in self._in_key.items()
        }

    def _content(self, batch: RawBatch, row: int) -> object:
        try:
            return self._values.envelope.content(self._values.format.read(batch, row))
        except Rejected:
            return None

    def _cause(self, fields: _Fields, rejections: Bytes, row: int) -> str:
        batch, time, reason = fields.batch, self._settings.time, Reason(rejections[row])
        if reason == Reason.TOMBSTONE:
            return "the record has no value"
        if reason == Reason.TOO_LARGE:
            size = batch.value_ends[row] - batch.value_starts[row]
            return f"{size} bytes is more than max_record_bytes ({self._values.max_bytes})"
        if reason == Reason.MISSING_TIME:
            return f"the record has no {time.field if time else 'Kafka timestamp'}"
        if reason in (Reason.INVALID_TIME, Reason.FUTURE_TIME):
            subject = f"the Kafka timestamp {batch.timestamps[row]}"
            if time:
                [text] = fields.get(time.field).items[row : row + 1]
                subject = f"{time.field} {text[:_QUOTED_BYTES].decode(errors='replace')!r}"
            if reason == Reason.FUTURE_TIME:
                return f"{subject} is more than max_future ahead of the clock"
            return f"{subject} is not a time from 1970 on; if it should be, set the time's `format`"
        try:
            self._values.format.read(batch, row)
        except Rejected as rejected:
            return str(rejected)
        return "the record has no `op`, so it is not a Debezium change event"
