/* From a JSON scalar that is known to be valid to its canonical text, as values.py defines it. */
#ifndef SKETCHD_JSON_TEXT_H
#define SKETCHD_JSON_TEXT_H

#include "../../text.h"

enum { LARGEST_EXPANDED_EXPONENT = 32, MOST_GROWTH = LARGEST_EXPANDED_EXPONENT + 2 };

/* What follows a backslash, to what the two stand for. */
static const uint8_t UNESCAPED[256] = {['"'] = '"',  ['\\'] = '\\', ['/'] = '/',  ['b'] = '\b',
                                       ['f'] = '\f', ['n'] = '\n',  ['r'] = '\r', ['t'] = '\t'};

/* A hexadecimal digit's value, plus one. */
static const uint8_t HEX[256] = {
    ['0'] = 1,  2, 3, 4, 5, 6, 7, 8, 9, 10, ['A'] = 11, 12, 13, 14, 15, 16,
    ['a'] = 11, 12, 13, 14, 15, 16};

/* Above 0xFFFF unless there are four hexadecimal digits. */
INLINE uint32_t hex4(const uint8_t *at) {
    return (HEX[at[0]] - 1u) << 12 | (HEX[at[1]] - 1u) << 8 | (HEX[at[2]] - 1u) << 4 |
           (HEX[at[3]] - 1u);
}

/* Past the escape at `at`, or NULL if it is not one. Surrogates must come in pairs. */
INLINE const uint8_t *skip_escape(const uint8_t *at) {
    if (at[1] != 'u') return UNESCAPED[at[1]] ? at + 2 : NULL;
    uint32_t unit = hex4(at + 2);
    if (LIKELY(unit >> 11 != 0xD800 >> 11)) return unit <= 0xFFFF ? at + 6 : NULL;
    return unit < 0xDC00 && at[6] == '\\' && at[7] == 'u' && hex4(at + 8) >> 10 == 0xDC00 >> 10
               ? at + 12 : NULL;
}

/* Writes the character of the escape at `*at`, and moves past it. */
INLINE uint8_t *put_escape(uint8_t *out, const uint8_t **at) {
    const uint8_t *escape = *at;
    if (escape[1] != 'u') return *at += 2, *out = UNESCAPED[escape[1]], out + 1;
    uint32_t point = hex4(escape + 2);
    *at += 6;
    if (point >> 11 == 0xD800 >> 11)
        point = 0x10000 + ((point & 1023) << 10 | (hex4(escape + 8) & 1023)), *at += 6;
    int more = (point > 0x7F) + (point > 0x7FF) + (point > 0xFFFF);
    *out++ = (uint8_t)((more ? 0xFF80 >> more : 0) | point >> 6 * more);
    while (more--) *out++ = 128 | (point >> 6 * more & 63);
    return out;
}

/* Writes up to 32 bytes past what it returns. */
INLINE uint8_t *put_string(uint8_t *out, Text text, const uint8_t *limit) {
    const uint8_t *at = text.at;
    while (at < text.end && limit - at >= 64) {
        const uint8_t *start = at, *end = text.end - at < 32 ? text.end : at + 32;
        uint64_t slashes = bits16(*(const lanes16 *)at == '\\') |
                           bits16(*(const lanes16 *)(at + 16) == '\\') << 16;
        for (slashes &= (1ULL << (end - at)) - 1; slashes; slashes &= ~0ULL << (at - start)) {
            size_t plain = start + __builtin_ctzll(slashes) - at;
            memcpy(out, at, 32);
            at += plain;
            out = put_escape(out + plain, &at);
        }
        if (at < end) memcpy(out, at, 32), out += end - at, at = end;
    }
    while (at < text.end) out = *at == '\\' ? put_escape(out, &at) : (*out = *at++, out + 1);
    return out;
}

/* Writes at most MOST_GROWTH bytes more than the number has. */
static uint8_t *put_number(uint8_t *out, Text text) {
    const uint8_t *end = find_any(text.at, text.end, text.end, 'e', 'E', 'E');
    ptrdiff_t exponent = 0;
    for (const uint8_t *at = end; at < text.end; at++) {
        if (is_digit(*at)) exponent = exponent * 10 + (*at - '0');
        if (exponent > LARGEST_EXPANDED_EXPONENT)
            return (uint8_t *)memcpy(out, text.at, text.end - text.at) + (text.end - text.at);
    }
    if (end < text.end && end[1] == '-') exponent = -exponent;
    const uint8_t *first = text.at, *point = find_any(text.at, end, end, '.', '.', '.');
    while (first < end && (*first < '1' || *first > '9')) first++;
    if (first == end) return *out = '0', out + 1;
    while (end[-1] == '0' || end[-1] == '.') end--;
    if (*text.at == '-') *out++ = '-';
    ptrdiff_t whole_digits = point - first + (first > point) + exponent;
    if (whole_digits <= 0) {
        *out++ = '0', *out++ = '.';
        for (; whole_digits < 0; whole_digits++) *out++ = '0';
    }
    for (; first < end; first++) {
        if (*first == '.') continue;
        *out++ = *first;
        if (--whole_digits == 0 && first + 1 < end) *out++ = '.';
    }
    for (; whole_digits > 0; whole_digits--) *out++ = '0';
    return out;
}

#endif
