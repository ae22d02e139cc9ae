"""From a YAML file to a ``Config``, or to every reason why not."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING

from sketchd.config.document import compose
from sketchd.config.problems import ConfigError as ConfigError
from sketchd.config.problems import Problem
from sketchd.config.validation import Model, validate
from sketchd.textfile import TextError, decode_text, read_small

if TYPE_CHECKING:
    from sketchd.config.model import Config

LARGEST = 1 << 20  # as is a Kubernetes ConfigMap


def load(path: Path) -> Config:
    return parse(read(path), path)


def read(path: Path) -> bytes:
    """The file's bytes, for a caller that compares them before parsing."""
    try:
        return read_small(path, LARGEST)
    except TextError as error:
        raise ConfigError(path, [Problem(None, (), error.cause)]) from None


def parse(data: bytes, path: Path) -> Config:
    from sketchd.config.model import Config

    return parse_as(Config, data, path)


def parse_as(model: type[Model], data: bytes, path: Path) -> Model:
    if len(data) > LARGEST:
        message = f"the file is larger than {LARGEST >> 10} KiB: move long lists to a keys_file"
        raise ConfigError(path, [Problem(None, (), message)])
    try:
        root, problems = compose(decode_text(data, path))
    except TextError as error:
        raise ConfigError(path, [Problem(error.line, (), error.cause)]) from None
    if root is not None:
        settings, more = validate(model, root, {"directory": path.parent})
        problems += more
        if settings is not None and not problems:
            return settings
    raise ConfigError(path, problems)
