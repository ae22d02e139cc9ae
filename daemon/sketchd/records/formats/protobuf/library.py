"""Protobuf as Google's library parses it: the definition of what is valid and what it means."""

from __future__ import annotations

import math
from collections.abc import Callable, Container, Sequence
from decimal import Decimal
from typing import Any

import msgspec
import numpy as np
from google.protobuf import json_format, message_factory
from google.protobuf.descriptor import FieldDescriptor
from google.protobuf.message import DecodeError

from sketchd.records.formats.protobuf.descriptors import (
    DECIMAL_FILE,
    FILES_WITH_OWN_JSON,
    WRAPPERS_FILE,
)
from sketchd.records.rejections import Reason, Rejected

Convert = Callable[[Any], object]

_ENCODER = msgspec.json.Encoder(decimal_format="number")
_BAD_INDEXES = "the Protobuf message indexes name no message of the schema"


class LibraryReader:
    """Only the wanted fields become Python objects. ``messages`` are the schema's outermost."""

    def __init__(self, messages: Sequence[Any], wanted: Container[str] | None) -> None:
        self._messages = messages
        self._converters = _Converters(wanted)
        self._classes: dict[tuple[int, ...], Any] = {}

    def to_json(self, payload: bytes, header: bytes) -> bytes:
        """Raises Rejected."""
        indexes, length = _message_indexes(header or payload)
        message_class = self._classes.get(indexes) or self._find_class(indexes)
        try:
            message = message_class.FromString(payload if header else payload[length:])
            return _ENCODER.encode(self._converters.message(message))
        except (DecodeError, json_format.Error, ValueError, ArithmeticError) as error:
            raise Rejected(Reason.MALFORMED, f"the Protobuf is not valid: {error}") from None

    def _find_class(self, indexes: tuple[int, ...]) -> Any:
        messages = self._messages
        for index in indexes:
            if index >= len(messages):
                raise Rejected(Reason.MALFORMED, _BAD_INDEXES)
            descriptor = messages[index]
            messages = descriptor.nested_types
        self._classes[indexes] = message_factory.GetMessageClass(descriptor)
        return self._classes[indexes]


def _message_indexes(data: bytes) -> tuple[tuple[int, ...], int]:
    """The way to a nested message type, written as a count and indexes, and its length in bytes."""
    if data[:1] == b"\0":
        return (0,), 1
    numbers: list[int] = []
    raw = shift = 0
    for length, byte in enumerate(data[:128], 1):
        raw, shift = raw | (byte & 127) << shift, shift + 7
        if byte > 127:
            continue
        if raw & 1:  # negative, in zigzag
            break
        numbers.append(raw >> 1)
        raw = shift = 0
        if len(numbers) > numbers[0]:
            return tuple(numbers[1:]) or (0,), length
    raise Rejected(Reason.MALFORMED, _BAD_INDEXES)


class _Converters:
    """Turns messages into plain data, with the steps for each type worked out once."""

    def __init__(self, wanted: Container[str] | None) -> None:
        self._wanted = wanted
        self._fields: dict[Any, list[tuple[str, bool, Convert | None]]] = {}

    def message(self, message: Any) -> object:
        kind = message.DESCRIPTOR
        if (fields := self._fields.get(kind)) is None:
            fields = self._fields[kind] = [
                (field.name, field.has_presence, self._for_field(field))
                for field in kind.fields
                if self._wanted is None or field.name in self._wanted
            ]
        record = {}
        for name, optional, convert in fields:
            if not optional or message.HasField(name):
                value = getattr(message, name)
                record[name] = convert(value) if convert else value
        return record

    def _for_field(self, field: Any) -> Convert | None:
        if field.message_type and field.message_type.GetOptions().map_entry:
            each = self._for_value(field.message_type.fields_by_name["value"]) or _same
            return lambda entries: {_key(key): each(entries[key]) for key in entries}
        convert = self._for_value(field)
        if field.is_repeated:
            return lambda values: list(map(convert, values) if convert else values)
        return convert

    def _for_value(self, field: Any) -> Convert | None:
        if field.enum_type:
            names = {value.number: value.name for value in reversed(field.enum_type.values)}
            return lambda number: names.get(number, number)
        if (kind := field.message_type) is None:
            return _REALS.get(field.type)
        if kind.file.name == WRAPPERS_FILE:
            inner = self._for_value(kind.fields_by_name["value"]) or _same
            return lambda wrapper: inner(wrapper.value)
        if kind.file.name == DECIMAL_FILE:
            return _decimal
        return json_format.MessageToDict if kind.file.name in FILES_WITH_OWN_JSON else self.message


def _same(value: object) -> object:
    return value


def _key(key: object) -> str:
    return str(key).lower() if isinstance(key, bool) else str(key)


def _double(value: float) -> object:
    return value if math.isfinite(value) else str(Decimal(value))


def _decimal(message: Any) -> Decimal:
    return Decimal(f"{int.from_bytes(message.value, signed=True)}e{-message.scale}")


_REALS: dict[int, Convert] = {
    FieldDescriptor.TYPE_DOUBLE: _double,
    # The fewest digits that name the float: 0.1, not 0.10000000149.
    FieldDescriptor.TYPE_FLOAT: lambda value: _double(float(str(np.float32(value)))),
}
