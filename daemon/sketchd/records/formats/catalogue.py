"""Every format. To add one, write its class and list it here."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

from sketchd.records.formats.base import Format
from sketchd.records.formats.json.format import JsonFormat
from sketchd.records.formats.regex import RegexFormat
from sketchd.records.formats.text import AccessLog, Csv, Logfmt, PlainText
from sketchd.records.formats.with_schema import Avro, Protobuf

if TYPE_CHECKING:
    from sketchd.records.formats.settings import FormatSettings

FORMATS: tuple[type[Format], ...] = (
    JsonFormat,
    Avro,
    Protobuf,
    Logfmt,
    Csv,
    AccessLog,
    PlainText,
)

BY_NAME = {kind.NAME: kind for kind in FORMATS}


def format_of(settings: FormatSettings) -> type[Format]:
    """A stream names its format, or gives a pattern in place of the name."""
    return BY_NAME[settings.format] if isinstance(settings.format, str) else RegexFormat


def open_format(settings: FormatSettings, paths: Sequence[str]) -> Format:
    """The reader of a stream's format, for paths into its records' values."""
    return format_of(settings).open(paths, settings)
