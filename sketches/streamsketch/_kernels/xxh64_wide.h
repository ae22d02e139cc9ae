/* XXH64 of eight items at once, for processors with AVX-512. The values are those of xxh64.h.
 *
 * One at a time, items of uneven length mostly wait for mispredicted branches. Here each step of
 * the algorithm runs for all eight, and a mask says which of them keep its result. */
#ifndef STREAMSKETCH_XXH64_WIDE_H
#define STREAMSKETCH_XXH64_WIDE_H

#include "xxh64.h"

#if defined(__x86_64__)
#include <immintrin.h>

#define SS_WIDE __attribute__((target("avx512f,avx512dq")))
#define ss_has_wide() __builtin_cpu_supports("avx512dq")
#define SS_ROTL(x, by) ((x) << (by) | (x) >> (64 - (by)))
#define SS_ROUND(lane, word) (SS_ROTL((lane) + (word) * SS_P2, 31) * SS_P1)
#define SS_AT_LEAST(x, n) _mm512_cmpge_epu64_mask((__m512i)(x), _mm512_set1_epi64(n))
#define SS_HAS_BITS(x, bits) _mm512_test_epi64_mask((__m512i)(x), _mm512_set1_epi64(bits))
#define SS_SET_IF(mask, x, value) \
    ((x) = (ss_eight)_mm512_mask_mov_epi64((__m512i)(x), mask, (__m512i)(value)))

typedef uint64_t ss_eight __attribute__((vector_size(64), aligned(8), may_alias));

/* words[i] gets the ith word of the 32 bytes at each of eight places. */
static inline SS_WIDE void ss_read_stripes(const uint8_t *data, ss_eight at, ss_eight words[4]) {
    __m512i pairs[4], low[2], high[2];
    for (int i = 0; i < 4; i++) {
        int item = i + (i & 2);
        __m256i first = _mm256_loadu_si256((const __m256i *)(data + at[item]));
        __m256i second = _mm256_loadu_si256((const __m256i *)(data + at[item + 2]));
        pairs[i] = _mm512_inserti64x4(_mm512_castsi256_si512(first), second, 1);
    }
    for (int i = 0; i < 2; i++) {
        low[i] = _mm512_unpacklo_epi64(pairs[2 * i], pairs[2 * i + 1]);
        high[i] = _mm512_unpackhi_epi64(pairs[2 * i], pairs[2 * i + 1]);
    }
    words[0] = (ss_eight)_mm512_shuffle_i64x2(low[0], low[1], 0x88);
    words[1] = (ss_eight)_mm512_shuffle_i64x2(high[0], high[1], 0x88);
    words[2] = (ss_eight)_mm512_shuffle_i64x2(low[0], low[1], 0xDD);
    words[3] = (ss_eight)_mm512_shuffle_i64x2(high[0], high[1], 0xDD);
}

/* Reads up to 32 bytes past each item. */
static inline SS_WIDE ss_eight ss_xxh64_eight(const uint8_t *data, ss_eight at, ss_eight end,
                                              uint64_t seed) {
    ss_eight length = end - at, start = (ss_eight){0} + seed, hash = start + SS_P5, words[4];
    __mmask8 striped = SS_AT_LEAST(length, 32), busy;
    if (striped) {
        ss_eight lanes[4] = {start + SS_P1 + SS_P2, start + SS_P2, start, start - SS_P1};
        for (busy = striped; busy; busy = SS_AT_LEAST(end - at, 32)) {
            ss_read_stripes(data, at, words);
            for (int i = 0; i < 4; i++) SS_SET_IF(busy, lanes[i], SS_ROUND(lanes[i], words[i]));
            SS_SET_IF(busy, at, at + 32);
        }
        ss_eight sum = SS_ROTL(lanes[0], 1) + SS_ROTL(lanes[1], 7) + SS_ROTL(lanes[2], 12) +
                       SS_ROTL(lanes[3], 18);
        for (int i = 0; i < 4; i++) sum = (sum ^ SS_ROUND(0, lanes[i])) * SS_P1 + SS_P4;
        SS_SET_IF(striped, hash, sum);
    }
    hash += length;
    ss_read_stripes(data, at, words);
    ss_eight left = end - at, word = words[0];
    for (int i = 1; i < 4 && (busy = SS_AT_LEAST(left, 8 * i)); i++) {
        SS_SET_IF(busy, hash, SS_ROTL(hash ^ SS_ROUND(0, word), 27) * SS_P1 + SS_P4);
        SS_SET_IF(busy, word, words[i]);
    }
    if (SS_HAS_BITS(left, 7)) {
        busy = SS_HAS_BITS(left, 4);
        SS_SET_IF(busy, hash, SS_ROTL(hash ^ (word & 0xFFFFFFFF) * SS_P1, 23) * SS_P2 + SS_P3);
        SS_SET_IF(busy, word, word >> 32);
        for (int i = 1; i < 4; i++, word >>= 8)
            SS_SET_IF(SS_AT_LEAST(left & 3, i), hash,
                      SS_ROTL(hash ^ (word & 255) * SS_P5, 11) * SS_P1);
    }
    hash = (hash ^ (hash >> 33)) * SS_P2;
    hash = (hash ^ (hash >> 29)) * SS_P3;
    return hash ^ (hash >> 32);
}

/* Hashes items in eights while it can, and returns how many it did. */
static SS_WIDE size_t ss_xxh64_wide(const uint8_t *data, size_t size, const int64_t *starts,
                                    const int64_t *ends, size_t count, uint64_t seed,
                                    uint64_t *out) {
    size_t done = 0;
    for (; done + 8 <= count; done += 8) {
        ss_eight at = *(const ss_eight *)(starts + done), end = *(const ss_eight *)(ends + done);
        /* The short ones would all wait for a long one. */
        if (SS_AT_LEAST(end + 32, size + 1) | SS_AT_LEAST(end - at, 256)) break;
        __builtin_prefetch(ends + done + 256), __builtin_prefetch(out + done + 256, 1);
        __builtin_prefetch(starts + done + 256);
        for (size_t i = done + 64; i < done + 72 && done + 72 <= count; i++)
            __builtin_prefetch(data + starts[i]), __builtin_prefetch(data + ends[i]);
        *(ss_eight *)(out + done) = ss_xxh64_eight(data, at, end, seed);
    }
    return done;
}
#else
#define ss_has_wide() 0
#define ss_xxh64_wide(data, size, starts, ends, count, seed, out) 0
#endif

#endif
