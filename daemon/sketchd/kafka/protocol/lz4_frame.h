/* Decodes an LZ4 frame straight into the caller's buffer.
 *
 * The other codecs go through cramjam. LZ4 is the usual choice on busy topics, and cramjam's frame
 * decoder needs the GIL, a context and a copy for every record batch. The frame's own checksums
 * are skipped, because the batch's CRC covers the same bytes. */
#include <stddef.h>
#include <stdint.h>
#include <string.h>

/* Copies run in whole blocks, so they may write this far past the end of the output. */
#define LZ4_SLACK 64
/* These loops run once or twice; compilers would make them calls to memcpy, or unroll them. */
#define LZ4_KEEP_LOOP __asm__ volatile("")

static inline uint32_t lz4_le32(const uint8_t *p) {
    return p[0] | p[1] << 8 | p[2] << 16 | (uint32_t)p[3] << 24;
}

/* Adds the bytes that continue a length; NULL if the input ends first. */
static inline const uint8_t *lz4_long_length(const uint8_t *in, const uint8_t *end,
                                             size_t *length) {
    while (in < end) {
        uint8_t more = *in++;
        *length += more;
        if (more != 255) return in;
    }
    return NULL;
}

/* Writes `length` bytes that repeat those `distance` back. */
static inline void lz4_repeat(uint8_t *out, size_t distance, size_t length) {
    const uint8_t *match = out - distance, *stop = out + length;
    if (distance >= 16) {
        do {
            memcpy(out, match, 16);
            memcpy(out + 16, match + 16, 16);
            LZ4_KEEP_LOOP;
            match += 32;
        } while ((out += 32) < stop);
    } else if (distance == 1) {
        memset(out, *match, length);
    } else {
        while (out < stop) {
            *out++ = *match++;
            LZ4_KEEP_LOOP;
        }
    }
}

/* Keeps the compiler from working a value out again, or later, from what it was made of. */
#define LZ4_KEEP(value) __asm__("" : "+r"(value))

/* Nearly every sequence has few literals and a short match from some way back, and lies far from
   the ends of both buffers. This copies those with fewer checks, and stops at any other. */
static inline void lz4_usual(const uint8_t **from, const uint8_t *end, const uint8_t *origin,
                             uint8_t **to, const uint8_t *limit) {
    const uint8_t *in = *from;
    uint8_t *out = *to;
    if (end - in < 32 || limit - out < 64) return;
    size_t token = *in;
    /* Each makes under 32 bytes for a byte that it takes, so one limit serves for both buffers. */
    size_t room = (size_t)(limit - out - 64) / 32, left = end - in - 32;
    for (end = in + (left < room ? left : room); in < end;) {
        LZ4_KEEP(token);
        size_t literals = token >> 4, length = token & 15;
        LZ4_KEEP(length);
        if (__builtin_expect(literals == 15, 0)) break;
        /* The wait from one token to the next sets the pace, so that is a shift and a load. */
        const uint8_t *next = in + literals + 3;
        LZ4_KEEP(next);
        token = in[literals + 3];
        uint16_t distance; /* the build refuses big-endian machines */
        memcpy(&distance, next - 2, 2);
        uint8_t *copy = out + literals;
        uintptr_t match = (uintptr_t)copy - distance;
        if (__builtin_expect(distance < 16 || (intptr_t)match < (intptr_t)origin, 0)) break;
        __builtin_prefetch(out + 1024, 1);
        memcpy(out, in + 1, 16);
        memcpy(copy, (const uint8_t *)match, 16);
        memcpy(copy + 16, (const uint8_t *)match + 16, 2);
        if (__builtin_expect(length == 15, 0)) {
            if ((length += *next++) > 44) break;
            token = *next;
            memcpy(copy + 16, (const uint8_t *)match + 16, 16);
            memcpy(copy + 32, (const uint8_t *)match + 32, 16);
        }
        in = next, out = copy + length + 4;
    }
    *from = in, *to = out;
}

/* Returns the end of what it wrote, or NULL. Matches may reach back to `origin`. */
static uint8_t *lz4_block(const uint8_t *in, const uint8_t *end, const uint8_t *origin,
                          uint8_t *out, const uint8_t *limit) {
    while (in < end && out <= limit) {
        lz4_usual(&in, end, origin, &out, limit);
        unsigned token = *in++;
        size_t length = token >> 4;
        if (__builtin_expect(length < 15 && end - in > 16, 1)) {
            memcpy(out, in, 16);
        } else {
            if (length == 15 && !(in = lz4_long_length(in, end, &length))) return NULL;
            if (length > (size_t)(end - in) || length > (size_t)(limit - out)) return NULL;
            size_t after = end - in - length;
            if (after >= 32) {
                for (size_t i = 0; i < length; i += 32) {
                    memcpy(out + i, in + i, 32);
                    LZ4_KEEP_LOOP;
                }
            } else {
                memcpy(out, in, length);
                if (after == 0) return out + length;
                if (after < 2) return NULL;
            }
        }
        in += length;
        out += length;

        size_t distance = in[0] | in[1] << 8;
        in += 2;
        if (distance - 1 >= (size_t)(out - origin)) return NULL;
        const uint8_t *match = out - distance;
        length = (token & 15) + 4;
        if (__builtin_expect(length < 19 && distance >= 8, 1)) {
            memcpy(out, match, 8);
            memcpy(out + 8, match + 8, 8);
            memcpy(out + 16, match + 16, 2);
        } else {
            if (length == 19 && !(in = lz4_long_length(in, end, &length))) return NULL;
            if ((ptrdiff_t)length > limit - out) return NULL;
            lz4_repeat(out, distance, length);
        }
        out += length;
    }
    return NULL;
}

/* Returns the decoded size, or -1 if the frame is damaged or needs more than `room` bytes. */
static int64_t lz4_frame(const uint8_t *in, int64_t size, uint8_t *origin, int64_t room) {
    enum { DICTIONARY = 1, CONTENT_SIZE = 8, BLOCK_CHECKSUMS = 16 };
    const uint32_t stored = 1u << 31;
    if (size < 7 || lz4_le32(in) != 0x184D2204 || in[4] >> 6 != 1 || in[4] & DICTIONARY) return -1;
    int64_t at = in[4] & CONTENT_SIZE ? 15 : 7, trailer = in[4] & BLOCK_CHECKSUMS ? 4 : 0;
    uint8_t *out = origin;
    while (size - at >= 4) {
        uint32_t header = lz4_le32(in + at);
        int64_t length = header & ~stored;
        at += 4;
        if (header == 0) return out - origin;
        if (length > size - at) return -1;
        if (header & stored) {
            if (length > origin + room - out) return -1;
            out = (uint8_t *)memcpy(out, in + at, length) + length;
        } else if (!(out = lz4_block(in + at, in + at + length, origin, out, origin + room))) {
            return -1;
        }
        at += length + trailer;
    }
    return -1;
}
