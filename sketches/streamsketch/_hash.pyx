"""Batch hashing."""

from libc.stdint cimport int64_t, uint8_t, uint64_t

import numpy as np


def xxh64(const uint8_t[::1] data, const int64_t[::1] starts, const int64_t[::1] ends,
          uint64_t seed=0):
    result = np.empty(starts.shape[0], np.uint64)
    cdef uint64_t[::1] out = result
    cdef Py_ssize_t i
    with nogil:
        for i in range(starts.shape[0]):
            look_ahead(&data[0], &starts[0], i, starts.shape[0])
            out[i] = hash_bytes(&data[starts[i]], ends[i] - starts[i], seed)
    return result


def reseed(const uint64_t[::1] hashes, uint64_t seed):
    result = np.empty(hashes.shape[0], np.uint64)
    cdef uint64_t[::1] out = result
    cdef Py_ssize_t i
    with nogil:
        for i in range(hashes.shape[0]):
            out[i] = reseed_one(hashes[i], seed)
    return result
