"""The formats that need a Schema Registry. Their reader is slow to import, so it is not here."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

from sketchd.records.formats.base import Format
from sketchd.settings import SettingError

if TYPE_CHECKING:
    from sketchd.records.formats.settings import FormatSettings


class WithSchema(Format):
    """Only a name: whatever the stream's format, each record is read as its own schema says."""

    TAKES_REGISTRY = True

    @classmethod
    def open(cls, paths: Sequence[str], settings: FormatSettings) -> Format:
        from sketchd.records.formats.registered import RegisteredFormat

        return RegisteredFormat(paths, settings)

    @classmethod
    def check(cls, settings: FormatSettings) -> None:
        if settings.schema_registry is None:
            raise SettingError(f"{cls.NAME} needs schema_registry: add its address", "format")


class Avro(WithSchema):
    NAME = "avro"


class Protobuf(WithSchema):
    NAME = "protobuf"

    @classmethod
    def check(cls, settings: FormatSettings) -> None:
        from sketchd.records.formats.settings import NEEDS_PROTOBUF, has_protobuf

        super().check(settings)
        if not has_protobuf():
            raise SettingError(NEEDS_PROTOBUF, "format")
