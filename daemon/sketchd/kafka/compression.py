"""The codecs that the kernel leaves to a library."""

import cramjam

_GZIP, _SNAPPY, _ZSTD = 1, 2, 4
_XERIAL_MAGIC = b"\x82SNAPPY\x00"
_XERIAL_HEADER = 16


def decompress(codec: int, source: memoryview, out: memoryview) -> int:
    """Decompress into ``out``. Returns the size, or -1 if it is damaged or does not fit."""
    try:
        if codec == _ZSTD:
            return cramjam.zstd.decompress_into(source, out)
        if codec == _SNAPPY:
            return _snappy(source, out)
        if codec == _GZIP:
            return cramjam.gzip.decompress_into(source, out)
    except cramjam.DecompressionError:
        pass
    return -1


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
