"""The start of a sketch's ``copy``."""

from typing import TypeVar

_T = TypeVar("_T")


def shallow_copy(original: _T) -> _T:
    """Like ``copy.copy``, in a fifth of the time: a scrape copies a sketch for every series."""
    twin = object.__new__(type(original))
    twin.__dict__.update(original.__dict__)
    return twin
