"""Kafka Connect's and Debezium's wrappers, undone by reading each field at every place it may be.

Connect's JSON is ``{"schema": ..., "payload": RECORD}``, or the bare record when schemas are off.
Debezium's record is ``{"op": ..., "before": ROW, "after": ROW}``, wrapped in that way or not.
"""

from __future__ import annotations

from collections.abc import Iterable, Mapping

from sketchd.arrays import Bytes, Mask
from sketchd.records import _text
from sketchd.records.columns import Column, Kind, interleave
from sketchd.records.paths import special
from sketchd.records.rejections import Reason

_PAYLOAD, _SCHEMA = '["payload"]', '["schema"]'


def _inside(outer: str, path: str) -> str:
    return outer + path if not outer or not path or path.startswith("[") else f"{outer}.{path}"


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
    def needs(self, paths: Iterable[str]) -> list[str]:
        places = (_inside(outer, path) for path in paths for outer in (_PAYLOAD, ""))
        return [_PAYLOAD, _SCHEMA, *places]

    def unwrap(
        self, decoded: Mapping[str, Column], paths: Iterable[str], rejections: Bytes
    ) -> Mapping[str, Column]:
        payload = decoded[_PAYLOAD].kinds
        emptied = (payload == Kind.MISSING) & (decoded[_SCHEMA].kinds == Kind.COMPOSITE)
        rejections[emptied & (rejections == 0)] = Reason.TOMBSTONE
        wrapped = payload == Kind.COMPOSITE
        return {path: _either(wrapped, decoded, _inside(_PAYLOAD, path), path) for path in paths}

    def content(self, record: object) -> object:
        payload = record.get("payload") if isinstance(record, dict) else None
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
        return {path: _either(deleted, change, *self._sides(path)) for path in paths}

    def content(self, record: object) -> object:
        change = super().content(record)
        return change.get("after") or change.get("before") if isinstance(change, dict) else None

    def _places(self, paths: Iterable[str]) -> list[str]:
        return ["op", *(side for path in paths for side in self._sides(path))]

    @staticmethod
    def _sides(path: str) -> tuple[str, str]:
        name, rest = special(path) or (None, path)
        before, after = (name[1:], name[1:]) if name else ("before", "after")
        if not rest:
            return before, after
        return _inside(f'["{before}"]', rest), _inside(f'["{after}"]', rest)


def _either(first_rows: Mask, columns: Mapping[str, Column], first: str, second: str) -> Column:
    return interleave([(first_rows, columns[first]), (~first_rows, columns[second])])


ENVELOPES = {None: Envelope(), "connect": Connect(), "debezium": Debezium()}
