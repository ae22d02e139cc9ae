"""Sorting a batch's updates by pane or by group."""

from libc.stdint cimport INT64_MAX, INT64_MIN, int64_t, uint32_t, uint64_t

import numpy as np

include "_sample.pxi"

cdef extern from * nogil:
    void prefetch "__builtin_prefetch" (const void *address)

cdef enum:
    BUCKETS = 1024
    AHEAD = 256  # elements

cdef struct Extent:
    int64_t count, oldest, newest


def divide_times(const int64_t[::1] times, int64_t oldest, int64_t newest,
                 const int64_t[::1] edges, bint sort):
    """Segment i has the times from edges[i] to before edges[i + 1]. The edges enclose them all.

    Returns, if asked to ``sort``, the stable order by segment; and for each segment that has any
    times, its number, their count, and the oldest and newest of them.
    """
    cdef Py_ssize_t i, count = times.shape[0], size = edges.shape[0] - 1
    # Records are a little out of order, so a search would guess wrong at every turn. Most buckets
    # of time lie in one segment, and need none.
    cdef uint32_t[BUCKETS + 1] firsts
    cdef uint64_t bucket, span = newest - oldest
    cdef int shift = 0
    while span >> shift >= min(<uint64_t>BUCKETS, <uint64_t>count + 1):
        shift += 1
    cdef size_t at = 0, last, middle
    for bucket in range((span >> shift) + 2):
        while edges[at + 1] <= oldest + <int64_t>min(bucket << shift, span):
            at += 1
        firsts[bucket] = at

    cdef int64_t[:, ::1] table = np.empty((size, 3), np.int64)
    cdef Extent *extents = <Extent *>&table[0, 0]
    cdef Extent *extent
    for i in range(size):
        extents[i] = Extent(0, INT64_MAX, INT64_MIN)
    cdef uint32_t[::1] segments = np.empty(count, np.uint32)
    cdef int64_t time
    for i in range(count):
        time = times[i]
        bucket = <uint64_t>(time - oldest) >> shift
        at, last = firsts[bucket], firsts[bucket + 1]
        while at < last:
            middle = (at + last + 1) // 2
            if edges[middle] <= time:
                at = middle
            else:
                last = middle - 1
        segments[i], extent = at, extents + at
        extent[0] = Extent(extent.count + 1, min(extent.oldest, time), max(extent.newest, time))
    found = [
        (i, extents[i].count, extents[i].oldest, extents[i].newest)
        for i in range(size) if extents[i].count
    ]
    if not sort:
        return None, found

    result = np.empty(count, np.int64)
    cdef int64_t[::1] order = result
    cdef int64_t place = 0
    for i in range(size):
        extents[i].count, place = place, place + extents[i].count
    for i in range(count):
        extent = extents + segments[i]
        place = extent.count
        extent.count, order[place] = place + 1, i
    return result, found


def gather(const int64_t[::1] values, const int64_t[::1] index):
    """``values[index]`` for an index that is known to fit, in a third of NumPy's time."""
    result = np.empty(index.shape[0], np.int64)
    cdef int64_t[::1] out = result
    cdef Py_ssize_t i
    for i in range(index.shape[0]):
        prefetch(&out[0] + i + AHEAD)
        prefetch(&values[0] + index[i] + AHEAD)
        out[i] = values[index[i]]
    return result


def runs_of(const int64_t[::1] keys, Py_ssize_t key_count):
    """The stable order that sorts keys in range(key_count), and (key, start, stop) of each run.

    The order is a whole slice if they are sorted already.
    """
    cdef int64_t[::1] next_place = np.zeros(key_count + 1, np.int64)
    cdef Py_ssize_t i
    cdef int64_t previous = 0
    cdef bint ordered = True
    runs = []
    for i in range(keys.shape[0]):
        next_place[keys[i] + 1] += 1
        ordered &= previous <= keys[i]
        previous = keys[i]
    for i in range(key_count):
        next_place[i + 1] += next_place[i]
        if next_place[i + 1] > next_place[i]:
            runs.append((i, next_place[i], next_place[i + 1]))
    if ordered:
        return slice(None), runs
    result = np.empty(keys.shape[0], np.int64)
    cdef int64_t[::1] order = result
    for i in range(keys.shape[0]):
        order[next_place[keys[i]]] = i
        next_place[keys[i]] += 1
    return result, runs
