# Test-and-set in two generations of a blocked Bloom filter.
#
# A block is eight 64-bit words, and a key sets one bit in each word of ``probes`` blocks. That
# takes about a fifth more bits than a plain filter, but one cache miss where that has a dozen.

cdef extern from *:
    void prefetch "__builtin_prefetch" (const void *address) noexcept nogil

cdef enum:
    LOOKAHEAD = 8  # keys whose blocks are on their way from memory


cdef inline Py_ssize_t block_of(uint64_t bits, uint64_t blocks) noexcept nogil:
    return 8 * (((bits >> 32) * blocks) >> 32)


def mark_new(uint64_t[::1] current, const uint64_t[::1] previous, const uint64_t[::1] hashes,
             uint8_t[::1] new, int probes, uint64_t seed, int64_t room):
    """Add hashes until ``room`` of them were not in ``current``. Returns how many it took, and the
    room left. ``new`` says which were in neither generation.
    """
    cdef Py_ssize_t i = 0, at, word
    cdef int probe
    cdef uint64_t bits, picks, bit, lacking, lacked, blocks = current.shape[0] // 8
    with nogil:
        while i < hashes.shape[0] and room > 0:
            if i + LOOKAHEAD < hashes.shape[0]:
                at = block_of(reseed_one(hashes[i + LOOKAHEAD], seed), blocks)
                prefetch(&current[at])
                prefetch(&current[at + 7])
                prefetch(&previous[at])
                prefetch(&previous[at + 7])
            bits, lacking, lacked = reseed_one(hashes[i], seed), 0, 0
            for probe in range(probes):
                at, picks = block_of(bits, blocks), mix64(bits)
                for word in range(at, at + 8):
                    bit = 1ULL << (picks & 63)
                    picks >>= 6
                    lacking |= bit & ~current[word]
                    lacked |= bit & ~previous[word]
                    current[word] |= bit
                bits = reseed_one(bits, 1)
            new[i] = (lacking != 0) & (lacked != 0)
            room -= lacking != 0
            i += 1
    return i, room


def find_marked(const uint64_t[::1] marks, const uint64_t[::1] hashes, uint8_t[::1] found,
                int probes, uint64_t seed):
    """Set ``found`` for the hashes that one generation has."""
    cdef Py_ssize_t i, at, word
    cdef int probe
    cdef uint64_t bits, picks, lacking, blocks = marks.shape[0] // 8
    with nogil:
        for i in range(hashes.shape[0]):
            bits, lacking = reseed_one(hashes[i], seed), 0
            for probe in range(probes):
                at, picks = block_of(bits, blocks), mix64(bits)
                for word in range(at, at + 8):
                    lacking |= (1ULL << (picks & 63)) & ~marks[word]
                    picks >>= 6
                bits = reseed_one(bits, 1)
            found[i] |= lacking == 0
