"""Text files as people save them, read in bounded memory with no Python object for each line.

Bytes pass through three steps, a block at a time: gunzip, recode to UTF-8, cut into lines.
"""

from __future__ import annotations

import codecs
import gzip
import io
import re
import sys
import unicodedata
import zlib
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, nullcontext
from functools import partial
from itertools import chain
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
import structlog

from sketchd import _textfile
from sketchd.arrays import Bytes, Ints, Mask
from sketchd.errors import UsageError
from streamsketch import Items

if TYPE_CHECKING:
    from _typeshed import WriteableBuffer

log = structlog.get_logger()

LONGEST_LINE = 32 << 20
LONGEST_KEY = 64 << 10

_BLOCK = 1 << 20
_BLOCKS_IN_A_BATCH = 16
_ROWS_IN_A_BATCH = 1 << 17
_NOT_UTF8 = "the text is not UTF-8, and may be in a legacy code page: save the file as UTF-8"
_SPREAD_JSON = re.compile(rb"\s*(?:(?:[{[]|\[ ?\{|\[ ?\{.*,)[ \r]*\n|[{[].*[,{[][ \r]*\n[ \t])")
"""A first line that the second goes on from."""
_ONE_ARRAY = re.compile(rb"\s*\[ *[]{].*+\s*")
_FENCE = re.compile(rb"(?:\xef\xbb\xbf)?\s*```[\w ]*\r?\n")
"""What Markdown puts before code. The same mark ends it."""
_JSON_PREAMBLE = re.compile(rb"(?:\xef\xbb\xbf)?(?:\s*+(?://|```).*\n)*+")
_GZIP = b"\x1f\x8b"
_MARKS = {  # UTF-32 first: its little-endian mark starts with that of UTF-16
    codecs.BOM_UTF32_LE: "UTF-32",
    codecs.BOM_UTF32_BE: "UTF-32",
    codecs.BOM_UTF16_LE: "UTF-16",
    codecs.BOM_UTF16_BE: "UTF-16",
}
_NOT_TEXT = {
    b"PK\x03\x04": "a zip archive or a spreadsheet",
    b"\xd0\xcf\x11\xe0": "an Office document",
    b"\x28\xb5\x2f\xfd": "compressed with zstd",
    b"\xfd7zXZ\x00": "compressed with xz",
    b"\x04\x22\x4d\x18": "compressed with lz4",
    b"Obj\x01": "an Avro container",
    b"PAR1\x15": "a Parquet file",
    b"{\\rtf": "rich text",
    **{b"BZh%d1AY&SY" % level: "compressed with bzip2" for level in range(1, 10)},
}
# No-break space, zero-width space, and the byte-order mark that `cat` leaves in mid-file.
_WIDE_SPACES = ["\u00a0".encode(), "\u200b".encode(), codecs.BOM_UTF8]


class TextError(UsageError):
    """A file cannot be read as text."""

    def __init__(self, path: Path | str, cause: str, line: int | None = None) -> None:
        name = "standard input" if str(path) == "-" else path
        super().__init__(f"{name}:{line}: {cause}" if line else f"{name}: {cause}")
        self.cause, self.line = cause, line


def read_lines(path: Path | str) -> Iterator[Items]:
    """The records of a file, or of standard input for ``-``: its lines that are not blank.

    A line that is not UTF-8 is passed on, to be judged like any other record. One longer than
    ``LONGEST_LINE`` is cut short. Tabs are kept, as they may separate fields.
    """
    with _as_utf8(path) as (head, stream):
        yield from _records(stream, _Lines(path, b"`" if _FENCE.match(head) else b""))


def read_json(path: Path | str, unwrap: bool = True) -> Iterator[Items]:
    """The same for JSON, which may also be spread over lines, or be one array to ``unwrap``."""
    with _as_utf8(path) as (head, stream):
        head = _JSON_PREAMBLE.sub(b"", head, count=1).rstrip().removesuffix(b"```")
        is_document = _SPREAD_JSON.match(head) or (unwrap and _ONE_ARRAY.fullmatch(head))
        yield from _records(stream, _JsonValues(unwrap) if is_document else _Lines(path, b"`/"))


class _Lines:
    def __init__(self, path: Path | str, asides: bytes) -> None:
        self._path, self._asides, self._number, self._warned = path, asides, 1, False

    def __call__(self, data: Bytes, size: int) -> tuple[Ints, Ints, int]:
        starts, ends, used, count, bad = _textfile.lines(data, size, not self._warned, self._asides)
        if bad >= 0:
            error, self._warned = TextError(self._path, _NOT_UTF8, self._number + bad), True
            log.warning("lines that are not UTF-8 may be rejected", cause=str(error))
        self._number += count
        return starts, ends, used


class _JsonValues:
    def __init__(self, unwrap: bool) -> None:
        self._unwrap, self._in_array = unwrap, False

    def __call__(self, data: Bytes, size: int) -> tuple[Ints, Ints, int]:
        starts, ends, used, self._in_array = _textfile.json_values(
            data, size, self._unwrap, self._in_array
        )
        return starts, ends, used


def _records(stream: io.RawIOBase, cut: _Lines | _JsonValues) -> Iterator[Items]:
    """Blocks are read straight into the buffer that their records are given in."""
    rest, got, batch = np.empty(0, np.uint8), 1, _BLOCK * _BLOCKS_IN_A_BATCH
    while got:
        data, size = np.empty(len(rest) + batch + _textfile.PADDING, np.uint8), len(rest)
        data[:size] = rest
        while size < len(rest) + batch and (
            got := stream.readinto(data[size : -_textfile.PADDING].data) or 0
        ):
            size += got
        data[size:] = 10  # which also ends a last line that has no end
        starts, ends, used = cut(data, size + (not got))
        for first in range(0, len(starts), _ROWS_IN_A_BATCH):
            own_starts, own_ends = (each[first:][:_ROWS_IN_A_BATCH] for each in (starts, ends))
            yield Items._trusted(data, own_starts, np.minimum(own_ends, own_starts + LONGEST_LINE))
        if len(rest := data[used:size]) > LONGEST_LINE and got:
            rest = rest[:LONGEST_LINE]
    if rest.tobytes().strip():  # JSON that is never closed
        yield Items([rest.tobytes()])


def read_keys(path: Path | str) -> Iterator[Items]:
    """The keys of a list, one a line. ``# note`` is a comment, but ``#tag`` is a key."""
    is_empty, warned, fenced = True, False, False
    for first_line, block in _whole_lines(_recoded(path, _blocks(path)), LONGEST_KEY + 1):
        if error := _utf8_error(path, block, first_line):
            raise error
        warned = warned or _warn_of_loose_accents(path, block)
        if (nul := block.find(0)) >= 0:
            cause = "this is not text (it holds a zero byte): save the list as UTF-8"
            raise TextError(path, cause, first_line + block.count(b"\n", 0, nul))
        if fenced := fenced or (first_line == 1 and bool(_FENCE.match(block))):
            block = _without_fences(block)
        lines = _split(block)
        if (too_long := lines.ends - lines.starts > LONGEST_KEY).any():
            cause = f"a key is longer than {LONGEST_KEY >> 10} KiB: put one key on each line"
            raise TextError(path, cause, first_line + int(too_long.argmax()))
        keys = _trimmed(lines, b" \t\r\x1a")
        keys = keys[keys.ends > keys.starts]
        if b"#" in block:
            keys = keys[(keys.data[keys.starts] != ord("#")) | (keys.data[keys.starts + 1] > 32)]
        if len(keys):
            is_empty = False
            yield keys
    if is_empty:
        log.warning("the key list is empty", file=str(path))


def decode_text(data: bytes, path: Path) -> str:
    """A small file's text, with LF line ends."""
    recoded = b"".join(_recoded(path, [data])).replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    if error := _utf8_error(path, recoded, 1):
        raise error
    _warn_of_loose_accents(path, recoded)
    return (_without_fences(recoded) if _FENCE.match(recoded) else recoded).decode("utf-8-sig")


def _without_fences(lines: bytes) -> bytes:
    return re.sub(rb"(?m)^(?:\xef\xbb\xbf)? *```.*", b"", lines)


def read_secret(path: Path) -> str:
    """A password or token kept in a file. No error quotes any of it."""
    return decode_text(read_small(path, LONGEST_KEY), path).strip()


def read_small(path: Path, limit: int) -> bytes:
    """A file's bytes, refusing more than ``limit`` without reading them."""
    try:
        with path.open("rb") as file:
            data = file.read(limit + 1)
    except OSError as error:
        raise _unreadable(path, error) from None
    if len(data) > limit:
        raise TextError(path, f"the file is larger than {limit >> 10} KiB: is it the right one?")
    return data


def _unreadable(path: Path | str, error: OSError) -> TextError:
    return TextError(path, f"cannot read the file: {(error.strerror or str(error)).lower()}")


class _Rewound(io.RawIOBase):
    """A stream with blocks put before it, as a pipe cannot seek."""

    def __init__(self, blocks: Iterable[bytes], rest: io.BufferedIOBase) -> None:
        self._blocks, self._block, self._rest = iter(blocks), io.BytesIO(), rest

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: WriteableBuffer, /) -> int:
        while not (size := self._block.readinto(buffer)):
            if (block := next(self._blocks, None)) is None:
                return self._rest.readinto(buffer)
            self._block = io.BytesIO(block)
        return size


@contextmanager
def _opened(path: Path | str) -> Iterator[io.BufferedIOBase]:
    try:
        with nullcontext(sys.stdin.buffer) if str(path) == "-" else Path(path).open("rb") as file:
            head = file.read(len(_GZIP))
            stream = io.BufferedReader(_Rewound([head], file))  # type: ignore[arg-type]
            yield gzip.GzipFile(fileobj=stream) if head == _GZIP else stream
    except (EOFError, gzip.BadGzipFile, zlib.error):
        raise TextError(path, "the gzip data is damaged or cut short") from None
    except OSError as error:
        raise _unreadable(path, error) from None


@contextmanager
def _as_utf8(path: Path | str) -> Iterator[tuple[bytes, io.RawIOBase]]:
    """A file's beginning, and all of it, with lines that end in LF."""
    with _opened(path) as stream:
        head = stream.read(_BLOCK)
        blocks: Iterator[bytes] = iter(())
        if _encoding(path, head) or _ends_lines_with_cr(head):
            blocks = _recoded(path, chain([head], iter(partial(stream.read, _BLOCK), b"")))
            blocks = (block for _, block in _whole_lines(blocks, LONGEST_LINE))
            head = next(blocks, b"")
        _warn_of_loose_accents(path, head)
        yield head, _Rewound(chain([head], blocks), stream)


def _blocks(path: Path | str) -> Iterator[bytes]:
    with _opened(path) as stream:
        yield from iter(partial(stream.read, _BLOCK), b"")


def _ends_lines_with_cr(head: bytes) -> bool:
    return b"\r" in head[:-1] and b"\n" not in head[:-1]


def _encoding(path: Path | str, head: bytes) -> str | None:
    """The encoding that the first block shows, or None for UTF-8."""
    for magic, kind in _NOT_TEXT.items():
        if head.startswith(magic):
            raise TextError(path, f"the file is {kind}: convert it to plain text")
    for mark, encoding in _MARKS.items():
        if head.startswith(mark):
            return encoding
    # Without a mark, UTF-16 shows by the zero half of each ASCII character.
    even, odd = head[0:512:2].count(0), head[1:512:2].count(0)
    if max(even, odd) > len(head[:512]) // 8 and min(even, odd) * 8 < max(even, odd):
        return "UTF-16-BE" if even > odd else "UTF-16-LE"
    return None


def _recoded(path: Path | str, source: Iterable[bytes]) -> Iterator[bytes]:
    blocks = iter(source)
    head = next(blocks, b"")
    if (encoding := _encoding(path, head)) is None:
        yield from chain([head], blocks)
        return
    decoder = codecs.getincrementaldecoder(encoding)()
    try:
        for block in chain([head], blocks):
            yield decoder.decode(block).encode()
        decoder.decode(b"", final=True)
    except UnicodeError:
        cause = f"the file starts as {encoding} but does not go on so: save it as UTF-8"
        raise TextError(path, cause) from None


def _whole_lines(source: Iterable[bytes], longest: int) -> Iterator[tuple[int, bytes]]:
    """Blocks that end in LF, each with the number of its first line."""
    number, rest, ends_with_cr = 1, b"", None
    for block in source:
        if ends_with_cr is None:
            ends_with_cr = _ends_lines_with_cr(block)
        if ends_with_cr:
            block = block.replace(b"\r", b"\n")
        if end := block.rfind(b"\n") + 1:
            start = block.find(b"\n") if len(rest) >= longest else 0
            whole, rest = rest + block[start:end], block[end:]
            yield number, whole
            number += int(np.count_nonzero(np.frombuffer(whole, np.uint8) == 10))
        elif len(rest) < longest:
            rest += block
    if rest:
        yield number, rest + b"\n"


def _utf8_error(path: Path | str, block: bytes, first_line: int) -> TextError | None:
    try:
        if not block.isascii():
            block.decode()
    except UnicodeDecodeError as error:
        return TextError(path, _NOT_UTF8, first_line + block.count(b"\n", 0, error.start))
    return None


def _warn_of_loose_accents(path: Path | str, block: bytes) -> bool:
    """Values are compared byte for byte, and records seldom have their accents apart."""
    if block.isascii() or unicodedata.is_normalized("NFC", block.decode(errors="replace")):
        return False
    log.warning("the text is not in Unicode form NFC, so é may not match é", file=str(path))
    return True


def _split(block: bytes) -> Items:
    data = np.frombuffer(block, np.uint8)
    ends = np.flatnonzero(data == 10)
    starts = np.concatenate([[0], ends[:-1] + 1])
    if b"\r" in block:
        ends -= data[ends - 1] == 13  # before an empty first line, index -1 is the closing LF
    return Items._trusted(data, starts, ends)


def _trimmed(lines: Items, spaces: bytes) -> Items:
    data, starts, ends = lines.data, lines.starts, lines.ends
    suspect = np.zeros(256, np.bool_)
    suspect[[*spaces, *(space[edge] for space in _WIDE_SPACES for edge in (0, -1))]] = True
    if not (suspect[data[starts]].any() or suspect[data[ends - 1]].any()):
        return lines
    solid: Ints = np.flatnonzero(~_is_space(data, spaces))  # every line's LF is among these
    starts = np.minimum(solid[np.searchsorted(solid, starts)], ends)
    last = solid[np.searchsorted(solid, ends) - 1]
    return Items._trusted(data, starts, np.where(starts < ends, last + 1, ends))


def _is_space(data: Bytes, spaces: bytes) -> Mask:
    mask = np.zeros(len(data), np.bool_)
    for byte in spaces:
        mask |= data == byte
    for space in _WIDE_SPACES:
        found = np.flatnonzero(data == space[0])
        for step in range(1, len(space)):  # the closing LF ends a match before the data does
            found = found[data[found + step] == space[step]]
        mask[found[:, None] + np.arange(len(space))] = True
    return mask
