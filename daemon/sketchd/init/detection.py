"""Which format a sample is in. Each guess is tried with the reader that the daemon would use."""

from __future__ import annotations

import asyncio
import re
from collections import Counter
from collections.abc import Iterator
from typing import Any, NamedTuple

from sketchd.errors import SketchdError, UsageError
from sketchd.init.lines import messages, named_layouts, starts_with_time, tables
from sketchd.init.lists import choose_list, events_in
from sketchd.init.sampling import Sample
from sketchd.init.survey import Leaves, leaves_of
from sketchd.kafka.batch import Partition, RawBatch
from sketchd.records.decoder import Decoder
from sketchd.records.envelopes import ENVELOPES
from sketchd.records.formats.catalogue import open_format
from sketchd.records.formats.registered import unframe
from sketchd.records.formats.registry import Registry, UnknownSchema
from sketchd.records.formats.registry_settings import RegistrySettings
from sketchd.records.formats.settings import FormatSettings
from sketchd.records.paths import flat_name, is_repeated, parse
from sketchd.records.rejections import Rejected
from sketchd.records.settings import StreamSettings
from sketchd.records.values import find

PATIENCE = 10.0  # seconds, for the registry

_MOST_EXTRA_FIELDS = 12


class Detected(NamedTuple):
    settings: dict[str, Any]
    """The stream's keys, as they are to be written."""
    records: list[Leaves]
    """What could be read, from inside any envelope. With ``each``, these are events."""
    other_list: str | None = None
    """A list that could be given to ``each``."""


async def detect(sample: Sample, registry: RegistrySettings | None, now: int) -> Detected:
    values = sample.values()
    frames = Counter(frame for batch in sample.batches for frame in unframe(batch).frames if frame)
    if frames.total() * 2 > len(values) or (frames and registry):
        return _unwrapped(*await _detect_registered(sample, frames, registry), sample, now)
    lines = [value.decode("utf-8-sig", "replace").rstrip("\r\n") for value in values]
    lines = [line for line in lines if not line.startswith("#")] or lines
    cause = ""
    for settings in _guesses(
        lines, [value.decode("utf-8-sig", "replace") for value in values[:20]]
    ):
        records, cause = await _read(sample, FormatSettings.model_validate(settings))
        if len(records) * 2 >= len(lines) and _is_plausible(settings["format"], records):
            return _unwrapped(_without_unused_extras(settings, records), records, sample, now)
        if settings["format"] in ("json", "combined_log", "logfmt") and await _is_packed(
            sample, settings
        ):
            raise UsageError("each record holds several lines: have the producer send one in each")
    raise UsageError(f"the records are in no format that sketchd reads: {cause}")


def _guesses(lines: list[str], head: list[str]) -> Iterator[dict[str, Any]]:
    yield {"format": "json"}
    extra = [f"extra{number}" for number in range(1, _MOST_EXTRA_FIELDS + 1)]
    yield {"format": "combined_log", "combined_log": {"extra": extra}}
    yield from named_layouts(lines, head)
    if not starts_with_time(lines):  # logfmt would take the time for a key
        yield {"format": "logfmt"}
    yield from tables(lines)
    yield from messages(lines)
    yield {"format": "text"}


async def _is_packed(sample: Sample, settings: dict[str, Any]) -> bool:
    """Whether the records would fit a format if each line were a record."""
    values = sample.values()[:100]
    lines = [line for value in values for line in value.splitlines()[:10] if line.strip()]
    if len(lines) < 1.5 * len(values):
        return False
    apart = Sample([RawBatch.of_values(Partition("lines", 0), 0, lines, 0)], from_topic=True)
    records, _ = await _read(apart, FormatSettings.model_validate(settings))
    return len(records) >= 0.9 * len(lines) and _is_plausible(settings["format"], records)


def _is_plausible(name: object, records: list[Any]) -> bool:
    """Prose, or a URL, with one = in it is logfmt too, but only in name."""
    if name != "logfmt":
        return True
    pairs = [pair for record in records for pair in record.items()]
    named = sum(value != "true" and bool(re.fullmatch(r"[\w.@-]+", key)) for key, value in pairs)
    return named * 2 > len(pairs)


def _without_unused_extras(settings: dict[str, Any], records: list[Any]) -> dict[str, Any]:
    extra = settings.pop("combined_log", {}).get("extra", [])
    while extra and not any(record.get(extra[-1]) for record in records):
        extra.pop()
    return settings | ({"combined_log": {"extra": extra}} if extra else {})


async def _detect_registered(
    sample: Sample, frames: Counter[bytes], settings: RegistrySettings | None
) -> tuple[dict[str, Any], list[object]]:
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
    return {"format": kind, "schema_registry": settings}, records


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


def _unwrapped(settings: dict[str, Any], records: list[Any], sample: Sample, now: int) -> Detected:
    def mostly(records: list[Any], *keys: str) -> bool:
        having = [each for each in records if isinstance(each, dict) and each.keys() >= {*keys}]
        return len(having) * 2 > len(records)

    payloads = [ENVELOPES["connect"]().content(record) for record in records]
    if mostly(payloads, "op", "before", "after") or mostly(payloads, "op", "source", "after"):
        settings = settings | {"envelope": "debezium"}
    elif mostly(records, "schema", "payload"):
        settings = settings | {"envelope": "connect"}
    content = ENVELOPES[settings.get("envelope")]().content
    contents = [content(record) for record in records]
    each, is_batch = choose_list(contents, now)
    if each and is_batch:
        return Detected(settings | {"each": each}, events_in(contents, each))
    surveyed = [*map(leaves_of, contents)]
    if settings["format"] == "logfmt":  # a word with no = is more often a value than a name
        keys = {*re.findall(rb"(?<!\S)([^\s=]+)=true", b" ".join(sample.values()))}
        surveyed = [
            [
                leaf
                for leaf in leaves
                if leaf[1] != "true" or (flat_name(leaf[0]) or "").encode() in keys
            ]
            for leaves in surveyed
        ]
    if "envelope" in settings and "schema_registry" not in settings:
        surveyed = _with_decimals(surveyed, settings, sample, now) or surveyed
    if settings.get("envelope") == "debezium" and len(surveyed) == len(payloads):
        for leaves, payload in zip(surveyed, payloads, strict=True):
            leaves += [
                (f"${path}", find(payload, parse(path))[0][1]) for path in ("op", "source.ts_ms")
            ]
    return Detected(settings, surveyed, each)


def _with_decimals(
    surveyed: list[Leaves], settings: dict[str, Any], sample: Sample, now: int
) -> list[Leaves]:
    """The fields as the daemon reads them, which knows a decimal by the record's schema."""
    paths = [
        *{path: 0 for leaves in surveyed for path, _ in leaves if path and not is_repeated(path)}
    ][:200]
    decoder = Decoder(
        "sample", StreamSettings.model_validate(settings | {"max_future": "36500d"}), paths
    )
    decoded: list[Leaves] = []
    decoder.unseen.pending.clear()
    for records in (each for batch in sample.batches for each in decoder.pieces(batch, now)):
        columns = [
            [*zip(records.column(path).scalar, records.column(path).items, strict=True)]
            for path in paths
        ]
        for row in (records.batch.value_starts >= 0).nonzero()[0].tolist():
            cells = ((path, *column[row]) for path, column in zip(paths, columns, strict=True))
            decoded.append([(path, text) for path, scalar, text in cells if scalar])
    return decoded
