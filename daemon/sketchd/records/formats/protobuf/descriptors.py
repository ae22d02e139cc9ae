"""A registry's Protobuf schema, as the library's descriptors.

A registry gives each file as .proto text, or as a descriptor in base64 if it was registered so.
"""

from __future__ import annotations

import base64
import importlib
import re
from typing import Any

from google.protobuf import descriptor_pool
from google.protobuf.descriptor_pb2 import FileDescriptorProto
from google.protobuf.message import DecodeError

from sketchd.records.formats.protobuf.protoc import compile_files
from sketchd.records.formats.schemas import Schema

DECIMAL_FILE = "confluent/type/decimal.proto"
WRAPPERS_FILE = "google/protobuf/wrappers.proto"
FILES_WITH_OWN_JSON = [
    f"google/protobuf/{name}.proto" for name in ("timestamp", "duration", "struct")
]

_ROOT = "registered schema"
_VARIANT_FILE = "confluent/type/variant.proto"
_BASE64 = re.compile(r"[A-Za-z0-9+/=\r\n]*")


def top_messages(schema: Schema) -> list[Any]:
    """The descriptors of the schema's own outermost messages, in the order written."""
    pool = descriptor_pool.DescriptorPool()
    added: set[str] = set()

    def add(name: str) -> None:
        added.add(name)
        file = files[name] if name in files else _built_in(name)
        for needed in file.dependency:
            if needed not in added:
                add(needed)
        file.name = name
        pool.Add(file)

    try:
        files = _files({**schema.references, _ROOT: schema.text})
        add(_ROOT)
    except (TypeError, DecodeError) as error:
        raise ValueError(f"it is not valid Protobuf ({error})") from None
    by_name = pool.FindFileByName(_ROOT).message_types_by_name
    return [by_name[message.name] for message in files[_ROOT].message_type]


def _files(sources: dict[str, str]) -> dict[str, FileDescriptorProto]:
    texts = {name: text for name, text in sources.items() if not _BASE64.fullmatch(text)}
    compiled = {}
    for name in sources.keys() - texts.keys():
        compiled[name] = FileDescriptorProto.FromString(base64.b64decode(sources[name]))
        compiled[name].name = name
    return compile_files(_ROOT, texts, compiled.values()) if texts else compiled


def _built_in(name: str) -> FileDescriptorProto:
    """A file that registries know without a reference. One that has only options can be empty."""
    file = FileDescriptorProto()
    if name == DECIMAL_FILE:
        file.package, file.syntax = "confluent.type", "proto3"
        fields = file.message_type.add(name="Decimal").field
        fields.add(name="value", number=1, type="TYPE_BYTES")
        fields.add(name="scale", number=3, type="TYPE_INT32")
    elif name == _VARIANT_FILE:
        file = compile_files(name, {})[name]
    elif found := re.fullmatch(r"google/(protobuf|type)/([a-z_]+)\.proto", name):
        try:
            module = importlib.import_module(f"google.{found[1]}.{found[2]}_pb2")
        except ImportError:
            raise ValueError(f"it imports {name}, which is unknown") from None
        module.DESCRIPTOR.CopyToProto(file)
    return file
