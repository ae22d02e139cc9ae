/* A short cut for processors with AVX-512, whose cost does not grow with the number of fields.
 *
 * A record's skeleton is what is left when its members' strings are emptied and each run of digits
 * outside a string becomes one 0:
 *
 *     {"id":"u7","geo":{"lat":59.91}}   ->   {"id":"","geo":{"lat":0.0}}
 *
 * If what was taken out is valid, a record parses exactly as any other with the same skeleton. So
 * the grammar reads the first of each, and later ones are only compared with it. The short cut
 * never refuses a record: it leaves whatever it does not recognise to the grammar.
 */
#ifndef SKETCHD_JSON_SHAPES_H
#define SKETCHD_JSON_SHAPES_H

#include "json_scan.h"

enum { LONGEST_SKELETON = 4096, SHAPE_SLOTS = 256, SHAPE_MEMORY = 65536 };
/* A miss costs about what a hit saves. Out of credit, the short cut rests for some records. */
enum { MOST_CREDIT = 64, REST = 512 };

/* Where a column's value is, as indexes into the skeleton. */
typedef struct { uint16_t first, after; uint8_t kind, quoted, untidy_if_zero; } Pick;

typedef struct { uint32_t size; Pick picks[]; /* one for each column, then the skeleton */ } Shape;

typedef struct {
    uint8_t skeleton[LONGEST_SKELETON + 128];
    uint16_t origins[LONGEST_SKELETON + 128]; /* where each of those bytes is in the record */
    uint32_t size /* 0 if the record has no skeleton */, slot, escaped, used;
    int spent, resting;
    const Shape *last, *slots[SHAPE_SLOTS];
    _Alignas(4) uint8_t memory[SHAPE_MEMORY + 64];
} Shapes; /* starts as zeros */

#if defined(__x86_64__)
#define WIDE __attribute__((target("avx512f,avx512bw,avx512vbmi2,avx2,bmi,bmi2,pclmul,popcnt")))
/* The empty assembly keeps masks in ordinary registers: moving them to and fro is slower. */
#define PLAIN(mask) ({ uint64_t bits = (mask); __asm__("" : "+r"(bits)); bits; })
#define WHERE(c) PLAIN(_mm512_cmpeq_epi8_mask(bytes, _mm512_set1_epi8(c)))
#define AFTER(name) (name << 1 | before.name >> 63)

static int has_shapes(void) {
    return __builtin_cpu_supports("avx512vbmi2") && __builtin_cpu_supports("avx512bw");
}

INLINE WIDE uint64_t running_parity(uint64_t bits) {
    return _mm_cvtsi128_si64(_mm_clmulepi64_si128(_mm_cvtsi64_si128(bits), _mm_set1_epi8(-1), 0));
}

INLINE WIDE void keep(Shapes *shapes, uint32_t size, __m512i bytes, uint64_t kept, int origin) {
    const __m512i lanes = _mm512_set_epi64(
        0x3F3E3D3C3B3A3938, 0x3736353433323130, 0x2F2E2D2C2B2A2928, 0x2726252423222120,
        0x1F1E1D1C1B1A1918, 0x1716151413121110, 0x0F0E0D0C0B0A0908, 0x0706050403020100);
    __m512i chosen = _mm512_mask_compress_epi8(lanes, kept, lanes);
    __m512i base = _mm512_set1_epi16(origin);
    __m512i low = _mm512_cvtepu8_epi16(_mm512_castsi512_si256(chosen));
    __m512i high = _mm512_cvtepu8_epi16(_mm512_extracti64x4_epi64(chosen, 1));
    _mm512_storeu_si512(shapes->skeleton + size, _mm512_mask_compress_epi8(bytes, kept, bytes));
    _mm512_storeu_si512(shapes->origins + size, _mm512_add_epi16(low, base));
    _mm512_storeu_si512(shapes->origins + size + 32, _mm512_add_epi16(high, base));
}

/* Returns the skeleton's size, or 0. Each mask has a bit for each of 64 bytes. */
INLINE WIDE uint32_t strip(Shapes *shapes, Scan *scan, Text text) {
    struct { uint64_t in_string, in_value, colon, spaced, digit, point, first_zero; } before = {0};
    uint32_t size = 0;
    for (const uint8_t *at = text.at; at < text.end;) {
        uint64_t inside = text.end - at < 64 ? _bzhi_u64(~0ULL, text.end - at) : ~0ULL;
        __m512i bytes = _mm512_loadu_si512(at);
        uint64_t quote = WHERE('"'), colon = WHERE(':'), spaced = WHERE(' ') & AFTER(colon);
        uint64_t in_string = running_parity(quote) ^ (uint64_t)((int64_t)before.in_string >> 63);
        uint64_t opening = quote & in_string & (AFTER(colon) | AFTER(spaced));
        opening |= before.in_value >> 63;
        uint64_t in_value = in_string & ~(in_string + opening); /* the carry runs along each */
        uint64_t unprintable = PLAIN(_mm512_cmplt_epi8_mask(bytes, _mm512_set1_epi8(' ')));
        uint64_t odd = WHERE('\\') | (in_value & unprintable);
        if (UNLIKELY(odd &= inside)) inside = PLAIN((odd - 1) & ~odd);

        __m512i values = _mm512_sub_epi8(bytes, _mm512_set1_epi8('0'));
        uint64_t digit = PLAIN(_mm512_cmplt_epu8_mask(values, _mm512_set1_epi8(10))) & ~in_string;
        uint64_t point = WHERE('.'), later_digit = digit & AFTER(digit);
        uint64_t first_zero = WHERE('0') & digit & ~later_digit & ~AFTER(point);
        if (UNLIKELY(digit & AFTER(first_zero) & inside)) return 0; /* a leading zero */
        if (UNLIKELY(!~digit || size > LONGEST_SKELETON)) return 0; /* perhaps a long integer */

        uint64_t kept = inside & ~later_digit & ~(in_value & ~quote);
        keep(shapes, size, _mm512_mask_sub_epi8(bytes, digit, bytes, values), kept, at - text.at);
        size += __builtin_popcountll(kept);
        before = (__typeof__(before)){in_string, in_value, colon, spaced, digit, point, first_zero};
        if (LIKELY(!odd)) {
            at += 64;
            continue;
        }
        /* The grammar reads the rest of a string that has escapes or is not ASCII. */
        uint8_t kind = SCALAR;
        if (!(in_value & odd & -odd)) return 0;
        at = string_tail_avx2(scan, at + __builtin_ctzll(odd), &kind);
        if (!at || at > text.end) return 0;
        shapes->escaped |= kind;
        shapes->skeleton[size] = '"', shapes->origins[size++] = at - 1 - text.at;
        before = (__typeof__(before)){0};
    }
    return size;
}

INLINE WIDE int has_skeleton(const Shape *shape, const Shapes *shapes, size_t columns) {
    if (!shape || shape->size != shapes->size) return 0;
    const uint8_t *known = (const uint8_t *)(shape->picks + columns), *own = shapes->skeleton;
    for (uint32_t left = shape->size;; left -= 64, known += 64, own += 64) {
        uint64_t differ =
            _mm512_cmpneq_epi8_mask(_mm512_loadu_si512(known), _mm512_loadu_si512(own));
        if (left <= 64) return !_bzhi_u64(differ, left);
        if (differ) return 0;
    }
}

INLINE WIDE uint32_t slot_of(Shapes *shapes) {
    uint64_t hash = 0, word;
    memset(shapes->skeleton + shapes->size, 0, 8);
    for (uint32_t at = 0; at < shapes->size; at += 8)
        memcpy(&word, shapes->skeleton + at, 8), hash = (hash << 7 | hash >> 57) + word;
    return ((hash ^ hash >> 32) * 0x9E3779B97F4A7C15ULL >> 40) % SHAPE_SLOTS;
}

/* Fills the row and returns 1, if the record has the skeleton of an earlier one. */
static WIDE int scan_by_shape(Shapes *shapes, Scan *scan, Text text, const Row *cells) {
    shapes->size = shapes->escaped = 0, scan->end = text.end;
    if (UNLIKELY(shapes->resting)) return shapes->resting--, 0;
    if (text.end - text.at <= UINT16_MAX) shapes->size = strip(shapes, scan, text);
    const Shape *shape = shapes->last;
    Row row = *cells;
    if (UNLIKELY(!has_skeleton(shape, shapes, row.columns))) {
        shape = shapes->slots[shapes->slot = slot_of(shapes)];
        if (!has_skeleton(shape, shapes, row.columns)) {
            if ((shapes->spent += 2) > MOST_CREDIT) shapes->spent /= 2, shapes->resting = REST;
            return 0;
        }
        shapes->last = shape;
    }
    shapes->spent -= shapes->spent > 0;
    for (size_t column = 0, escaped = shapes->escaped; column < row.columns; column++) {
        Pick pick = shape->picks[column];
        size_t start = shapes->origins[pick.first] + pick.quoted, end = shapes->origins[pick.after];
        if (UNLIKELY(pick.untidy_if_zero))
            pick.kind = text.at[end - 1] == '0' ? UNTIDY_NUMBER : SCALAR;
        if (UNLIKELY(escaped) && pick.quoted && memchr(text.at + start, '\\', end - start))
            pick.kind = ESCAPED;
        put(row, column, start, end, pick.kind);
    }
    return 1;
}
#undef PLAIN
#undef WHERE
#undef AFTER
#else
static int has_shapes(void) { return 0; }
static int scan_by_shape(Shapes *shapes, Scan *scan, Text text, const Row *cells) { return 0; }
#endif

/* The last byte of the skeleton that comes from that place in the record, or from before it. */
static uint16_t in_skeleton(const Shapes *shapes, size_t origin) {
    uint32_t at = 0;
    for (uint32_t step = LONGEST_SKELETON; step; step /= 2)
        if (at + step < shapes->size && shapes->origins[at + step] <= origin) at += step;
    return (uint16_t)at;
}

/* Remember the record that scan_by_shape has just missed, once the grammar has filled its row. */
static void learn_shape(Shapes *shapes, Text text, Row row) {
    size_t room = (sizeof(Shape) + row.columns * sizeof(Pick) + shapes->size + 3) & ~(size_t)3;
    if (!shapes->size || room > SHAPE_MEMORY - shapes->used) return;
    Shape *shape = (Shape *)(shapes->memory + shapes->used);
    for (size_t column = 0; column < row.columns; column++) {
        size_t cell = column * row.stride;
        const uint8_t *at = text.at + (row.starts[cell] - row.origin);
        const uint8_t *end = text.at + (row.ends[cell] - row.origin);
        Pick *pick = &shape->picks[column];
        *pick = (Pick){.kind = row.kinds[cell]};
        if (pick->kind == MISSING) continue;
        if (end == text.end) return; /* the record itself, which no byte follows */
        pick->quoted = *end == '"';
        pick->first = in_skeleton(shapes, at - text.at - pick->quoted);
        pick->after = in_skeleton(shapes, end - text.at);
        if (pick->quoted) pick->kind = SCALAR;
        else if (is_digit(end[-1]) && find_any(at, end, end, 'e', 'E', 'E') == end)
            pick->untidy_if_zero = find_any(at, end, end, '.', '-', '-') < end;
    }
    memcpy(shape->picks + row.columns, shapes->skeleton, shape->size = shapes->size);
    shapes->last = shapes->slots[shapes->slot] = shape, shapes->used += room;
}

#endif
