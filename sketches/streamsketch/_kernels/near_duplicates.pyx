"""MinHash signatures, and a banded index over a ring of them.

Each band has a hash table of chains through the ring, newest first; a link is 1 + a slot. Nothing
is unlinked when a slot is reused: a walk stops where the slots no longer grow older.
"""

from libc.stdint cimport INT32_MAX, int32_t, int64_t, uint8_t, uint16_t, uint32_t, uint64_t
from libc.string cimport memcmp, memcpy

from streamsketch._kernels.hash cimport hash_bytes, mix64, reseed_one

import numpy as np

from streamsketch._kernels.cpu import allows

cdef extern from "minhash.h" nogil:
    enum:
        HASHES "SS_MINHASHES"
    void lower_minima "ss_lower_minima" (int32_t *least, const uint32_t *factors, uint32_t value,
                                         bint avx2_allowed)

cdef bint AVX2_ALLOWED = allows("avx2")

cdef enum:
    EXCERPT = 120
    LONGEST_WALK = 32  # a boilerplate band shared by every text must not make the search linear

cdef struct Entry:
    uint64_t family
    uint16_t signature[HASHES]
    uint8_t excerpt[EXCERPT]


cdef inline Py_ssize_t normalise(const uint8_t *text, Py_ssize_t length,
                                 uint8_t *out) noexcept nogil:
    """Lower ASCII letters, trim, and turn each run of spaces and controls into one space."""
    cdef Py_ssize_t i, size = 0
    for i in range(length):
        if text[i] > 32:
            out[size] = text[i] + 32 * (c"A" <= text[i] <= c"Z")
            size += 1
        elif size and out[size - 1] != 32:
            out[size] = 32
            size += 1
    return size - 1 if size > 0 and out[size - 1] == 32 else size


cdef inline Py_ssize_t next_character(const uint8_t *text, Py_ssize_t at,
                                      Py_ssize_t length) noexcept nogil:
    at += 1
    while at < length and text[at] & 0xC0 == 0x80:
        at += 1
    return min(at, length)


def sign(const uint8_t[::1] data, const int64_t[::1] starts, const int64_t[::1] ends,
         Py_ssize_t shingle, uint64_t seed):
    """An entry for each text, as the founder of a family of its own."""
    result = np.zeros(starts.shape[0] * sizeof(Entry), np.uint8)
    cdef uint8_t[::1] entries = result
    cdef uint8_t[::1] text = np.empty(np.subtract(ends, starts).max(initial=1), np.uint8)
    cdef uint32_t factors[HASHES]
    cdef int32_t least[HASHES]
    cdef Entry *entry
    cdef Py_ssize_t i, j, length, start, end
    cdef uint32_t value
    with nogil:
        for j in range(HASHES):
            factors[j] = <uint32_t>reseed_one(j, seed) | 1
        for i in range(starts.shape[0]):
            entry, length = <Entry *>&entries[0] + i, ends[i] - starts[i]
            memcpy(entry.excerpt, &data[starts[i]], min(length, <Py_ssize_t>EXCERPT))
            length = normalise(&data[starts[i]], length, &text[0])
            entry.family = hash_bytes(&text[0], length, seed)
            start = end = 0
            for j in range(shingle):
                end = next_character(&text[0], end, length)
            for j in range(HASHES):
                least[j] = INT32_MAX
            while True:
                value = <uint32_t>hash_bytes(&text[start], end - start, seed)
                lower_minima(least, factors, value, AVX2_ALLOWED)
                if end == length:
                    break
                start = next_character(&text[0], start, length)
                end = next_character(&text[0], end, length)
            for j in range(HASHES):
                entry.signature[j] = <uint16_t>mix64(<uint32_t>least[j])
    return result


cdef inline int agreement(const Entry *a, const Entry *b) noexcept nogil:
    cdef uint16_t same = 0
    cdef int j
    for j in range(HASHES):
        same += a.signature[j] == b.signature[j]
    return same


def insert(uint8_t[::1] ring, int32_t[:, ::1] heads, int32_t[:, ::1] links, int64_t count,
           Py_ssize_t rows, int needed, const uint8_t[::1] arrivals):
    """Add entries after the ``count`` so far. Each joins the family of an entry that shares a band
    and ``needed`` hashes with it; returns which did. None is sought if ``needed`` is too many."""
    result = np.zeros(arrivals.shape[0] // sizeof(Entry), bool)
    cdef uint8_t[::1] found = result.view(np.uint8)
    cdef Entry *entries = <Entry *>&ring[0]
    cdef Entry entry
    cdef const uint16_t *key
    cdef const uint16_t *theirs
    cdef int32_t *buckets[HASHES]
    cdef Py_ssize_t capacity = links.shape[0], bands = links.shape[1]
    cdef Py_ssize_t i, band, slot, other, age, last_age, steps
    cdef uint64_t mask = heads.shape[1] - 1
    with nogil:
        for i in range(found.shape[0]):
            memcpy(&entry, &arrivals[i * sizeof(Entry)], sizeof(Entry))
            slot = (count + i) % capacity
            for band in range(bands):
                key = entry.signature + band * rows
                buckets[band] = &heads[band, hash_bytes(<const uint8_t *>key, 2 * rows, 0) & mask]
            for band in range(bands if needed <= HASHES else 0):
                key = entry.signature + band * rows
                other, last_age, steps = buckets[band][0] - 1, 0, 0
                while other >= 0 and steps < LONGEST_WALK and not found[i]:
                    age = slot - other + (capacity if other >= slot else 0)
                    if age <= last_age:
                        break
                    theirs = entries[other].signature + band * rows
                    if (theirs[0] == key[0] and memcmp(theirs, key, 2 * rows) == 0
                            and agreement(entries + other, &entry) >= needed):
                        found[i], entry.family = True, entries[other].family
                    other, last_age, steps = links[other, band] - 1, age, steps + 1
            entries[slot] = entry
            for band in range(bands):
                links[slot, band] = buckets[band][0]
                buckets[band][0] = slot + 1
    return result
