from collections.abc import Sequence

from sketchd.arrays import Bytes, Floats, Hashes, Ints, Mask
from sketchd.records.pattern_program import Program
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

def times(
    items: Items, layout: bytes, unit: int, written: Ints, zones: Hashes | None = None
) -> tuple[Ints, Bytes]:
    """Milliseconds, and whether each is UTC (0), local (1), invalid (2) or in a named zone (3).

    ``zones`` is given the letters of those names, a byte each. See times.h.
    """

def rewrite(items: Items, name: str, argument: bytes = b"") -> tuple[Items, Mask]:
    """Each item's route, duration or sum, and which items have none."""

def product(factors: list[Items]) -> tuple[Items, Mask]:
    """The products, and where a factor is not a number."""

def fill_in(between: list[bytes], parts: list[Items]) -> Items:
    """The parts, with fixed text before, between and after them."""

def glob(items: Items, pattern: bytes) -> Mask:
    """``*`` is any text and ``?`` any character."""

def addresses(items: Items) -> tuple[Hashes, Mask]:
    """The high and the low half of each IP address, and which items are one."""

def in_networks(items: Items, ranges: Hashes) -> Mask:
    """``ranges`` has a row for each: its first address, then its last. See matching.h."""

def labels(items: Items) -> Ints:
    """How many parts the dots make."""

def last_labels(items: Items, count: int) -> tuple[Items, Mask]:
    """The end of each domain name, and which have that many labels."""

def plain_domains(items: Items) -> Mask:
    """Which are in lower case and ASCII, with no empty label."""

def solid(items: Items, blanks: bytes) -> Mask:
    """Which have a byte that is not one of those."""

def has_odd_quotes(items: Items) -> Mask: ...
def search(items: Items, program: Program, groups: list[int]) -> tuple[Ints, Ints, Mask, Mask]:
    """Each group's starts and ends in the items' data, or -1; which match; which are undecided."""

def replace(items: Items, program: Program, replacement: bytes) -> tuple[Items, Mask]:
    """The items with each match replaced, and which are undecided. See pattern_machine.h."""
