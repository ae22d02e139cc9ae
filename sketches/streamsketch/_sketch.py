"""What every sketch shares: the estimate, the interface and the stored form.

The stored form, little-endian:

    "SK" | kind (1 byte) | that kind's format version (1 byte) | MessagePack state | CRC-32 (4)
"""

from __future__ import annotations

import struct
import zlib
from abc import ABC, abstractmethod
from typing import Any, ClassVar, NamedTuple, Self

import msgspec

_MAGIC = b"SK"
_HEADER = struct.Struct("<2sBB")
_CHECKSUM = struct.Struct("<I")


class Estimate(NamedTuple):
    """A value, and bounds that contain the truth at the confidence asked for."""

    value: float
    lower: float
    upper: float


class FormatError(ValueError):
    """Stored bytes are damaged, of another sketch, or from a newer release."""


class Sketch(ABC):
    """A summary of a stream in bounded memory.

    Each sketch adds a batch ``update``, whose result does not depend on where the batches are
    cut, and an estimate. A sketch is not safe to use from two threads at once.
    """

    _KIND: ClassVar[int]
    _VERSION: ClassVar[int] = 1
    _STATE: ClassVar[Any]
    """The type that ``_state`` returns, by which stored bytes are validated."""
    _FIRST_STATE: ClassVar[Any] = None
    """The type of version 1's state, if a later version has replaced it."""

    _kinds: ClassVar[dict[int, type[Sketch]]] = {}

    def __init_subclass__(cls) -> None:
        if "_KIND" in cls.__dict__ and Sketch._kinds.setdefault(cls._KIND, cls) is not cls:
            raise TypeError(f"{cls.__name__} reuses kind {cls._KIND}")

    @abstractmethod
    def merge(self, other: Self) -> None:
        """Add ``other``'s stream to this one. Raises ValueError if their parameters differ."""

    @property
    @abstractmethod
    def nbytes(self) -> int:
        """Bytes of state held now."""

    @property
    @abstractmethod
    def max_nbytes(self) -> int:
        """The most that ``nbytes`` can reach with these parameters."""

    @abstractmethod
    def _state(self) -> Any:
        """Parameters and contents, in canonical order."""

    @classmethod
    @abstractmethod
    def _from_state(cls, state: Any) -> Self:
        """Rebuild a sketch. Raises ValueError for a state that no stream could produce."""

    @classmethod
    def _from_first_state(cls, state: Any) -> Self:
        """Rebuild a sketch from a ``_FIRST_STATE``."""
        raise NotImplementedError

    def copy(self) -> Self:
        """An independent sketch with the same state."""
        return self.from_bytes(self.to_bytes())

    def to_bytes(self) -> bytes:
        """The versioned stored form, which every later release reads."""
        header = _HEADER.pack(_MAGIC, self._KIND, self._VERSION)
        body = header + msgspec.msgpack.encode(self._state())
        return body + _CHECKSUM.pack(zlib.crc32(body))

    @classmethod
    def from_bytes(cls, data: bytes) -> Self:
        """Read what ``to_bytes`` wrote. ``Sketch.from_bytes`` reads any kind of sketch."""
        view = memoryview(data)
        if len(view) < _HEADER.size + _CHECKSUM.size or view[:2] != _MAGIC:
            raise FormatError("not a stored sketch")
        body = view[: -_CHECKSUM.size]
        if _CHECKSUM.unpack(view[-_CHECKSUM.size :])[0] != zlib.crc32(body):
            raise FormatError("the stored sketch is damaged: its checksum does not match")
        _, kind, version = _HEADER.unpack_from(body)
        stored = Sketch._kinds.get(kind)
        if stored is None or version > stored._VERSION:
            raise FormatError(f"sketch kind {kind}, version {version} is from a newer release")
        if not issubclass(stored, cls):
            raise FormatError(f"the bytes hold a {stored.__name__}, not a {cls.__name__}")
        try:
            if version < 2 <= stored._VERSION:
                first = msgspec.msgpack.decode(body[_HEADER.size :], type=stored._FIRST_STATE)
                return stored._from_first_state(first)
            state = msgspec.msgpack.decode(body[_HEADER.size :], type=stored._STATE)
            return stored._from_state(state)
        except (msgspec.DecodeError, ValueError, OverflowError, RecursionError) as error:
            raise FormatError(f"the stored {stored.__name__} is invalid: {error}") from error
