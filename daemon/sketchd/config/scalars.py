"""What a YAML scalar means: environment variables first, then the YAML 1.2 core schema."""

from __future__ import annotations

import os
import re

Scalar = str | int | float | bool | None

_WORDS: dict[str, Scalar] = {
    **dict.fromkeys(["", "~", "null", "Null", "NULL"]),
    **dict.fromkeys(["true", "True", "TRUE"], True),
    **dict.fromkeys(["false", "False", "FALSE"], False),
}
_INTEGERS = {
    10: re.compile(r"[-+]?[0-9]{1,300}"),
    8: re.compile(r"0o[0-7]{1,300}"),
    16: re.compile(r"0x[0-9a-fA-F]{1,250}"),
}
_FLOAT = re.compile(r"[-+]?(\.[0-9]+|[0-9]{1,300}(\.[0-9]*)?)([eE][-+]?[0-9]+)?")
_NOT_FINITE = re.compile(r"[-+]?\.(inf|Inf|INF)|\.(nan|NaN|NAN)")
_REFERENCE = re.compile(r"\$\$\{|\$\{(?:([A-Za-z_][A-Za-z0-9_]*)(?::-((?:(?!\$\{)[^}])*))?\})?")


class UnsetVariable(ValueError):
    def __init__(self, name: str) -> None:
        super().__init__(
            f"the environment variable {name} is not set: set it, or write ${{{name}:-default}}"
        )
        self.name = name


class _Written:
    """A number that was not written as Python writes it. ``str`` gives back ``1.10`` or ``007``."""

    text: str

    def __str__(self) -> str:
        return self.text


class _WrittenInt(_Written, int):
    pass


class _WrittenFloat(_Written, float):
    pass


def resolve(text: str) -> Scalar:
    """The value of a scalar without quotes. Of a number, ``str`` is always the text as written."""
    if text in _WORDS:
        return _WORDS[text]
    for base, pattern in _INTEGERS.items():
        if pattern.fullmatch(text):
            return _keeping(text, int(text, base))
    if _FLOAT.fullmatch(text):
        return _keeping(text, float(text))
    if _NOT_FINITE.fullmatch(text):
        return _keeping(text, float(text.replace(".", "")))
    return text


def _keeping(text: str, number: float) -> float:
    if str(number) == text:
        return number
    written = _WrittenInt(number) if isinstance(number, int) else _WrittenFloat(number)
    written.text = text
    return written


def expand(text: str, used: dict[str, str]) -> str:
    """Replace ``${NAME}`` and ``${NAME:-default}``, noting in ``used`` what the environment gave.

    This runs on parsed scalars, so a variable can never add structure to the document.
    """

    def replace(match: re.Match[str]) -> str:
        name, default = match.groups()
        if match[0] == "$${":
            return "${"
        if name is None:
            raise ValueError("write ${NAME} or ${NAME:-default}, or $${ for a literal ${")
        if value := os.environ.get(name):
            used[name] = value
            return value
        if value is None and default is None:
            raise UnsetVariable(name)
        return default or ""

    return _REFERENCE.sub(replace, text)
