"""docs/configuration.md, from the settings classes and their docstrings."""

import json
from collections.abc import Iterator

from sketchd.monitors.catalogue import MONITOR_TYPES, type_name
from tools.reference.markdown import code, document, table
from tools.reference.schema import Schema, is_duration, settings

_INTRODUCTION = """
# Configuration

Every key of the YAML file. [config/](../config) has commented examples, and a JSON Schema that
gives completion in editors that follow a first line such as
`# yaml-language-server: $schema=sketchd.schema.json`.

- `sketchd check CONFIG` reports every error at once, with its line. Unknown and repeated keys are
  errors.
- `${NAME}` and `${NAME:-default}` take a value from the environment.
- Relative paths start at the configuration file.
- A duration has a unit, one of `ms`, `s`, `m`, `h`, `d` and `w`, as in `90s` or `1h30m`.
- Scalars follow YAML 1.2, so `country: NO` is text.

[Records](records.md) explains field paths and `where`, and [Monitors](monitors.md) what each type
answers and guarantees.
"""
_KINDS = {"string": "text", "boolean": "`true` or `false`"}
_LIMITS = {"minimum": "≥", "exclusiveMinimum": ">", "maximum": "≤", "exclusiveMaximum": "<"}
_TITLES = {"Condition": "where.FIELD", "OtherSide": "with"}


def page() -> str:
    return document(_INTRODUCTION, *_Reference().blocks())


class _Reference:
    def __init__(self) -> None:
        self._whole = settings()
        self._classes: dict[str, Schema] = self._whole["$defs"]
        self._titles: dict[str, str] = {}
        self._unwritten: list[str] = []

    def blocks(self) -> Iterator[str]:
        yield from self._section("## Top level", "", self._whole)
        types = {type_name(kind): self._classes[kind.SETTINGS.__name__] for kind in MONITOR_TYPES}
        first, *others = (each["properties"] for each in types.values())
        common = {
            key: setting
            for key, setting in first.items()
            if all(each.get(key) == setting for each in others)
        }
        kind = {"enum": [*types], "description": "What to measure. It decides the other keys."}
        shared = {"properties": {"type": kind, **common}, "required": ["type"]}
        yield from self._section("## Every monitor", "", shared)
        for name, section in types.items():
            keys, required = section["properties"], section["required"]
            own = sorted(keys.keys() - shared["properties"], key=[*required, *keys].index)
            section = section | {"properties": {key: keys[key] for key in own}}
            yield from self._section(f"## `type: {name}`", "", section)

    def _section(self, heading: str, path: str, section: Schema) -> Iterator[str]:
        """A section, followed by those that it is the first to mention."""
        rows = [
            (
                f"`{key}`",
                self._value(setting, f"{path}.{key}".lstrip(".")),
                "required" if key in section.get("required", ()) else _default(setting),
                setting.get("description") or self._classes[_class_of(setting)]["description"],
            )
            for key, setting in section["properties"].items()
        ]
        yield heading
        yield section.get("description", "")
        yield table(("key", "value", "default", "meaning"), rows)
        mentioned, self._unwritten = self._unwritten, []
        for name in mentioned:
            title = self._titles[name]
            yield from self._section(f"## `{title}`", title, self._classes[name])

    def _value(self, setting: Schema, path: str) -> str:
        if "discriminator" in setting:
            return "[monitor](#every-monitor)"
        if "$ref" in setting:
            return self._link(_class_of(setting), path)
        if choices := setting.get("anyOf", setting.get("oneOf")):
            words = [self._value(each, path) for each in choices if each.get("type") != "null"]
            return "; or ".join(
                "a list" if each == f"list of {words[0]}" else each for each in words
            )
        if "enum" in setting:
            return code(setting["enum"])
        if setting["type"] == "array":
            return f"list of {self._value(setting['items'], path)}"
        if setting["type"] == "object":
            return f"mapping to {self._value(setting['additionalProperties'], f'{path}.NAME')}"
        return _scalar(setting)

    def _link(self, name: str, path: str) -> str:
        if name == "Where":
            return (
                f"mapping of field to a value, a list or {self._link('Condition', path)}; or a list"
            )
        if name not in self._titles:
            self._titles[name] = _TITLES.get(name, path)
            self._unwritten.append(name)
        title = self._titles[name]
        return f"[`{title}`](#{title.replace('.', '').lower()})"


def _class_of(setting: Schema) -> str:
    return str(setting["$ref"]).rpartition("/")[2]


def _scalar(setting: Schema) -> str:
    if isinstance(kind := setting["type"], list):
        return "value"
    if is_duration(setting):
        return "duration"
    if written := {"path": "path", "password": "secret"}.get(setting.get("format", "")):
        return written
    limits = [f"{sign} {setting[key]:,}" for key, sign in _LIMITS.items() if key in setting]
    return f"{_KINDS.get(kind, kind)} {' and '.join(limits)}".strip()


def _default(setting: Schema) -> str:
    return code([json.dumps(setting["default"]).replace('"', "")]) if "default" in setting else ""
