from sketchd.records.formats.json_tree import Tree
from streamsketch._arrays import Bytes, Ints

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
    max_depth: int,
    lone_values: bool,
    instructions: str,
) -> tuple[Ints, Ints, Bytes]:
    """Judge each span whose verdict is 0. Starts, ends and kinds, with a row for each column."""

def elements(
    data: Bytes,
    starts: Ints,
    ends: Ints,
    kinds: Bytes,
    tree: Tree,
    max_depth: int,
    instructions: str,
) -> tuple[Ints, Ints, Ints]:
    """The start, end and owner of scanned values' elements: one empty span if there are none."""

def rewrite(data: Bytes, starts: Ints, ends: Ints, kinds: Bytes) -> Bytes:
    """Scanned values' canonical text, to which their spans and kinds are changed to refer."""
