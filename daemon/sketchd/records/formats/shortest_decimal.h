/* The fewest decimal digits that name a float or a double, in exact integer arithmetic. */
#ifndef SKETCHD_SHORTEST_DECIMAL_H
#define SKETCHD_SHORTEST_DECIMAL_H

#include <stdint.h>
#include <string.h>

/* Finds |value| = digits / 10^scale, for a finite value. Returns 0 if it would take more than 22
 * decimals, or if the value is so large that its neighbours are a whole number or more away. */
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
