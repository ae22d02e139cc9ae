/* Text to epoch milliseconds. Whatever is finer than a millisecond rounds up. */
#ifndef SKETCHD_TIMES_H
#define SKETCHD_TIMES_H

#include "text.h"

enum { IS_UTC, IS_LOCAL, IS_INVALID, IS_IN_NAMED_ZONE };
enum { UNIT_BY_SIZE = -1 }; /* otherwise a unit is its count of decimals: 0, 3, 6 or 9 */
#define YEAR_10000 253402300800000LL
#define DAY_MS 86400000LL

typedef struct {
    int year, month, day, day_of_year, hour, minute, second, millis, offset_minutes;
    int zoned, has_offset, twelve_hour, afternoon;
    uint64_t zone; /* the letters of an abbreviation such as CEST */
} Civil;

INLINE int take(Text *text, uint8_t c) {
    return text->at < text->end && *text->at == c ? (text->at++, 1) : 0;
}

INLINE int take_digits(Text *text, int least, int most, int *out) {
    int count = 0, value = 0;
    for (; count < most && text->at < text->end && is_digit(*text->at); count++)
        value = value * 10 + (*text->at++ - '0');
    *out = value;
    return count >= least;
}

/* The digits of a fraction as a count of 10^-places, rounded up. */
INLINE int take_fraction(Text *text, int places, int *out) {
    const uint8_t *start = text->at;
    int rest = 0;
    take_digits(text, 0, places, out);
    for (int count = (int)(text->at - start); count < places; count++) *out *= 10;
    for (; text->at < text->end && is_digit(*text->at); text->at++) rest |= *text->at != '0';
    *out += rest;
    return text->at > start;
}

/* One of the lower-case words, in any case, whole or as its first three letters. Counts from 1. */
static int take_word(Text *text, const char *const *words) {
    for (int index = 0; words[index]; index++) {
        const char *word = words[index];
        int same = 0;
        while (word[same] && same < text->end - text->at && (text->at[same] | 32) == word[same])
            same++;
        if (word[same] && same < 3) continue;
        text->at += word[same] ? 3 : same;
        return index + 1;
    }
    return 0;
}

static const char *const MONTHS[] = {"january", "february",  "march",   "april",    "may",
    "june", "july", "august", "september", "october", "november", "december", NULL};
static const char *const WEEKDAYS[] = {"monday", "tuesday", "wednesday", "thursday", "friday",
    "saturday", "sunday", NULL};
static const char *const HALF_DAYS[] = {"am", "pm", NULL};

/* An offset, a zone's abbreviation, or both, as in GMT+0200. The first offset in a time decides. */
INLINE int take_offset(Text *text, Civil *civil) {
    char name[8] = {0};
    int size = 0, hours, minutes = 0;
    while (size < 6 && text->at < text->end && is_letter(*text->at))
        name[size++] = *text->at++ & ~32;
    if (size == 1 ? *name == 'Z' : size && (!strcmp(name, "UTC") || !strcmp(name, "GMT")))
        civil->zoned = 1;
    else if (size) memcpy(&civil->zone, name, 8);
    int has_sign = text->end - text->at >= 3 && (*text->at == '+' || *text->at == '-');
    if (size && !(has_sign && civil->zoned))
        return civil->zoned || (size > 2 && size < 6);
    int sign = take(text, '+') ? 1 : -take(text, '-');
    if (!sign || !take_digits(text, 2, 2, &hours)) return 0;
    if ((take(text, ':') || (text->at < text->end && is_digit(*text->at))) &&
        !take_digits(text, 2, 2, &minutes))
        return 0;
    if (!civil->has_offset) civil->offset_minutes = sign * (hours * 60 + minutes);
    civil->zoned = civil->has_offset = 1;
    return hours < 24 && minutes < 60;
}

/* Whether nothing is left but the monotonic clock that Go adds, as in " m=+0.012". */
INLINE int is_finished(Text text) {
    if (LIKELY(text.at == text.end)) return 1;
    if (!(take(&text, ' ') && take(&text, 'm') && take(&text, '=') &&
          (take(&text, '+') || take(&text, '-'))))
        return 0;
    while (text.at < text.end && (is_digit(*text.at) || *text.at == '.')) text.at++;
    return text.at == text.end;
}

/* Seconds, and any fraction after a point or a comma, which many writers leave out when it is 0.
   `*layout` is at the directive, and moves past a ".%f" that follows. */
INLINE int take_seconds(Text *text, const char **layout, Civil *civil) {
    const char *next = *layout + 1;
    if (!take_digits(text, 1, 2, &civil->second)) return 0;
    if (*next == '.' || *next == ',') {
        if (next[1] != '%' || next[2] != 'f') return 1;
        *layout += 3;
    }
    if (text->end - text->at > 1 && is_digit(text->at[1]) && (take(text, '.') || take(text, ',')))
        take_fraction(text, 3, &civil->millis);
    return 1;
}

static int take_layout(Text *text, const char *layout, Civil *civil) {
    for (; *layout; layout++) {
        int read = 1;
        if (*layout == ' ') {
            while (take(text, ' ') || take(text, '\t')) {}
            continue;
        }
        switch (*layout == '%' && layout[1] ? *++layout : 0) {
        case 'Y': read = take_digits(text, 4, 4, &civil->year); break;
        case 'y':
            read = take_digits(text, 2, 2, &civil->year);
            civil->year += civil->year < 69 ? 2000 : 1900;
            break;
        case 'm': read = take_digits(text, 1, 2, &civil->month); break;
        case 'd': case 'e': take(text, ' '), read = take_digits(text, 1, 2, &civil->day); break;
        case 'j': read = take_digits(text, 1, 3, &civil->day_of_year) && civil->day_of_year; break;
        case 'H': read = take_digits(text, 1, 2, &civil->hour); break;
        case 'I': read = civil->twelve_hour = take_digits(text, 1, 2, &civil->hour); break;
        case 'M': read = take_digits(text, 1, 2, &civil->minute); break;
        case 'S': read = take_seconds(text, &layout, civil); break;
        case 'f': read = take_fraction(text, 3, &civil->millis); break;
        case 'p': civil->afternoon = (read = take_word(text, HALF_DAYS)) == 2; break;
        case 'b': case 'B': case 'h': read = civil->month = take_word(text, MONTHS); break;
        case 'a': case 'A': read = take_word(text, WEEKDAYS); break;
        case 'z': case 'Z': read = take_offset(text, civil); break;
        case 'F': read = take_layout(text, "%Y-%m-%d", civil); break;
        case 'T':
            read = take_layout(text, "%H:%M:", civil) && take_seconds(text, &layout, civil);
            break;
        default: read = take(text, (uint8_t)*layout);
        }
        if (!read) return 0;
    }
    return 1;
}

/* The commonest form, "2024-05-17T10:05:03", checked in two comparisons. */
INLINE int take_full_iso(Text *text, Civil *civil) {
    const uint8_t *at = text->at;
    if (text->end - at < 19) return 0;
    lanes16 lanes = *(const lanes16 *)at;
    uint32_t fits = bits16((lanes >= *(const lanes16 *)"0000-00-00 00:00") &
                           (lanes <= *(const lanes16 *)"9999-99-99T99:99"));
    if (fits != 0xFFFF || (at[10] != 'T' && at[10] != ' ') || at[16] != ':' || !is_digit(at[17]) ||
        !is_digit(at[18]))
        return 0;
#define PAIR(i) (at[i] * 10 + at[i + 1] - 11 * '0')
    civil->year = PAIR(0) * 100 + PAIR(2), civil->month = PAIR(5), civil->day = PAIR(8);
    civil->hour = PAIR(11), civil->minute = PAIR(14), civil->second = PAIR(17);
#undef PAIR
    text->at += 19;
    return 1;
}

INLINE int take_iso(Text *text, Civil *civil) {
    int has_seconds = take_full_iso(text, civil);
    if (!has_seconds) {
        if (!take_digits(text, 4, 4, &civil->year)) return 0;
        int dashes = take(text, '-');
        if (!take_digits(text, 2, 2, &civil->month) || take(text, '-') != dashes ||
            !take_digits(text, 2, 2, &civil->day))
            return 0;
        if (text->at == text->end) return 1;
        if (!(take(text, 'T') || take(text, 't') || take(text, ' ')) ||
            !take_digits(text, 2, 2, &civil->hour))
            return 0;
        int colons = take(text, ':');
        if (!take_digits(text, 2, 2, &civil->minute)) return 0;
        has_seconds = colons ? take(text, ':') : text->at < text->end && is_digit(*text->at);
        if (has_seconds && !take_digits(text, 2, 2, &civil->second)) return 0;
    }
    if (has_seconds && (take(text, '.') || take(text, ',')) &&
        !take_fraction(text, 3, &civil->millis))
        return 0;
    if (text->at == text->end) return 1;
    take(text, ' ');
    if (!take_offset(text, civil)) return 0;
    if (take(text, '[')) { /* Java's "+02:00[Europe/Paris]" */
        if (text->end[-1] != ']') return 0;
        text->at = text->end;
    }
    /* Go's "+0200 CEST" */
    if (civil->has_offset && !is_finished(*text))
        return take(text, ' ') && take_offset(text, civil);
    return 1;
}

INLINE int to_epoch(const Civil *civil, int64_t *out, uint64_t *zone) {
    static const short before[] = {0, 31, 59, 90, 120, 151, 181, 212, 243, 273, 304, 334, 365};
    unsigned year = civil->year;
    int leap = year % 4 == 0 && (year % 100 || year % 400 == 0);
    int month = civil->month, day = civil->day_of_year, hour = civil->hour;
    if (!day) {
        if (month < 1 || month > 12 || civil->day < 1 ||
            civil->day > before[month] - before[month - 1] + (leap && month == 2))
            return IS_INVALID;
        day = before[month - 1] + (leap && month > 2) + civil->day;
    }
    if (civil->twelve_hour) hour = hour < 1 || hour > 12 ? 24 : hour % 12 + 12 * civil->afternoon;
    if (year < 1969 || day > 365 + leap || hour > 23 || civil->minute > 59 || civil->second > 60)
        return IS_INVALID;
    year--;
    int64_t days = (int64_t)(year * 365 + year / 4 - year / 100 + year / 400) + day - 719163;
    int64_t minutes = (days * 24 + hour) * 60 + civil->minute - civil->offset_minutes;
    *out = (minutes * 60 + civil->second) * 1000 + civil->millis;
    *zone = civil->zone;
    return civil->zoned ? IS_UTC : civil->zone ? IS_IN_NAMED_ZONE : IS_LOCAL;
}

/* A layout with no year means the latest that is not days after `written`. */
static int parse_layout(Text text, const char *layout, int64_t written, int64_t *out,
                        uint64_t *zone) {
    Civil civil = {.year = -1, .month = 1, .day = 1};
    if (!take_layout(&text, layout, &civil) || !is_finished(text)) return IS_INVALID;
    if (civil.year >= 0) return to_epoch(&civil, out, zone);
    if (written < 0 || written >= YEAR_10000) return IS_INVALID;
    civil.year = (int)(1971 + written / 31556952000LL);
    for (int tries = 0; tries < 10; tries++, civil.year--) {
        int state = to_epoch(&civil, out, zone);
        if (state != IS_INVALID && *out <= written + 2 * DAY_MS) return state;
    }
    return IS_INVALID;
}

/* The number that eight digits make, given their values a byte each. */
INLINE uint64_t eight_digits(uint64_t word) {
    word = word * (1 + (10 << 8)) >> 8 & 0x00FF00FF00FF00FFULL;
    word = word * (1 + (100 << 16)) >> 16 & 0x0000FFFF0000FFFFULL;
    return word * (1 + (10000ULL << 32)) >> 32;
}

/* Eight bytes, each as its value if it is a digit. */
INLINE uint64_t digit_values(const uint8_t *at) {
    uint64_t word;
    memcpy(&word, at, 8);
    return word ^ 0x3030303030303030ULL;
}

INLINE int are_digits(uint64_t values) {
    return !((values | (values + 0x7676767676767676ULL)) & 0x8080808080808080ULL);
}

/* The usual epoch, 9 to 16 digits and nothing else, as two words that overlap. */
INLINE int parse_usual_epoch(Text text, uint64_t *whole) {
    size_t size = text.end - text.at;
    if (size < 9 || size > 16) return 0;
    uint64_t head = digit_values(text.at), tail = digit_values(text.end - 8);
    if (!are_digits(head) || !are_digits(tail)) return 0;
    *whole = eight_digits(head << 8 * (16 - size)) * 100000000 + eight_digits(tail);
    return 1;
}

INLINE int unit_of(uint64_t whole, int unit) {
    if (unit != UNIT_BY_SIZE) return unit;
    return whole < 100000000000 ? 0 : whole < 100000000000000 ? 3
         : whole < 100000000000000000 ? 6 : 9;
}

/* `fraction` is in milliseconds if the unit is seconds, and else rounds up. */
INLINE int to_millis(uint64_t whole, int fraction, int unit, int64_t *out) {
    if (!unit && whole > YEAR_10000) return IS_INVALID;
    whole = (unit ? whole : whole * 1000) + fraction;
    if (unit > 3) whole = unit == 6 ? (whole + 999) / 1000 : (whole + 999999) / 1000000;
    *out = whole < YEAR_10000 ? (int64_t)whole : YEAR_10000;
    return IS_UTC;
}

INLINE int parse_epoch(Text text, int unit, int64_t *out) {
    const uint8_t *start = text.at;
    uint64_t whole = 0;
    int fraction = 0;
    for (; text.at < text.end && is_digit(*text.at); text.at++) whole = whole * 10 + *text.at - '0';
    if (text.at == start || text.at - start > 19) return IS_INVALID;
    unit = unit_of(whole, unit);
    if (take(&text, '.') && !take_fraction(&text, unit ? 0 : 3, &fraction)) return IS_INVALID;
    return text.at < text.end ? IS_INVALID : to_millis(whole, fraction, unit, out);
}

/* Reads texts for as long as they are usual epochs that differ from the first in their last eight
   digits alone, as neighbours mostly do. Returns how many. Their states are left as IS_UTC. */
static size_t parse_alike_epochs(const uint8_t *data, const int64_t *starts, const int64_t *ends,
                                 size_t count, int unit, int64_t *restrict out) {
    uint64_t lead;
    if (!parse_usual_epoch((Text){data + *starts, data + *ends}, &lead)) return 0;
    const int64_t size = *ends - *starts;
    const uint64_t leading = ~0ULL >> 8 * (16 - size), head = digit_values(data + *starts);
    lead -= lead % 100000000, unit = unit_of(lead, unit);
    size_t i = 0;
    for (; i < count && ends[i] - starts[i] == size; i++) {
        uint64_t tail = digit_values(data + ends[i] - 8);
        if ((digit_values(data + starts[i]) ^ head) & leading || !are_digits(tail)) break;
        if (to_millis(lead + eight_digits(tail), 0, unit, out + i) != IS_UTC) break;
    }
    return i;
}

static int parse_time(Text text, const char *layout, int unit, const int64_t *written,
                      int64_t *out, uint64_t *zone) {
    text = trim(text);
    if (*layout) return parse_layout(text, layout, *written, out, zone);
    if (parse_epoch(text, unit, out) == IS_UTC) return IS_UTC;
    Civil civil = {0};
    Text rest = text;
    if (take_iso(&rest, &civil) && is_finished(rest)) return to_epoch(&civil, out, zone);
    /* Only forms in which the day cannot be taken for the month. */
    static const char *const layouts[] = {"%d/%b/%Y:%T %z", "%Y/%m/%d %T", "%Y/%m/%d",
                                          "%d %b %Y %T", "%d %b %Y", "%a, %d %b %Y %T %z"};
    int state = IS_INVALID;
    for (size_t at = 0; state == IS_INVALID && at < sizeof layouts / sizeof *layouts; at++)
        state = parse_layout(text, layouts[at], *written, out, zone);
    return state;
}

#endif
