import numpy as np
from numpy.typing import NDArray

from streamsketch._arrays import Bytes, Ints, Mask

def sign(data: Bytes, starts: Ints, ends: Ints, shingle: int, seed: int) -> Bytes: ...
def insert(
    ring: Bytes,
    heads: NDArray[np.int32],
    links: NDArray[np.int32],
    count: int,
    rows: int,
    needed: int,
    arrivals: Bytes,
) -> Mask: ...
