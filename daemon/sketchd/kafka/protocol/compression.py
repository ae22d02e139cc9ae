"""The codecs that the kernel leaves to a library."""

import zlib

import cramjam
import zstandard

_GZIP, _SNAPPY, _ZSTD = 1, 2, 4
_SMALL_GZIP = 4096
_GZIP_FRAMING = 31
_XERIAL_MAGIC = b"\x82SNAPPY\x00"
_XERIAL_HEADER = 16


class Codecs:
    """Keeps one zstd context: making it costs more than decompressing a small batch."""

    def __init__(self) -> None:
        self._zstd: zstandard.ZstdDecompressor | None = None

    def decompress(self, codec: int, source: memoryview, out: memoryview) -> int:
        """Decompress into ``out``. Returns the size, or -1 if it is damaged or does not fit."""
        size = -1
        try:
            if codec == _ZSTD:
                self._zstd = self._zstd or zstandard.ZstdDecompressor()
                size = self._zstd.stream_reader(source).readinto(out)
            elif codec == _SNAPPY:
                size = _snappy(source, out)
            elif codec == _GZIP:
                size = _gzip(source, out)
        except (cramjam.DecompressionError, zstandard.ZstdError, zlib.error):
            return -1
        return size if size < len(out) else -1


def _gzip(source: memoryview, out: memoryview) -> int:
    """zlib is quicker to start, but cannot write in place."""
    if len(source) > _SMALL_GZIP:
        return cramjam.gzip.decompress_into(source, out)
    expanded = zlib.decompress(source, wbits=_GZIP_FRAMING)
    if len(expanded) > len(out):
        return -1
    out[: len(expanded)] = expanded
    return len(expanded)


def _snappy(source: memoryview, out: memoryview) -> int:
    """librdkafka writes one raw block; Java writes a header, and a length before each block."""
    if source[: len(_XERIAL_MAGIC)] != _XERIAL_MAGIC:
        return cramjam.snappy.decompress_raw_into(source, out)
    at, size = _XERIAL_HEADER, 0
    while at < len(source):
        start = at + 4
        at = start + int.from_bytes(source[at:start])
        size += cramjam.snappy.decompress_raw_into(source[start:at], out[size:])
    return size
