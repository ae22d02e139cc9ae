"""Kafka Connect's and Debezium's wrappers, undone by reading each field at every place it may be.

Connect's JSON is ``{"schema": ..., "payload": RECORD}``, or the bare record when schemas are off.
Debezium's record is ``{"op": ..., "before": ROW, "after": ROW}``, wrapped in that way or not.
"""

from __future__ import annotations

from collections.abc import Iterable, Mapping

import numpy as np

from sketchd.arrays import Bytes, Mask
from sketchd.records import _text, documents
from sketchd.records.columns import Column, interleave
from sketchd.records.connect_decimals import Decimals
from sketchd.records.paths import TYPE_OF, inside, special
from sketchd.records.rejections import Reason

_PAYLOAD, _SCHEMA = '["payload"]', '["schema"]'


class Envelope:
    """No wrapper: a path is read where it says."""

    def needs(self, paths: Iterable[str]) -> list[str]:
        """The paths to decode, for these of the user's."""
        return list(paths)

    def unwrap(
        self, decoded: Mapping[str, Column], paths: Iterable[str], rejections: Bytes
    ) -> Mapping[str, Column]:
        """The user's columns. Marks the records that have no content."""
        return decoded

    def content(self, record: object) -> object:
        """What paths start at, in one record."""
        return record


class Connect(Envelope):
    def __init__(self) -> None:
        self._decimals = Decimals()

    def needs(self, paths: Iterable[str]) -> list[str]:
        needed = [_PAYLOAD + TYPE_OF, _SCHEMA + TYPE_OF]
        for path in paths:
            needed += path, inside(_PAYLOAD, path), *Decimals.schema_paths(_PAYLOAD, path)
        return needed

    def unwrap(
        self, decoded: Mapping[str, Column], paths: Iterable[str], rejections: Bytes
    ) -> Mapping[str, Column]:
        payload = decoded[_PAYLOAD + TYPE_OF]
        has_schema = _is_any(decoded[_SCHEMA + TYPE_OF], b"{[")
        rejections[~payload.scalar & has_schema & (rejections == 0)] = Reason.TOMBSTONE
        wrapped = _is_any(payload, b"{[") | (has_schema & _is_any(payload, b'"'))
        return {
            path: _either(wrapped, self._decimals.by_schema(decoded, _PAYLOAD, path), decoded[path])
            for path in paths
        }

    def content(self, record: object) -> object:
        if not isinstance(record, dict):
            return record
        payload = record.get("payload")
        payload = _opened(payload) if record.get("schema") else payload
        return payload if isinstance(payload, dict | list) else record


class Debezium(Connect):
    """A path means the row after the change, or before it for a delete."""

    def needs(self, paths: Iterable[str]) -> list[str]:
        return super().needs(self._places(paths))

    def unwrap(
        self, decoded: Mapping[str, Column], paths: Iterable[str], rejections: Bytes
    ) -> Mapping[str, Column]:
        change = super().unwrap(decoded, self._places(paths), rejections)
        rejections[~change["op"].scalar & (rejections == 0)] = Reason.MALFORMED
        deleted = _text.has(change["op"].items, b"d", "whole")
        return {
            path: _either(deleted, *(self._field(change, side) for side in self._sides(path)))
            for path in paths
        }

    def content(self, record: object) -> object:
        change = super().content(record)
        return (
            _opened(change.get("after") or change.get("before"))
            if isinstance(change, dict)
            else None
        )

    def _field(self, change: Mapping[str, Column], side: str) -> Column:
        return self._decimals.by_own_scale(change, side) if _in_row(side) else change[side]

    def _places(self, paths: Iterable[str]) -> list[str]:
        sides = [side for path in paths for side in self._sides(path)]
        scaled = [
            each for side in filter(_in_row, sides) for each in Decimals.own_scale_paths(side)
        ]
        return ["op", *sides, *scaled]

    @staticmethod
    def _sides(path: str) -> tuple[str, str]:
        name, rest = special(path) or (None, path)
        before, after = (name[1:], name[1:]) if name else ("before", "after")
        if not rest:
            return before, after
        return inside(f'["{before}"]', rest), inside(f'["{after}"]', rest)


def _in_row(side: str) -> bool:
    return side.startswith(('["before"]', '["after"]')) and not side.endswith(TYPE_OF)


def _opened(value: object) -> object:
    """MongoDB's connector, for one, writes a document as a string of JSON."""
    return documents.inside(value, 100) if documents.holds_json(value) else value


def _is_any(types: Column, marks: bytes) -> Mask:
    found: Mask = np.logical_or.reduce(
        [_text.has(types.items, bytes([mark]), "whole") for mark in marks]
    )
    return found


def _either(first_rows: Mask, first: Column, second: Column) -> Column:
    return interleave([(first_rows, first), (~first_rows, second)])


ENVELOPES = {None: Envelope, "connect": Connect, "debezium": Debezium}
