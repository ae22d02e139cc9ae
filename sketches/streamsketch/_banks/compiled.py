"""What the banks with compiled rows share, such as their stored form.

That is MessagePack: a version, the kind of bank and its parameters, and columns of bytes.
"""

from __future__ import annotations

from typing import Any, Protocol, Self

import msgspec

from streamsketch._arrays import Ints
from streamsketch._banks.bank import Bank, SketchT, checked_targets

_VERSION = 1
_OBJECT_BYTES = 300

Parameters = tuple[str | int | float, ...]
_Stored = tuple[int, Parameters, list[memoryview]]


class Rows(Protocol):
    def __len__(self) -> int: ...

    @property
    def nbytes(self) -> int: ...

    @property
    def max_row_nbytes(self) -> int: ...

    def gather(self, other: Any, targets: Ints) -> None: ...

    def columns(self) -> list[bytes]: ...

    def load(self, columns: list[memoryview]) -> None: ...


class CompiledBank(Bank[SketchT]):
    _rows: Rows
    _parameters: Parameters
    """The bank's kind and whatever else must be equal for a merge. These are stored."""

    def __len__(self) -> int:
        return len(self._rows)

    def gather(self, other: Self, rows: Ints) -> None:
        self._require_alike(other)
        source = other.copy() if other is self else other
        self._rows.gather(source._rows, checked_targets(rows, len(source)))

    @property
    def nbytes(self) -> int:
        return self._rows.nbytes + _OBJECT_BYTES

    @property
    def max_row_nbytes(self) -> int:
        return self._rows.max_row_nbytes + _OBJECT_BYTES

    def to_bytes(self) -> bytes:
        return msgspec.msgpack.encode((_VERSION, self._parameters, self._rows.columns()))

    def from_bytes(self, data: bytes | memoryview) -> Self:
        bank = self.empty()
        try:
            version, parameters, columns = msgspec.msgpack.decode(data, type=_Stored)
            if version != _VERSION:
                raise ValueError(f"version {version} is from a newer release")
            if parameters != self._parameters:
                raise ValueError(f"it has the parameters {parameters}, not {self._parameters}")
            bank._rows.load(columns)
        except (msgspec.DecodeError, ValueError) as error:
            raise ValueError(f"the stored bank is invalid: {error}") from error
        return bank

    def _require_alike(self, other: Self) -> None:
        if type(other) is not type(self) or other._parameters != self._parameters:
            raise ValueError("cannot join banks that differ in kind or parameters")
