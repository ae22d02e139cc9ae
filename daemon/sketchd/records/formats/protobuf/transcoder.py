"""Protobuf records as JSON: by the kernel, and by Google's library where the kernel declines."""

from __future__ import annotations

from collections.abc import Container

import numpy as np

from sketchd.arrays import Bytes
from sketchd.records.formats.protobuf.descriptors import top_messages
from sketchd.records.formats.protobuf.library import LibraryReader
from sketchd.records.formats.protobuf.plan import Plan
from sketchd.records.formats.schemas import Schema, Transcoder
from sketchd.records.rejections import Rejected
from streamsketch import Items


class ProtobufTranscoder(Transcoder):
    def __init__(self, schema: Schema, wanted: Container[str], max_depth: int) -> None:
        messages = top_messages(schema)
        self._plan, self._max_depth = Plan(messages, wanted), max_depth
        self._wanted, self._all = LibraryReader(messages, wanted), LibraryReader(messages, None)

    def to_json(self, payloads: Items, headers: Items) -> tuple[Items, Bytes]:
        text, ends, declined = self._plan.follow(payloads, headers, self._max_depth)
        starts, reasons = np.concatenate([[0], ends])[:-1], np.zeros(len(ends), np.uint8)
        if len(rows := np.flatnonzero(declined)):
            others, reasons[rows] = self._by_library(payloads[rows], headers[rows])
            starts[rows], ends[rows] = others.starts + len(text), others.ends + len(text)
            text = np.concatenate([text, others.data])
        return Items._trusted(text, starts, ends), reasons

    def whole(self, payload: bytes, header: bytes) -> bytes:
        return self._all.to_json(payload, header)

    def _by_library(self, payloads: Items, headers: Items) -> tuple[Items, Bytes]:
        records, reasons = [b""] * len(payloads), np.zeros(len(payloads), np.uint8)
        for row, (payload, header) in enumerate(zip(payloads, headers, strict=True)):
            try:
                records[row] = self._wanted.to_json(payload, header)
            except Rejected as rejected:
                reasons[row] = rejected.reason
        return Items(records), reasons
