/* The inner loop of MinHash. SSE2 has no 32-bit multiply or minimum, so AVX2 is used if present. */
#ifndef STREAMSKETCH_MINHASH_H
#define STREAMSKETCH_MINHASH_H

#include <stdint.h>

#define SS_MINHASHES 128

static inline __attribute__((always_inline)) void ss_lower_minima_portable(
    int32_t *restrict least, const uint32_t *restrict factors, uint32_t value) {
    for (int i = 0; i < SS_MINHASHES; i++) {
        int32_t permuted = (int32_t)(value * factors[i]);
        least[i] = permuted < least[i] ? permuted : least[i];
    }
}

#ifdef __x86_64__
__attribute__((target("avx2"))) static void ss_lower_minima_avx2(
    int32_t *restrict least, const uint32_t *restrict factors, uint32_t value) {
    ss_lower_minima_portable(least, factors, value);
}
#endif

static inline void ss_lower_minima(int32_t *least, const uint32_t *factors, uint32_t value,
                                   int avx2_allowed) {
#ifdef __x86_64__
    if (avx2_allowed && __builtin_cpu_supports("avx2")) {
        ss_lower_minima_avx2(least, factors, value);
        return;
    }
#endif
    ss_lower_minima_portable(least, factors, value);
}

#endif
