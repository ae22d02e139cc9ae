from collections.abc import Sequence

from sketchd.arrays import Bytes, Floats, Ints, Mask
from streamsketch import Items

def cut(items: Items, name: str, argument: bytes = b"") -> tuple[Items, Mask]:
    """The named part of each item, sharing its bytes, and which items have no such part."""

def recase(items: Items, upper: bool) -> tuple[Items, Mask]:
    """ASCII letters in one case, and which items are not ASCII."""

def has(items: Items, needle: bytes, where: str) -> Mask:
    """``where`` is whole, prefix, suffix or contains."""

def among(items: Items, known: Items) -> Mask:
    """``known`` is in the order of its hashes."""

def join(parts: Sequence[Items]) -> Items:
    r"""The parts with ``|`` between, and ``\`` before their own ``|`` and ``\``.

    A lone part is copied as it is, into a buffer that holds nothing else.
    """

def as_utf8(items: Items) -> Items:
    r"""Bytes that are not UTF-8 become ``\xff``."""

def lengths(items: Items) -> Ints:
    """In characters."""

def decimals(integers: Ints) -> Items:
    """The text of integers that are not negative."""

def numbers(items: Items) -> Floats:
    """NaN for what is not a finite decimal number."""

def times(items: Items, layout: bytes, unit: int, written: Ints) -> tuple[Ints, Bytes]:
    """Milliseconds, and whether each is UTC (0), local (1) or invalid (2). See times.h."""
