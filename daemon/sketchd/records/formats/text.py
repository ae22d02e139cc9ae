"""Formats whose record is one line of text with no nesting."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, ClassVar

import numpy as np
import structlog

from sketchd.arrays import Bytes, Mask
from sketchd.kafka.batch import RawBatch
from sketchd.records.columns import Column, Kind
from sketchd.records.formats._lines import MOST_FIELDS, Splitter
from sketchd.records.formats.base import Format, value_of
from sketchd.records.formats.flat import FlatNames
from sketchd.records.paths import flat_name
from sketchd.records.rejections import Reason, Rejected
from sketchd.settings import SettingError, nearest
from streamsketch import Items

log = structlog.get_logger()

if TYPE_CHECKING:
    from sketchd.records.formats.settings import FormatSettings

_FAULTS = [  # in the order of the kernel's Fault
    (Reason.ACCEPTED, ""),
    (Reason.MALFORMED, "the record holds several lines: have the producer send one in each record"),
    (Reason.MALFORMED, "a quote is never closed, or text follows it: the line may be cut short"),
    (Reason.MALFORMED, "text follows a closing quote"),
    (Reason.MALFORMED, f"too many fields: the limit is {MOST_FIELDS:,}"),
    (Reason.MALFORMED, "too few fields: check csv.columns and csv.delimiter"),
    (Reason.HEADER, "the row holds the names of the columns"),
    (Reason.MALFORMED, "a header row has the columns in another order: correct csv.columns"),
    (Reason.MALFORMED, "the line is not key=value pairs"),
    (
        Reason.MALFORMED,
        'the line is not: client - user [time] "request" status bytes ...: try a regex format',
    ),
]
_REASONS = np.array([reason for reason, _ in _FAULTS], np.uint8)
_NOT_UTF8, _EXTRA_COLUMNS = 1, 2  # the kernel's Note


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
        self._names = FlatNames(paths)
        self._warned = False

    @classmethod
    def fields(cls, settings: FormatSettings) -> Sequence[str] | None:
        return cls.FIELDS or None

    def read(self, batch: RawBatch, row: int) -> object:
        fields, mended = self.split_one(value_of(batch, row))
        return self.undamaged(fields) if mended else fields

    def split_one(self, record: bytes) -> tuple[dict[str, str | None], bool]:
        """A record's fields, and whether it has bytes that are not UTF-8. Raises Rejected."""
        fault, fields = self._splitter.read(record)
        if fault:
            raise Rejected(*_FAULTS[fault])
        return fields, record.decode(errors="ignore").encode() != record

    def decode(self, batch: RawBatch, rejections: Bytes) -> dict[str, Column]:
        fields, mended = self.split(batch, rejections, self._names.wanted)
        columns = self._names.by_path(fields, len(batch))
        if mended.any():
            self.reject_damaged(columns, mended, rejections)
        return columns

    def split(
        self, batch: RawBatch, rejections: Bytes, names: Sequence[str]
    ) -> tuple[dict[str, Column], Mask]:
        """The same for a batch, and for some fields."""
        wanted = [name.encode() for name in names]
        text, starts, ends, absent, faults, notes = self._splitter.pick(
            batch.data, batch.value_starts, batch.value_ends, rejections, wanted
        )
        if faults.any():
            rejections |= _REASONS[faults]
        if not self._warned and (extra := notes & _EXTRA_COLUMNS).any():
            self._warned = True
            log.warning(
                "rows have more fields than csv.columns names, and those at the end are ignored",
                topic=batch.topic,
                offset=int(batch.offsets[extra.argmax()]),
                fix="add their names; but if a field holds the delimiter, it must be quoted",
            )
        columns = {
            name: Column(
                Items._trusted(text, starts[at], ends[at]), absent[at] * Kind.MISSING.value
            )
            for at, name in enumerate(names)
        }
        return columns, (notes & _NOT_UTF8) != 0


class PlainText(TextFormat):
    NAME = "text"
    FIELDS = ("line",)


class Logfmt(TextFormat):
    NAME = "logfmt"


class AccessLog(TextFormat):
    NAME = "combined_log"
    _ALIASES = ("url", "uri", "ip", "remote_addr", "request", "ua", "user_agent")
    FIELDS = (
        "client", "user", "time", "method", "path", "protocol", "status", "bytes", "referrer",
        "agent", "vhost", "forwarded_for",
    )  # fmt: skip

    @classmethod
    def open(cls, paths: Sequence[str], settings: FormatSettings) -> Format:
        return cls(paths, cls.fields(settings)[len(cls.FIELDS) :])

    @classmethod
    def fields(cls, settings: FormatSettings) -> Sequence[str]:
        return (*cls.FIELDS, *(settings.combined_log.extra if settings.combined_log else ()))

    @classmethod
    def may_have(cls, path: str, fields: Sequence[str]) -> bool:
        """Any key may follow the usual fields, but a name close to one of those is a slip."""
        return (
            flat_name(path) is not None
            and path not in cls._ALIASES
            and not nearest(path, fields[:10])
        )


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
