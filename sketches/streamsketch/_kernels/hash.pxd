from libc.stdint cimport int64_t, uint8_t, uint64_t

cdef extern from "xxh64.h" nogil:
    uint64_t hash_bytes "ss_xxh64" (const uint8_t *data, size_t length, uint64_t seed)
    void look_ahead "ss_look_ahead" (
        const uint8_t *data, const int64_t *starts, size_t i, size_t count)
    uint64_t mix64 "ss_mix64" (uint64_t x)
    uint64_t reseed_one "ss_reseed" (uint64_t hash, uint64_t seed)
