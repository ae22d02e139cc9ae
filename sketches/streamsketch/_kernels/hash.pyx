"""Batch hashing."""

from libc.stdint cimport int64_t, uint8_t, uint64_t

import numpy as np

from streamsketch._kernels.cpu import allows

cdef extern from "xxh64_wide.h" nogil:
    bint has_wide "ss_has_wide" ()
    size_t hash_wide "ss_xxh64_wide" (const uint8_t *data, size_t size, const int64_t *starts,
                                      const int64_t *ends, size_t count, uint64_t seed,
                                      uint64_t *out)

cdef extern from "xxh64_by_length.h" nogil:
    enum: RUN "SS_RUN"
    void hash_by_length "ss_xxh64_by_length" (const uint8_t *data, const int64_t *starts,
                                              const int64_t *ends, size_t count, uint64_t seed,
                                              uint64_t *out)

cdef bint WIDE = has_wide() and allows("avx512")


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
