cimport cython
from libc.stdint cimport int64_t, uint64_t

cdef struct Entry:
    uint64_t key
    int64_t number

cdef struct Outsider:
    uint64_t key
    double most, inherited


@cython.final
cdef class KeyIndex:
    cdef Entry *entries
    cdef uint64_t mask
    cdef Py_ssize_t size

    cdef inline Entry *probe(self, uint64_t key) noexcept nogil:
        cdef uint64_t at = key & self.mask
        while self.entries[at].key != key and self.entries[at].number != 0:
            at = (at + 1) & self.mask
        return self.entries + at

    cdef inline int64_t get(self, uint64_t key) noexcept nogil:
        return self.probe(key).number

    cdef int put(self, uint64_t key, int64_t number) except -1


@cython.final
cdef class Outsiders:
    cdef Outsider *held
    cdef Py_ssize_t size, room
    cdef KeyIndex index
    cdef readonly double floor

    cdef double most_of(self, uint64_t key) noexcept
    cdef Outsider *entry(self, uint64_t key, Py_ssize_t capacity) except NULL
    cdef int purge(self, Py_ssize_t capacity) except -1
    cdef int merge(self, Outsiders other, Py_ssize_t capacity) except -1
