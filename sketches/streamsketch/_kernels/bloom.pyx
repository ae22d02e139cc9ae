"""Setting and testing a Bloom filter's bits.

An item's positions come from a 64-bit congruential sequence that starts at its hash, each scaled
to the filter's size by a wide multiplication. Double hashing would miss the formula's rate in
small filters, and a remainder would cost a division.
"""

from libc.stdint cimport uint8_t, uint16_t, uint64_t

from streamsketch._kernels.hash cimport reseed_one

import numpy as np

cdef extern from * nogil:
    """
    #define ss_scale(x, bits) ((uint64_t)(((unsigned __int128)(x) * (bits)) >> 64))
    #define ss_advance(x) ((x) * 0xD1342543DE82EF95ULL + 1)
    /* Reading ahead measured faster here than a prefetch, which a CPU is free to drop. */
    #define ss_touch(address) ((void)*(const volatile uint8_t *)(address))
    """
    void touch "ss_touch" (const uint8_t *address)
    uint64_t scale "ss_scale" (uint64_t x, uint64_t bits)
    uint64_t advance "ss_advance" (uint64_t x)
    void prefetch "__builtin_prefetch" (const void *address)

cdef enum:
    CACHE_LINE = 64
    CHUNK = 1024  # items probed together, so that their cache misses overlap


def insert(uint8_t[::1] array, uint64_t bits, int probes, uint64_t seed,
           const uint64_t[::1] hashes):
    """Returns how many bits were newly set."""
    cdef uint64_t states[CHUNK]
    cdef uint64_t position, newly_set = 0
    cdef Py_ssize_t start = 0, n, i
    with nogil:
        while start < hashes.shape[0]:
            n = min(<Py_ssize_t>CHUNK, hashes.shape[0] - start)
            for i in range(n):
                states[i] = reseed_one(hashes[start + i], seed)
            for _ in range(probes):
                for i in range(n):
                    prefetch(&array[scale(states[i], bits) >> 3])
                for i in range(n):
                    position = scale(states[i], bits)
                    newly_set += ~array[position >> 3] >> (position & 7) & 1
                    array[position >> 3] |= 1 << (position & 7)
                    states[i] = advance(states[i])
            start += n
    return newly_set


def contains(const uint8_t[::1] array, uint64_t bits, int probes, uint64_t seed,
             const uint64_t[::1] hashes):
    """Each round tests one bit of the items still in doubt: an early exit with no branch."""
    result = np.zeros(hashes.shape[0], np.uint8)
    cdef uint8_t[::1] found = result
    cdef uint64_t states[CHUNK]
    cdef uint16_t rows[CHUNK]
    cdef uint8_t passed[CHUNK]
    cdef uint64_t position
    cdef Py_ssize_t start = 0, n, kept, i
    with nogil:
        if array.shape[0] < 2 * CACHE_LINE * hashes.shape[0]:
            # Most lines will be needed, and memory gives them far sooner in order.
            for i in range(array.shape[0] // CACHE_LINE):
                touch(&array[i * CACHE_LINE])
        while start < hashes.shape[0]:
            n = min(<Py_ssize_t>CHUNK, hashes.shape[0] - start)
            for i in range(n):
                states[i], rows[i] = reseed_one(hashes[start + i], seed), i
            for _ in range(probes):
                for i in range(n):
                    prefetch(&array[scale(states[i], bits) >> 3])
                for i in range(n):
                    position = scale(states[i], bits)
                    passed[i] = array[position >> 3] >> (position & 7) & 1
                kept = 0
                for i in range(n):
                    states[kept], rows[kept] = advance(states[i]), rows[i]
                    kept += passed[i]
                n = kept
            for i in range(n):
                found[start + rows[i]] = 1
            start += CHUNK
    return result.view(np.bool_)
