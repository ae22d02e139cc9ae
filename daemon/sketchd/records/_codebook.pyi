from sketchd.arrays import Ints
from streamsketch import Items

class Codebook:
    @property
    def nbytes(self) -> int: ...
    def encode(self, items: Items) -> tuple[Ints, Ints]:
        """The first position of each text that is new to the book, and every item's code."""

    def texts(self) -> Items:
        """All that have a code, in its order."""
