/* Makes JSON of what lenient producers write, as `_mend` in documents.py defines it. */
#ifndef SKETCHD_JSON_MENDING_H
#define SKETCHD_JSON_MENDING_H

#include "json_text.h"

enum { MENDING_GROWTH = 3 };

/* The length of the NaN or Infinity at the start, or 0. */
static size_t not_finite(const uint8_t *at, const uint8_t *end) {
    static const char *const words[] = {"nan", "infinity", "inf"};
    size_t sign = *at == '-' || *at == '+';
    for (int index = 0; index < 3; index++) {
        const char *word = words[index];
        const uint8_t *next = at + sign;
        while (*word && next < end && (*next | 32) == *word) next++, word++;
        if (!*word) return next - at;
    }
    return 0;
}

/* The length of the character or escape at the start, or 0 if a string cannot hold it. */
INLINE size_t string_part(const uint8_t *at, const uint8_t *end) {
    if (*at != '\\') return *at < ' ' ? 0 : character_size(at, end);
    uint8_t padded[12] = {0};
    memcpy(padded, at, end - at < 12 ? end - at : 12);
    const uint8_t *after = skip_escape(padded);
    return after ? after - padded : 0;
}

INLINE int is_json_space(uint8_t c) { return c == ' ' || c == '\t' || c == '\n' || c == '\r'; }

/* Whether the comma at `at` follows something in a list or an object, and ends it. */
static int is_trailing_comma(const uint8_t *start, const uint8_t *at, const uint8_t *end) {
    const uint8_t *before = at, *after = at + 1;
    while (after < end && is_json_space(*after)) after++;
    if (after == end || (*after | 32) != '}') return 0;
    while (before > start && is_json_space(before[-1])) before--;
    return before > start && (before[-1] | 32) != '{';
}

/* Returns the end of what it wrote, which is `out` if there is nothing that it can mend. */
static uint8_t *mend_json(Text text, uint8_t *out) {
    uint8_t *start = out;
    const uint8_t *at = text.at, *end = text.end;
    if (end - at >= 3 && !memcmp(at, "\xEF\xBB\xBF", 3)) at += 3;
    if (at < end && !end[-1]) end--;
    const uint8_t *first = at;
    int changed = at != text.at || end != text.end, in_string = 0;
    while (at < end) {
        size_t size = in_string ? string_part(at, end) : not_finite(at, end);
        if (in_string && !size) {
            memcpy(out, "\xEF\xBF\xBD", 3), out += 3, at++, changed = 1;
        } else if (!in_string && size) {
            *out++ = '"', memcpy(out, at, size), out[size] = '"';
            out += size + 1, at += size, changed = 1;
        } else if (!in_string && *at == ',' && is_trailing_comma(first, at, end)) {
            at++, changed = 1;
        } else {
            in_string ^= *at == '"';
            for (size += !size; size; size--) *out++ = *at++;
        }
    }
    return changed ? out : start;
}

#endif
