"""The starting configuration, as commented YAML."""

from __future__ import annotations

import json
import re
from collections.abc import Iterator
from textwrap import indent
from typing import Any

from sketchd.config.scalars import resolve
from sketchd.init.connection import Connection
from sketchd.init.derivations import derive
from sketchd.init.detection import Detected
from sketchd.init.sampling import Sample
from sketchd.init.suggestions import suggest
from sketchd.init.survey import Field, Time, find_times
from sketchd.settings import DAY

_NOTES = {
    "connect": "paths start inside Kafka Connect's payload",
    "debezium": "paths start at the changed row; $op is the kind of change",
}


def write(topic: str, sample: Sample, detected: Detected, connection: Connection, now: int) -> str:
    """The file holds names of fields, but none of their values."""
    pattern = detected.settings["format"]
    fields, derived = derive(
        detected.records, isinstance(pattern, dict) and "<message>" in pattern["regex"]
    )
    times = choices = find_times(fields, now)
    if detected.settings.get("envelope") == "debezium":
        # The times in a database's row are seldom that of the change.
        choices = [each for each in times if each.path.startswith("$source")]
    time = choices[0] if choices else None
    newest = max(int(batch.timestamps.max(initial=0)) for batch in sample.batches)
    is_old = (time.newest if time and len(time.layouts) == 1 else newest) < now - DAY
    stream = topic.lstrip(".-") or "records"

    lines = [
        f"# Written by `sketchd init` from {len(detected.records):,} records. Edit it freely:",
        "# `sketchd check` validates it, and a running daemon picks up the changes.",
        "",
        connection.written.get("kafka", "kafka:\n  bootstrap_servers: localhost:9092\n"),
    ]
    if is_old and sample.from_topic:
        lines += ["# The records are old, so windows end at the newest one.", "clock: event", ""]
    lines += ["streams:", f"  {_yaml(stream)}:"]
    note = "" if sample.from_topic else "  # named after the file: change it before `sketchd run`"
    body = [f"topics: {_yaml([topic])}{note}", *_format(detected.settings, connection)]
    if other := detected.other_list:
        body += [f"# each: {_yaml(other)}  # to count its elements; paths then start at them"]
    if derived:
        body += ["fields:", *(f"  {_yaml(name)}: {_yaml(derived[name])}" for name in derived)]
    body += [*_time(time), *_listing(fields, times)]
    lines += [indent("\n".join(body), "    "), "", "monitors:"]

    windows = ["5m", "1h"] if sample.from_topic else ["5m", "1h", "all"]
    time_paths = {each.path for each in times}
    for name, question, settings in suggest([f for f in fields if f.path not in time_paths]):
        keys = {**settings, "windows": windows, "description": question}
        lines += [f"  {name}:", *(f"    {key}: {_yaml(keys[key])}" for key in keys), ""]
    return "\n".join(lines)


def _format(settings: dict[str, Any], connection: Connection) -> Iterator[str]:
    yield f"format: {_yaml(settings['format'])}"
    if "schema_registry" in settings:
        yield connection.written["schema_registry"].rstrip("\n")
    for name in ("csv", "combined_log"):
        if layout := settings.get(name):
            yield f"{name}:"
            yield from (f"  {key}: {_yaml(value)}" for key, value in layout.items())
    if envelope := settings.get("envelope"):
        yield f"envelope: {envelope}  # {_NOTES[envelope]}"
    if each := settings.get("each"):
        yield f"each: {_yaml(each)}  # paths start at each element, and $root at the record"


def _time(time: Time | None) -> Iterator[str]:
    if time is None:
        yield "# time: FIELD  # without this, a record's time is its Kafka timestamp"
        return
    choices = [{"field": time.path, "format": each} if each else time.path for each in time.layouts]
    if time.needs_zone:
        yield "# These times name their zone by letters that have several meanings. Say which:"
        yield f"# time: {_yaml(_zoned(time, 'America/Chicago'))}"
        return
    if len(choices) > 1:
        yield "# The sample does not show whether the day or the month is first. Choose one:"
    for choice in choices:
        yield f"{'# ' if len(choices) > 1 else ''}time: {_yaml(choice)}"
    if time.is_local:
        yield "# These times name no zone and are read as UTC. To change that, write"
        yield f"#   {_yaml(_zoned(time, 'Europe/Paris'))}"


def _zoned(time: Time, zone: str) -> dict[str, str]:
    keys = {"field": time.path, "format": time.layouts[0], "timezone": zone}
    return {key: value for key, value in keys.items() if value}


def _listing(fields: list[Field], times: list[Time]) -> Iterator[str]:
    yield "#"
    width = max((len(field.path) for field in fields), default=0) + 2
    yield f"# {'field':{max(width, 7)}}holds    in records  different values"
    for field in fields:
        kind = "time" if any(time.path == field.path for time in times) else field.kind
        yield f"# {field.path:{max(width, 7)}}{kind:9}{field.presence:10.0%}{field.distinct:18,}"


def _yaml(value: Any) -> str:
    if isinstance(value, dict):
        return "{" + ", ".join(f"{_yaml(key)}: {_yaml(each)}" for key, each in value.items()) + "}"
    if isinstance(value, list):
        return f"[{', '.join(map(_yaml, value))}]"
    if not isinstance(value, str):
        return json.dumps(value)
    if re.fullmatch(r"\w[\w.-]*", value) and isinstance(resolve(value), str):
        return value
    return "'" + value.replace("'", "''").replace("${", "$${") + "'"
