/* XXH64 of many items without AVX-512. The values are those of xxh64.h.
 *
 * AVX2 has no 64-bit multiply, so four items at once are no faster than one. What costs is the
 * branches on each item's length. So the items of one length are hashed together, by code that was
 * compiled for that length and has none. */
#ifndef STREAMSKETCH_XXH64_BY_LENGTH_H
#define STREAMSKETCH_XXH64_BY_LENGTH_H

#include "xxh64.h"

enum { SS_RUN = 1024, SS_LENGTHS = 256 };

#define SS_FOUR(each, n) each(n) each(n + 1) each(n + 2) each(n + 3)
#define SS_SIXTEEN(each, n) \
    SS_FOUR(each, n) SS_FOUR(each, n + 4) SS_FOUR(each, n + 8) SS_FOUR(each, n + 12)

/* Hashes up to SS_RUN items. */
static void ss_xxh64_by_length(const uint8_t *data, const int64_t *starts, const int64_t *ends,
                               size_t count, uint64_t seed, uint64_t *restrict out) {
    /* Each length has a chain of items, in which a link is 1 + a position. */
    uint16_t newest[SS_LENGTHS] = {0}, earlier[SS_RUN];
    uint64_t all_lengths = 0;
    for (size_t i = 0; i < count; i++) {
        size_t length = ends[i] - starts[i];
        __builtin_prefetch(data + ends[i]);
        all_lengths |= length, length = length < SS_LENGTHS ? length : SS_LENGTHS - 1;
        earlier[i] = newest[length], newest[length] = i + 1;
    }
#define SS_HASH_CHAIN(size) \
    for (size_t i = newest[length]; i--; i = earlier[i]) out[i] = ss_xxh64(data + starts[i], size, seed);
#define SS_CASE(size) case size: SS_HASH_CHAIN(size) break;
    for (size_t length = 0; length < SS_LENGTHS && length <= all_lengths; length++) {
        switch (length) {
            SS_SIXTEEN(SS_CASE, 0) SS_SIXTEEN(SS_CASE, 16) SS_SIXTEEN(SS_CASE, 32)
        default: SS_HASH_CHAIN(ends[i] - starts[i])
        }
    }
#undef SS_CASE
#undef SS_HASH_CHAIN
}

#endif
