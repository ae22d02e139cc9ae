from collections.abc import Callable, Iterable

from sketchd.arrays import Bytes, Ints

WHOLE: int
DAMAGED: int
OLD_FORMAT: int

def check(data: Bytes, offset: int, log_end: int) -> tuple[int, int, int]:
    """The size of the sound batches that ``data`` starts with, the offset after them, and what
    comes next. A batch that the broker cut short is no fault, and gives ``WHOLE``."""

def summarize(data: Bytes) -> tuple[int, list[tuple[int, int]], int]:
    """Of sound batches: how many they are, each leader epoch with its first offset, and the
    latest timestamp."""

def end_of_first(data: Bytes) -> int:
    """The offset after a damaged first batch, as far as it and its successor tell; else 0."""

def hide_aborted(data: Bytes, aborted: Iterable[tuple[int, int]]) -> None:
    """Mark the batches of these transactions (producer id, first offset) for ``unpack`` to pass."""

def unpack(
    data: Bytes,
    offset: int,
    out: Bytes,
    used: int,
    columns: Ints,
    rows: int,
    enough: int,
    decompress: Callable[[int, memoryview, memoryview], int],
) -> tuple[int, int, int, int, bool]:
    """Append the records from ``offset`` on to ``out`` and ``columns`` (RawBatch's eight, in its
    order), until ``enough`` bytes are used. Returns the bytes consumed, the new ``offset``,
    ``used`` and ``rows``, and whether it stopped at a batch that is too large or malformed."""

def skip_first(data: Bytes) -> tuple[int, int]:
    """The size of the first batch, and the offset after it."""

def pack(data: Bytes, columns: Ints) -> Bytes:
    """One uncompressed batch of these records, numbered from 0."""

def murmur2(data: Bytes, starts: Ints, ends: Ints) -> Ints:
    """The hash by which Kafka's Java producer places each key; -1 for a null key."""
