"""2-universal hash families, which are all the randomness that the classical estimators need."""

from __future__ import annotations

from abc import ABC, abstractmethod
from functools import lru_cache
from typing import ClassVar

import numpy as np
from numpy.typing import ArrayLike

from streamsketch._arrays import Hashes
from streamsketch._kernels.classic import hash_keys
from streamsketch._kernels.hash import reseed
from streamsketch._parameters import valid_seed

_PRIME = 2**61 - 1


class HashFamily(ABC):
    """An instance is the member of the family that ``seed`` picks. It hashes 64-bit integers."""

    _CODE: ClassVar[int]
    """The family's number, in the kernel and in stored sketches."""
    _WORDS: ClassVar[int]

    def __init__(self, seed: int = 0) -> None:
        self._member = members(self._CODE, valid_seed(seed), 1)[0]

    def __call__(self, keys: ArrayLike) -> Hashes:
        return hash_keys(self._CODE, self._member, np.ascontiguousarray(keys, np.uint64))

    @staticmethod
    @abstractmethod
    def _derive(random: Hashes) -> Hashes:
        """What the kernel needs of each member, from a row of ``_WORDS`` random words."""


class _FoldedProduct(HashFamily):
    """The default: one multiplication, which is enough for keys that are hashes already."""

    _CODE = 0
    _WORDS = 2

    @staticmethod
    def _derive(random: Hashes) -> Hashes:
        return random | np.uint64(1)


class CarterWegman(HashFamily):
    """A hash function for 64-bit integers, picked by ``seed`` from a family with a proof.

    The family is (ax + b) mod p, with p = 2^61 - 1, and is pairwise independent on keys below p.
    Carter and Wegman, "Universal Classes of Hash Functions", 1979. In general a remainder's bits
    are biased, but this p is one short of a power of two, so they are uniform to within 2^-61.

    >>> b, a_plus_b, twice_a_plus_b = CarterWegman(seed=7)([0, 1, 2]).tolist()
    >>> (2 * a_plus_b - b) % (2**61 - 1) == twice_a_plus_b
    True
    """

    _CODE = 1
    _WORDS = 2

    @staticmethod
    def _derive(random: Hashes) -> Hashes:
        return (random >> np.uint64(3)) % np.uint64(_PRIME)


class XorMatrix(HashFamily):
    """A hash function for 64-bit integers, picked by ``seed``, and pairwise independent on all.

    It is Ax + b over GF(2), where A is a random 64 × 64 matrix of bits.
    Without the random vector b, every member would send 0 to 0.

    >>> zero, one, two, three = XorMatrix(seed=7)([0, 1, 2, 3]).tolist()
    >>> zero != 0, one ^ two ^ zero == three
    (True, True)
    """

    _CODE = 2
    _WORDS = 65

    @staticmethod
    def _derive(random: Hashes) -> Hashes:
        """For each byte of a key, the sum of the columns that each of its values selects."""
        columns = random[:, :64].reshape(-1, 8, 8)
        tables = np.zeros((len(random), 8, 1), np.uint64)
        tables[:, 0, 0] = random[:, 64]
        for bit in range(8):
            tables = np.concatenate([tables, tables ^ columns[:, :, bit, None]], axis=2)
        return tables.reshape(len(random), -1)


Family = type[CarterWegman] | type[XorMatrix] | None
_FAMILIES: tuple[Family, ...] = (None, CarterWegman, XorMatrix)


def code_of(family: Family) -> int:
    if family not in _FAMILIES:
        raise ValueError(f"family is the class CarterWegman or XorMatrix, or None, not {family!r}")
    return _FAMILIES.index(family)


def family_of(code: int) -> Family:
    if not 0 <= code < len(_FAMILIES):
        raise ValueError(f"there is no hash family {code}")
    return _FAMILIES[code]


@lru_cache(maxsize=16)
def members(code: int, seed: int, count: int) -> Hashes:
    """Independent members of a family, a row for each. Sketches with one seed share them."""
    family = family_of(code) or _FoldedProduct
    random = reseed(np.arange(count * family._WORDS, dtype=np.uint64), seed)
    return family._derive(random.reshape(count, -1))
