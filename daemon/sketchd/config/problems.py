"""What is wrong with a configuration, and how that is told."""

from __future__ import annotations

from collections.abc import Iterable
from pathlib import Path
from typing import NamedTuple

from sketchd.errors import UsageError

_MOST_SHOWN = 50

Key = tuple[str | int, ...]


class Problem(NamedTuple):
    line: int | None
    key: Key
    message: str


class ConfigError(UsageError):
    """Every problem of one file, a line for each: ``file:line: key: what to do``."""

    def __init__(self, path: Path, problems: Iterable[Problem]) -> None:
        self.path = path
        self.problems = sorted(dict.fromkeys(problems), key=lambda problem: problem.line or 0)
        lines = [_describe(path, problem) for problem in self.problems[:_MOST_SHOWN]]
        if len(self.problems) > _MOST_SHOWN:
            lines.append(f"{path}: and {len(self.problems) - _MOST_SHOWN} more")
        super().__init__("\n".join(lines))


def _describe(path: Path, problem: Problem) -> str:
    place = f"{path}:{problem.line}" if problem.line else str(path)
    key = "".join(f"[{part}]" if isinstance(part, int) else f".{part:.80}" for part in problem.key)
    text = ": ".join(filter(None, [place, key.removeprefix("."), problem.message]))
    return "".join(letter if letter.isprintable() else ascii(letter)[1:-1] for letter in text)
