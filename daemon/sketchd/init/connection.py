"""How `init` reaches the cluster and the registry, and how it writes that down."""

from __future__ import annotations

from pathlib import Path
from typing import Any, NamedTuple

import yaml
from pydantic import ConfigDict

from sketchd.config.loader import parse_as, read
from sketchd.kafka.settings import KafkaSettings
from sketchd.records.formats.registry_settings import RegistryOption, RegistrySettings
from sketchd.settings import Settings
from sketchd.textfile import decode_text


class _Sections(Settings):
    model_config = ConfigDict(extra="ignore")  # so that a whole configuration will do

    kafka: KafkaSettings = KafkaSettings()
    schema_registry: RegistryOption = None


class Connection(NamedTuple):
    kafka: KafkaSettings
    registry: RegistrySettings | None
    written: dict[str, str]
    """Each section's YAML as it was given, in which ``${NAME}`` still stands for a secret."""


def from_options(bootstrap_servers: str, schema_registry: str | None) -> Connection:
    sections: dict[str, Any] = {"kafka": {"bootstrap_servers": bootstrap_servers}}
    if schema_registry:
        sections["schema_registry"] = schema_registry
    return _connection(yaml.safe_dump(sections).encode(), Path("command line"))


def from_file(path: Path) -> Connection:
    return _connection(read(path), path)


def _connection(data: bytes, path: Path) -> Connection:
    sections = parse_as(_Sections, data, path)
    text = "\n".join(line.rstrip() for line in decode_text(data, path).split("\n"))
    root = next(filter(lambda node: node.value, yaml.compose_all(text, yaml.SafeLoader)))
    written = {}
    for key, node in root.value:
        if key.value in _Sections.model_fields:
            _anchor_paths(node, path.parent.absolute())
            section = yaml.MappingNode(root.tag, [(key, node)], flow_style=False)
            written[key.value] = yaml.serialize(section, allow_unicode=True)
    return Connection(sections.kafka, sections.schema_registry, written)


def _anchor_paths(node: yaml.Node, directory: Path) -> None:
    """The new configuration may be in another directory."""
    for key, value in node.value if isinstance(node, yaml.MappingNode) else ():
        is_path = key.value.endswith("_file") and value.tag.endswith(":str")
        if is_path and not value.value.startswith(("$", "~")):
            value.value = str(directory / value.value)
        _anchor_paths(value, directory)
