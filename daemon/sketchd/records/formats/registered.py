"""Records that name their schema in a Schema Registry: Avro, Protobuf and JSON Schema.

A frame is byte 0 and a 4-byte id, or byte 1 and a 16-byte GUID. It comes before the payload, or
in the header ``__value_schema_id``. Each record is read with the schema that it was written with.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from sketchd.arrays import Bytes, Ints, Mask
from sketchd.kafka.batch import RawBatch
from sketchd.records._codebook import Codebook
from sketchd.records._text import cut, has
from sketchd.records.columns import Column
from sketchd.records.formats.avro import AvroTranscoder
from sketchd.records.formats.base import Format
from sketchd.records.formats.json.format import JsonFormat
from sketchd.records.formats.registry_cache import SchemaCache
from sketchd.records.formats.schemas import Schema, Transcoder
from sketchd.records.formats.settings import NEEDS_PROTOBUF, FormatSettings, has_protobuf
from sketchd.records.paths import legs
from sketchd.records.rejections import Reason, Rejected
from streamsketch import Items

_HEADER = b"__value_schema_id"
_FRAME_LENGTHS = np.array([5, 17] + [0] * 254)
_NO_FRAME = "the record names no schema: was it written by a Schema Registry serializer?"


class Framed(NamedTuple):
    frames: Items
    """Empty for a record that has none."""
    headers: Items
    """What follows a frame that is in a header."""
    payloads: Items
    only: bytes | None
    """The frame of every record, in the usual case that they have the same."""


def unframe(batch: RawBatch) -> Framed:
    data = batch.data
    headers = Items._trusted(data, batch.header_starts.clip(0), batch.header_ends.clip(0))
    header, absent = cut(headers, "header", _HEADER)
    value_starts, value_ends = batch.value_starts.clip(0), batch.value_ends.clip(0)
    if len(batch) and absent.all():
        values = Items._trusted(data, value_starts, value_ends)
        if only := _shared_prefix(values):
            after = value_starts + len(only)
            frames, no_headers = (Items._trusted(data, at, after) for at in (value_starts, after))
            return Framed(frames, no_headers, Items._trusted(data, after, value_ends), only)
    in_header = ~absent & (batch.value_starts >= 0)
    starts = np.where(in_header, header.starts, value_starts)
    ends = np.where(in_header, header.ends, value_ends)
    lengths = _FRAME_LENGTHS[data.take(starts, mode="clip")] if len(data) else 0
    after = np.where(starts + lengths <= ends, starts + lengths, starts)
    frames = Items._trusted(data, starts, after)
    return Framed(
        frames,
        Items._trusted(data, after, np.where(in_header, ends, after)),
        Items._trusted(data, np.where(in_header, value_starts, after), value_ends),
        next((first for first in frames[:1] if has(frames, first, "whole").all()), None),
    )


def _shared_prefix(values: Items) -> bytes | None:
    """The frame that every value starts with, if there is one, in a single pass over them."""
    [first] = values[:1]
    length = _FRAME_LENGTHS[first[0]] if first else 0
    is_shared = 0 < length <= len(first) and has(values, first[:length], "prefix").all()
    return first[:length] if is_shared else None


def _counts(framed: Framed) -> dict[bytes, int]:
    if framed.only is not None:
        return {framed.only: len(framed.frames)}
    firsts, codes = Codebook().encode(framed.frames)
    return dict(zip(framed.frames[firsts], np.bincount(codes).tolist(), strict=True))


def _by_frame(framed: Framed, wanted: Mask) -> Iterator[tuple[bytes, Ints | slice]]:
    if framed.only is not None and wanted.all():
        return iter([(framed.only, slice(None))])
    rows = np.flatnonzero(wanted)
    firsts, codes = Codebook().encode(frames := framed.frames[rows])
    groups = np.split(rows[np.argsort(codes, kind="stable")], np.cumsum(np.bincount(codes)))
    return zip(frames[firsts], groups[:-1], strict=True)


class _Json(Transcoder):
    def to_json(self, payloads: Items, headers: Items) -> tuple[Items, Bytes]:
        return payloads, np.zeros(len(payloads), np.uint8)

    def whole(self, payload: bytes, header: bytes) -> bytes:
        return payload


class RegisteredFormat(Format):
    def __init__(self, paths: Sequence[str], settings: FormatSettings) -> None:
        super().__init__(paths)
        assert settings.schema_registry is not None
        self._schemas = SchemaCache(settings.schema_registry, self._compile)
        self._json = JsonFormat(paths, settings.max_depth)
        self._max_depth = settings.max_depth
        self._unframed = _Json() if settings.format == "json" else None
        # Keeping a field of one of these names, at any depth, keeps all that a path can find.
        routes = [route for path in paths for leg in legs(path) for route in leg]
        self._wanted = {step for route in routes for step in route if isinstance(step, str)}
        self._plain_topics: set[str] = set()

    @property
    def problem(self) -> str | None:  # type: ignore[override]
        return self._schemas.problem

    async def prepare(self, batch: RawBatch) -> None:
        counts = _counts(unframe(batch))
        # Plain JSON shows that a topic can be read, though the registry knows nothing of it.
        if counts.pop(b"", 0) > np.count_nonzero(batch.value_starts < 0) and self._unframed:
            self._plain_topics.add(batch.topic)
        if counts:
            await self._schemas.fetch(batch.topic, counts, batch.topic not in self._plain_topics)

    def decode(self, batch: RawBatch, rejections: Bytes) -> dict[str, Column]:
        framed = unframe(batch)
        starts, ends = np.zeros((2, len(batch)), np.int64)
        buffers: dict[int, tuple[int, Bytes]] = {}
        length = 0
        for frame, rows in _by_frame(framed, rejections == 0):
            try:
                transcoder = self._transcoder(batch.topic, frame)
            except Rejected as rejected:
                rejections[rows] = rejected.reason
                continue
            payloads, headers = framed.payloads[rows], framed.headers[rows]
            records, rejections[rows] = transcoder.to_json(payloads, headers)
            if id(records.data) not in buffers:  # JSON payloads all stay in the batch's own
                buffers[id(records.data)] = length, records.data
                length += len(records.data)
            shift = buffers[id(records.data)][0]
            starts[rows], ends[rows] = records.starts + shift, records.ends + shift
        parts = [part for _, part in buffers.values()] or [batch.data]
        data = parts[0] if len(parts) == 1 else np.concatenate(parts)
        rewritten = replace(batch, data=data, value_starts=starts, value_ends=ends)
        return self._json.decode(rewritten, rejections)

    def read(self, batch: RawBatch, row: int) -> object:
        (frame,), (header,), (payload,) = (part[row : row + 1] for part in unframe(batch)[:3])
        record = self._transcoder(batch.topic, frame).whole(payload, header)
        return self._json.read(RawBatch.of_values(batch.spans[0].partition, 0, [record], 0), 0)

    async def close(self) -> None:
        await self._schemas.close()

    def _transcoder(self, topic: str, frame: bytes) -> Transcoder:
        if frame:
            return self._schemas.transcoder(topic, frame)
        if self._unframed is None:
            raise Rejected(Reason.MALFORMED, _NO_FRAME)
        return self._unframed

    def _compile(self, schema: Schema) -> Transcoder:
        if schema.type == "AVRO":
            return AvroTranscoder(schema, self._wanted, self._max_depth)
        if schema.type == "JSON":
            return _Json()
        if schema.type != "PROTOBUF":
            raise ValueError(f"its type, {schema.type}, is not one that sketchd reads")
        if not has_protobuf():
            raise ValueError(NEEDS_PROTOBUF)
        from sketchd.records.formats.protobuf.transcoder import ProtobufTranscoder

        return ProtobufTranscoder(schema, self._wanted, self._max_depth)
