"""The encodings that a stream's records may have."""

from collections.abc import Sequence

from sketchd.records.formats.base import Format
from sketchd.records.formats.json import JsonFormat
from sketchd.records.formats.settings import FormatSettings


def open_format(settings: FormatSettings, paths: Sequence[str]) -> Format:
    """The reader of a stream's format, for paths into its records' values."""
    return JsonFormat(paths, settings.max_depth)
