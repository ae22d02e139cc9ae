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
                size = _zstd(self._zstd, source, out)
            elif codec == _SNAPPY:
                size = _snappy(source, out)
            elif codec == _GZIP:
                size = _gzip(source, out)
        except (cramjam.DecompressionError, zstandard.ZstdError, zlib.error):
            return -1
        return size if size < len(out) else -1


def _zstd(context: zstandard.ZstdDecompressor, source: memoryview, out: memoryview) -> int:
    """There may be several frames, and a read may stop at the end of one."""
    reader, size = context.stream_reader(source, read_across_frames=True), 0
    while size < len(out) and (more := reader.readinto(out[size:])):
        size += more
    return size


def _gzip(source: memoryview, out: memoryview) -> int:
    """zlib is quicker to start, but cannot write in place, and reads one member of several."""
    if len(source) <= _SMALL_GZIP:
        member = zlib.decompressobj(_GZIP_FRAMING)
        expanded = member.decompress(source)
        if not member.eof or len(expanded) > len(out):
            return -1
        if not member.unused_data:
            out[: len(expanded)] = expanded
            return len(expanded)
    return cramjam.gzip.decompress_into(source, out)


def _snappy(source: memoryview, out: memoryview) -> int:
    """librdkafka writes one raw block; Java writes a header, and a length before each block."""
    if source[: len(_XERIAL_MAGIC)] != _XERIAL_MAGIC:
        return cramjam.snappy.decompress_raw_into(source, out)
    at = size = 0
    while at < len(source):
        if source[at : at + len(_XERIAL_MAGIC)] == _XERIAL_MAGIC:  # streams may be concatenated
            at += _XERIAL_HEADER
            continue
        start = at + 4
        at = start + int.from_bytes(source[at:start])
        size += cramjam.snappy.decompress_raw_into(source[start:at], out[size:])
    return size
