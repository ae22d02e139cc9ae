import numpy as np
from numpy.typing import NDArray

from streamsketch._arrays import Bytes, Floats, Hashes, Ints

def reindex(edges: Bytes, index: NDArray[np.int32], size: int, sums: Floats) -> int: ...
def add(
    edges: Bytes,
    index: NDArray[np.int32],
    size: int,
    sums: Floats,
    capacity: int,
    cutoff: float,
    left: Hashes,
    right: Hashes,
    right_salt: int,
    weights: Floats | None,
    start: int,
) -> tuple[int, int]: ...
def absorb(
    edges: Bytes, index: NDArray[np.int32], size: int, sums: Floats, others: Bytes
) -> int: ...
def combine(edges: Bytes, order: Ints, slots: int) -> tuple[int, float, float, float]: ...
