"""Which format a sample is in. Each guess is tried with the reader that the daemon would use."""

from __future__ import annotations

import asyncio
import csv
import re
from collections import Counter
from collections.abc import Iterator
from itertools import dropwhile
from typing import Any, NamedTuple

from sketchd.errors import SketchdError, UsageError
from sketchd.init.sampling import Sample
from sketchd.records.envelopes import ENVELOPES
from sketchd.records.formats._lines import MOST_FIELDS
from sketchd.records.formats.catalogue import open_format
from sketchd.records.formats.registered import unframe
from sketchd.records.formats.registry import Registry, UnknownSchema
from sketchd.records.formats.registry_settings import RegistrySettings
from sketchd.records.formats.settings import FormatSettings
from sketchd.records.rejections import Rejected

PATIENCE = 10.0  # seconds, for the registry

_DELIMITERS = "\t;|,"
_COLUMN_NAME = re.compile(r"[^\W\d][\w .()/%#-]{0,59}")


class Detected(NamedTuple):
    settings: dict[str, Any]
    """The stream's keys, as they are to be written."""
    records: list[object]
    """What could be read, from inside any envelope."""


async def detect(sample: Sample, registry: RegistrySettings | None) -> Detected:
    values = sample.values()
    frames = Counter(frame for batch in sample.batches for frame in unframe(batch).frames if frame)
    if frames.total() * 2 > len(values) or (frames and registry):
        return await _detect_registered(sample, frames, registry)
    if not sample.from_topic and _is_one_document(values):
        raise UsageError("the file is one JSON document: put a record on each line, as jq -c does")
    cause = ""
    for settings in _guesses(values):
        records, cause = await _read(sample, FormatSettings.model_validate(settings))
        if len(records) * 2 >= len(values) and _is_plausible(settings["format"], records):
            return _unwrapped(settings, records)
    raise UsageError(f"the records are in no format that sketchd reads: {cause}")


def _is_one_document(values: list[bytes]) -> bool:
    array = values[0].startswith(b"[{") and (len(values) == 1 or values[0].endswith(b","))
    return array or values[0] in (b"[", b"{")


def _guesses(values: list[bytes]) -> Iterator[dict[str, Any]]:
    yield from ({"format": name} for name in ("json", "combined_log", "logfmt"))
    lines = [value.decode("utf-8-sig", "replace").rstrip("\r\n") for value in values]
    for delimiter in _DELIMITERS:
        if layout := _csv_layout(lines, delimiter):
            yield {"format": "csv", "csv": layout}
    yield {"format": "text"}


def _is_plausible(name: str, records: list[Any]) -> bool:
    """Prose, or a URL, with one = in it is logfmt too, but only in name."""
    if name != "logfmt":
        return True
    pairs = [pair for record in records for pair in record.items()]
    named = sum(value != "true" and bool(re.fullmatch(r"[\w.@-]+", key)) for key, value in pairs)
    return named * 2 > len(pairs)


def _csv_layout(lines: list[str], delimiter: str) -> dict[str, Any] | None:
    """Columns, if nearly every line has the same number of them."""
    rows = [_cells(line, delimiter) for line in lines]
    quotes = all(rows) if delimiter == "\t" else sum(map(bool, rows)) >= 0.95 * len(rows)
    if not quotes:
        rows = [line.split(delimiter) for line in lines]
    width, count = Counter(map(len, rows)).most_common(1)[0]
    if not 2 <= width <= MOST_FIELDS or len(rows) - count > max(len(rows) // 20, len(rows) > 3):
        return None
    rows = [row for row in rows if len(row) == width]
    # A title above the header fills at most half of its row.
    first, *rest = list(dropwhile(lambda row: sum(map(bool, row)) * 2 <= width, rows)) or rows
    names = [cell.strip() or f"column{at}" for at, cell in enumerate(first, 1)]
    if not _is_header(names, rest):
        names = [f"column{at}" for at in range(1, width + 1)]
    layout: dict[str, Any] = {"columns": names}
    if delimiter != ",":
        layout["delimiter"] = "tab" if delimiter == "\t" else delimiter
    if quotes == (delimiter == "\t") and any('"' in line for line in lines):
        layout["quotes"] = quotes
    return layout


def _cells(line: str, delimiter: str) -> list[str]:
    try:
        return next(csv.reader([line], delimiter=delimiter, strict=True, skipinitialspace=True))
    except csv.Error:
        return []


def _is_header(names: list[str], rows: list[list[str]]) -> bool:
    """Names look like names, and unlike what is below them."""
    if len(set(names)) < len(names) or not all(map(_COLUMN_NAME.fullmatch, names)):
        return False
    rows = [row for row in rows if row != names]
    return not any(name == cell for row in rows for name, cell in zip(names, row, strict=True))


async def _detect_registered(
    sample: Sample, frames: Counter[bytes], settings: RegistrySettings | None
) -> Detected:
    if settings is None:
        raise UsageError("the records name schemas in a registry: add --schema-registry URL")
    registry = Registry(settings)
    try:
        async with asyncio.timeout(PATIENCE):
            [(commonest, _)] = frames.most_common(1)
            kind = (await registry.schema(commonest, sample.batches[0].topic)).type.lower()
            # Whatever the format, each record is read as its own schema says.
            records, cause = await _read(sample, FormatSettings(schema_registry=settings))
    except TimeoutError:
        raise SketchdError(registry.problem or "the schema registry stopped answering") from None
    except UnknownSchema:
        raise UsageError(
            "the registry lacks the records' schema: check its address and the login's rights"
        ) from None
    finally:
        await registry.close()
    if not records:
        raise UsageError(f"the records cannot be read: {cause}")
    return _unwrapped({"format": kind, "schema_registry": settings}, records)


async def _read(sample: Sample, settings: FormatSettings) -> tuple[list[object], str]:
    """The records that these settings can read, and why one of the others cannot be."""
    reader, records, cause = open_format(settings, ["line"] * (settings.format == "text")), [], ""
    try:
        prepared = None
        for batch, row in sample.rows():
            if batch is not prepared:
                await reader.prepare(prepared := batch)
            try:
                records.append(reader.read(batch, row))
            except Rejected as rejected:
                cause = str(rejected)
    finally:
        await reader.close()
    return records, cause


def _unwrapped(settings: dict[str, Any], records: list[Any]) -> Detected:
    def mostly(records: list[Any], *keys: str) -> bool:
        having = [each for each in records if isinstance(each, dict) and each.keys() >= {*keys}]
        return len(having) * 2 > len(records)

    payloads = [ENVELOPES["connect"]().content(record) for record in records]
    if mostly(payloads, "op", "before", "after") or mostly(payloads, "op", "source", "after"):
        settings = settings | {"envelope": "debezium"}
    elif mostly(records, "schema", "payload"):
        settings = settings | {"envelope": "connect"}
    content = ENVELOPES[settings.get("envelope")]().content
    return Detected(settings, [content(record) for record in records])
