"""From a YAML file to a ``Config``, or to every reason why not."""

from __future__ import annotations

import re
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING

import structlog

from sketchd.config.document import TAB_REFUSED, Node, compose, odd_spaces
from sketchd.config.environment import Purpose as Purpose
from sketchd.config.environment import add_defaults, settle_unset
from sketchd.config.problems import ConfigError as ConfigError
from sketchd.config.problems import Problem
from sketchd.config.validation import Model, validate
from sketchd.textfile import TextError, decode_text, read_small

if TYPE_CHECKING:
    from sketchd.config.model import Config

log = structlog.get_logger()

LARGEST = 1 << 20  # as is a Kubernetes ConfigMap
_WIDEST_TAB = 8


def load(path: Path, purpose: Purpose = Purpose.RUN) -> Config:
    return parse(read(path), path, purpose)


def read(path: Path) -> bytes:
    """The file's bytes, for a caller that compares them before parsing."""
    try:
        return read_small(path, LARGEST)
    except TextError as error:
        raise ConfigError(path, [Problem(None, (), error.cause)]) from None


def parse(data: bytes, path: Path, purpose: Purpose = Purpose.RUN) -> Config:
    from sketchd.config.model import Config

    root, problems = _compose(Config, data, path, purpose)
    problems += add_defaults(root, path.parent)
    config = _validate(Config, root, path, problems)
    if lines := sorted({*odd_spaces(root)}):
        log.warning(
            "a value holds a no-break or invisible space, which will not match a plain one",
            file=str(path),
            lines=lines,
        )
    if unset := sorted({node.unset.name for node in root.walk() if node.unset}):
        log.warning("`sketchd run` will need variables that are not set", variables=unset)
    return config


def parse_as(model: type[Model], data: bytes, path: Path) -> Model:
    root, problems = _compose(model, data, path, Purpose.RUN)
    return _validate(model, root, path, problems)


def _compose(
    model: type[Model], data: bytes, path: Path, purpose: Purpose
) -> tuple[Node, list[Problem]]:
    if len(data) > LARGEST:
        message = f"the file is larger than {LARGEST >> 10} KiB: move long lists to a keys_file"
        raise ConfigError(path, [Problem(None, (), message)])
    try:
        text = decode_text(data, path)
    except TextError as error:
        raise ConfigError(path, [Problem(error.line, (), error.cause)]) from None
    root, problems = compose(text)
    if any(problem.message == TAB_REFUSED for problem in problems):
        root, problems = compose(_without_tabs(model, text, path, purpose))
    if root is None:
        raise ConfigError(path, problems)
    return root, [*problems, *settle_unset(root, purpose)]


def _without_tabs(model: type[Model], text: str, path: Path, purpose: Purpose) -> str:
    """The text indented with spaces, if it has one meaning whatever a tab's width may be."""
    readable, valid = {}, {}
    for width in range(1, _WIDEST_TAB + 1):
        lines = (re.split(r"(?=[^ \t]|$)", line, maxsplit=1) for line in text.split("\n"))
        spaced = "\n".join(indent.expandtabs(width) + rest for indent, rest in lines)
        root, problems = compose(spaced)
        if root is not None:
            readable[meaning := repr(root.plain())] = spaced
            with suppress(ConfigError):
                _validate(model, root, path, [*problems, *settle_unset(root, purpose)])
                valid[meaning] = spaced
    choices = [*(valid or readable).values()]
    return choices[0] if len(choices) == 1 else text


def _validate(model: type[Model], root: Node, path: Path, problems: list[Problem]) -> Model:
    settings, more = validate(model, root, {"directory": path.parent})
    if settings is None or problems or more:
        raise ConfigError(path, problems + more)
    return settings
