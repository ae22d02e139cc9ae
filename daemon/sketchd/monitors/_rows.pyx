"""Sorting a batch's updates by pane or by group."""

from libc.stdint cimport INT64_MAX, INT64_MIN, int64_t

import numpy as np

include "_sample.pxi"


def segments_of(const int64_t[::1] times, const int64_t[::1] edges):
    """For each time, the i with edges[i] <= time < edges[i + 1]. The edges enclose every time."""
    result = np.empty(times.shape[0], np.int64)
    cdef int64_t[::1] segments = result
    cdef Py_ssize_t i, at = 0, end, middle
    with nogil:
        for i in range(times.shape[0]):
            # Neighbours are mostly in one segment, or in the next.
            if not edges[at] <= times[i] < edges[at + 1]:
                if times[i] < edges[at]:
                    end = at
                    at = at - 1 if edges[at - 1] <= times[i] else 0
                else:
                    at += 1
                    end = at + 1 if times[i] < edges[at + 1] else edges.shape[0] - 1
                while end - at > 1:
                    middle = (at + end) // 2
                    if edges[middle] <= times[i]:
                        at = middle
                    else:
                        end = middle
            segments[i] = at
    return result


def extents_of(const int64_t[::1] times, const int64_t[::1] edges):
    """The count, and the oldest and newest time, between each two edges, which enclose them all."""
    result = np.empty((edges.shape[0] - 1, 3), np.int64)
    result[:] = 0, INT64_MAX, INT64_MIN
    cdef int64_t[:, ::1] extents = result
    cdef const int64_t[::1] segments = segments_of(times, edges)
    cdef int64_t *extent
    cdef Py_ssize_t i
    for i in range(times.shape[0]):
        extent = &extents[segments[i], 0]
        extent[0] += 1
        extent[1], extent[2] = min(extent[1], times[i]), max(extent[2], times[i])
    return result.tolist()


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
