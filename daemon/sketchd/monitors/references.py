"""Keys that name another section. They are checked even while other keys are at fault."""

from typing import Annotated, Any

from pydantic import AfterValidator, ValidationInfo

from sketchd.records.where import Where
from sketchd.settings import did_you_mean


def declare(document: Any, info: ValidationInfo) -> None:
    """Note the names in a whole configuration, before any of it is validated."""
    if info.context is None or not isinstance(document, dict):
        return
    streams, monitors = document.get("streams"), document.get("monitors")
    if isinstance(streams, dict) and streams:
        info.context["streams"] = [*streams]
    if isinstance(monitors, dict):
        sections = {name: each for name, each in monitors.items() if isinstance(each, dict)}
        info.context["filters"] = [
            name for name in sections if sections[name].get("type") == "bloom"
        ]


def _declared(kind: str, info: ValidationInfo) -> list[str] | None:
    return (info.context or {}).get(kind)


def _known_stream(name: str | None, info: ValidationInfo) -> str | None:
    streams = _declared("streams", info)
    if streams and name is not None and name not in streams:
        raise ValueError(f"there is no stream {name}: {did_you_mean(name, streams)}")
    return name


def _unambiguous(name: str | None, info: ValidationInfo) -> str | None:
    streams = _declared("streams", info) or []
    if name is None and len(streams) > 1:
        raise ValueError(f"say which stream to read: add stream, one of {', '.join(streams)}")
    return name


def _known_filters(where: Where, info: ValidationInfo) -> Where:
    filters = _declared("filters", info)
    if filters is not None and (unknown := where.filters.difference(filters)):
        fix = did_you_mean(min(unknown), filters) if filters else "add a monitor of type bloom"
        raise ValueError(f"there is no bloom monitor {min(unknown)}: {fix}")
    return where


AnyStream = Annotated[str | None, AfterValidator(_known_stream)]
OwnStream = Annotated[AnyStream, AfterValidator(_unambiguous)]
"""May be left out only if there is just one."""
CheckedWhere = Annotated[Where, AfterValidator(_known_filters)]
