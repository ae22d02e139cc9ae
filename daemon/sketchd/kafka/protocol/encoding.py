"""The protocol's strings and arrays, in the classic form and the flexible one (KIP-482)."""

import struct
from collections.abc import Iterator

INT16, INT32 = struct.Struct(">h"), struct.Struct(">i")
TOPIC_ID_BYTES = 16


def varint(value: int) -> bytes:
    """An unsigned integer, seven bits to a byte."""
    return bytes([value]) if value < 128 else bytes([value & 127 | 128]) + varint(value >> 7)


class Encoder:
    def __init__(self, flexible: bool) -> None:
        self.tags = b"\0" if flexible else b""
        """What ends a structure that has no tagged fields."""
        self._flexible = flexible

    def text(self, value: str) -> bytes:
        data = value.encode()
        return (varint(len(data) + 1) if self._flexible else INT16.pack(len(data))) + data

    def array(self, structures: list[bytes] | None) -> bytes:
        count = -1 if structures is None else len(structures)
        head = varint(count + 1) if self._flexible else INT32.pack(count)
        return head + b"".join(each + self.tags for each in structures or ())


class Decoder:
    """Reads a response in place. Every method raises ValueError if it ends too soon."""

    def __init__(self, frame: memoryview, flexible: bool) -> None:
        self.at = 0
        self._frame = frame
        self._flexible = flexible

    def skip(self, size: int) -> int:
        """Returns where the skipped bytes start."""
        start, self.at = self.at, self.at + size
        if self.at > len(self._frame):
            raise ValueError("the response is cut short")
        return start

    def unpack(self, layout: struct.Struct) -> tuple[int, ...]:
        return layout.unpack_from(self._frame, self.skip(layout.size))

    def take(self, size: int) -> bytes:
        return bytes(self._frame[self.skip(size) : self.at])

    def length(self, classic: struct.Struct = INT32) -> int:
        """Of an array, a string or bytes. A null one is empty."""
        return max(self._varint() - 1 if self._flexible else self.unpack(classic)[0], 0)

    def text(self) -> str:
        return self.take(self.length(INT16)).decode()

    def integers(self) -> list[int]:
        return [number for (number,) in INT32.iter_unpack(self.take(INT32.size * self.length()))]

    def structures(self) -> Iterator[None]:
        """Yields once for each element of an array, whose fields the caller then reads."""
        for _ in range(self.length()):
            yield
            self.skip_tags()

    def skip_tags(self) -> None:
        for _ in range(self._varint() if self._flexible else 0):
            self._varint()
            self.skip(self._varint())

    def _varint(self) -> int:
        value = shift = 0
        for byte in self._frame[self.at : self.at + 5]:
            if byte < 128:
                self.at += shift // 7 + 1
                return value | byte << shift
            value, shift = value | (byte & 127) << shift, shift + 7
        raise ValueError("an integer of the response is too long, or cut short")
