from sketchd.arrays import Bytes, Ints
from sketchd.records.formats.json.tree import Tree

INSTRUCTION_SETS: tuple[str, ...]
"""Those that this processor has, from the slowest."""

UNDECIDED: int
"""The verdict on a valid record that has an integer which Python may refuse as too long."""

def scan(
    data: Bytes,
    starts: Ints,
    ends: Ints,
    verdicts: Bytes,
    tree: Tree,
    copied: int,
    max_depth: int,
    checked: bool,
    instructions: str,
) -> tuple[Bytes, Ints, Ints, Bytes]:
    """Judge each span whose verdict is 0, and pick its values.

    ``checked`` spans are values of any type, from inside records that were accepted.

    Returns a buffer; the bounds in it of the first ``copied`` columns' canonical text, which lies
    end to end; the starts and the ends in ``data`` of the other columns; and the kinds of all.
    """

def elements(
    data: Bytes, starts: Ints, ends: Ints, kinds: Bytes, most: int, instructions: str
) -> tuple[Ints, Ints, Ints] | None:
    """The start, end and owner of scanned values' elements, or None if there are over ``most``.

    A value with no elements has one span, which is empty or blank.
    """

def mend(data: Bytes, starts: Ints, ends: Ints, chosen: Bytes) -> tuple[Bytes, Ints, Ints]:
    """Copies of the chosen spans, with their damage mended. Those with none are empty."""
