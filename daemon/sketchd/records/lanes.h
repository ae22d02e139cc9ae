/* Looking at 16 bytes at once, in the compiler's portable vector notation. */
#ifndef SKETCHD_LANES_H
#define SKETCHD_LANES_H

#include <stddef.h>
#include <stdint.h>
#include <string.h>
#if defined(__SSE2__)
#include <immintrin.h>
#endif

#define INLINE static inline __attribute__((always_inline))
#define LIKELY(x) __builtin_expect(!!(x), 1)
#define UNLIKELY(x) __builtin_expect(!!(x), 0)

/* Signed, so that bytes from 0x80 are below zero. A comparison sets each lane to 0 or -1. */
typedef int8_t lanes16 __attribute__((vector_size(16), aligned(1), may_alias));

/* Bit i is the top bit of lane i. */
INLINE uint32_t bits_portable(lanes16 lanes) {
    const uint64_t tops = 0x8080808080808080ULL, gather = 0x0002040810204081ULL;
    uint64_t half[2];
    memcpy(half, &lanes, 16);
    return (uint32_t)((half[0] & tops) * gather >> 56 | (half[1] & tops) * gather >> 56 << 8);
}

#if defined(__SSE2__)
#define bits16(lanes) ((uint32_t)_mm_movemask_epi8((__m128i)(lanes)))
#else
#define bits16 bits_portable
#endif

INLINE int is_digit(uint8_t c) { return (uint8_t)(c - '0') < 10; }
INLINE int is_letter(uint8_t c) { return (uint8_t)((c | 32) - 'a') < 26; }

#endif
