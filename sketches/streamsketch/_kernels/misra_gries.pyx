"""The counters of Misra–Gries, and through its includes those of Filtered Space-Saving.

Entries lie in order of admission, their items back to back in an arena, and an open-addressed
index at most a quarter full finds them. Nothing is ever subtracted: an entry keeps the weight
``seen`` since it was admitted and the ``error`` at that moment, which is the most it ``missed``.
The textbook counter is ``seen + missed - error``.
"""

cimport cython
from cpython.mem cimport PyMem_RawCalloc, PyMem_RawFree
from libc.float cimport DBL_MAX
from libc.stdint cimport int64_t, uint8_t, uint32_t, uint64_t
from libc.stdlib cimport qsort
from libc.string cimport memcmp, memcpy, memmove, memset

from streamsketch._kernels.hash cimport hash_bytes, look_ahead, mix64
from streamsketch._kernels.memory cimport allocated, resized
from streamsketch._kernels.weights cimport check_weights

import numpy as np

include "leaders.pxi"

cdef struct Entry:
    double seen, missed
    uint64_t hash
    uint32_t start, length

cdef struct Ranked:
    const Entry *entry
    const uint8_t *text


def most_bytes(size_t capacity):
    return 2 * capacity * (sizeof(Entry) + LONGEST) + 4 * slots_for(2 * capacity)


cdef size_t slots_for(size_t entries) noexcept nogil:
    cdef size_t slots = 1
    while slots < 4 * entries:
        slots *= 2
    return slots


cdef int by_rank(const void *left, const void *right) noexcept nogil:
    cdef const Ranked *a = <const Ranked *>left
    cdef const Ranked *b = <const Ranked *>right
    if a.entry.seen != b.entry.seen:
        return -1 if a.entry.seen > b.entry.seen else 1
    cdef int order = memcmp(a.text, b.text, min(a.entry.length, b.entry.length))
    return order if order else <int>a.entry.length - <int>b.entry.length


@cython.final
cdef class Counters:
    cdef Entry *entries
    cdef uint8_t *arena
    cdef uint32_t *index  # one more than an entry's number; 0 is a free slot
    cdef size_t size, room, used, arena_room, slots
    cdef readonly size_t capacity
    cdef public double total, error

    def __cinit__(self, size_t capacity):
        self.capacity = capacity
        self.set_room(2)
        self.set_arena_room(32)

    def __dealloc__(self):
        PyMem_RawFree(self.entries)
        PyMem_RawFree(self.arena)
        PyMem_RawFree(self.index)

    @property
    def nbytes(self):
        return self.room * sizeof(Entry) + self.arena_room + 4 * self.slots

    cdef int set_room(self, size_t room) except -1 nogil:
        self.entries = <Entry *>resized(self.entries, room * sizeof(Entry))
        self.index = <uint32_t *>resized(self.index, 4 * slots_for(room))
        self.room, self.slots = room, slots_for(room)
        self.reindex()
        return 0

    cdef int set_arena_room(self, size_t room) except -1 nogil:
        self.arena = <uint8_t *>resized(self.arena, room)
        self.arena_room = room
        return 0

    cdef void reindex(self) noexcept nogil:
        cdef size_t i, at, mask = self.slots - 1
        memset(self.index, 0, 4 * self.slots)
        for i in range(self.size):
            at = self.entries[i].hash & mask
            while self.index[at]:
                at = (at + 1) & mask
            self.index[at] = i + 1

    cdef inline uint32_t *slot(self, const uint8_t *text, size_t length,
                               uint64_t hash) noexcept nogil:
        """Where the index has this item, or would put it."""
        cdef size_t at = hash & (self.slots - 1)
        cdef Entry *entry
        while self.index[at]:
            entry = self.entries + self.index[at] - 1
            if entry.hash == hash and entry.length == length:
                if memcmp(self.arena + entry.start, text, length) == 0:
                    break
            at = (at + 1) & (self.slots - 1)
        return self.index + at

    cdef inline int admit(self, uint32_t *slot, const uint8_t *text, size_t length, uint64_t hash,
                          double seen, double missed) except -1 nogil:
        """Append an entry, for which there must be room."""
        if self.used + length > self.arena_room:
            self.set_arena_room(
                max(self.used + length, min(2 * self.arena_room, self.room * LONGEST))
            )
        memcpy(self.arena + self.used, text, length)
        self.entries[self.size] = Entry(seen, missed, hash, self.used, length)
        self.used += length
        self.size += 1
        slot[0] = self.size
        return 0

    cdef int make_room(self) except -1 nogil:
        if self.size < 2 * self.capacity:
            return self.set_room(min(4 * self.size, 2 * self.capacity))
        self.purge()
        return 0

    cdef void purge(self) noexcept nogil:
        """Lower every counter by the one just past capacity, which frees half the entries."""
        cdef double *uppers = <double *>self.index  # about to be rebuilt, and large enough
        cdef size_t i, kept = 0, used = 0
        cdef Entry *entry
        for i in range(self.size):
            uppers[i] = self.entries[i].seen + self.entries[i].missed
        self.error = max(self.error, largest(uppers, self.size, self.capacity))
        for i in range(self.size):
            entry = self.entries + i
            self.entries[kept] = entry[0]
            kept += entry.seen + entry.missed > self.error
        for i in range(kept):
            entry = self.entries + i
            if entry.start != used:
                memmove(self.arena + used, self.arena + entry.start, entry.length)
                entry.start = used
            used += entry.length
        self.size, self.used = kept, used
        self.reindex()

    def update(self, const uint8_t[::1] data, const int64_t[::1] starts, const int64_t[::1] ends,
               const uint64_t[::1] hashes, const double[::1] weights, double heaviest):
        cdef uint8_t label[LONGEST]
        cdef const uint8_t *text
        cdef uint32_t *slot
        cdef uint64_t hash
        cdef size_t length
        cdef Py_ssize_t i
        cdef double weight = 1
        cdef bint weighted = weights is not None
        if weighted:
            check_weights(weights, hashes.shape[0], heaviest)
        with nogil:
            for i in range(hashes.shape[0]):
                look_ahead(&data[0], &starts[0], i, hashes.shape[0])
                if weighted:
                    weight = weights[i]
                    if weight == 0:
                        continue
                text, length, hash = &data[starts[i]], ends[i] - starts[i], hashes[i]
                if length > LONGEST:
                    length = shorten(text, length, hash, label)
                    text, hash = label, hash_bytes(label, length, 0)
                self.total += weight
                slot = self.slot(text, length, hash)
                if slot[0]:
                    self.entries[slot[0] - 1].seen += weight
                    continue
                self.admit(slot, text, length, hash, weight, self.error)
                if self.size == self.room:
                    self.make_room()

    def merge(self, Counters other not None):
        cdef size_t i, mine = self.size, most = 2 * self.capacity
        cdef Entry *entry
        cdef uint32_t *slot
        if other is self:
            other = self.copy()
        if mine + other.size >= self.room:
            self.set_room(mine + other.size + 1)
        cdef bytearray marks = bytearray(mine)
        cdef char *shared = marks
        with nogil:
            for i in range(other.size):
                entry = other.entries + i
                slot = self.slot(other.arena + entry.start, entry.length, entry.hash)
                if slot[0]:
                    shared[slot[0] - 1] = True
                    self.entries[slot[0] - 1].seen += entry.seen
                    self.entries[slot[0] - 1].missed += entry.missed
                else:
                    self.admit(slot, other.arena + entry.start, entry.length, entry.hash,
                               entry.seen, entry.missed + self.error)
            for i in range(mine):
                self.entries[i].missed += 0 if shared[i] else other.error
            self.total += other.total
            self.error += other.error
            if self.size >= most:
                self.purge()
            if self.room > most:
                self.set_room(most)
            if self.arena_room > most * LONGEST:
                self.set_arena_room(most * LONGEST)

    def copy(self):
        cdef Counters twin = Counters.__new__(Counters, self.capacity)
        twin.set_room(self.room)
        twin.set_arena_room(max(self.used, 1))
        memcpy(twin.entries, self.entries, self.size * sizeof(Entry))
        memcpy(twin.index, self.index, 4 * self.slots)
        memcpy(twin.arena, self.arena, self.used)
        twin.size, twin.used, twin.total, twin.error = self.size, self.used, self.total, self.error
        return twin

    def find(self, bytes item not None):
        """The weight that an item was seen with, and the most that it missed."""
        cdef uint8_t label[LONGEST]
        cdef const uint8_t *text = item
        cdef size_t length = len(item)
        if length > LONGEST:
            length = shorten(text, length, hash_bytes(text, length, 0), label)
            text = label
        cdef uint32_t number = self.slot(text, length, hash_bytes(text, length, 0))[0]
        if not number:
            return 0.0, self.error
        return self.entries[number - 1].seen, self.entries[number - 1].missed

    cdef tuple row(self, const Entry *entry):
        return self.arena[entry.start : entry.start + entry.length], entry.seen, entry.missed

    def rows(self):
        return [self.row(self.entries + i) for i in range(self.size)]

    def heaviest(self, size_t k):
        """The first k rows by rank. Sorts 2k candidates at a time, not every entry."""
        k = min(k, self.size)
        cdef bytearray memory = bytearray((2 * k + 1) * sizeof(Ranked))
        cdef Ranked *best = <Ranked *><char *>memory
        cdef size_t i, n = 0
        cdef bint trimmed = False
        for i in range(self.size if k else 0):
            best[n] = Ranked(self.entries + i, self.arena + self.entries[i].start)
            n += not trimmed or by_rank(best + n, best + k - 1) < 0
            if n == 2 * k:
                qsort(best, n, sizeof(Ranked), by_rank)
                n, trimmed = k, True
        qsort(best, n, sizeof(Ranked), by_rank)
        return [self.row(best[i].entry) for i in range(k)]

    def load(self, list rows not None):
        """Fill new counters, whose total and error are set, from what ``rows`` gave."""
        cdef bytes item
        cdef double seen, missed
        cdef uint64_t hash
        cdef uint32_t *slot
        if <size_t>len(rows) >= 2 * self.capacity:
            raise ValueError("there are more counters than the capacity allows")
        self.set_room(len(rows) + 1)
        for item, seen, missed in rows:
            if not (0 < seen <= self.total and 0 <= missed <= self.error):
                raise ValueError("a counter is out of range")
            hash = hash_bytes(item, len(item), 0)
            slot = self.slot(item, len(item), hash)
            if slot[0] or len(item) > LONGEST:
                raise ValueError("an item is repeated or too long")
            self.admit(slot, item, len(item), hash, seen, missed)


include "columns.pxi"
include "pool.pxi"
include "words.pxi"
include "top_rows.pxi"
include "top_table.pxi"
include "top_reading.pxi"
