"""Compressing panes, and expanding the next one on another core while this one is read."""

import threading
from collections import deque
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import suppress

import zstandard

_WORTH_A_THREAD = range(128 << 10, 4 << 20)
"""Expanded sizes. A smaller one costs more to hand over, and a larger one to hold in vain."""

_helper = ThreadPoolExecutor(1, "expand")


class _OfThisThread(threading.local):
    def __init__(self) -> None:
        self.compressor = zstandard.ZstdCompressor(level=1)
        self.decompressor = zstandard.ZstdDecompressor()
        self.begun: deque[tuple[bytes, Future[bytes]]] = deque(maxlen=2)


_own = _OfThisThread()


def compress(data: bytes) -> bytes:
    # The library's result keeps the room that the worst case would have needed.
    return bytes(memoryview(_own.compressor.compress(data)))


def expand(data: bytes) -> bytes:
    for place, (source, result) in enumerate(_own.begun):
        if source is data:
            del _own.begun[place]
            if not result.cancel():  # which succeeds if no core was free for it
                return result.result()
            break
    return _own.decompressor.decompress(data)


def expand_ahead(data: bytes) -> None:
    """A hint that this thread will soon expand these bytes."""
    with suppress(zstandard.ZstdError):  # damage is for `expand` to report
        if zstandard.frame_content_size(data) in _WORTH_A_THREAD:
            _own.begun.append((data, _helper.submit(expand, data)))
