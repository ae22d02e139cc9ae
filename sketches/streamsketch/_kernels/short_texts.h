/* Comparing and copying short texts and numbers, with few branches on their length. */
#ifndef STREAMSKETCH_SHORT_TEXTS_H
#define STREAMSKETCH_SHORT_TEXTS_H

#include "xxh64.h"

static inline uint64_t ss_differ16(const uint8_t *a, const uint8_t *b) {
    return (ss_load64(a) ^ ss_load64(b)) | (ss_load64(a + 8) ^ ss_load64(b + 8));
}

static inline int ss_same(const uint8_t *a, const uint8_t *b, size_t length) {
    if (length - 16 > 32) return memcmp(a, b, length) == 0;
    size_t last = length - 16, middle = last / 2;
    return !(ss_differ16(a, b) | ss_differ16(a + middle, b + middle) |
             ss_differ16(a + last, b + last));
}

/* The two places must not overlap. */
static inline void ss_copy(uint8_t *to, const uint8_t *from, size_t length) {
    if (length - 16 > 32) {
        memcpy(to, from, length);
        return;
    }
    size_t last = length - 16, middle = last / 2;
    memcpy(to, from, 16);
    memcpy(to + middle, from + middle, 16);
    memcpy(to + last, from + last, 16);
}

/* How many bytes two texts begin with in common, in whole eights or up to their first difference. */
static inline size_t ss_common(const uint8_t *a, const uint8_t *b, size_t most) {
    size_t at = 0;
    for (; at + 8 <= most; at += 8) {
        uint64_t difference = ss_load64(a + at) ^ ss_load64(b + at);
        if (difference) return at + __builtin_ctzll(difference) / 8;
    }
    return at;
}

/* Writes a number seven bits to a byte, the lowest first, and returns its length. Needs 10 bytes. */
static inline size_t ss_put_whole(uint8_t *at, uint64_t value) {
    size_t length = 1;
    if (value >> 21) {
        for (; value >= 128; value >>= 7, length++) *at++ = value | 128;
        *at = value;
        return length;
    }
    uint32_t two = value >= 1 << 7, three = value >= 1 << 14;
    uint32_t bytes = (value & 127) | (value << 1 & 127 << 8) | (value << 2 & 127 << 16);
    bytes |= two << 7 | three << 15;
    memcpy(at, &bytes, 4);
    return length + two + three;
}

/* Reads such a number from four bytes, and returns its length, or 0 if that is over three. */
static inline size_t ss_get_short_whole(const uint8_t *at, uint64_t *value) {
    uint32_t bytes = ss_load32(at), stops = ~bytes & 0x808080;
    if (!stops) return 0;
    bytes &= stops ^ (stops - 1);
    *value = (bytes & 127) | (bytes >> 1 & 127 << 7) | (bytes >> 2 & 127 << 14);
    return __builtin_ctz(stops) / 8 + 1;
}

#endif
