"""The loops of the classical estimators: their hash families, levels, token sets and coins."""

cimport cython
from cpython.mem cimport PyMem_RawCalloc, PyMem_RawFree
from libc.math cimport ldexp, log, log1p
from libc.stdint cimport int64_t, uint8_t, uint32_t, uint64_t
from libc.string cimport memcpy

from streamsketch._kernels.hash cimport mix64, reseed_one
from streamsketch._kernels.memory cimport allocated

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
    CHUNK = 256

cdef uint64_t LANE_ONES = 0x0001000100010001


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


cdef void raise_four(uint8_t *levels, int lanes, const uint64_t *member, const uint64_t *keys,
                     Py_ssize_t count) noexcept nogil:
    """One product gives the low 16 bits of four hashes, and the rest is seldom needed."""
    cdef uint64_t product, hash, bits, below = 0, ones = LANE_ONES
    cdef Py_ssize_t i
    cdef int lane
    for i in range(count):
        product = evaluate(FOLDED_PRODUCT, member, keys[i])
        bits = product & below
        if (bits - ones) & ~bits & ones << 15:  # some lane is all zeros below its level
            below = <uint64_t>-1
            for lane in range(lanes):
                hash = product >> 16 * lane & 0xFFFF | reseed_one(product, lane) << 16
                levels[lane] = max(levels[lane], level_of(hash) + 1)
                below ^= (0xFFFF & <uint64_t>-1 << levels[lane]) << 16 * lane


def raise_levels(uint8_t[::1] levels, int family, const uint64_t[:, ::1] members,
                 const uint64_t[::1] keys):
    """Each level is one more than the most trailing zeros that its hash function has given."""
    cdef Py_ssize_t i, j, count = levels.shape[0]
    cdef int level
    with nogil:
        if family == FOLDED_PRODUCT:
            for j in range(0, count, 4):
                raise_four(&levels[j], min(4, count - j), &members[j, 0], &keys[0], keys.shape[0])
        else:
            for j in range(count):
                level = levels[j]
                for i in range(keys.shape[0]):
                    level = max(level, level_of(evaluate(family, &members[j, 0], keys[i])) + 1)
                levels[j] = level


cdef inline uint32_t level_token(uint64_t hash, uint64_t second_hash) noexcept nogil:
    """63 less the hash's trailing zeros, then 26 bits of a second hash."""
    return <uint32_t>(63 - level_of(hash)) << TOKEN_BITS | second_hash >> (64 - TOKEN_BITS)


cdef inline uint32_t magnitude_token(uint64_t hash) noexcept nogil:
    """The hash as a small float: its top bit's place, then the next 26 bits."""
    cdef int zeros = leading_zeros(hash | 2)
    return <uint32_t>(63 - zeros) << TOKEN_BITS | hash << zeros << 1 >> (64 - TOKEN_BITS)


def magnitude_tokens(int family, const uint64_t[::1] member, const uint64_t[::1] keys):
    result = np.empty(keys.shape[0], np.int64)
    cdef int64_t[::1] tokens = result
    cdef int spare_bits = 3 * (family == CARTER_WEGMAN)
    cdef Py_ssize_t i
    with nogil:
        for i in range(keys.shape[0]):
            tokens[i] = magnitude_token(evaluate(family, &member[0], keys[i]) << spare_bits)
    return result


cpdef size_t token_slots(size_t tokens) noexcept nogil:
    cdef size_t slots = 4
    while 3 * slots < 4 * tokens:
        slots *= 2
    return slots


@cython.final
cdef class TokenSet:
    """An open-addressed set of non-zero 32-bit tokens, which admits none above ``limit``.

    Its owner prunes it when it has more than ``most``.
    """

    cdef uint32_t *table
    cdef size_t most
    cdef readonly size_t size, slots
    cdef readonly uint32_t limit

    def __cinit__(self, uint32_t limit, size_t most):
        self.limit, self.most = limit, most
        self.rebuild(4 if limit == <uint32_t>-1 else token_slots(most))  # a pruned set fills again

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
        cdef size_t at = <uint64_t><uint32_t>(token * 0x9E3779B1U) * self.slots >> 32
        while self.table[at]:
            if self.table[at] == token:
                return 0
            at = (at + 1) & (self.slots - 1)
        self.table[at] = token
        self.size += 1
        if 3 * self.slots < 4 * self.size:
            self.rebuild(max(2 * self.slots, min(8 * self.slots, token_slots(self.most))))
        return 0

    def add(self, const uint32_t[::1] tokens):
        cdef Py_ssize_t i
        with nogil:
            for i in range(tokens.shape[0]):
                if 0 < tokens[i] <= self.limit:
                    self.put(tokens[i])

    def add_keys(self, int family, const uint64_t[::1] member, const uint64_t[::1] keys,
                 Py_ssize_t start):
        """Add from ``start`` on until the set is due for pruning. Returns where it stopped."""
        cdef uint32_t tokens[CHUNK]
        cdef uint32_t limit = self.limit
        cdef uint64_t hash
        cdef Py_ssize_t end, n, i
        with nogil:
            while start < keys.shape[0] and self.size <= self.most:
                end, n = min(start + CHUNK, keys.shape[0]), 0
                for i in range(start, end):  # a branch on the limit would mispredict
                    hash = evaluate(family, &member[0], keys[i])
                    tokens[n] = level_token(hash, fold(keys[i] + member[1], member[0] | 1))
                    n += tokens[n] <= limit
                for i in range(n):
                    self.put(tokens[i])
                start = end
        return start

    def tokens(self):
        """In ascending order."""
        table = np.frombuffer((<char *>self.table)[: 4 * self.slots], np.uint32)
        return np.sort(table)[self.slots - self.size :]

    def copy(self):
        cdef TokenSet twin = TokenSet(self.limit, self.most)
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
