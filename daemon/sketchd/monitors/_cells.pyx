"""Finding each update's group, and sorting updates into cells."""

from libc.stdint cimport int64_t, uint64_t

import numpy as np

include "_sample.pxi"


cdef class SlotIndex:
    """Open addressing from hashes to their place in a list, from 1. Zero stands for absent."""

    cdef uint64_t[::1] keys
    cdef int64_t[::1] slots
    cdef uint64_t mask

    def __init__(self, const uint64_t[::1] hashes):
        # A sparse table makes the first probe nearly always the last.
        size = 1 << (8 * int(hashes.shape[0]) + 8).bit_length()
        self.keys = np.zeros(size, np.uint64)
        self.slots = np.zeros(size, np.int64)
        self.mask = size - 1
        cdef Py_ssize_t i
        cdef uint64_t at
        for i in range(hashes.shape[0]):
            at = self.probe(hashes[i])
            self.keys[at] = hashes[i]
            self.slots[at] = i + 1

    cdef inline uint64_t probe(self, uint64_t key) noexcept nogil:
        cdef uint64_t at = key & self.mask
        while self.keys[at] != key and self.slots[at] != 0:
            at = (at + 1) & self.mask
        return at

    def find(self, const uint64_t[::1] hashes):
        result = np.empty(hashes.shape[0], np.int64)
        cdef int64_t[::1] found = result
        cdef Py_ssize_t i
        with nogil:
            for i in range(hashes.shape[0]):
                found[i] = self.slots[SlotIndex.probe(self, hashes[i])]
        return result


def order_by(const int64_t[::1] keys, Py_ssize_t key_count):
    """A stable counting sort of keys in range(key_count)."""
    result = np.empty(keys.shape[0], np.int64)
    cdef int64_t[::1] order = result
    cdef int64_t[::1] next_place = np.zeros(key_count + 1, np.int64)
    cdef Py_ssize_t i
    with nogil:
        for i in range(keys.shape[0]):
            next_place[keys[i] + 1] += 1
        for i in range(key_count):
            next_place[i + 1] += next_place[i]
        for i in range(keys.shape[0]):
            order[next_place[keys[i]]] = i
            next_place[keys[i]] += 1
    return result


def segments_of(const int64_t[::1] times, const int64_t[::1] edges):
    """How many of the ascending edges lie before each time. Neighbours are mostly alike."""
    result = np.empty(times.shape[0], np.int64)
    cdef int64_t[::1] segments = result
    cdef Py_ssize_t i, at = 0
    with nogil:
        for i in range(times.shape[0]):
            while at < edges.shape[0] and edges[at] < times[i]:
                at += 1
            while at > 0 and edges[at - 1] >= times[i]:
                at -= 1
            segments[i] = at
    return result


def runs_of(const int64_t[::1] keys, const int64_t[::1] times, const int64_t[::1] order):
    """(key, start, end, oldest, newest) for each run of one key in keys[order]."""
    cdef Py_ssize_t start = 0, end, size = order.shape[0]
    cdef int64_t key, oldest, newest, time
    runs = []
    while start < size:
        key = keys[order[start]]
        oldest = newest = times[order[start]]
        end = start + 1
        while end < size and keys[order[end]] == key:
            time = times[order[end]]
            oldest = min(oldest, time)
            newest = max(newest, time)
            end += 1
        runs.append((key, start, end, oldest, newest))
        start = end
    return runs
