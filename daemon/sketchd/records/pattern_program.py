"""Everyday patterns as programs for pattern_machine.h. RE2 has the rest, and is the definition.

RE2 can be reached only through Python, at a few microseconds a value. A pattern is taken here if it
has only ASCII characters and classes, groups, ``|``, repeats and anchors, with no flags.
"""

from __future__ import annotations

import re
from enum import IntEnum
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from sketchd.arrays import Bytes

_UNLIMITED = 2**30
_MOST_GROUPS = 31
_EVERY = frozenset(range(128))
_CLASSES = {
    "d": frozenset(b"0123456789"),
    "w": frozenset(each for each in _EVERY if chr(each).isalnum() or chr(each) == "_"),
    "s": frozenset(b"\t\n\f\r "),
}
_CONTROLS = {"n": 10, "r": 13, "t": 9}
_CHARACTER = r"\\[dwsDWSnrt]|\\[^\w\x00-\x20]|[^\\[\]]"
_ATOM = re.compile(rf"\[(?P<negated>\^?+)(?P<members>\]?+(?:{_CHARACTER})*)\]|{_CHARACTER}|\\[Azb]")
_MEMBER = re.compile(rf"({_CHARACTER}|\])(?:-({_CHARACTER}))?")
_OPENING = re.compile(r"\((?:(?P<plain>\?:)|\?P?<\w+>|(?!\?))")
_REPEAT = re.compile(r"(?:([*+?])|\{(0|[1-9]\d*)(,(0|[1-9]\d*)?)?\})(\??)")


class Op(IntEnum):
    """As pattern_machine.h has them. Each has three operands, and jumps are relative."""

    RUN, LAZY_RUN, SPLIT, JUMP, SAVE, BEGIN, END, BOUNDARY, MATCH = range(9)


_ANCHORS = {"^": Op.BEGIN, r"\A": Op.BEGIN, "$": Op.END, r"\z": Op.END, r"\b": Op.BOUNDARY}
_Code = list[tuple[int, int, int, int]]


class Program(NamedTuple):
    code: NDArray[np.int32]
    sets: Bytes
    """For each class, whether it has each byte."""
    groups: int
    """With the whole match."""


class _Unsupported(Exception):
    pass


def compile_program(pattern: str) -> Program | None:
    """``pattern`` is one that RE2 accepts."""
    compiler = _Compiler(pattern)
    try:
        code, _ = compiler.alternatives()
    except (_Unsupported, RecursionError):
        return None
    if not pattern.isascii() or compiler.at < len(pattern) or compiler.groups > _MOST_GROUPS:
        return None
    sets = np.zeros((len(compiler.sets) + 1, 256), np.uint8)
    for row, members in zip(sets, compiler.sets, strict=False):
        row[[*members]] = 1
    return Program(np.array([*code, (Op.MATCH, 0, 0, 0)], np.int32), sets, compiler.groups)


class _Compiler:
    """Each method gives some code, and whether that can match without taking a character."""

    def __init__(self, pattern: str) -> None:
        self.pattern, self.at, self.groups = pattern, 0, 1
        self.sets: dict[frozenset[int], int] = {}

    def _take(self, token: re.Pattern[str]) -> re.Match[str] | None:
        if found := token.match(self.pattern, self.at):
            self.at = found.end()
        return found

    def alternatives(self) -> tuple[_Code, bool]:
        code: _Code = []
        may_be_empty = True
        while self.at < len(self.pattern) and self.pattern[self.at] not in "|)":
            more, is_optional = (
                self._group(found) if (found := self._take(_OPENING)) else self._atom()
            )
            code, may_be_empty = code + more, may_be_empty and is_optional
        if not self.pattern.startswith("|", self.at):
            return code, may_be_empty
        self.at += 1
        other, other_may_be_empty = self.alternatives()
        code = [(Op.SPLIT, 1, len(code) + 2, 0), *code, (Op.JUMP, len(other) + 1, 0, 0), *other]
        return code, may_be_empty or other_may_be_empty

    def _repeat(self) -> tuple[int, int, bool]:
        """The fewest and the most times, and whether fewer are preferred."""
        if not (found := self._take(_REPEAT)):
            return 1, 1, False
        if found[1]:
            return int(found[1] == "+"), 1 if found[1] == "?" else _UNLIMITED, bool(found[5])
        least = int(found[2])
        return least, int(found[4] or _UNLIMITED) if found[3] else least, bool(found[5])

    def _atom(self) -> tuple[_Code, bool]:
        if (
            not (found := self._take(_ATOM))
            or found[0] in ("(", "*", "+", "?", "{")
            or not found[0].isascii()
        ):
            raise _Unsupported
        if found[0] in _ANCHORS:
            return [(_ANCHORS[found[0]], 0, 0, 0)], True
        if found["members"] is not None:
            members = _class_of(found["members"])
            members = _EVERY - members if found["negated"] else members
        else:
            members = _EVERY - {10} if found[0] == "." else _characters(found[0])
        least, most, lazy = self._repeat()
        number = self.sets.setdefault(members, len(self.sets))
        return [(Op.LAZY_RUN if lazy else Op.RUN, number, least, most)], least == 0

    def _group(self, opening: re.Match[str]) -> tuple[_Code, bool]:
        slot = 2 * self.groups
        self.groups += not opening["plain"]
        body, may_be_empty = self.alternatives()
        self.at += 1
        if not opening["plain"]:
            body = [(Op.SAVE, slot, 0, 0), *body, (Op.SAVE, slot + 1, 0, 0)]
        least, most, lazy = self._repeat()
        optional = 1 if most == _UNLIMITED else most - least
        # Engines differ over a repeat that takes nothing.
        if (may_be_empty and most > 1) or len(body) * (least + optional) > 500:
            raise _Unsupported
        tail: _Code = [(Op.JUMP, -len(body) - 1, 0, 0)] if most == _UNLIMITED else []
        for _ in range(optional):
            past = len(body) + len(tail) + 1
            tail = [(Op.SPLIT, past, 1, 0) if lazy else (Op.SPLIT, 1, past, 0), *body, *tail]
        return body * least + tail, may_be_empty or least == 0


def _characters(written: str) -> frozenset[int]:
    name = written[1:]
    if name.lower() in _CLASSES:
        return _CLASSES[name] if name.islower() else _EVERY - _CLASSES[name.lower()]
    return frozenset([_CONTROLS.get(name) or ord(written[-1])])


def _class_of(written: str) -> frozenset[int]:
    members: frozenset[int] = frozenset()
    for first, last in _MEMBER.findall(written):
        low, high = _characters(first), _characters(last or first)
        if last and len(low) + len(high) > 2:
            raise _Unsupported
        members |= frozenset(range(min(low), min(high) + 1)) if last else low
    if not members:
        raise _Unsupported
    return members
