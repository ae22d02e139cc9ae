# What the tables of rows share: working memory, and the columns of their stored forms.

from cpython.mem cimport PyMem_RawFree
from libc.stdint cimport int64_t, uint8_t, uint64_t
from libc.string cimport memcpy, memset

from streamsketch._kernels.memory cimport resized

cdef extern from "short_texts.h" nogil:
    size_t put_whole "ss_put_whole" (uint8_t *at, uint64_t value)
    size_t get_short_whole "ss_get_short_whole" (const uint8_t *at, uint64_t *value)

cdef enum:
    MOST_ROWS = 1 << 24
    ALLOCATION = 16  # what malloc adds to a block
    LONGEST_NUMBER = 10


cdef inline size_t block_bytes(size_t size) noexcept nogil:
    return size + ALLOCATION if size else 0


cdef void *with_rows(void *rows, size_t *room, size_t needed, size_t row_bytes) except NULL nogil:
    """An array with room for this many rows, of which the new ones are zeros."""
    cdef size_t larger = max(needed, room[0] + room[0] // 2, <size_t>1)
    if rows != NULL and needed <= room[0]:
        return rows
    rows = resized(rows, larger * row_bytes)
    memset(<uint8_t *>rows + room[0] * row_bytes, 0, (larger - room[0]) * row_bytes)
    room[0] = larger
    return rows


cdef size_t rows_needed(const int64_t[::1] rows) noexcept nogil:
    cdef int64_t last = -1
    cdef Py_ssize_t i
    for i in range(rows.shape[0]):
        last = max(last, rows[i])
    return last + 1


@cython.final
cdef class Scratch:
    """Memory for the length of one call, so that reading a table never changes it."""

    cdef void *memory
    cdef size_t room

    def __dealloc__(self):
        PyMem_RawFree(self.memory)

    cdef inline void *reserve(self, size_t size) except NULL nogil:
        """At least this many bytes, which begin with those held so far."""
        if size >= self.room:
            self.memory = resized(self.memory, size + size // 2 + 64)
            self.room = size + size // 2 + 64
        return self.memory


@cython.final
cdef class Writer:
    cdef uint8_t *start
    cdef size_t used, room

    def __dealloc__(self):
        PyMem_RawFree(self.start)

    cdef inline uint8_t *extend(self, size_t size) except NULL nogil:
        """The next bytes, for the caller to fill."""
        if self.used + size >= self.room:
            self.start = <uint8_t *>resized(self.start, 2 * (self.used + size) + 256)
            self.room = 2 * (self.used + size) + 256
        self.used += size
        return self.start + self.used - size

    cdef inline int raw(self, const void *data, size_t size) except -1 nogil:
        if size:
            memcpy(self.extend(size), data, size)
        return 0

    cdef inline int whole(self, uint64_t value) except -1 nogil:
        cdef uint8_t *at = self.extend(LONGEST_NUMBER)
        self.used = at - self.start + put_whole(at, value)
        return 0

    cdef inline int number(self, double value) except -1 nogil:
        """Twice a whole number, or else 1 and the eight bytes of any other."""
        if 0 <= value < 9007199254740992.0 and <int64_t>value == value:
            return self.whole(2 * <int64_t>value)
        self.whole(1)
        return self.raw(&value, 8)

    cdef bytes written(self):
        return self.start[: self.used] if self.used else b""


@cython.final
cdef class Reader:
    """Reads what a Writer wrote, and raises ValueError sooner than pass its end."""

    cdef const uint8_t[::1] data
    cdef const uint8_t *at
    cdef size_t left

    def __cinit__(self, const uint8_t[::1] data not None):
        self.data, self.left = data, data.shape[0]
        self.at = &data[0] if self.left else <const uint8_t *>b""

    cdef inline const uint8_t *raw(self, size_t size) except NULL nogil:
        if size > self.left:
            refuse("a column is cut short")
        self.at += size
        self.left -= size
        return self.at - size

    cdef inline int64_t whole(self, uint64_t most) except -1 nogil:
        """A number up to ``most``, which is below 2^63."""
        cdef uint64_t value = 0
        cdef size_t length = get_short_whole(self.at, &value) if self.left >= 4 else 0
        if not length or value > most:
            return self.any_whole(most)
        self.at += length
        self.left -= length
        return value

    cdef int64_t any_whole(self, uint64_t most) except -1 nogil:
        cdef uint64_t byte = self.raw(1)[0], value = byte & 127
        cdef int shift = 7
        while byte >= 128 and shift < 63:
            byte = self.raw(1)[0]
            value |= (byte & 127) << shift
            shift += 7
        if byte >= 128 or value > most:
            refuse("a number is out of range")
        return value

    cdef inline double number(self, double most) except -1 nogil:
        """A number from 0 to ``most``."""
        cdef int64_t code = self.whole(1ULL << 54)
        cdef double value = code >> 1
        if code & 1:
            memcpy(&value, self.raw(8), 8)
        if not 0 <= value <= most:
            refuse("a number is out of range")
        return value

    cdef int finish(self) except -1 nogil:
        return refuse("a column is too long") if self.left else 0


cdef int refuse(const char *reason) except -1 nogil:
    with gil:
        raise ValueError(reason.decode())
