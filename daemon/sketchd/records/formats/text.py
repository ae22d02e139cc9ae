"""Formats whose record is one line of text with no nesting."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, ClassVar

import numpy as np

from sketchd.arrays import Bytes
from sketchd.kafka.batch import RawBatch
from sketchd.records.columns import Column, Kind
from sketchd.records.formats._lines import Splitter
from sketchd.records.formats.base import Format, value_of
from sketchd.records.paths import flat_name, is_repeated
from sketchd.records.rejections import Reason, Rejected
from sketchd.settings import SettingError
from streamsketch import Items

if TYPE_CHECKING:
    from sketchd.records.formats.settings import FormatSettings

_FAULTS = [  # in the order of the kernel's Fault
    (Reason.ACCEPTED, ""),
    (Reason.MALFORMED, "the text is not UTF-8, and may be in a legacy code page"),
    (Reason.MALFORMED, "a quote is never closed: the line may be cut short"),
    (Reason.MALFORMED, "text follows a closing quote"),
    (Reason.MALFORMED, "too many fields: check csv.columns, and that delimiters are quoted"),
    (Reason.MALFORMED, "too few fields: check csv.columns and csv.delimiter"),
    (Reason.HEADER, "the row holds the names of the columns"),
    (Reason.MALFORMED, "a header row has the columns in another order: correct csv.columns"),
    (Reason.MALFORMED, "the line is not key=value pairs"),
    (Reason.MALFORMED, 'the line is not: client - user [time] "request" status bytes ...'),
]
_REASONS = np.array([reason for reason, _ in _FAULTS], np.uint8)


class TextFormat(Format):
    """A syntax that the kernel splits, and knows by the format's name."""

    FIELDS: ClassVar[tuple[str, ...]] = ()

    def __init__(
        self,
        paths: Sequence[str],
        columns: Sequence[str] = (),
        delimiter: str = ",",
        quotes: bool = True,
    ) -> None:
        super().__init__(paths)
        names = [name.encode() for name in (*self.FIELDS, *columns)]
        self._splitter = Splitter(self.NAME, names, ord(delimiter), quotes)

    @classmethod
    def fields(cls, settings: FormatSettings) -> Sequence[str] | None:
        return cls.FIELDS or None

    def read(self, batch: RawBatch, row: int) -> dict[str, str | None]:
        fault, fields = self._splitter.read(value_of(batch, row))
        if fault:
            raise Rejected(*_FAULTS[fault])
        return fields

    def decode(self, batch: RawBatch, rejections: Bytes) -> dict[str, Column]:
        names = list({flat_name(path) for path in self.paths} - {None})
        wanted = [name.encode() for name in names if name is not None]
        text, starts, ends, absent, faults = self._splitter.pick(
            batch.data, batch.value_starts, batch.value_ends, rejections, wanted
        )
        if faults.any():
            rejections |= _REASONS[faults]
        columns = {
            name: Column(
                Items._trusted(text, starts[at], ends[at]), absent[at] * Kind.MISSING.value
            )
            for at, name in enumerate(names)
        }
        return by_path(self.paths, columns, len(batch))


class PlainText(TextFormat):
    NAME = "text"
    FIELDS = ("line",)


class Logfmt(TextFormat):
    NAME = "logfmt"


class AccessLog(TextFormat):
    NAME = "combined_log"
    FIELDS = (
        "client", "user", "time", "method", "path", "protocol", "status", "bytes", "referrer",
        "agent",
    )  # fmt: skip


class Csv(TextFormat):
    NAME = "csv"

    @classmethod
    def open(cls, paths: Sequence[str], settings: FormatSettings) -> Format:
        assert settings.csv is not None
        return cls(paths, settings.csv.columns, settings.csv.delimiter, settings.csv.has_quotes())

    @classmethod
    def check(cls, settings: FormatSettings) -> None:
        if settings.csv is None:
            raise SettingError("name the columns, by adding csv: {columns: [a, b]}", "format")

    @classmethod
    def fields(cls, settings: FormatSettings) -> Sequence[str]:
        assert settings.csv is not None
        return settings.csv.columns


def by_path(
    paths: Sequence[str], columns: dict[str | None, Column], rows: int
) -> dict[str, Column]:
    def missing(path: str) -> Column:
        nowhere = np.zeros(rows, np.int64)
        return Column(
            Items._trusted(np.zeros(0, np.uint8), nowhere, nowhere),
            np.full(rows, Kind.MISSING, np.uint8),
            np.arange(rows) if is_repeated(path) else None,
        )

    return {path: columns.get(flat_name(path)) or missing(path) for path in paths}
