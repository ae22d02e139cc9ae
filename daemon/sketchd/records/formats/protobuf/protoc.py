"""Compiles .proto text with Google's compiler, in its own process, which a bad schema may crash."""

from __future__ import annotations

import importlib.util
import re
import subprocess
import sys
import tempfile
from collections.abc import Iterable, Mapping
from pathlib import Path

from google.protobuf.descriptor_pb2 import DescriptorProto, FileDescriptorProto, FileDescriptorSet

from sketchd.records.formats.settings import NEEDS_PROTOBUF

_PATIENCE = 60  # seconds
_FILE_NAME = re.compile(r"(?=.{1,200}\Z)\w[\w .+@-]*(/\w[\w .+@-]*)*", re.ASCII)
_WARNING = re.compile(r"^W\d+ |^WARNING|: warning: ")

# Registries print a map as its entry type, with an option that protoc lets nobody write. Another
# option, which means nothing to a reader, carries the mark through the compiler.
_MAP_ENTRY = re.compile(r"\boption\s+map_entry(?=\s*=)")
_MAP_ENTRY_MARK = "option no_standard_descriptor_accessor"

CONFLUENT_FILES = {
    "confluent/type/decimal.proto": """
        syntax = "proto3"; package confluent.type;
        message Decimal { bytes value = 1; uint32 precision = 2; int32 scale = 3; }""",
    "confluent/type/variant.proto": """
        syntax = "proto3"; package confluent.type;
        message Variant { bytes metadata = 1; bytes value = 2; }""",
    "confluent/meta.proto": """
        syntax = "proto3"; package confluent; import "google/protobuf/descriptor.proto";
        message Rule { string name = 1; string doc = 2; string expr = 3; string sql = 4; }
        message Meta {
          string doc = 1; map<string, string> params = 2;
          repeated string tags = 3; repeated Rule rules = 4;
        }
        extend google.protobuf.FileOptions { Meta file_meta = 1088; }
        extend google.protobuf.MessageOptions { Meta message_meta = 1088; }
        extend google.protobuf.FieldOptions { Meta field_meta = 1088; }
        extend google.protobuf.EnumOptions { Meta enum_meta = 1088; }
        extend google.protobuf.EnumValueOptions { Meta enum_value_meta = 1088; }""",
}
"""What a schema may import with no reference, besides Google's own files."""


def compile_files(
    root: str, texts: Mapping[str, str], compiled: Iterable[FileDescriptorProto] = ()
) -> dict[str, FileDescriptorProto]:
    """``root`` and all that it imports, by name.

    Raises ValueError if the text is at fault, and OSError if this machine is.
    """
    if importlib.util.find_spec("grpc_tools") is None:
        raise ValueError(NEEDS_PROTOBUF)
    with _scratch() as name:
        directory = Path(name)
        _write_sources(directory / "sources", {**CONFLUENT_FILES, **texts})
        (directory / "given").write_bytes(FileDescriptorSet(file=compiled).SerializeToString())
        _run(directory, root)
        files = FileDescriptorSet.FromString((directory / "made").read_bytes()).file
    for file in files:
        _mark_map_entries(file.message_type)
    return {file.name: file for file in files}


def _scratch() -> tempfile.TemporaryDirectory[str]:
    try:
        return tempfile.TemporaryDirectory(prefix="sketchd-")
    except OSError:  # a container whose root is read-only still has this
        return tempfile.TemporaryDirectory(prefix="sketchd-", dir="/dev/shm")


def _write_sources(directory: Path, texts: Mapping[str, str]) -> None:
    for name, text in texts.items():
        if not _FILE_NAME.fullmatch(name) or any(str(up) in texts for up in Path(name).parents):
            raise ValueError(f"it refers to {name!r}, which is not the name of a file to import")
        (directory / name).parent.mkdir(parents=True, exist_ok=True)
        (directory / name).write_text(_MAP_ENTRY.sub(_MAP_ENTRY_MARK, text), encoding="utf-8")


def _run(directory: Path, root: str) -> None:
    command = [sys.executable, "-P", "-m", "grpc_tools.protoc", "--proto_path=sources"]
    if (spec := importlib.util.find_spec("google.type")) and spec.submodule_search_locations:
        command += [f"--proto_path=google/type={each}" for each in spec.submodule_search_locations]
    command += ["--descriptor_set_in=given", "--descriptor_set_out=made", "--include_imports", root]
    try:
        ended = subprocess.run(
            command, cwd=directory, stdin=subprocess.DEVNULL, capture_output=True, timeout=_PATIENCE
        )
    except subprocess.TimeoutExpired:
        raise ValueError(f"it did not compile within {_PATIENCE} s") from None
    if ended.returncode:
        lines = ended.stderr.decode(errors="replace").splitlines()
        errors = [line for line in lines if not _WARNING.search(line)]
        cause = errors[0] if errors else f"protoc ended with {ended.returncode}"
        raise ValueError(f"it is not valid Protobuf ({cause})")


def _mark_map_entries(messages: Iterable[DescriptorProto]) -> None:
    for message in messages:
        shaped = [field.name for field in message.field] == ["key", "value"]
        if shaped and message.options.no_standard_descriptor_accessor:
            message.options.map_entry = True
        _mark_map_entries(message.nested_type)
