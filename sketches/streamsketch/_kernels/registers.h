/* A register is 4u + 2·[u-1 seen] + [u-2 seen], with u the largest rank seen, or 0 if none was. */
#ifndef STREAMSKETCH_REGISTERS_H
#define STREAMSKETCH_REGISTERS_H

#include <stddef.h>
#include <stdint.h>

/* The union of two registers, without branches or wide types so that loops over it vectorise. */
static inline uint8_t ss_unite(uint8_t a, uint8_t b, uint8_t flags) {
    uint8_t high = a > b ? a : b, low = a > b ? b : a;
    uint8_t gap = (high & 0xFC) - (low & 0xFC);
    uint8_t level = low & -(gap == 0);
    uint8_t one_below = (2 | (1 & -((low & 2) != 0))) & -(gap == 4);
    uint8_t two_below = 1 & -(gap == 8);
    return high | ((level | one_below | two_below) & flags & -(low != 0));
}

static inline void ss_unite_all(uint8_t *into, const uint8_t *from, size_t count, uint8_t flags) {
    for (size_t i = 0; i < count; i++) into[i] = ss_unite(into[i], from[i], flags);
}

/* Whether some stream that is not empty gives these registers. No rank is below 1. */
static inline int ss_possible(const uint8_t *registers, int precision, uint8_t flags) {
    uint8_t highest = 0, stray = 0;
    for (size_t i = 0; i < (size_t)1 << precision; i++) {
        uint8_t value = registers[i];
        highest = value > highest ? value : highest;
        stray |= value & ((flags ^ 3) | (value < 8 ? 2 : 0) | (value < 12 ? 1 : 0));
    }
    return highest && highest >> 2 <= 65 - precision && !stray;
}

/* One plus the leading zeros of what follows the hash's top `skipped` bits. */
static inline unsigned ss_rank(uint64_t hash, int skipped) {
    return 1 + __builtin_clzll(hash << skipped | 1ULL << (skipped - 1));
}

#endif
