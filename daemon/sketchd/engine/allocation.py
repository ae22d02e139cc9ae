"""Process-wide settings of the allocators, for a program that works in large batches."""

import ctypes
import gc
import platform

_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD = -1, -3


def tune_allocation() -> None:
    """Call once, when everything has been imported."""
    # Each full collection would otherwise walk all the objects of every library.
    gc.freeze()
    # A scrape makes many objects and no cycles; the default would collect hundreds of times in it.
    gc.set_threshold(50_000)
    if platform.libc_ver()[0] == "glibc":
        # By default a batch's columns go back to the kernel, and the next batch faults them in.
        mallopt = ctypes.CDLL(None).mallopt
        mallopt(_M_MMAP_THRESHOLD, 16 << 20)
        mallopt(_M_TRIM_THRESHOLD, 64 << 20)
