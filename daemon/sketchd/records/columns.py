"""Decoded records: one column for each field in use."""

from __future__ import annotations

from dataclasses import dataclass
from enum import IntEnum

from streamsketch import Items
from streamsketch._arrays import Bytes, Ints


class Kind(IntEnum):
    """What a field held. Only a scalar has text; the others read as the empty string."""

    SCALAR = 0
    MISSING = 1
    COMPOSITE = 2


@dataclass
class Column:
    """One field's values, each as its canonical text, which is valid UTF-8."""

    items: Items
    kinds: Bytes
    rows: Ints | None = None
    """For a path with ``[*]``, the ascending row of each value; otherwise value i is row i's."""
