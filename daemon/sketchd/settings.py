"""The base of every section of the YAML, and the value types that sections share."""

import difflib
import re
from collections.abc import Iterable
from fractions import Fraction
from pathlib import Path
from typing import Annotated, Any
from zoneinfo import ZoneInfo

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    ValidationInfo,
    WithJsonSchema,
)

SECOND = 1000
MINUTE = 60 * SECOND
HOUR = 60 * MINUTE
DAY = 24 * HOUR

_UNITS = {"w": 7 * DAY, "d": DAY, "h": HOUR, "m": MINUTE, "s": SECOND, "ms": 1}
_PART = r"([0-9]{1,12}(?:\.[0-9]{1,6})?) ?(ms|s|m|h|d|w)"
_LONGEST = 36_500 * DAY


class Settings(BaseModel):
    """An immutable section. Attribute docstrings address the operator and become the reference."""

    model_config = ConfigDict(
        extra="forbid",
        frozen=True,
        defer_build=True,
        hide_input_in_errors=True,
        allow_inf_nan=False,
    )


class SettingError(ValueError):
    """Raised by a validator of a whole section, to point at the key that is at fault."""

    def __init__(self, message: str, *key: str | int) -> None:
        super().__init__(message)
        self.key = key


class SettingErrors(ValueError):
    """Raised by a validator that has found several faults."""

    def __init__(self, errors: list[SettingError]) -> None:
        super().__init__("; ".join(map(str, errors)))
        self.errors = errors


def did_you_mean(word: str, choices: Iterable[str]) -> str:
    """The end of a message about ``word``: the nearest choice, or else all of them."""
    choices = list(choices)
    if near := nearest(word, choices):
        return f"did you mean {near}?"
    return f"choose from {', '.join(choices)}"


def nearest(word: str, choices: Iterable[str]) -> str | None:
    """The choice of which ``word`` may be a misspelling."""
    folded = {choice.casefold(): choice for choice in choices}
    near = difflib.get_close_matches(word[:100].casefold(), folded, n=1, cutoff=0.65)
    return folded[near[0]] if near else None


def parse_duration(text: Any) -> int:
    """Milliseconds in a duration such as ``90s`` or ``1h30m``."""
    if not isinstance(text, str) or not re.fullmatch(f"(?:{_PART} ?)+", text.strip()):
        raise ValueError(f"{text!r} is not a duration: write it with a unit, as in 30s, 5m or 1d")
    length = sum(Fraction(number) * _UNITS[unit] for number, unit in re.findall(_PART, text))
    if length > _LONGEST or length % 1:
        raise ValueError(f"{text!r} must be whole milliseconds, and at most 100 years")
    return int(length)


def check_zone(name: str) -> str:
    try:
        ZoneInfo(name)
    except (KeyError, ValueError, OSError):
        raise ValueError(f"{name!r} is not a time zone: write it as in Europe/Paris") from None
    return name


def as_list(value: Any) -> Any:
    """Let one value stand for a list of one."""
    return value if isinstance(value, list | tuple) else [value]


def _beside_configuration(path: Path, info: ValidationInfo) -> Path:
    directory: Path = (info.context or {}).get("directory", Path())
    try:
        return directory / path.expanduser()
    except RuntimeError:
        raise ValueError("the ~ names no home directory: write the path in full") from None


Duration = Annotated[
    int,
    BeforeValidator(parse_duration),
    WithJsonSchema({"type": "string", "pattern": f"^({_PART} ?)+$"}),
]
"""Milliseconds, as are all times inside sketchd."""

ConfigPath = Annotated[Path, AfterValidator(_beside_configuration)]
"""A path that, if relative, starts at the configuration file."""
