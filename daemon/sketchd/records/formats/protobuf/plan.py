"""A schema as the tables that the kernel follows. The kernel trusts them, so check here."""

from __future__ import annotations

import json
from collections.abc import Container, Sequence
from typing import Any, NamedTuple

import numpy as np
from google.protobuf.descriptor import FieldDescriptor as Type

from sketchd.arrays import Bytes, Ints
from sketchd.records.formats.protobuf._protobuf import Shape, Special, Style, to_json
from sketchd.records.formats.protobuf.descriptors import (
    DECIMAL_FILE,
    FILES_WITH_OWN_JSON,
    WRAPPERS_FILE,
)
from streamsketch import Items

_WIRE_TYPES = {
    **dict.fromkeys((Type.TYPE_DOUBLE, Type.TYPE_FIXED64, Type.TYPE_SFIXED64), 1),
    **dict.fromkeys((Type.TYPE_STRING, Type.TYPE_BYTES, Type.TYPE_MESSAGE), 2),
    Type.TYPE_GROUP: 3,
    **dict.fromkeys((Type.TYPE_FLOAT, Type.TYPE_FIXED32, Type.TYPE_SFIXED32), 5),
}
_SECONDS_AND_NANOS = {"seconds": Type.TYPE_INT64, "nanos": Type.TYPE_INT32}
_VALUE = {
    "null_value": Type.TYPE_ENUM,
    "number_value": Type.TYPE_DOUBLE,
    "string_value": Type.TYPE_STRING,
    "bool_value": Type.TYPE_BOOL,
    "struct_value": Type.TYPE_MESSAGE,
    "list_value": Type.TYPE_MESSAGE,
}
_WELL_KNOWN = {
    "google.protobuf.Timestamp": (Style.TIMESTAMP, _SECONDS_AND_NANOS),
    "google.protobuf.Duration": (Style.DURATION, _SECONDS_AND_NANOS),
    "google.protobuf.Struct": (Style.BARE, {"fields": Type.TYPE_MESSAGE}),
    "google.protobuf.ListValue": (Style.BARE, {"values": Type.TYPE_MESSAGE}),
    "google.protobuf.Value": (Style.BARE, _VALUE),
    "confluent.type.Decimal": (Style.DECIMAL, {"value": Type.TYPE_BYTES, "scale": Type.TYPE_INT32}),
}
"""The style of each, and the fields that it needs, in order."""
_TYPES_IN_VALUE = {
    "google.protobuf.Value.null_value": Special.NULL_VALUE,
    "google.protobuf.Value.number_value": Special.FINITE_DOUBLE,
}


class _Message(NamedTuple):
    style: int
    first_field: int
    fields: int
    first_nested: int
    nested: int
    slots: int
    takes_unknown_fields: bool


class _Field(NamedTuple):
    number: int
    type: int
    wire: int
    shape: int
    target: int
    symbols: int
    slot: int
    oneof_slot: int
    label_start: int
    label_size: int


class Plan:
    def __init__(self, top_messages: Sequence[Any], wanted: Container[str]) -> None:
        self._wanted = wanted
        self._text = bytearray()
        # Each table starts with a row that nothing points to, so that none is empty.
        self._fields = [_Field._make([0] * len(_Field._fields))]
        self._symbols = [(0, 0, 0)]
        self._enums: dict[str, tuple[int, int]] = {}
        self._queue: list[Any] = []
        self._places: dict[str, int] = {}

        # A record names its type by indexes, so the messages inside each one are kept together.
        nested = {"": self._enqueue(top_messages)}
        for message in self._queue:
            nested[message.full_name] = self._enqueue(message.nested_types)
        messages = [_Message(Style.DECLINED, 0, 0, *nested[""], 0, False)]
        for message in self._queue:  # which grows, by the types that fields import
            messages.append(self._message(message, *nested.get(message.full_name, (0, 0))))
        self._tables = [
            np.array(rows, np.int64) for rows in (messages, self._fields, self._symbols)
        ]
        self._words = bytes(self._text)

    def follow(self, payloads: Items, headers: Items, max_depth: int) -> tuple[Bytes, Ints, Bytes]:
        """The records' JSON, end to end; where each ends; and which are left to the library."""
        messages, fields, symbols = self._tables
        return to_json(messages, fields, symbols, self._words, payloads, headers, max_depth)

    def _enqueue(self, messages: Sequence[Any]) -> tuple[int, int]:
        """The place of the first, and their number."""
        first = len(self._queue) + 1
        for message in messages:
            self._queue.append(message)
            self._places[message.full_name] = len(self._queue)
        return first, len(messages)

    def _message(self, message: Any, first_nested: int, nested: int) -> _Message:
        fields = sorted(message.fields, key=lambda field: field.number)
        style, kept = self._style(message, fields)
        slots = {field.name: slot for slot, field in enumerate(kept)}
        oneofs = {field.containing_oneof for field in kept} - {None}
        rivalled = [oneof.name for oneof in oneofs if len(oneof.fields) > 1]
        oneof_slots = {name: slot for slot, name in enumerate(rivalled, len(slots))}
        rows = [self._field(field, style, slots, oneof_slots) for field in fields]
        self._fields += rows
        # The library parses extensions, and drops a map's entry if it has an unknown field.
        takes_unknown = style != Style.ENTRY and not message.extension_ranges
        first_field, slot_count = len(self._fields) - len(rows), len(slots) + len(oneof_slots)
        return _Message(
            style, first_field, len(rows), first_nested, nested, slot_count, takes_unknown
        )

    def _style(self, message: Any, fields: list[Any]) -> tuple[Style, list[Any]]:
        """How a message is written, and which of its fields that takes."""
        if _is_entry(message):
            is_sound = [(field.name, field.number) for field in fields] == [
                ("key", 1),
                ("value", 2),
            ]
            is_sound = is_sound and not any(field.is_repeated for field in fields)
            return (Style.ENTRY, fields) if is_sound else (Style.DECLINED, [])
        if message.file.name == WRAPPERS_FILE:
            is_sound = [(field.name, field.has_presence) for field in fields] == [("value", False)]
            return (Style.BARE, fields) if is_sound else (Style.DECLINED, [])
        if message.file.name not in (DECIMAL_FILE, *FILES_WITH_OWN_JSON):
            return Style.OBJECT, [field for field in fields if field.name in self._wanted]
        # A registry may hold its own copy of these files, so their fields are not taken on trust.
        style, needed = _WELL_KNOWN.get(message.full_name, (Style.DECLINED, {}))
        kept = [field for field in fields if field.name in needed]
        is_sound = [(field.name, field.type) for field in kept] == list(needed.items())
        if style != Style.BARE and any(field.is_repeated or field.has_presence for field in kept):
            is_sound = False
        return (style, kept) if is_sound else (Style.DECLINED, [])

    def _field(
        self, field: Any, style: Style, slots: dict[str, int], oneof_slots: dict[str, int]
    ) -> _Field:
        kind, target, symbols = field.type, 0, 0
        if field.enum_type:
            target, symbols = self._enum(field.enum_type)
            kind = Special.CLOSED_ENUM if field.enum_type.is_closed else kind
        elif field.message_type and (field.is_repeated or not _is_entry(field.message_type)):
            if field.message_type.full_name not in self._places:
                self._enqueue([field.message_type])
            target = self._places[field.message_type.full_name]
        is_named = style == Style.OBJECT and field.name in slots
        return _Field(
            field.number,
            _TYPES_IN_VALUE.get(field.full_name, kind) if style == Style.BARE else kind,
            _WIRE_TYPES.get(field.type, 0),
            _shape(field),
            target,
            symbols,
            slots.get(field.name, -1),
            oneof_slots.get(field.containing_oneof.name, -1) if field.containing_oneof else -1,
            *self._word(f"{json.dumps(field.name)}:" if is_named else ""),
        )

    def _enum(self, enum: Any) -> tuple[int, int]:
        """The place of its first symbol, and their number. Of aliases, the first is the name."""
        if enum.full_name not in self._enums:
            names = {value.number: value.name for value in reversed(enum.values)}
            self._enums[enum.full_name] = len(self._symbols), len(names)
            self._symbols += [(n, *self._word(json.dumps(names[n]))) for n in sorted(names)]
        return self._enums[enum.full_name]

    def _word(self, word: str) -> tuple[int, int]:
        self._text += word.encode()
        return len(self._text) - len(word), len(word)


def _shape(field: Any) -> Shape:
    if not field.is_repeated:
        return Shape.OPTIONAL if field.has_presence else Shape.DEFAULTED
    return Shape.MAP if field.message_type and _is_entry(field.message_type) else Shape.LIST


def _is_entry(message: Any) -> bool:
    return bool(message.GetOptions().map_entry)
