/* CRC-32C by the processor's instruction, so that checking a record batch needs no Python call. */
#include <stdint.h>
#include <string.h>

#if defined(__x86_64__)
#include <nmmintrin.h>
#define CRC_TARGET __attribute__((target("sse4.2")))
#define crc_in_hardware() __builtin_cpu_supports("sse4.2")
#define crc_word _mm_crc32_u64
#define crc_byte _mm_crc32_u8
#elif defined(__ARM_FEATURE_CRC32) && defined(__AARCH64EL__)
#include <arm_acle.h>
#define CRC_TARGET
#define crc_in_hardware() 1
#define crc_word __crc32cd
#define crc_byte __crc32cb
#else
#define CRC_TARGET
#define crc_in_hardware() 0
#define crc_word(crc, word) 0
#define crc_byte(crc, byte) 0
#endif

/* The instruction can work on three words at once, so three blocks are checked side by side. */
enum { CRC_BLOCK = 512 };

/* What each byte of a CRC becomes after a block of zeros. */
static uint32_t crc_moved[4][256];

/* These are only to be called if crc_in_hardware(), and this one first. */
CRC_TARGET static void prepare_crc(void) {
    for (int entry = 0; entry < 4 * 256; entry++) {
        uint64_t crc = (uint32_t)(entry & 255) << 8 * (entry >> 8);
        for (int at = 0; at < CRC_BLOCK; at += 8) crc = crc_word(crc, 0);
        crc_moved[entry >> 8][entry & 255] = (uint32_t)crc;
    }
}

static inline uint32_t past_block(uint64_t crc) {
    return crc_moved[0][crc & 255] ^ crc_moved[1][crc >> 8 & 255] ^ crc_moved[2][crc >> 16 & 255] ^
           crc_moved[3][crc >> 24];
}

CRC_TARGET static uint32_t hardware_crc(const uint8_t *p, int64_t size) {
    uint64_t crc = UINT32_MAX, word;
    for (; size >= 3 * CRC_BLOCK; p += 3 * CRC_BLOCK, size -= 3 * CRC_BLOCK) {
        uint64_t crcs[3] = {crc, 0, 0};
        for (int at = 0; at < CRC_BLOCK; at += 8) {
            __builtin_prefetch(p + 8192 + 3 * at); /* the processor sees no pattern */
            for (int block = 0; block < 3; block++) {
                memcpy(&word, p + block * CRC_BLOCK + at, 8);
                crcs[block] = crc_word(crcs[block], word);
            }
        }
        crc = past_block(past_block(crcs[0]) ^ crcs[1]) ^ crcs[2];
    }
    for (; size >= 8; p += 8, size -= 8) {
        memcpy(&word, p, 8);
        crc = crc_word(crc, word);
    }
    for (; size > 0; p++, size--) crc = crc_byte((uint32_t)crc, *p);
    return ~(uint32_t)crc;
}
