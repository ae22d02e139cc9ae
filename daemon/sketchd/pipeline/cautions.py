"""Settings that are valid, but seldom do what their writer meant."""

from collections.abc import Iterator, Mapping
from typing import Any

import structlog

from sketchd.config.model import Config
from sketchd.monitors.base import Monitor

log = structlog.get_logger()


def log_cautions(config: Config, monitors: Mapping[str, Monitor[Any]]) -> None:
    for key, caution in _cautions(config, monitors):
        log.warning(caution, key=key)


def _cautions(config: Config, monitors: Mapping[str, Monitor[Any]]) -> Iterator[tuple[str, str]]:
    for name, monitor in monitors.items():
        for source in monitor.inputs:
            for path in sorted(
                filter(config.streams[source.stream].is_repeated, source.where.fields)
            ):
                caution = (
                    f"`where` on {path} keeps or drops a whole record, with all of its elements: "
                    "to choose elements, set `each` on the stream"
                )
                yield f"monitors.{name}", caution
