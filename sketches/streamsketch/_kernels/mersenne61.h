/* Arithmetic modulo the prime 2^61 - 1. */
#ifndef STREAMSKETCH_MERSENNE61_H
#define STREAMSKETCH_MERSENNE61_H

#include <stdint.h>

#define SS_M61 0x1FFFFFFFFFFFFFFFULL

static inline uint64_t ss_reduce61(uint64_t x) {
    x = (x & SS_M61) + (x >> 61);
    return x >= SS_M61 ? x - SS_M61 : x;
}

/* Both factors must be below 2^62. */
static inline uint64_t ss_multiply61(uint64_t a, uint64_t b) {
    __uint128_t product = (__uint128_t)a * b;
    return ss_reduce61(((uint64_t)product & SS_M61) + (uint64_t)(product >> 61));
}

#endif
