"""The encodings that a stream's records may have."""

from collections.abc import Sequence

from sketchd.records.formats.base import Format
from sketchd.records.formats.json.format import JsonFormat
from sketchd.records.formats.settings import FormatSettings, RegexSettings
from sketchd.records.formats.text import RegexFormat, TextFormat


def open_format(settings: FormatSettings, paths: Sequence[str]) -> Format:
    """The reader of a stream's format, for paths into its records' values."""
    if settings.schema_registry:
        from sketchd.records.formats.registered import RegisteredFormat  # slow to import

        return RegisteredFormat(paths, settings)
    if isinstance(settings.format, RegexSettings):
        return RegexFormat(paths, settings.format.regex)
    if csv := settings.csv:
        return TextFormat(paths, "csv", csv.columns, csv.delimiter, csv.has_quotes())
    if settings.format == "json":
        return JsonFormat(paths, settings.max_depth)
    return TextFormat(paths, settings.format)
