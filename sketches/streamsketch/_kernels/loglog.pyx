"""The registers of UltraLogLog and HyperLogLog, which differ only in keeping two flag bits.

Sparse: an open-addressed set of 32-bit tokens, at most half full. A token is a hash's top 26 bits
and the rank of the rest, which is all that a register of any precision needs.
Dense: a byte for each register, from when the set would outgrow them.
"""

cimport cython
from cpython.mem cimport PyMem_RawCalloc, PyMem_RawFree, PyMem_RawMalloc
from libc.math cimport ceil, expm1
from libc.stdint cimport uint8_t, uint32_t, uint64_t
from libc.string cimport memcpy, memmove, memset

from streamsketch._kernels.hash cimport hash_bytes, look_ahead, mix64, reseed_one
from streamsketch._kernels.memory cimport allocated

import numpy as np

cdef extern from "registers.h" nogil:
    uint8_t unite "ss_unite" (uint8_t a, uint8_t b, uint8_t flags)
    void unite_all "ss_unite_all" (uint8_t *into, const uint8_t *source, size_t n, uint8_t flags)
    bint possible "ss_possible" (const uint8_t *registers, int precision, uint8_t flags)
    unsigned rank "ss_rank" (uint64_t hash, int skipped)

cdef enum:
    TOKEN_BITS = 26
    CHUNK = 256

# AFTER[flagged][rank][register] is that register once it has seen that rank.
cdef uint8_t AFTER[2][64][256]
cdef int entry
for entry in range(2 * 64 * 256):
    AFTER[entry >> 14][entry >> 8 & 63][entry & 255] = unite(
        entry & 255, 4 * (entry >> 8 & 63), 3 * (entry >> 14)
    )


cdef inline uint32_t token_of(uint64_t hash) noexcept nogil:
    return <uint32_t>(hash >> (64 - TOKEN_BITS)) << 6 | rank(hash, TOKEN_BITS)


cdef inline uint64_t hash_of(uint32_t token) noexcept nogil:
    """A hash that has this token."""
    cdef uint64_t rest = (<uint64_t>1 << (64 - TOKEN_BITS)) >> (token & 63)
    return <uint64_t>(token >> 6) << (64 - TOKEN_BITS) | rest


@cython.final
cdef class Registers:
    cdef uint8_t *registers
    cdef uint32_t *table
    cdef size_t slots
    cdef bint flagged
    cdef readonly size_t tokens
    cdef readonly int precision
    cdef readonly uint64_t seed

    def __cinit__(self, int precision, uint64_t seed, bint flagged):
        self.precision, self.seed, self.flagged = precision, seed, flagged

    def __dealloc__(self):
        PyMem_RawFree(self.registers)
        PyMem_RawFree(self.table)

    @property
    def dense(self):
        return self.registers != NULL

    @property
    def nbytes(self):
        return self.count() if self.registers else 4 * self.slots

    cdef inline size_t count(self) noexcept nogil:
        return <size_t>1 << self.precision

    cdef int rebuild(self, size_t tokens) except -1 nogil:
        """Make room for this many tokens, in a larger set or else in registers."""
        cdef uint32_t *old = self.table
        cdef size_t old_slots = self.slots, slots = min(16, self.count() // 4)
        while slots < 2 * tokens:
            slots *= 2
        if 4 * slots > self.count():
            self.registers = <uint8_t *>allocated(PyMem_RawCalloc(self.count(), 1))
            self.table, self.slots = NULL, 0
        else:
            self.table = <uint32_t *>allocated(PyMem_RawCalloc(slots, 4))
            self.slots = slots
        self.tokens = 0
        self.add_table(old, old_slots)
        PyMem_RawFree(old)
        return 0

    cdef inline int add_token(self, uint32_t token) except -1 nogil:
        cdef size_t at = token >> 6
        if self.slots:
            at &= self.slots - 1
            while self.table[at]:
                if self.table[at] == token:
                    return 0
                at = (at + 1) & (self.slots - 1)
        if 2 * self.tokens == self.slots:
            self.rebuild(self.tokens + 1)
            return self.add_table(&token, 1)
        self.table[at] = token
        self.tokens += 1
        return 0

    cdef int add_table(self, const uint32_t *table, size_t slots) except -1 nogil:
        cdef uint32_t found[CHUNK]
        cdef size_t start = 0, i, n
        while start < slots:
            n = 0
            for i in range(start, min(start + CHUNK, slots)):  # a branch would mispredict
                found[n] = table[i]
                n += table[i] != 0
            for i in range(n):
                if self.registers:
                    record(self.registers, self.precision, self.flagged, hash_of(found[i]))
                else:
                    self.add_token(found[i])
            start += CHUNK
        return 0

    def update(self, const uint64_t[::1] hashes):
        cdef Py_ssize_t i = 0, n = hashes.shape[0]
        cdef uint64_t seed = self.seed
        cdef int precision = self.precision
        cdef bint flagged = self.flagged
        cdef uint8_t *registers
        with nogil:
            while i < n and not self.registers:
                self.add_token(token_of(reseed_one(hashes[i], seed)))
                i += 1
            registers = self.registers
            for i in range(i, n):
                record(registers, precision, flagged, reseed_one(hashes[i], seed))

    def merge(self, Registers other not None):
        cdef size_t most = min(self.tokens + other.tokens, self.count() // 8)
        if other is self:
            return
        if other.registers:
            if not self.registers:
                self.rebuild(self.count())
            unite_all(self.registers, other.registers, self.count(), 3 * self.flagged)
            return
        # Tokens arrive in table order, and would pile up in a table too small for them.
        if not self.registers and 2 * most > self.slots:
            self.rebuild(most)
        self.add_table(other.table, other.slots)

    def copy(self):
        cdef Registers twin = Registers.__new__(Registers, self.precision, self.seed, self.flagged)
        if self.registers:
            twin.registers = <uint8_t *>allocated(PyMem_RawMalloc(self.count()))
            memcpy(twin.registers, self.registers, self.count())
        elif self.slots:
            twin.table = <uint32_t *>allocated(PyMem_RawMalloc(4 * self.slots))
            memcpy(twin.table, self.table, 4 * self.slots)
            twin.slots, twin.tokens = self.slots, self.tokens
        return twin

    def likeliest_count(self):
        """The maximum-likelihood count of dense registers."""
        if not self.registers:
            raise ValueError("the registers are sparse")
        return likeliest_count(self.registers, self.precision, self.flagged)

    def to_bytes(self):
        if self.registers:
            return self.registers[: self.count()]
        if not self.slots:
            return b""
        table = np.frombuffer((<char *>self.table)[: 4 * self.slots], np.uint32)
        return np.sort(table)[self.slots - self.tokens :].tobytes()

    def load(self, bint dense, bytes data not None):
        """Fill new registers from what ``to_bytes`` gave."""
        if not dense:
            tokens = np.frombuffer(data, np.uint32)
            ranks = tokens & 63
            if len(tokens) > self.count() // 8 or (tokens[1:] <= tokens[: len(tokens) - 1]).any():
                raise ValueError("the tokens are too many or out of order")
            if ((ranks < 1) | (ranks > 65 - TOKEN_BITS)).any():
                raise ValueError("a token's rank is out of range")
            self.add_table(<const uint32_t *><char *>data, len(tokens))
            return
        if len(data) != self.count() or not possible(data, self.precision, 3 * self.flagged):
            raise ValueError("the registers do not fit the precision")
        self.rebuild(self.count())
        memcpy(self.registers, <char *>data, self.count())


cdef inline void record(uint8_t *registers, int precision, bint flagged,
                        uint64_t hash) noexcept nogil:
    cdef uint8_t *register = registers + (hash >> (64 - precision))
    register[0] = AFTER[flagged][rank(hash, precision)][register[0]]


cdef double likeliest_count(const uint8_t *registers, int precision, bint flagged) noexcept nogil:
    cdef uint32_t histograms[8][256]  # several, so that equal neighbours do not wait in turn
    cdef double beta[64]
    cdef double rho[64]
    cdef double alpha = 0
    cdef uint32_t n
    cdef int widest = 65 - precision, register, top, lane, j
    cdef size_t i, count = <size_t>1 << precision
    memset(histograms, 0, sizeof(histograms))
    for i in range(count // 8):
        for lane in range(8):
            histograms[lane][registers[8 * i + lane]] += 1
    beta[0], rho[0] = 0, 1
    for j in range(1, 64):
        beta[j], rho[j] = 0, rho[j - 1] / 2 if j < widest else rho[j - 1]
    for register in range(256):
        n, top = 0, register >> 2
        for lane in range(8):
            n += histograms[lane][register]
        if not n:
            continue
        beta[top] += n
        alpha += n * rho[top] if top < widest else 0
        for j in range(max(1, top - 2), top if flagged else 0):
            if register >> (j - top + 2) & 1:
                beta[j] += n
            else:
                alpha += n * rho[j]
    return count * likeliest_rate(alpha, beta, rho)


cdef double likeliest_rate(double alpha, const double *beta, const double *rho) noexcept nogil:
    """Solve Σ βρ / expm1(λρ) = α. The sum is convex, so Newton's steps climb to the root."""
    cdef double seen = 0, weighted = 0, rate, excess, slope, odds
    cdef int k
    for k in range(1, 64):
        seen += beta[k]
        weighted += beta[k] * rho[k]
    alpha = max(alpha, rho[63])  # saturated registers would have no finite answer
    rate = seen / (alpha + weighted / 2)
    for _ in range(100):
        excess, slope = -alpha, 0
        for k in range(1, 64):
            if beta[k]:
                odds = 1 / expm1(rate * rho[k])
                excess += beta[k] * rho[k] * odds
                slope += beta[k] * rho[k] * rho[k] * odds * (1 + odds)
        if excess <= 1e-9 * rate * slope:
            break
        rate += excess / slope
    return rate


include "columns.pxi"
include "pool.pxi"
include "distinct_rows.pxi"
include "leaders.pxi"
include "words.pxi"
include "top_distinct.pxi"
