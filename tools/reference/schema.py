"""The configuration's JSON Schema, which describes the YAML as it is written."""

import ast
import inspect
from itertools import pairwise
from typing import Any

from pydantic import BaseModel
from pydantic.json_schema import GenerateJsonSchema, JsonSchemaValue
from pydantic_core.core_schema import ModelSchema, WithDefaultSchema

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

    def model_schema(self, schema: ModelSchema) -> JsonSchemaValue:
        section, model = super().model_schema(schema), schema["cls"]
        for name, docstring in _docstrings(model).items():
            if (field := model.model_fields.get(name)) and docstring:
                section["properties"][field.alias or name]["description"] = docstring
        return section

    def field_title_should_be_set(self, schema: Any) -> bool:
        return False


def _docstrings(model: type[BaseModel]) -> dict[str, str | None]:
    """Of its attributes. Pydantic could read them, but would at every start of the program."""
    found = {}
    for base in reversed(model.__mro__):
        # The class that a generic one becomes has no source of its own.
        if base.__module__.startswith("sketchd.") and "[" not in base.__name__:
            (definition,) = ast.parse(inspect.getsource(base)).body
            for key, after in pairwise([*definition.body, None]):
                if isinstance(key, ast.AnnAssign):
                    has_one = isinstance(after, ast.Expr)
                    found[key.target.id] = inspect.cleandoc(after.value.value) if has_one else None
    return found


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
