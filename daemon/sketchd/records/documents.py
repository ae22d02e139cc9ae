"""JSON text as Python objects, by the library: the definition of what the scanner must find."""

from __future__ import annotations

import re
from decimal import Decimal
from itertools import accumulate

import msgspec

from sketchd.records.rejections import Reason, Rejected

LARGEST_EXPANDED_EXPONENT = 32
"""Past this, a number keeps its exponent, so that ``1e999999`` cannot grow to a megabyte."""
DAMAGE = "\ufffd"
"""Stands where a record had something that is not text."""
DAMAGED_FIELD = "a field in use is not UTF-8 text: the producer may use a legacy code page"

_ALL_BUT_BRACKETS = re.compile(rb'"(?:[^"\\]++|\\.)*+"?|[^"\[\]{}]++', re.DOTALL)
_MENDABLE = re.compile(
    r'(?P<string>"(?:[^"\\]++|\\.?)*+"?)|(?P<not_finite>[-+]?(?:nan|inf(?:inity)?))'
    r"|(?<=[^\[{ \t\n\r])(?P<space>[ \t\n\r]*+),(?=[ \t\n\r]*+[]}])",
    re.I | re.S | re.A,
)
_ESCAPE_OR_DAMAGE = re.compile(
    r'(\\["\\/bfnrt]|\\u(?i:d[89ab]..\\(?-i:u)d[c-f]..|(?!d[89a-f])....))'.replace(".", "[0-9a-f]")
    + r"|[\\\x00-\x1f\udc80-\udcff]",
    re.ASCII,
)


class NumberText(str):
    """A JSON number with a fraction. It never passes through a float, which would round it."""


def number_text(literal: str) -> str:
    """A decimal number, exactly, with no exponent and no needless zeros."""
    mantissa, _, exponent = literal.lower().partition("e")
    if exponent:
        size = exponent.lstrip("+-0")
        if len(size) > 2 or int(size or 0) > LARGEST_EXPANDED_EXPONENT:
            return literal
        mantissa = format(Decimal(literal), "f")
    if "." in mantissa:
        mantissa = mantissa.rstrip("0").removesuffix(".")
    return "0" if mantissa == "-0" else mantissa


_DECODER = msgspec.json.Decoder(float_hook=lambda literal: NumberText(number_text(literal)))


def parse_json(text: bytes, max_depth: int) -> tuple[object, bool]:
    """An object or a list, and whether it had to be mended. Raises Rejected."""
    if _is_deeper(text, max_depth):
        raise Rejected(Reason.TOO_DEEP, f"nested more than max_depth ({max_depth}) deep")
    try:
        return _decode(text), False
    except Rejected:
        if (mended := _mend(text)) == text:
            raise
    return _decode(mended), True


def holds_json(value: object) -> bool:
    """Whether a path may go on into this value."""
    return isinstance(value, str) and value.startswith(("{", "["))


def inside(text: object, max_depth: int) -> object:
    """The JSON that a string holds, or None."""
    try:
        return parse_json(str(text).encode(errors="replace"), max_depth)[0]
    except Rejected:
        return None


def _decode(text: bytes) -> object:
    try:
        record = _DECODER.decode(text)
    except (msgspec.DecodeError, UnicodeDecodeError) as error:
        several = "trailing characters" in str(error)
        hint = ": put one JSON value in a record, or a list and `each: '[*]'`" * several
        raise Rejected(Reason.MALFORMED, f"{error}{hint}") from None
    if not isinstance(record, dict | list):
        raise Rejected(Reason.MALFORMED, "the JSON is a lone value, not an object or array")
    return record


def _mend(text: bytes) -> bytes:
    """NaN and Infinity become strings, what a string cannot hold ``DAMAGE``, and ``,]`` ``]``."""

    def mend(token: re.Match[str]) -> str:
        if token["string"]:
            return _ESCAPE_OR_DAMAGE.sub(lambda found: found[1] or DAMAGE, token[0])
        return f'"{token[0]}"' if token["not_finite"] else token["space"]

    bare = text.removeprefix(b"\xef\xbb\xbf").removesuffix(b"\0").decode(errors="surrogateescape")
    return _MENDABLE.sub(mend, bare).encode(errors="surrogateescape")


def _is_deeper(value: bytes, limit: int) -> bool:
    if value.count(b"[") + value.count(b"{") <= limit:
        return False
    steps = (1 if bracket in b"[{" else -1 for bracket in _ALL_BUT_BRACKETS.sub(b"", value))
    return any(depth > limit for depth in accumulate(steps))
