"""From a stream's raw batches to the columns that its monitors use."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from sketchd.arrays import Bytes
from sketchd.kafka.batch import RawBatch
from sketchd.records.columns import MOST_ELEMENTS, Column, TooManyElements
from sketchd.records.derived import Derivation
from sketchd.records.envelopes import ENVELOPES, Envelope
from sketchd.records.events import Each, Events, cut
from sketchd.records.formats.base import Format
from sketchd.records.formats.catalogue import open_format
from sketchd.records.formats.json.format import JsonFormat
from sketchd.records.metadata import metadata_column
from sketchd.records.pairing import MOST_REPEATED_BYTES
from sketchd.records.paths import EVERY, KAFKA_FIELDS, Step, is_repeated, lists_of, parse, special
from sketchd.records.records import Records
from sketchd.records.rejections import Reason, Rejected
from sketchd.records.settings import StreamSettings
from sketchd.records.skips import SkipLog
from sketchd.records.times import field_times, kafka_times, reject_after, time_fault
from sketchd.records.unseen import UnseenFields
from sketchd.records.values import find

_SMALLEST_PIECE, _LARGEST_PIECE = 1 << 19, 1 << 30  # bytes


@dataclass(frozen=True)
class _Part:
    """How to read some paths from records' values, or from their keys."""

    format: Format
    envelope: Envelope
    paths: list[str]
    max_bytes: int

    def decode(self, batch: RawBatch, refuse: bool) -> tuple[Mapping[str, Column], Bytes]:
        rejections = np.full(len(batch), Reason.TOO_LARGE if refuse else 0, np.uint8)
        rejections[batch.value_starts < 0] = Reason.TOMBSTONE
        rejections[batch.value_ends - batch.value_starts > self.max_bytes] = Reason.TOO_LARGE
        decoded = self.format.decode(batch, rejections)
        return self.envelope.unwrap(decoded, self.paths, rejections), rejections


@dataclass(frozen=True)
class _Fields:
    """One batch's columns, each made when first asked for."""

    batch: RawBatch
    find: Callable[[str], Column]
    derivations: Mapping[str, Derivation]
    stored: dict[str, Column] = field(default_factory=dict)
    derived: dict[str, Column] = field(default_factory=dict)

    def get(self, path: str) -> Column:
        if (derivation := self.derivations.get(path)) is None:
            return self.get_stored(path)
        if path not in self.derived:
            sources = [
                self.get_stored(each) if each == path else self.get(each)
                for each in derivation.sources
            ]
            self.derived[path] = derivation(sources, self.batch)
        return self.derived[path]

    def get_stored(self, path: str) -> Column:
        if path not in self.stored:
            column = self.find(path)
            self.stored[path] = (
                column if column.rows is None else replace(column, lists=lists_of(path))
            )
        return self.stored[path]


class Decoder:
    """Decodes each batch once, for just the fields in use."""

    def __init__(self, stream: str, settings: StreamSettings, paths: Iterable[str]) -> None:
        self._settings = settings
        stored, derived = settings.lineage([*paths, *settings.own_paths])
        self._derivations = {name: Derivation(settings.fields[name]) for name in derived}
        self._each = Each(settings.each) if settings.each else None
        needed = self._each.needs(stored) if self._each else stored
        parts = {path: special(path) or ("", path) for path in needed}
        self._in_key = {
            path: rest for path, (name, rest) in parts.items() if name == "$key" and rest
        }
        self._beside = {
            path: part
            for path, part in parts.items()
            if part[0] in KAFKA_FIELDS and path not in self._in_key
        }
        in_value = [path for path, (name, _) in parts.items() if name not in KAFKA_FIELDS]
        # Where only keys and headers are read, a record is whole whatever its value is.
        keyed = any(name in ("$key", "$headers") for name, _ in parts.values())
        self._reads_values = bool(in_value or settings.envelope or not keyed)
        self._has_lists = any(map(is_repeated, needed))
        self._piece_bytes = _LARGEST_PIECE

        envelope = ENVELOPES[settings.envelope]()
        value_format = open_format(settings, sorted(set(envelope.needs(in_value))))
        self._values = _Part(value_format, envelope, in_value, settings.max_record_bytes)
        envelope, in_key = ENVELOPES[settings.envelope and "connect"](), [*self._in_key.values()]
        key_format = JsonFormat(sorted(set(envelope.needs(in_key))), settings.max_depth)
        self._keys = _Part(key_format, envelope, in_key, settings.max_record_bytes)
        self.unseen = UnseenFields(stream, stored)
        self.skips = SkipLog(stream, derived)

    @property
    def problem(self) -> str | None:
        """Why ``prepare`` is waiting, while it is."""
        return self._values.format.problem

    async def prepare(self, batch: RawBatch) -> None:
        """Fetch the schemas that ``decode`` will need, waiting out a registry's outage."""
        if self._reads_values:
            await self._values.format.prepare(batch)

    async def close(self) -> None:
        self.unseen.warn()
        await self._values.format.close()

    def pieces(self, batch: RawBatch, now: int) -> Iterator[Records]:
        """The batch decoded, in consecutive pieces. Count each by its own ``batch``.

        Never raises, whatever the records hold. ``now`` is the wall clock. There is one piece,
        unless the records' lists are too long to have in memory together. A piece is emptied when
        the next is taken.
        """
        waiting = [batch]
        if self._piece_bytes < _LARGEST_PIECE:
            self._piece_bytes += self._piece_bytes // 8
            if len(batch) > 1 and _size(batch) > self._piece_bytes:
                waiting = cut(batch, self._piece_bytes)[::-1]
        while waiting:
            piece = waiting.pop()
            try:
                records = self.decode(piece, now)
            except TooManyElements:
                half = _size(piece) // 2
                self._piece_bytes = max(min(self._piece_bytes, half), _SMALLEST_PIECE)
                waiting += cut(piece, half + 1)[::-1]
                continue
            yield records
            if waiting:
                vars(records).clear()  # or the caller's loop would hold two pieces at once

    def decode(self, batch: RawBatch, now: int) -> Records:
        """One piece. Raises TooManyElements if its records must be taken fewer at a time."""
        try:
            columns, rejections = self._columns(batch, refuse=False)
        except TooManyElements:
            if len(batch) > 1:
                raise
            columns, rejections = self._columns(batch, refuse=True)
        if self._each:
            events = Events(self._each, batch, columns, rejections)
            batch, rejections = events.batch, events.rejections
            fields = _Fields(batch, events.column, self._derivations)
        else:
            fields = _Fields(batch, columns.__getitem__, self._derivations)
        if self.unseen.pending:
            self.unseen.observe(
                fields.get_stored, rejections == 0, partial(self._content, batch), now
            )

        cause = partial(self._cause, fields, rejections)
        view = partial(Records, batch, column=fields.get, cause=cause, skips=self.skips, now=now)
        if (passing := view(batch.timestamps, None).matches(self._settings.where, {})) is not None:
            rejections[~passing & (rejections == 0)] = Reason.FILTERED
        if time := self._settings.time:
            times = field_times(fields.get(time.field), time, batch, rejections)
        else:
            times = kafka_times(batch, rejections)
        reject_after(now + self._settings.max_future, times, rejections)
        return view(times, rejections if rejections.any() else None)

    def _columns(self, batch: RawBatch, refuse: bool) -> tuple[dict[str, Column], Bytes]:
        columns = {path: metadata_column(batch, *part) for path, part in self._beside.items()}
        if self._reads_values:
            in_value, rejections = self._values.decode(batch, refuse)
            columns.update(in_value)
        else:
            large = batch.value_ends - batch.value_starts > self._values.max_bytes
            rejections = (large | refuse) * np.uint8(Reason.TOO_LARGE)
        if self._in_key:
            keys = replace(batch, value_starts=batch.key_starts, value_ends=batch.key_ends)
            in_key, unreadable = self._keys.decode(keys, refuse)
            for path, rest in self._in_key.items():
                columns[path] = in_key[rest].without(in_key[rest].spread(unreadable != 0))
        if self._has_lists:
            _check_size([*columns.values()], len(batch))
        return columns, rejections

    def _content(self, batch: RawBatch, row: int) -> object:
        """What a row's paths start at, or for events, the first in its record."""
        try:
            record = self._values.envelope.content(self._values.format.read(batch, row))
        except Rejected:
            return None
        steps = parse(self._each.path) if self._each else ()
        return find(record, tuple(Step(0) if step == EVERY else step for step in steps))[0][1]

    def _cause(self, fields: _Fields, rejections: Bytes, row: int) -> str:
        batch, time, reason = fields.batch, self._settings.time, Reason(rejections[row])
        if reason == Reason.TOMBSTONE:
            return "the record has no value"
        if reason == Reason.TOO_LARGE:
            if (size := batch.value_ends[row] - batch.value_starts[row]) > self._values.max_bytes:
                return f"{size} bytes is more than max_record_bytes ({self._values.max_bytes})"
            return (
                f"a list has over {MOST_ELEMENTS:,} elements, "
                "or a long value goes with each of many events"
            )
        if reason == Reason.NO_EVENTS:
            return f"the record has no list at {self._settings.each}: check the stream's `each`"
        if reason == Reason.FILTERED:
            return "the stream's `where` dropped it, or its list of events is empty"
        if reason == Reason.MISSING_TIME:
            return f"the record has no {time.field if time else 'Kafka timestamp'}"
        if reason in (Reason.INVALID_TIME, Reason.FUTURE_TIME):
            if time is None:
                stamp = batch.timestamps[row]
                return f"the Kafka timestamp {stamp} is more than max_future ahead of the clock"
            return time_fault(fields.get(time.field).items[row : row + 1], time, reason)
        try:
            self._values.format.read(batch, row)
        except Rejected as rejected:
            return str(rejected)
        return "the record has no `op`, so it is not a Debezium change event"


def _size(batch: RawBatch) -> int:
    return int((batch.value_ends - batch.value_starts).sum()) + len(batch)


def _check_size(columns: list[Column], count: int) -> None:
    """Raise if the columns, with each value repeated for each element, could be too large."""
    most = max(len(column.kinds) for column in columns)
    if most > (MOST_ELEMENTS if count < 2 else MOST_ELEMENTS // 2):
        raise TooManyElements
    longest = sum(int(column.lengths.max(initial=0)) for column in columns)
    if count < 2 or most * longest <= MOST_REPEATED_BYTES:
        return
    elements, lengths = np.ones(count, np.int64), np.zeros(count, np.int64)
    for column in columns:
        if column.rows is None:
            lengths += column.lengths
        else:
            firsts = np.searchsorted(column.rows, np.arange(count))
            np.maximum(elements, np.diff(firsts, append=len(column.rows)), out=elements)
            lengths += np.maximum.reduceat(column.lengths, firsts)
    if int(elements @ lengths) > MOST_REPEATED_BYTES:
        raise TooManyElements
