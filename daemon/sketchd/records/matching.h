/* Routes, wildcards and IP addresses. */
#ifndef SKETCHD_MATCHING_H
#define SKETCHD_MATCHING_H

#include <arpa/inet.h>

#include "text.h"

enum { ROUTE_GROWTH = 2 }; /* "/1" becomes "/:id" */

INLINE int is_hex(uint8_t c) { return is_digit(c) || (uint8_t)((c | 32) - 'a') < 6; }

/* Whether a path's segment is a number, or has a run that no one would choose as a name. */
INLINE int is_id(const uint8_t *at, const uint8_t *end) {
    if (end - at == 36 && at[8] == '-' && at[13] == '-' && at[18] == '-' && at[23] == '-') return 1;
    for (const uint8_t *start = at; at < end; at++) {
        const uint8_t *run = at;
        ptrdiff_t digits = 0, hex = 0;
        for (; at < end && (is_digit(*at) || is_letter(*at)); at++)
            digits += is_digit(*at), hex += is_hex(*at);
        ptrdiff_t size = at - run;
        if (digits == end - start || digits >= 5 || (hex == size && size >= (digits ? 8 : 16)) ||
            (size >= 14 && digits >= 2))
            return 1;
    }
    return 0;
}

/* The path with ":id" for each id, which keeps an extension, and without its query. */
static uint8_t *put_route(uint8_t *out, Text text, const uint8_t *limit) {
    const uint8_t *end = find_any(text.at, text.end, limit, '?', '#', '#');
    const uint8_t *host = after_scheme((Text){text.at, end});
    const uint8_t *at = find_any(host ? host : text.at, end, limit, '/', '/', '/');
    memcpy(out, text.at, at - text.at), out += at - text.at;
    while (at < end) {
        *out++ = *at++;
        const uint8_t *next = find_any(at, end, limit, '/', '/', '/'), *stem = next;
        while (stem > at && next - stem < 6 && stem[-1] != '.') stem--;
        stem = stem > at && stem < next && stem[-1] == '.' && is_letter(*stem) ? stem - 1 : next;
        if (is_id(at, stem)) memcpy(out, ":id", 3), out += 3, at = stem;
        while (at < next) *out++ = *at++;
    }
    return out;
}

/* Whether the whole text fits a pattern in which * is any text and ? any one character. */
static int fits_glob(Text text, Text pattern) {
    const uint8_t *at = text.at, *wanted = pattern.at, *star = NULL, *retry = NULL;
    while (at < text.end) {
        if (wanted < pattern.end && *wanted == '*') {
            while (wanted < pattern.end && *wanted == '*') wanted++;
            if ((star = wanted) == pattern.end) return 1;
            retry = at;
        } else if (wanted < pattern.end && (*wanted == *at || *wanted == '?')) {
            at++;
            if (*wanted++ == '?')
                while (at < text.end && (*at & 0xC0) == 0x80) at++;
        } else if (star) {
            do retry++; /* to where what follows the star could start */
            while (retry < text.end && (*star == '?' ? (*retry & 0xC0) == 0x80 : *retry != *star));
            at = retry, wanted = star;
        } else {
            return 0;
        }
    }
    while (wanted < pattern.end && *wanted == '*') wanted++;
    return wanted == pattern.end;
}

/* IPv4 addresses are held as IPv6 maps them. */
typedef struct { uint64_t high, low; } Address;

INLINE int is_port(const uint8_t *at, const uint8_t *end) {
    if (end - at < 2 || end - at > 6 || *at != ':') return 0;
    while (++at < end)
        if (!is_digit(*at)) return 0;
    return 1;
}

INLINE int parse_ipv4(Text text, Address *out) {
    uint64_t value = 0xFFFF;
    for (int part = 0; part < 4; part++) {
        if (part && (text.at == text.end || *text.at++ != '.')) return 0;
        const uint8_t *start = text.at;
        unsigned byte = 0;
        while (text.at < text.end && text.at - start < 3 && is_digit(*text.at))
            byte = byte * 10 + (*text.at++ - '0');
        if (text.at == start || byte > 255 || (*start == '0' && text.at - start > 1)) return 0;
        value = value << 8 | byte;
    }
    return *out = (Address){0, value}, text.at == text.end || is_port(text.at, text.end);
}

/* An address as logs have it: maybe with a port, in brackets, or with a zone. */
static int parse_address(Text text, Address *out) {
    text = trim(text);
    if (parse_ipv4(text, out)) return 1;
    if (text.at < text.end && *text.at == '[') {
        const uint8_t *close = find_any(++text.at, text.end, text.end, ']', ']', ']');
        if (close == text.end || (close + 1 < text.end && !is_port(close + 1, text.end))) return 0;
        text.end = close;
    }
    size_t size = find_any(text.at, text.end, text.end, '%', '%', '%') - text.at;
    char written[INET6_ADDRSTRLEN] = {0};
    uint8_t bytes[16];
    if (size >= sizeof written || strlen(memcpy(written, text.at, size)) < size ||
        inet_pton(AF_INET6, written, bytes) != 1)
        return 0;
    *out = (Address){0, 0};
    for (int at = 0; at < 8; at++)
        out->high = out->high << 8 | bytes[at], out->low = out->low << 8 | bytes[at + 8];
    return 1;
}

INLINE int at_most(Address a, Address b) {
    return (a.high < b.high) | ((a.high == b.high) & (a.low <= b.low));
}

/* `ranges` has the first and the last address of each. They ascend and do not overlap. */
INLINE int in_ranges(Address address, const Address *ranges, size_t count) {
    if (!count) return 0;
    for (; count > 1; count -= count / 2)
        ranges += 2 * (count / 2) * at_most(ranges[2 * (count / 2)], address);
    return at_most(ranges[0], address) & at_most(address, ranges[1]);
}

#endif
