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

/* Only to be called if crc_in_hardware(). */
CRC_TARGET static uint32_t hardware_crc(const uint8_t *p, int64_t size) {
    uint64_t crc = UINT32_MAX, word;
    for (; size >= 8; p += 8, size -= 8) {
        memcpy(&word, p, 8);
        crc = crc_word(crc, word);
    }
    for (; size > 0; p++, size--) crc = crc_byte((uint32_t)crc, *p);
    return ~(uint32_t)crc;
}
