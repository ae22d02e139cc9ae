/* The parts of _wire_format.pxi that read past a value's end, to spare a loop over bytes. */
#ifndef SKETCHD_WIRE_LANES_H
#define SKETCHD_WIRE_LANES_H

#include "../../text.h"

/* Bytes up to `limit` may be read and ignored. */
INLINE int is_utf8(const uint8_t *at, const uint8_t *end, const uint8_t *limit) {
    for (; limit - at >= 32; at += 32) {
        const uint64_t high =
            bits16(*(const lanes16 *)at) | bits16(*(const lanes16 *)(at + 16)) << 16;
        if (end - at <= 32 && !(high & ((1ULL << (end - at)) - 1))) return 1;
        if (high) break;
    }
    for (int size; at < end; at += size)
        if (!(size = character_size(at, end))) return 0;
    return 1;
}

/* A varint of at most eight bytes, of which all may be read. Returns its length, or else 0. */
INLINE int short_varint(const uint8_t *at, uint64_t *value) {
    uint64_t word;
    memcpy(&word, at, 8);
    const uint64_t stops = ~word & 0x8080808080808080ULL;
    if (!stops) return 0;
    word &= (stops ^ (stops - 1)) & 0x7F7F7F7F7F7F7F7FULL;
    word = (word & 0x007F007F007F007FULL) | (word & 0x7F007F007F007F00ULL) >> 1;
    word = (word & 0x00003FFF00003FFFULL) | (word & 0x3FFF00003FFF0000ULL) >> 2;
    *value = (word & 0x000000000FFFFFFFULL) | (word & 0x0FFFFFFF00000000ULL) >> 4;
    return (__builtin_ctzll(stops) + 1) / 8;
}

#endif
