"""Batch hashing."""

from libc.stdint cimport int64_t, uint8_t, uint16_t, uint64_t
from libc.string cimport memset

import numpy as np

from streamsketch._kernels.cpu import allows

cdef extern from "xxh64_wide.h" nogil:
    bint has_wide "ss_has_wide" ()
    size_t hash_wide "ss_xxh64_wide" (const uint8_t *data, size_t size, const int64_t *starts,
                                      const int64_t *ends, size_t count, uint64_t seed,
                                      uint64_t *out)

cdef extern from * nogil:
    void prefetch "__builtin_prefetch" (const void *address)

cdef bint WIDE = has_wide() and allows("avx512")

cdef enum:
    RUN = 1024
    LENGTHS = 128


cdef void hash_by_length(const uint8_t *data, const int64_t *starts, const int64_t *ends,
                         size_t count, uint64_t seed, uint64_t *out) noexcept nogil:
    """Hash up to RUN items, those of one length together, so that the branches are predicted.

    AVX2 has no 64-bit multiply, and four items at once are no faster than this.
    """
    cdef uint16_t newest[LENGTHS]  # each length's chain of items; a link is 1 + a position
    cdef uint16_t earlier[RUN]
    cdef size_t i, length
    memset(newest, 0, sizeof(newest))
    for i in range(count):
        prefetch(data + starts[i])
        prefetch(data + ends[i])
        length = (ends[i] - starts[i]) & (LENGTHS - 1)
        earlier[i], newest[length] = newest[length], i + 1
    for length in range(LENGTHS):
        i = newest[length]
        while i:
            out[i - 1] = hash_bytes(data + starts[i - 1], ends[i - 1] - starts[i - 1], seed)
            i = earlier[i - 1]


def xxh64(const uint8_t[::1] data, const int64_t[::1] starts, const int64_t[::1] ends,
          uint64_t seed=0):
    result = np.empty(starts.shape[0], np.uint64)
    cdef uint64_t[::1] out = result
    cdef Py_ssize_t i, done = 0, count = starts.shape[0]
    with nogil:
        while done < count:
            if not WIDE:
                hash_by_length(&data[0], &starts[done], &ends[done], min(count - done, RUN), seed,
                               &out[done])
                done += RUN
                continue
            done += hash_wide(&data[0], data.shape[0], &starts[done], &ends[done], count - done,
                              seed, &out[done])
            for i in range(done, min(done + 8, count)):
                look_ahead(&data[0], &starts[0], i, count)
                out[i] = hash_bytes(&data[starts[i]], ends[i] - starts[i], seed)
            done += 8
    return result


def reseed(const uint64_t[::1] hashes, uint64_t seed):
    result = np.empty(hashes.shape[0], np.uint64)
    cdef uint64_t[::1] out = result
    cdef Py_ssize_t i
    with nogil:
        for i in range(hashes.shape[0]):
            out[i] = reseed_one(hashes[i], seed)
    return result
