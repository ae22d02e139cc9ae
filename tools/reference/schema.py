"""The configuration's JSON Schema, which describes the YAML as it is written."""

from typing import Any

from pydantic.json_schema import GenerateJsonSchema, JsonSchemaValue
from pydantic_core.core_schema import WithDefaultSchema

from sketchd.config.model import Config
from sketchd.monitors.settings import Window
from sketchd.settings import DAY, HOUR, MINUTE, SECOND

Schema = dict[str, Any]

_VARIABLE = {"type": "string", "pattern": r"\$\{[^}]+\}"}


def is_duration(setting: Schema) -> bool:
    return "(ms|s|m|h|d|w)" in setting.get("pattern", "")


class _AsWritten(GenerateJsonSchema):
    def default_schema(self, schema: WithDefaultSchema) -> JsonSchemaValue:
        setting, default = super().default_schema(schema), schema.get("default")
        if isinstance(default, tuple) and default and isinstance(default[0], Window):
            setting["default"] = [window.label for window in default]
        elif isinstance(default, int) and is_duration(setting):
            setting["default"] = _duration(default)
        elif setting.get("default") in (None, "", [], {}, [{}]):
            setting.pop("default", None)
        return setting

    def field_title_should_be_set(self, schema: Any) -> bool:
        return False


def settings() -> Schema:
    return Config.model_json_schema(schema_generator=_AsWritten)


def schema() -> Schema:
    """For editors, which see ``${NAME}`` where the loader sees its value."""
    whole = settings()
    for section in (whole, *whole["$defs"].values()):
        keys = section.get("properties", {})
        for key, setting in keys.items():
            if key != "type" and _refuses_variables(setting):
                notes = {
                    note: setting.pop(note)
                    for note in ("description", "default")
                    if note in setting
                }
                keys[key] = {**notes, "anyOf": [setting, _VARIABLE]}
    return {"$schema": GenerateJsonSchema.schema_dialect, **whole, "title": "sketchd"}


def _refuses_variables(setting: Schema) -> bool:
    return any(
        each.get("type") in ("integer", "number", "boolean") or {"enum", "pattern"} & each.keys()
        for each in setting.get("anyOf") or setting.get("oneOf") or [setting]
    )


def _duration(length: int) -> str:
    units = {"d": DAY, "h": HOUR, "m": MINUTE, "s": SECOND, "ms": 1}
    return next(f"{length // size}{unit}" for unit, size in units.items() if length % size == 0)
