/* Arithmetic on numbers as text. It is decimal, so that 3 × 19.99 is 59.97. */
#ifndef SKETCHD_DECIMALS_H
#define SKETCHD_DECIMALS_H

#include "text.h"

/* digits × 10^exponent, rounded to 18 digits. */
typedef struct { int64_t digits; int exponent; } Decimal;

enum { MOST_DECIMAL_TEXT = 56, LARGEST_EXPONENT = 300 };
#define DIGITS_LIMIT 1000000000000000000LL

INLINE Decimal rounded(__int128 digits, int exponent) {
    while (UNLIKELY(digits >= DIGITS_LIMIT || digits <= -DIGITS_LIMIT)) {
        int last = digits < (__int128)10 * DIGITS_LIMIT && digits > (__int128)-10 * DIGITS_LIMIT;
        digits = (digits + (last ? digits < 0 ? -5 : 5 : 0)) / 10, exponent++;
    }
    return (Decimal){(int64_t)digits, exponent};
}

INLINE Decimal times_decimal(Decimal a, Decimal b) {
    return rounded((__int128)a.digits * b.digits, a.exponent + b.exponent);
}

INLINE Decimal plus_decimal(Decimal a, Decimal b) {
    if (!a.digits || !b.digits) return a.digits ? a : b;
    Decimal high = a.exponent > b.exponent ? a : b, low = a.exponent > b.exponent ? b : a;
    __int128 digits = high.digits;
    for (int step = 0; high.exponent > low.exponent && step < 19; step++)
        digits *= 10, high.exponent--;
    for (; low.exponent < high.exponent; low.exponent++) low.digits /= 10;
    return rounded(digits + low.digits, low.exponent);
}

/* Digits with an optional point, and no sign or exponent. */
INLINE int take_plain_decimal(Text *text, Decimal *out) {
    int point = 0, any = 0;
    Decimal value = {0, 0};
    for (; text->at < text->end; text->at++) {
        if (*text->at == '.' && !point) { point = 1; continue; }
        if (!is_digit(*text->at)) break;
        any = 1;
        if (value.digits < DIGITS_LIMIT / 10)
            value.digits = value.digits * 10 + (*text->at - '0'), value.exponent -= point;
        else value.exponent += !point;
        if (abs(value.exponent) > LARGEST_EXPONENT) return 0;
    }
    return *out = value, any;
}

INLINE int take_sign(Text *text) {
    if (text->at == text->end || (*text->at != '-' && *text->at != '+')) return 1;
    return *text->at++ == '-' ? -1 : 1;
}

INLINE int parse_decimal(Text text, Decimal *out) {
    text = trim(text);
    int sign = take_sign(&text);
    if (!take_plain_decimal(&text, out)) return 0;
    out->digits *= sign;
    if (text.end - text.at > 1 && (*text.at | 32) == 'e') {
        int exponent = 0;
        text.at++, sign = take_sign(&text);
        if (text.at == text.end) return 0;
        while (text.at < text.end && is_digit(*text.at) && exponent <= LARGEST_EXPONENT)
            exponent = exponent * 10 + (*text.at++ - '0');
        out->exponent += sign * exponent;
    }
    return text.at == text.end;
}

/* Writes at most MOST_DECIMAL_TEXT bytes, in the form that a JSON number's identity has. */
static uint8_t *put_decimal(uint8_t *out, Decimal value) {
    if (!value.digits) return *out = '0', out + 1;
    if (value.digits < 0) *out++ = '-', value.digits = -value.digits;
    while (value.digits % 10 == 0) value.digits /= 10, value.exponent++;
    uint8_t digits[20];
    int count = 0, written = abs(value.exponent) > 32 ? value.exponent : 0;
    for (uint64_t rest = value.digits; rest; rest /= 10) digits[count++] = '0' + rest % 10;
    int whole = count + value.exponent - written;
    if (whole <= 0) *out++ = '0', *out++ = '.';
    for (; whole < 0; whole++) *out++ = '0';
    while (count) {
        *out++ = digits[--count];
        if (--whole == 0 && count) *out++ = '.';
    }
    for (; whole > 0; whole--) *out++ = '0';
    if (!written) return out;
    *out++ = 'e';
    if (written < 0) *out++ = '-';
    for (int place = 10000; place; place /= 10)
        if (abs(written) >= place) *out++ = '0' + abs(written) / place % 10;
    return out;
}

/* The sum of a list's parts. nginx writes "-" for a try that has no figure, and " : " in place of
   the separator after an internal redirect. */
static int sum_of_parts(Text text, const uint8_t *separator, size_t size, Decimal *sum) {
    int any = 0;
    *sum = (Decimal){0, 0};
    for (const uint8_t *start = text.at, *at = start;; at++) {
        size_t left = text.end - at;
        size_t gap = left >= size && *at == *separator && !memcmp(at, separator, size) ? size
                   : left >= 3 && !memcmp(at, " : ", 3) ? 3 : 0;
        if (left && !gap) continue;
        Text part = trim((Text){start, at});
        Decimal value;
        if (part.end - part.at > 1 || (part.at < part.end && *part.at != '-')) {
            if (!parse_decimal(part, &value)) return 0;
            *sum = plus_decimal(*sum, value), any = 1;
        }
        if (!left) return any;
        start = at + gap, at = start - 1;
    }
}

/* The seconds in the unit at the start. Under ISO 8601, M is a minute only after T. */
INLINE int take_unit(Text *text, int months, Decimal *unit) {
    static const struct { char name[13]; Decimal seconds; } units[] = {
        {"ms", {1, -3}}, {"s", {1, 0}}, {"\xC2\xB5s", {1, -6}}, {"us", {1, -6}}, {"ns", {1, -9}},
        {"m", {60, 0}}, {"h", {3600, 0}}, {"d", {86400, 0}}, {"w", {604800, 0}},
        {"\xCE\xBCs", {1, -6}}, {"msec", {1, -3}}, {"usec", {1, -6}}, {"nsec", {1, -9}},
        {"sec", {1, 0}}, {"min", {60, 0}}, {"hr", {3600, 0}}, {"nanosecond", {1, -9}},
        {"microsecond", {1, -6}}, {"millisecond", {1, -3}}, {"second", {1, 0}},
        {"minute", {60, 0}}, {"hour", {3600, 0}}, {"day", {86400, 0}}, {"week", {604800, 0}}};
    char name[13] = {0};
    size_t size = 0;
    for (; text->at < text->end && (is_letter(*text->at) || *text->at > 127); text->at++) {
        if (size == 12) return 0;
        if (size == 1 && *text->at == 'T') break;
        name[size++] = *text->at > 127 ? *text->at : *text->at | 32;
    }
    if (size > 3 && name[size - 1] == 's') name[size - 1] = 0;
    for (size_t index = 0; index < sizeof units / sizeof *units; index++)
        if (!memcmp(name, units[index].name, sizeof name))
            return *unit = units[index].seconds, !(months && unit->digits == 60);
    return 0;
}

/* 850µs, 1m3s, 12 ms, PT1M3S or 00:01:03.5, in seconds. A number with no unit is none, but 0. */
static int parse_duration(Text text, Decimal *seconds) {
    text = trim(text);
    int sign = take_sign(&text), months = text.at < text.end && *text.at == 'P', colons = 0;
    Decimal total = {0, 0}, count, unit;
    const uint8_t *start = text.at;
    text.at += months;
    do {
        if (months && text.at < text.end && *text.at == 'T') text.at++, months = 0;
        const uint8_t *number = text.at;
        if (!take_plain_decimal(&text, &count)) return 0;
        if ((number == start || colons) && text.end - text.at > 1 && *text.at == ':') {
            unit = (Decimal){colons++ ? 60 : 3600, 0}, text.at++;
        } else if (text.at == text.end && (colons == 2 || (number == start && !count.digits))) {
            unit = (Decimal){1, 0}, colons = 0;
        } else {
            if (text.at < text.end && *text.at == ' ') text.at++;
            if (colons || !take_unit(&text, months, &unit)) return 0;
            if (text.at < text.end && *text.at == ' ') text.at++;
        }
        total = plus_decimal(total, times_decimal(count, unit));
    } while (text.at < text.end);
    return *seconds = (Decimal){sign * total.digits, total.exponent}, 1;
}

#endif
