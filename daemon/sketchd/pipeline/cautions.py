"""Settings that are valid, but seldom do what their writer meant."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import structlog

from sketchd.config.model import Config
from sketchd.monitors.base import Monitor
from sketchd.records.paths import are_nested
from sketchd.records.settings import StreamSettings
from sketchd.records.where import Where

log = structlog.get_logger()


def log_cautions(config: Config, monitors: Mapping[str, Monitor[Any]]) -> None:
    for key, caution in _cautions(config, monitors):
        log.warning(caution, key=key)


def _cautions(config: Config, monitors: Mapping[str, Monitor[Any]]) -> Iterator[tuple[str, str]]:
    for name, stream in config.streams.items():
        yield from ((f"streams.{name}", each) for each in _of_where(stream.where, stream))
    for name, monitor in monitors.items():
        for source in monitor.inputs:
            stream = config.streams[source.stream]
            paired = [path for operand in source.operands for path in operand.paths]
            paired += monitor.settings.group_labels.values()
            wheres = source.where, *getattr(monitor.settings, "steps", {}).values()
            cautions = [each for where in wheres for each in _of_where(where, stream)]
            cautions += _of_pairing(paired, stream)
            yield from ((f"monitors.{name}", each) for each in cautions)


def _of_where(where: Where, stream: StreamSettings) -> Iterator[str]:
    for path in sorted(filter(stream.is_repeated, where.fields)):
        yield (
            f"`where` on {path} keeps or drops a whole record, with all of its elements: "
            "to choose among the elements, set `each` on the stream"
        )
    for path, condition in (entry for clause in where.root for entry in clause.items()):
        is_network = path in stream.fields and "ip_network" in stream.fields[path].transform
        for value, meant in () if is_network else condition.misreadings():
            yield (
                f"`where` on {path} matches only the very text {value!r}: did you mean {meant}? "
                "If not, write it with `eq` or `in`"
            )


def _of_pairing(paths: Sequence[str], stream: StreamSettings) -> Iterator[str]:
    if not are_nested(map(stream.lists, paths)):
        yield (
            f"{' and '.join(filter(stream.is_repeated, paths))} are in different lists, so they "
            "are paired by position: unless the lists run in parallel, set `each` on the stream, "
            "or select an element, as in attributes[key=user.id]"
        )
