/* The parts of _json_writer.pxi that need C: vector lanes and 128-bit integers. */
#ifndef SKETCHD_JSON_WRITING_H
#define SKETCHD_JSON_WRITING_H

#include "../lanes.h"

/* Copies text that JSON takes as it is, and returns 0 for any other. It reads up to `limit`, and
 * writes up to 31 bytes too many: whole lanes spare the mispredicted end of a loop over bytes. */
INLINE int copy_plain(uint8_t *out, const uint8_t *at, int64_t size, const uint8_t *limit) {
    for (; limit - at >= 32; at += 32, out += 32, size -= 32) {
        const lanes16 low = *(const lanes16 *)at, high = *(const lanes16 *)(at + 16);
        *(lanes16 *)out = low, *(lanes16 *)(out + 16) = high;
        const uint64_t special =
            bits16(((low & -32) == 0) | (low == '"') | (low == '\\')) |
            bits16(((high & -32) == 0) | (high == '"') | (high == '\\')) << 16;
        if (size <= 32) return !(special & ((1ULL << size) - 1));
        if (special) return 0;
    }
    return 0;
}

/* Writes a whole number's digits, and returns their end. It writes up to 20 bytes too many. */
INLINE uint8_t *write_digits(uint8_t *out, uint64_t value) {
    uint8_t digits[40], *first = digits + 20;
    for (; value >= 100; value /= 100) {
        const unsigned pair = value % 100;
        *--first = '0' + pair % 10;
        *--first = '0' + pair / 10;
    }
    *--first = '0' + value % 10;
    if (value >= 10) *--first = '0' + value / 10;
    memcpy(out, first, 20);
    return out + (digits + 20 - first);
}

/* The fewest digits that name a finite float or double: |value| = digits / 10^scale. Returns 0 if
 * that takes more than 22 decimals, or if its neighbours are a whole number or more away. */
static inline int shortest_decimal(double value, int single, uint64_t *digits, int *scale) {
    typedef unsigned __int128 wide;
    uint64_t bits;
    memcpy(&bits, &value, 8);
    *digits = 0, *scale = 0;
    if (value == 0) return 1;

    /* |value| = mantissa / 2^shift, and its neighbours are 1 / 2^shift away. */
    const int spare = single ? 52 - 23 : 0;
    const uint64_t fraction = bits & ((1ULL << 52) - 1);
    const uint64_t mantissa = (fraction | 1ULL << 52) >> spare;
    const int shift = 1075 - spare - (int)(bits >> 52 & 0x7FF);
    if (shift < 1 || shift > 120) return 0;

    const wide one = (wide)1 << shift;
    wide power = 1, scaled = mantissa;
    for (; *scale <= 22; ++*scale, power *= 10, scaled *= 10) {
        const wide over = scaled & (one - 1), under = one - over;
        const wide error = over < under ? over : under;
        if (2 * error >= power) continue;
        const uint64_t below = (uint64_t)(scaled >> shift);
        *digits = below + (under < over || (under == over && below & 1));
        /* Below a power of two the neighbour is nearer, so only an exact answer is sure. */
        return fraction || !error;
    }
    return 0;
}

#endif
