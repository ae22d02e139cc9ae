/* Operations on one value's text, [at, end). Bytes up to `limit` may be read and ignored. */
#ifndef SKETCHD_TEXT_H
#define SKETCHD_TEXT_H

#include <math.h>
#include <stdlib.h>

#include "lanes.h"

typedef struct { const uint8_t *at, *end; } Text;
static const Text NO_TEXT = {NULL, NULL};

/* The first a, b or c, or else `end`. */
INLINE const uint8_t *find_any(const uint8_t *at, const uint8_t *end, const uint8_t *limit,
                               int8_t a, int8_t b, int8_t c) {
    for (; at < end && limit - at >= 32; at += 32) {
        lanes16 low = *(const lanes16 *)at, high = *(const lanes16 *)(at + 16);
        uint64_t found = bits16((low == a) | (low == b) | (low == c)) |
                         bits16((high == a) | (high == b) | (high == c)) << 16;
        found |= 1ULL << (end - at < 33 ? end - at : 33); /* one branch serves both exits */
        if ((found &= 0x1FFFFFFFFULL)) return at + __builtin_ctzll(found);
    }
    for (; at < end; at++)
        if (*at == (uint8_t)a || *at == (uint8_t)b || *at == (uint8_t)c) return at;
    return end;
}

/* What follows "scheme://", or NULL. */
INLINE const uint8_t *after_scheme(Text url) {
    const uint8_t *at = url.at;
    if (url.end - at >= 8 && !memcmp(at, "https://", 8)) return at + 8;
    if (url.end - at >= 7 && !memcmp(at, "http://", 7)) return at + 7;
    if (at == url.end || !is_letter(*at)) return NULL;
    while (at < url.end &&
           (is_letter(*at) || is_digit(*at) || *at == '+' || *at == '-' || *at == '.'))
        at++;
    return url.end - at >= 3 && !memcmp(at, "://", 3) ? at + 3 : NULL;
}

INLINE Text url_path(Text url, const uint8_t *limit) {
    const uint8_t *host = after_scheme(url);
    const uint8_t *at = host ? find_any(host, url.end, limit, '/', '?', '#') : url.at;
    const uint8_t *end = find_any(at, url.end, limit, '?', '#', '#');
    if (at < end) return (Text){at, end};
    return host ? (Text){host - 1, host} : NO_TEXT; /* the root, "/" */
}

INLINE Text url_host(Text url, const uint8_t *limit) {
    const uint8_t *at = after_scheme(url), *mark;
    if (!at) return NO_TEXT;
    const uint8_t *end = find_any(at, url.end, limit, '/', '?', '#');
    while ((mark = find_any(at, end, limit, '@', '@', '@')) < end) at = mark + 1;
    int8_t stop = at < end && *at == '[' ? (at++, ']') : ':';
    end = find_any(at, end, limit, stop, stop, stop);
    return at < end ? (Text){at, end} : NO_TEXT;
}

INLINE Text url_query(Text url, const uint8_t *limit) {
    const uint8_t *end = find_any(url.at, url.end, limit, '#', '#', '#');
    const uint8_t *mark = find_any(url.at, end, limit, '?', '?', '?');
    return end - mark > 1 ? (Text){mark + 1, end} : NO_TEXT;
}

/* The first value of a parameter, still percent-encoded. */
INLINE Text url_param(Text url, const uint8_t *limit, const uint8_t *name, size_t size) {
    Text query = url_query(url, limit);
    for (const uint8_t *at = query.at, *end; at && at < query.end; at = end + 1) {
        end = find_any(at, query.end, limit, '&', '&', '&');
        if ((size_t)(end - at) < size || memcmp(at, name, size)) continue;
        if (at + size == end) return (Text){end, end};
        if (at[size] == '=') return (Text){at + size + 1, end};
    }
    return NO_TEXT;
}

INLINE int is_blank(uint8_t c) { return c == ' ' || (uint8_t)(c - '\t') < 5; }

INLINE Text trim(Text text) {
    while (text.at < text.end && is_blank(*text.at)) text.at++;
    while (text.at < text.end && is_blank(text.end[-1])) text.end--;
    return text;
}

INLINE Text unless_empty(Text text) { return text.at < text.end ? text : NO_TEXT; }

INLINE int starts_with(const uint8_t *at, const uint8_t *end, const uint8_t *text, size_t size) {
    return size && (size_t)(end - at) >= size && *at == *text && !memcmp(at, text, size);
}

INLINE Text first_part(Text list, const uint8_t *separator, size_t size) {
    const uint8_t *at = (list = trim(list)).at;
    while (at < list.end && !starts_with(at, list.end, separator, size)) at++;
    return unless_empty(trim((Text){list.at, at}));
}

INLINE Text last_part(Text list, const uint8_t *separator, size_t size) {
    const uint8_t *at = (list = trim(list)).end;
    while (at > list.at)
        if (starts_with(--at, list.end, separator, size))
            return unless_empty(trim((Text){at + size, list.end}));
    return unless_empty(list);
}

/* A name as a Host header or DNS has it, without its port and its closing dot. */
INLINE Text host_name(Text name, const uint8_t *limit) {
    name = trim(name);
    const uint8_t *port = name.end;
    while (port > name.at && is_digit(port[-1])) port--;
    if (port > name.at && find_any(name.at, port, limit, ':', ':', ':') == port - 1)
        name.end = port - 1;
    if (name.at < name.end && name.end[-1] == '.') name.end--;
    return unless_empty(name);
}

INLINE Text email_domain(Text address, const uint8_t *limit) {
    const uint8_t *at = NULL, *end = address.end;
    if (LIKELY(end - address.at < 32 && limit - address.at >= 32)) {
        uint32_t marks = bits16(*(const lanes16 *)address.at == '@') |
                         bits16(*(const lanes16 *)(address.at + 16) == '@') << 16;
        if ((marks &= (1u << (end - address.at)) - 1)) at = address.at + 32 - __builtin_clz(marks);
    } else {
        for (const uint8_t *mark = address.at;
             (mark = find_any(mark, end, limit, '@', '@', '@')) < end;)
            at = ++mark;
    }
    if (!at) return NO_TEXT;
    while (at < end && (end[-1] == '>' || is_blank(end[-1]))) end--; /* Ann <ann@example.org> */
    return at < end ? (Text){at, end} : NO_TEXT;
}

/* Copy, flipping the case of the 26 letters from `first`, and write up to 31 bytes too many.
   Returns whether the text is not ASCII. */
INLINE int copy_recased(uint8_t *out, Text text, const uint8_t *limit, int8_t first) {
    uint64_t wide = 0;
    const uint8_t *at = text.at;
    for (; at < text.end && limit - at >= 32; at += 32, out += 32) {
        uint64_t tops = 0;
        for (int half = 0; half < 32; half += 16) {
            lanes16 lanes = *(const lanes16 *)(at + half);
            lanes16 letters = (lanes >= first) & (lanes <= (int8_t)(first + 25));
            *(lanes16 *)(out + half) = lanes ^ (letters & 32);
            tops |= (uint64_t)bits16(lanes) << half;
        }
        wide |= tops & ((1ULL << (text.end - at < 32 ? text.end - at : 32)) - 1);
    }
    for (; at < text.end; wide |= *at++ & 128) *out++ = *at ^ ((uint8_t)(*at - first) < 26) << 5;
    return wide != 0;
}

/* The length of the well-formed UTF-8 character at the start, or 0. */
INLINE int character_size(const uint8_t *at, const uint8_t *end) {
    if (*at < 0x80) return 1;
    int size = *at < 0xE0 ? 2 : *at < 0xF0 ? 3 : 4;
    if (*at < 0xC2 || *at > 0xF4 || end - at < size) return 0;
    for (int i = 1; i < size; i++)
        if ((at[i] & 0xC0) != 0x80) return 0;
    if (*at == 0xE0 || *at == 0xF0) return at[1] < (size == 3 ? 0xA0 : 0x90) ? 0 : size;
    if (*at == 0xED || *at == 0xF4) return at[1] < (size == 3 ? 0xA0 : 0x90) ? size : 0;
    return size;
}

/* The nearest double to a decimal number, or NaN if the text is none or it is out of range. */
static inline double parse_number(Text text) {
    static const double tens[] = {1e0,  1e1,  1e2,  1e3,  1e4,  1e5,  1e6,  1e7,
                                  1e8,  1e9,  1e10, 1e11, 1e12, 1e13, 1e14, 1e15,
                                  1e16, 1e17, 1e18, 1e19, 1e20, 1e21, 1e22};
    enum { MOST_DIGITS = 780 }; /* no tie between two doubles has more */
    char digits[MOST_DIGITS + 32];
    text = trim(text);
    const uint8_t *at = text.at, *end = text.end;
    int negative = at < end && *at == '-', count = 0, any = 0, point = 0, dropped = 0;
    int64_t scale = 0, exponent = 0;
    uint64_t whole = 0;
    for (at += at < end && (*at == '-' || *at == '+'); at < end; at++) {
        if (*at == '.' && !point++) continue;
        if (!is_digit(*at)) break;
        any = 1, scale -= point;
        if (count == MOST_DIGITS) scale++, dropped |= *at != '0';
        else if (count || *at != '0') digits[count++] = *at, whole = whole * 10 + (*at - '0');
    }
    if (end - at > 1 && (*at | 32) == 'e') {
        int sign = *++at == '-' ? -1 : 1;
        if ((at += *at == '-' || *at == '+') == end) return NAN;
        for (; at < end && is_digit(*at); at++)
            if (exponent < 1LL << 40) exponent = exponent * 10 + (*at - '0');
        scale += sign * exponent;
    }
    if (!any || at < end) return NAN;
    double value;
    if (!count) return 0;
    if (count <= 19 && (!scale || (whole <= 1ULL << 53 && scale >= -22 && scale <= 22))) {
        value = scale < 0 ? whole / tens[-scale] : whole * tens[scale]; /* a single rounding */
    } else { /* written with no decimal point, so that the locale does not matter */
        if (dropped) digits[count++] = '1', scale--;
        int64_t size = llabs(scale) < 9999 ? llabs(scale) : 9999;
        digits[count++] = 'e', digits[count++] = scale < 0 ? '-' : '+';
        for (int place = 1000; place; place /= 10) digits[count++] = '0' + size / place % 10;
        digits[count] = 0;
        value = strtod(digits, NULL);
    }
    return isinf(value) ? NAN : negative ? -value : value;
}

/* A zigzag varint, or -2 where there is none. */
INLINE int64_t take_varint(Text *text) {
    uint64_t value = 0;
    for (int shift = 0; text->at < text->end && shift < 35; shift += 7) {
        value |= (uint64_t)(*text->at & 127) << shift;
        if (*text->at++ < 128) return (int64_t)(value >> 1) ^ -(int64_t)(value & 1);
    }
    return -2;
}

/* The last header of that name, among headers in Kafka's wire form. */
INLINE Text header_value(Text headers, const uint8_t *name, size_t size) {
    Text found = NO_TEXT;
    for (int64_t left = take_varint(&headers); left > 0; left--) {
        int64_t length = take_varint(&headers);
        if (length < 0 || length > headers.end - headers.at) break;
        int wanted = (size_t)length == size && !memcmp(headers.at, name, size);
        headers.at += length;
        length = take_varint(&headers);
        if (length < -1 || length > headers.end - headers.at) break;
        if (wanted) found = length < 0 ? NO_TEXT : (Text){headers.at, headers.at + length};
        if (length > 0) headers.at += length;
    }
    return found;
}

#endif
