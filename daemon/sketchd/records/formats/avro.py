"""Avro: a writer's schema becomes a plan, which the kernel follows through each record."""

from __future__ import annotations

import json
from collections.abc import Container
from typing import Any

import numpy as np

from sketchd.arrays import Bytes
from sketchd.records.formats._avro import Op, to_json
from sketchd.records.formats.schemas import Schema, Transcoder
from sketchd.records.rejections import Reason, Rejected
from streamsketch import Items

_PRIMITIVES: dict[str, list[int]] = {
    "null": [Op.NULL_],
    "boolean": [Op.BOOLEAN],
    "int": [Op.LONG],
    "long": [Op.LONG],
    "float": [Op.FLOAT],
    "double": [Op.DOUBLE],
    "string": [Op.STRING],
    "bytes": [Op.BYTES, -1],
}
_LARGEST_SCALE = 255
_FAULTS = [  # in the order of the kernel's Fault
    (Reason.ACCEPTED, ""),
    (Reason.MALFORMED, "the Avro record ends before its schema does"),
    (Reason.MALFORMED, "the Avro record holds a value that its schema does not allow"),
    (Reason.MALFORMED, "the Avro record goes on after its schema ends"),
    (Reason.TOO_DEEP, "nested more than max_depth deep"),
    (Reason.MALFORMED, "the Avro record expands to many times its size"),
]
_REASONS = np.array([reason for reason, _ in _FAULTS], np.uint8)


class AvroTranscoder(Transcoder):
    def __init__(self, schema: Schema, wanted: Container[str], max_depth: int) -> None:
        self._wanted, self._all = _Plan(schema, wanted), _Plan(schema, None)
        self._max_depth = max_depth

    def to_json(self, payloads: Items, headers: Items) -> tuple[Items, Bytes]:
        records, faults = self._wanted.follow(payloads, self._max_depth)
        return records, _REASONS[faults]

    def whole(self, payload: bytes, header: bytes) -> bytes:
        (record,), (fault,) = self._all.follow(Items([payload]), self._max_depth)
        if fault:
            raise Rejected(*_FAULTS[fault])
        return record


class _Plan:
    """A schema in the layout that _avro.pyx describes. The kernel trusts it, so check it here."""

    def __init__(self, schema: Schema, wanted: Container[str] | None) -> None:
        self._wanted = wanted
        self._nodes: list[int] = []
        self._text = bytearray()
        self._named: dict[str, int] = {}
        try:
            for text in [*schema.references.values(), schema.text]:
                self._root = self._add(json.loads(text), "")
            self._array = np.array(self._nodes, np.int64)
        except (LookupError, TypeError, AttributeError, OverflowError, RecursionError) as error:
            raise ValueError(f"it is not valid Avro ({error!r})") from None
        self._words = bytes(self._text)

    def follow(self, payloads: Items, max_depth: int) -> tuple[Items, Bytes]:
        spans = payloads.data, payloads.starts, payloads.ends
        text, ends, faults = to_json(self._array, self._words, self._root, *spans, max_depth)
        return Items._trusted(text, np.concatenate([[0], ends])[:-1], ends), faults

    def _add(self, kind: Any, namespace: str) -> int:
        """The place of the node for a type."""
        if isinstance(kind, list):
            return self._node(Op.UNION, len(kind), *[self._add(one, namespace) for one in kind])
        if isinstance(kind, str):
            if kind in _PRIMITIVES:
                return self._node(*_PRIMITIVES[kind])
            place = self._named.get(f"{namespace}.{kind}", self._named.get(kind))
            if place is None:
                raise ValueError(f"it uses the type {kind}, which it does not define")
            return place
        match kind["type"]:
            case "array":
                return self._node(Op.ARRAY, self._add(kind["items"], namespace))
            case "map":
                return self._node(Op.MAP, self._add(kind["values"], namespace))
            case "record" | "error" | "enum" | "fixed":
                return self._add_named(kind, namespace)
            case "int" if kind.get("logicalType") == "date":
                return self._node(Op.DATE)
            case "bytes":
                return self._add_binary(kind, -1)
            case other:
                return self._add(other, namespace)

    def _add_named(self, kind: dict[str, Any], namespace: str) -> int:
        name = kind["name"]
        if "." not in name and (namespace := kind.get("namespace", namespace)):
            name = f"{namespace}.{name}"
        place = self._named[name] = len(self._nodes)  # known before its fields, which may use it
        if kind["type"] == "fixed":
            if int(kind["size"]) < 0:
                raise ValueError(f"the size of {name} is negative")
            return self._add_binary(kind, int(kind["size"]))
        if kind["type"] == "enum":
            spans = [self._word(json.dumps(str(symbol))) for symbol in kind["symbols"]]
            return self._node(Op.ENUM, len(spans), *[edge for span in spans for edge in span])
        fields = kind["fields"]
        self._node(Op.RECORD, len(fields), *[0, 0, 0] * len(fields))
        for at, field in enumerate(fields):
            keep = self._wanted is None or field["name"] in self._wanted
            label = self._word(json.dumps(str(field["name"])) + ":" if keep else "")
            entry = [self._add(field["type"], name.rpartition(".")[0]), *label]
            self._nodes[place + 2 + 3 * at : place + 5 + 3 * at] = entry
        return place

    def _add_binary(self, kind: dict[str, Any], size: int) -> int:
        logical, scale = kind.get("logicalType"), kind.get("scale", 0)
        if logical == "decimal" and isinstance(scale, int) and 0 <= scale <= _LARGEST_SCALE:
            return self._node(Op.DECIMAL, size, scale)
        return self._node(Op.UUID if logical == "uuid" and size == 16 else Op.BYTES, size)

    def _node(self, *numbers: int) -> int:
        self._nodes += numbers
        return len(self._nodes) - len(numbers)

    def _word(self, word: str) -> tuple[int, int]:
        self._text += word.encode()
        return len(self._text) - len(word), len(self._text)
