"""Numbers distinct texts in the order that they are met.

Text ``n`` is ``data[bounds[n]:bounds[n + 1]]``. The arrays are only added to, and replaced when
full, so Items that were handed out stay as they are.
"""

cimport cython
from libc.stdint cimport int64_t, uint8_t, uint32_t, uint64_t
from libc.string cimport memcmp, memcpy

import numpy as np

from streamsketch import Items

cdef extern from * nogil:
    void prefetch "__builtin_prefetch" (const void *address)


cdef doubled(array, Py_ssize_t least):
    grown = np.empty(max(2 * len(array), least), array.dtype)
    grown[: len(array)] = array
    return grown


@cython.final
cdef class Codebook:
    cdef uint8_t[::1] data
    cdef int64_t[::1] bounds
    cdef uint64_t[::1] hashes
    cdef uint32_t[::1] index  # Open addressing, at most half full: one more than a code, or 0.
    cdef Py_ssize_t count

    def __cinit__(self):
        self.data, self.hashes = np.empty(64, np.uint8), np.empty(8, np.uint64)
        self.bounds, self.index = np.zeros(9, np.int64), np.zeros(16, np.uint32)

    @property
    def nbytes(self):
        return self.bounds[self.count] + 16 * self.count + 4 * self.index.shape[0]

    def texts(self):
        bounds, hashes = self.bounds.base[: self.count + 1], self.hashes.base[: self.count]
        return Items._trusted(self.data.base, bounds[: self.count], bounds[1:], hashes)

    def encode(self, items):
        cdef const uint8_t[::1] data = items.data
        cdef const int64_t[::1] starts = items.starts, ends = items.ends
        cdef const uint64_t[::1] hashes = items.hashes
        result, firsts = np.empty((2, hashes.shape[0]), np.int64)
        cdef int64_t[::1] codes = result, first = firsts
        cdef Py_ssize_t i, code, size, before = self.count
        cdef const uint8_t *text
        with nogil:
            for i in range(hashes.shape[0]):
                if i + 16 < hashes.shape[0]:
                    self.look_ahead(hashes[i + 16], hashes[i + 8])
                text, size = &data[starts[i]], ends[i] - starts[i]
                code = <Py_ssize_t>self.slot(text, size, hashes[i])[0] - 1
                if code < 0:
                    code = self.add(text, size, hashes[i])
                    first[code - before] = i
                codes[i] = code
        return firsts[: self.count - before], result

    cdef inline void look_ahead(self, uint64_t far, uint64_t near) noexcept nogil:
        cdef uint64_t mask = self.index.shape[0] - 1
        prefetch(&self.index[far & mask])
        prefetch(&self.hashes[0] + self.index[near & mask])
        prefetch(&self.bounds[0] + self.index[near & mask])

    cdef inline uint32_t *slot(self, const uint8_t *text, int64_t size,
                               uint64_t hash) noexcept nogil:
        """Where the index has this text, or would put it."""
        cdef uint64_t mask = self.index.shape[0] - 1, at = hash & mask
        cdef Py_ssize_t code
        while self.index[at]:
            code = self.index[at] - 1
            if self.hashes[code] == hash and self.bounds[code + 1] - self.bounds[code] == size:
                if memcmp(&self.data[self.bounds[code]], text, size) == 0:
                    break
            at = (at + 1) & mask
        return &self.index[at]

    cdef Py_ssize_t add(self, const uint8_t *text, int64_t size, uint64_t hash) except -1 nogil:
        cdef Py_ssize_t code = self.count, used = self.bounds[code]
        if code == self.hashes.shape[0] or used + size > self.data.shape[0]:
            with gil:
                self.make_room(used + size)
        memcpy(&self.data[used], text, size)
        self.bounds[code + 1], self.hashes[code] = used + size, hash
        self.count += 1
        self.slot(text, size, hash)[0] = self.count
        return code

    cdef make_room(self, Py_ssize_t size):
        cdef Py_ssize_t code, start
        if size > self.data.shape[0]:
            self.data = doubled(self.data.base, size)
        if self.count == self.hashes.shape[0]:
            self.hashes, self.bounds = doubled(self.hashes.base, 0), doubled(self.bounds.base, 0)
            self.index = np.zeros(2 * self.hashes.shape[0], np.uint32)
            for code in range(self.count):
                start = self.bounds[code]
                size = self.bounds[code + 1] - start
                self.slot(&self.data[start], size, self.hashes[code])[0] = code + 1
