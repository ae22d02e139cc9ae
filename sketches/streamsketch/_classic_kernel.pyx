"""The loops of the classical estimators: their hash families, levels, token sets and coins."""

cimport cython
from cpython.mem cimport PyMem_RawCalloc, PyMem_RawFree
from libc.math cimport ldexp, log, log1p
from libc.stdint cimport int64_t, uint8_t, uint32_t, uint64_t
from libc.string cimport memcpy

from streamsketch._hash cimport mix64, reseed_one
from streamsketch._memory cimport allocated

import numpy as np

cdef extern from "mersenne61.h" nogil:
    uint64_t reduce61 "ss_reduce61" (uint64_t x)
    uint64_t multiply61 "ss_multiply61" (uint64_t a, uint64_t b)

cdef extern from * nogil:
    """
    static inline uint64_t ss_fold(uint64_t a, uint64_t b) {
        __uint128_t product = (__uint128_t)a * b;
        return (uint64_t)product ^ (uint64_t)(product >> 64);
    }
    """
    uint64_t fold "ss_fold" (uint64_t a, uint64_t b)
    int leading_zeros "__builtin_clzll" (uint64_t x)
    int trailing_zeros "__builtin_ctzll" (uint64_t x)

cdef enum:
    FOLDED_PRODUCT, CARTER_WEGMAN, XOR_MATRIX

cdef enum:
    TOP_LEVEL = 60
    TOKEN_BITS = 26


cdef inline uint64_t evaluate(int family, const uint64_t *member, uint64_t key) noexcept nogil:
    cdef uint64_t hash = 0
    cdef int byte
    if family == FOLDED_PRODUCT:
        return fold(key ^ member[0], member[1])
    if family == CARTER_WEGMAN:
        return reduce61(multiply61(member[0], reduce61(key)) + member[1])
    for byte in range(8):
        hash ^= member[256 * byte + (key >> 8 * byte & 255)]
    return hash


cdef inline int level_of(uint64_t hash) noexcept nogil:
    return trailing_zeros(hash | <uint64_t>1 << TOP_LEVEL)


def hash_keys(int family, const uint64_t[::1] member, const uint64_t[::1] keys):
    result = np.empty(keys.shape[0], np.uint64)
    cdef uint64_t[::1] out = result
    cdef Py_ssize_t i
    with nogil:
        for i in range(keys.shape[0]):
            out[i] = evaluate(family, &member[0], keys[i])
    return result


cdef inline uint8_t raised(uint8_t level, int family, const uint64_t *member, const uint64_t *keys,
                           Py_ssize_t count) noexcept nogil:
    cdef uint64_t hash, below = (<uint64_t>1 << level) - 1
    cdef Py_ssize_t i
    for i in range(count):
        hash = evaluate(family, member, keys[i])
        if not hash & below:
            level = level_of(hash) + 1
            below = (<uint64_t>1 << level) - 1
    return level


def raise_levels(uint8_t[::1] levels, int family, const uint64_t[:, ::1] members,
                 const uint64_t[::1] keys):
    """Each level is one more than the most trailing zeros that its hash function has given."""
    cdef Py_ssize_t j, n = keys.shape[0]
    with nogil:
        for j in range(levels.shape[0]):
            if family == FOLDED_PRODUCT:  # a constant, so that the usual loop has no choice in it
                levels[j] = raised(levels[j], FOLDED_PRODUCT, &members[j, 0], &keys[0], n)
            else:
                levels[j] = raised(levels[j], family, &members[j, 0], &keys[0], n)


cpdef size_t token_slots(size_t tokens) noexcept nogil:
    cdef size_t slots = 4
    while 3 * slots < 4 * tokens:
        slots *= 2
    return slots


@cython.final
cdef class TokenSet:
    """An open-addressed set of non-zero 32-bit tokens, which admits none above ``limit``."""

    cdef uint32_t *table
    cdef readonly size_t size, slots
    cdef readonly uint32_t limit

    def __cinit__(self, uint32_t limit):
        self.limit = limit
        self.rebuild(4)

    def __dealloc__(self):
        PyMem_RawFree(self.table)

    cdef int rebuild(self, size_t slots) except -1 nogil:
        cdef uint32_t *old = self.table
        cdef size_t old_slots = self.slots, i
        self.table = <uint32_t *>allocated(PyMem_RawCalloc(slots, 4))
        self.slots, self.size = slots, 0
        for i in range(old_slots):
            if old[i]:
                self.put(old[i])
        PyMem_RawFree(old)
        return 0

    cdef inline int put(self, uint32_t token) except -1 nogil:
        cdef size_t at = mix64(token + self.slots) & (self.slots - 1)
        while self.table[at]:
            if self.table[at] == token:
                return 0
            at = (at + 1) & (self.slots - 1)
        self.table[at] = token
        self.size += 1
        return self.rebuild(2 * self.slots) if 3 * self.slots < 4 * self.size else 0

    def add(self, const uint32_t[::1] tokens):
        cdef Py_ssize_t i
        with nogil:
            for i in range(tokens.shape[0]):
                if 0 < tokens[i] <= self.limit:
                    self.put(tokens[i])

    def add_levels(self, int family, const uint64_t[::1] member, const uint64_t[::1] keys):
        """A token is 63 less the hash's trailing zeros, then 26 bits of a second hash."""
        cdef uint32_t token
        cdef Py_ssize_t i
        with nogil:
            for i in range(keys.shape[0]):
                token = <uint32_t>(63 - level_of(evaluate(family, &member[0], keys[i])))
                token <<= TOKEN_BITS
                if token <= self.limit:
                    self.put(token | reseed_one(keys[i], member[0]) >> (64 - TOKEN_BITS))

    def add_magnitudes(self, int family, const uint64_t[::1] member, const uint64_t[::1] keys):
        """A token is the hash as a small float: its top bit's place, then the next 26 bits."""
        cdef uint64_t hash
        cdef uint32_t token
        cdef int zeros
        cdef Py_ssize_t i
        with nogil:
            for i in range(keys.shape[0]):
                hash = evaluate(family, &member[0], keys[i]) << 3 * (family == CARTER_WEGMAN) | 2
                zeros = leading_zeros(hash)
                token = <uint32_t>(63 - zeros) << TOKEN_BITS
                token |= hash << zeros << 1 >> (64 - TOKEN_BITS)
                if token <= self.limit:
                    self.put(token)

    def tokens(self):
        """In ascending order."""
        table = np.frombuffer((<char *>self.table)[: 4 * self.slots], np.uint32)
        return np.sort(table)[self.slots - self.size :]

    def copy(self):
        cdef TokenSet twin = TokenSet(self.limit)
        twin.rebuild(self.slots)
        memcpy(twin.table, self.table, 4 * self.slots)
        twin.size = self.size
        return twin


cdef double WAIT_SCALE[TOP_LEVEL + 1]
cdef int each
for each in range(1, TOP_LEVEL + 1):
    WAIT_SCALE[each] = 1 / log1p(-ldexp(1, -each))


cdef inline int64_t wait_at(uint8_t level, Py_ssize_t copy, uint64_t seed) noexcept nogil:
    """How many events pass until a coin with odds 2^-level comes up."""
    cdef double uniform = ((reseed_one(64 * copy + level, seed) >> 11) + 1) * 2.0**-53
    return 1 + <int64_t>min(log(uniform) * WAIT_SCALE[level], 2.0**61)


def count_events(uint8_t[::1] levels, int64_t[::1] waits, uint64_t seed, int64_t events):
    cdef Py_ssize_t j
    with nogil:
        for j in range(levels.shape[0]):
            waits[j] -= events
            while waits[j] <= 0:
                levels[j] += levels[j] < TOP_LEVEL
                waits[j] += wait_at(levels[j], j, seed)


def add_counters(uint8_t[::1] levels, int64_t[::1] waits, const uint8_t[::1] others, uint64_t seed):
    """Replay the lower counter's raises into the higher: the i-th stood for 2^i events."""
    cdef uint64_t coins = mix64(seed)
    cdef int level, i
    cdef Py_ssize_t j
    with nogil:
        for j in range(levels.shape[0]):
            level = max(levels[j], others[j])
            for i in range(min(levels[j], others[j])):
                if level < TOP_LEVEL:
                    level += reseed_one(64 * j + i, coins) >> (64 - (level - i)) == 0
            levels[j], waits[j] = level, wait_at(level, j, seed)
