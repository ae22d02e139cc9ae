from sketchd.arrays import Bytes, Ints

PADDING: int

def lines(data: Bytes, size: int, check: bool, asides: bytes) -> tuple[Ints, Ints, int, int, int]:
    """The starts and ends of the whole lines that are not blank, trimmed.

    Also where the rest begins, how many lines are before that, and, if asked to ``check``, the
    number from 0 of the first that is not UTF-8, or else -1. A line that starts with one of
    ``asides``, twice, counts as blank.
    """

def json_values(
    data: Bytes, size: int, unwrap: bool, in_array: bool
) -> tuple[Ints, Ints, int, bool]:
    """The starts and ends of whole JSON values, or with ``unwrap``, of their arrays' elements.

    Also where the rest begins, and whether that is inside such an array. Comments and Markdown's
    fences between the values are passed over.
    """
