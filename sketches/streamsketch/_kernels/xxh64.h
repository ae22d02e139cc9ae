/* XXH64 from its specification, and a 64-bit mixer. Both give the same values on every machine. */
#ifndef STREAMSKETCH_XXH64_H
#define STREAMSKETCH_XXH64_H

#include <stddef.h>
#include <stdint.h>
#include <string.h>

#if defined(__BYTE_ORDER__) && __BYTE_ORDER__ != __ORDER_LITTLE_ENDIAN__
#error "streamsketch needs a little-endian machine"
#endif

#define SS_P1 0x9E3779B185EBCA87ULL
#define SS_P2 0xC2B2AE3D27D4EB4FULL
#define SS_P3 0x165667B19E3779F9ULL
#define SS_P4 0x85EBCA77C2B2AE63ULL
#define SS_P5 0x27D4EB2F165667C5ULL

static inline uint64_t ss_rotl(uint64_t x, int by) { return (x << by) | (x >> (64 - by)); }
static inline uint64_t ss_load64(const uint8_t *at) { uint64_t x; memcpy(&x, at, 8); return x; }
static inline uint64_t ss_load32(const uint8_t *at) { uint32_t x; memcpy(&x, at, 4); return x; }

static inline uint64_t ss_round(uint64_t lane, uint64_t word) {
    return ss_rotl(lane + word * SS_P2, 31) * SS_P1;
}

__attribute__((always_inline))
static inline uint64_t ss_xxh64(const uint8_t *at, size_t length, uint64_t seed) {
    size_t left = length;
    uint64_t hash = seed + SS_P5;
    if (left >= 32) {
        uint64_t lanes[4] = {seed + SS_P1 + SS_P2, seed + SS_P2, seed, seed - SS_P1};
        for (; left >= 32; left -= 32, at += 32)
            for (int i = 0; i < 4; i++) lanes[i] = ss_round(lanes[i], ss_load64(at + 8 * i));
        hash = ss_rotl(lanes[0], 1) + ss_rotl(lanes[1], 7) + ss_rotl(lanes[2], 12) +
               ss_rotl(lanes[3], 18);
        for (int i = 0; i < 4; i++) hash = (hash ^ ss_round(0, lanes[i])) * SS_P1 + SS_P4;
    }
    hash += length;
    for (; left >= 8; left -= 8, at += 8)
        hash = ss_rotl(hash ^ ss_round(0, ss_load64(at)), 27) * SS_P1 + SS_P4;
    if (left >= 4) {
        hash = ss_rotl(hash ^ ss_load32(at) * SS_P1, 23) * SS_P2 + SS_P3;
        left -= 4, at += 4;
    }
    for (; left; left--, at++) hash = ss_rotl(hash ^ *at * SS_P5, 11) * SS_P1;
    hash = (hash ^ (hash >> 33)) * SS_P2;
    hash = (hash ^ (hash >> 29)) * SS_P3;
    return hash ^ (hash >> 32);
}

/* In a loop over a large batch's items, asks for a later one's bytes, which are seldom cached. */
static inline void ss_look_ahead(const uint8_t *data, const int64_t *starts, size_t i,
                                 size_t count) {
    if (i + 256 < count) __builtin_prefetch(starts + i + 256);
    if (i + 64 < count) __builtin_prefetch(data + starts[i + 64]);
}

/* The SplitMix64 finaliser: a bijection with full avalanche. */
static inline uint64_t ss_mix64(uint64_t x) {
    x = (x ^ (x >> 30)) * 0xBF58476D1CE4E5B9ULL;
    x = (x ^ (x >> 27)) * 0x94D049BB133111EBULL;
    return x ^ (x >> 31);
}

/* One hash of an item serves every sketch: each derives its own from it and a seed. */
static inline uint64_t ss_reseed(uint64_t hash, uint64_t seed) {
    return ss_mix64(hash ^ ss_mix64(seed + 0x9E3779B97F4A7C15ULL));
}

#endif
