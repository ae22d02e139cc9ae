"""Process-wide settings of the allocators, for a program that works in large batches."""

import ctypes
import gc
import platform

_GLIBC = ctypes.CDLL(None) if platform.libc_ver()[0] == "glibc" else None
_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD, _M_ARENA_MAX = -1, -3, -8


def tune_allocation() -> None:
    """Call once, when everything has been imported. It trades some memory for CPU."""
    # Each full collection would otherwise walk all the objects of every library.
    gc.freeze()
    # A scrape makes tens of thousands of objects, and none of them is in a cycle.
    gc.set_threshold(10_000)
    if _GLIBC:
        # By default a batch's columns go back to the kernel, and the next batch faults them in.
        _GLIBC.mallopt(_M_MMAP_THRESHOLD, 16 << 20)
        _GLIBC.mallopt(_M_TRIM_THRESHOLD, 64 << 20)
        # The threads mostly take turns, and so can fill each other's holes.
        _GLIBC.mallopt(_M_ARENA_MAX, 1)


def release_free_memory() -> None:
    """Give the kernel the holes in the heap. By itself glibc shrinks a heap only from its end."""
    if _GLIBC:
        _GLIBC.malloc_trim(ctypes.c_size_t(0))
