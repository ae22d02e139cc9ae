"""Tables of groups' keys, which are 64-bit hashes of their labels."""

cimport cython
from cpython.mem cimport PyMem_RawCalloc, PyMem_RawFree, PyMem_RawRealloc
from libc.math cimport INFINITY
from libc.stdint cimport uint8_t
from libc.string cimport memcpy

import numpy as np


@cython.final
cdef class KeyIndex:
    """Open addressing from keys to numbers from 1. Zero stands for absent."""

    def __cinit__(self, const uint64_t[::1] keys = None, Py_ssize_t expected = 0):
        """The keys are numbered in order. Otherwise there is room for those ``expected``."""
        cdef Py_ssize_t i, count = 0 if keys is None else keys.shape[0]
        # A sparse table makes the first probe nearly always the last.
        self.mask = (1 << int(max(4 * count, 2 * expected) + 7).bit_length()) - 1
        self.entries = <Entry *>PyMem_RawCalloc(self.mask + 1, sizeof(Entry))
        if self.entries == NULL:
            raise MemoryError
        for i in range(count):
            self.put(keys[i], i + 1)

    def __dealloc__(self):
        PyMem_RawFree(self.entries)

    cdef int put(self, uint64_t key, int64_t number) except -1:
        cdef Entry *old = self.entries
        cdef Entry *entry
        cdef uint64_t i, places = self.mask + 1
        if <uint64_t>(2 * self.size) >= places:
            entry = <Entry *>PyMem_RawCalloc(4 * places, sizeof(Entry))
            if entry == NULL:
                raise MemoryError
            self.entries, self.mask = entry, 4 * places - 1
            for i in range(places):
                if old[i].number:
                    self.probe(old[i].key)[0] = old[i]
            PyMem_RawFree(old)
        entry = self.probe(key)
        self.size += entry.number == 0
        entry.key, entry.number = key, number
        return 0

    def find(self, const uint64_t[::1] keys):
        result = np.empty(keys.shape[0], np.int64)
        cdef int64_t[::1] found = result
        cdef const Entry *entries = self.entries
        cdef const Entry *entry
        cdef uint64_t key, mask = self.mask
        cdef Py_ssize_t i
        for i in range(keys.shape[0]):
            key = keys[i]
            # The second place is tried with no branch, which would be mispredicted.
            entry = entries + ((key + (entries[key & mask].key != key)) & mask)
            found[i] = entry.number if entry.key == key else self.get(key)
        return result

    @property
    def nbytes(self):
        return (self.mask + 1) * sizeof(Entry)


@cython.final
cdef class Outsiders:
    """The heaviest of the groups that have no slot: Space-Saving, purged half at a time.

    A key that is held weighs from ``most - inherited`` to ``most``, and any other at most ``floor``.
    """

    def __cinit__(self, double floor = 0):
        self.index, self.floor = KeyIndex(), floor

    def __dealloc__(self):
        PyMem_RawFree(self.held)

    cdef double most_of(self, uint64_t key) noexcept:
        cdef int64_t number = self.index.get(key)
        return self.held[number - 1].most if number else self.floor

    cdef Outsider *entry(self, uint64_t key, Py_ssize_t capacity) except NULL:
        cdef int64_t number = self.index.get(key)
        cdef Outsider *grown
        if number:
            return self.held + number - 1
        if self.size >= 2 * capacity:
            self.purge(capacity)
        if self.size == self.room:
            grown = <Outsider *>PyMem_RawRealloc(self.held, (2 * self.room + 8) * sizeof(Outsider))
            if grown == NULL:
                raise MemoryError
            self.held, self.room = grown, 2 * self.room + 8
        self.index.put(key, self.size + 1)
        self.held[self.size] = Outsider(key, self.floor, self.floor)
        self.size += 1
        return self.held + self.size - 1

    cdef int purge(self, Py_ssize_t capacity) except -1:
        cdef Py_ssize_t i, kept = 0, cut = self.size - capacity - 1
        self.floor = max(self.floor, np.partition(self.table()["most"], cut)[cut])
        self.index = KeyIndex()
        for i in range(self.size):
            if self.held[i].most > self.floor:
                self.held[kept] = self.held[i]
                kept += 1
                self.index.put(self.held[i].key, kept)
        self.size = kept
        return 0

    cdef int merge(self, Outsiders other, Py_ssize_t capacity) except -1:
        cdef Py_ssize_t i, mine = self.size, unlimited = self.size + other.size + 1
        for i in range(mine):
            self.held[i].most += other.most_of(self.held[i].key)
        for i in range(other.size):
            if self.index.get(other.held[i].key) == 0:
                self.entry(other.held[i].key, unlimited).most += other.held[i].most
        self.floor += other.floor
        if self.size > 2 * capacity:
            self.purge(capacity)
        return 0

    def add(self, const uint64_t[::1] keys, const double[::1] weights, Py_ssize_t capacity):
        """Returns the least that each of the keys weighs afterwards."""
        result = np.zeros(keys.shape[0])
        cdef double[::1] least = result
        cdef Py_ssize_t i
        cdef int64_t number
        for i in range(keys.shape[0]):
            least[i] = 1 if weights is None else weights[i]
            self.entry(keys[i], capacity).most += least[i]
        for i in range(keys.shape[0]):
            number = self.index.get(keys[i])
            if number:
                least[i] = self.held[number - 1].most - self.held[number - 1].inherited
        return result

    def weigh_again(self, const uint64_t[::1] keys, const double[::1] weights, Py_ssize_t capacity):
        """Forget what these keys weighed, as they take or leave a slot."""
        cdef Py_ssize_t i
        cdef Outsider *outsider
        for i in range(keys.shape[0]):
            outsider = self.entry(keys[i], capacity)
            outsider.most, outsider.inherited = self.floor + weights[i], self.floor

    def scale(self, double factor):
        cdef Py_ssize_t i
        self.floor *= factor
        for i in range(self.size):
            self.held[i].most *= factor
            self.held[i].inherited *= factor

    def table(self):
        return np.frombuffer(self.to_bytes(), _OUTSIDER, offset=sizeof(double))

    @property
    def nbytes(self):
        return self.room * sizeof(Outsider) + self.index.nbytes

    def to_bytes(self):
        floor = (<char *>&self.floor)[: sizeof(double)]
        return floor + (<char *>self.held)[: self.size * sizeof(Outsider)] if self.size else floor

    @staticmethod
    def from_bytes(const unsigned char[::1] data):
        cdef Outsiders loaded = Outsiders()
        cdef Outsider stored
        cdef Py_ssize_t at, length = data.shape[0]
        if length % sizeof(Outsider) != sizeof(double):
            raise ValueError("the groups without a slot are cut short")
        memcpy(&loaded.floor, &data[0], sizeof(double))
        for at in range(sizeof(double), length, sizeof(Outsider)):
            memcpy(&stored, &data[at], sizeof(Outsider))
            if not (0 <= stored.most < INFINITY and 0 <= stored.inherited < INFINITY):
                raise ValueError("the weight of a group without a slot is out of range")
            loaded.entry(stored.key, length)[0] = stored
        if not 0 <= loaded.floor < INFINITY:
            raise ValueError("the weight of a group without a slot is out of range")
        return loaded


_OUTSIDER = np.dtype([("key", "<u8"), ("most", "<f8"), ("inherited", "<f8")])


def first_of_each(const uint64_t[::1] keys):
    """The places at which keys occur for the first time."""
    result = np.empty(keys.shape[0], np.int64)
    cdef int64_t[::1] firsts = result
    cdef KeyIndex seen = KeyIndex()
    cdef Py_ssize_t i
    for i in range(keys.shape[0]):
        if not seen.get(keys[i]):
            firsts[seen.size] = i
            seen.put(keys[i], 1)
    return result[: seen.size]


def note_records(const int64_t[::1] slots, const int64_t[::1] times, const double[::1] weights,
                 double[::1] slot_weights, int64_t[::1] slot_newest):
    """Add each record to its slot. Returns how many have none, which is slot 0."""
    cdef Py_ssize_t i, outside = 0
    cdef int64_t slot
    for i in range(slots.shape[0]):
        slot = slots[i]
        if slot:
            slot_weights[slot] += 1 if weights is None else weights[i]
            slot_newest[slot] = max(slot_newest[slot], times[i])
        else:
            outside += 1
    return outside


def sums_by_slot(const int64_t[::1] slots, amounts, Py_ssize_t size):
    """As ``np.bincount``, which would round the sums. Amounts may be a mask, or None for ones."""
    result = np.zeros(size, np.int64)
    cdef int64_t[::1] sums = result
    cdef Py_ssize_t i
    cdef const uint8_t[::1] flags
    cdef const int64_t[::1] numbers
    if amounts is None:
        for i in range(slots.shape[0]):
            sums[slots[i]] += 1
    elif amounts.dtype == np.bool_:
        flags = np.ascontiguousarray(amounts).view(np.uint8)
        for i in range(slots.shape[0]):
            sums[slots[i]] += flags[i] != 0
    else:
        numbers = np.ascontiguousarray(amounts, np.int64)
        for i in range(slots.shape[0]):
            sums[slots[i]] += numbers[i]
    return result
