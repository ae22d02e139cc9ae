/* JSON's grammar, included by json_scan.h once for each instruction set.
   Each function returns the position after what it read, or NULL if that is not valid. */

/* Flipping one bit puts the quote just above the control characters, and as lanes are signed, the
   bytes that are not ASCII are below those. Adding 80 puts the digits at the very bottom. */
#define EVERY(name) (*(const __typeof__(v) *)scan->every.name)
#define NOT_PLAIN(at) BITS(at, (EVERY(bang) > (v ^ EVERY(two))) | (v == EVERY(backslash)))
#define NOT_DIGITS(at) \
    BITS(at, (__typeof__(v))((UNSIGNED)v + (UNSIGNED)EVERY(eighty)) > EVERY(nine))
#define BYTE(value) ((int8_t)(value))

/* A bit for each of 32 bytes, starting at a character, at which UTF-8's rules are broken.
   Sets `*whole` to how many of the bytes make up complete characters. */
INLINE TARGET uint32_t NAMED(bad_utf8)(const uint8_t *at, uint32_t high, int *whole) {
    uint64_t of2 = high & BITS(at, v >= BYTE(0xC0)), of3 = high & BITS(at, v >= BYTE(0xE0));
    uint64_t of4 = high & BITS(at, v >= BYTE(0xF0));
    uint64_t expected = of2 << 1 | of3 << 2 | of4 << 3;
    uint32_t bad = (uint32_t)(expected ^ (high & ~of2)) | (of2 & BITS(at, v < BYTE(0xC2)));
    if (of3) { /* overlong forms, surrogates, and beyond U+10FFFF */
        uint32_t to_9f = BITS(at + 1, v < BYTE(0xA0)), to_8f = BITS(at + 1, v < BYTE(0x90));
        bad |= (BITS(at, v == BYTE(0xE0)) & to_9f) | (BITS(at, v == BYTE(0xED)) & ~to_9f) |
               (BITS(at, v == BYTE(0xF0)) & to_8f) | (BITS(at, v == BYTE(0xF4)) & ~to_8f) |
               (of4 & BITS(at, v > BYTE(0xF4)));
    }
    *whole = expected >> 32 ? 63 - __builtin_clzll(of2) : 32;
    return bad;
}

/* The rest of a string, from any character in it, to just after the closing quote. */
static TARGET const uint8_t *NAMED(string_tail)(const Scan *scan, const uint8_t *at,
                                                uint8_t *kind) {
    while (at < scan->end) {
        uint32_t high = BITS(at, v), bad = BITS(at, v < ' ') & ~high;
        uint64_t slashes = BITS(at, v == '\\'), stops = BITS(at, v == '"');
        int whole = 32;
        if (high) bad |= NAMED(bad_utf8)(at, high, &whole);
        const uint8_t *next = at + whole;
        if (slashes & ~BITS(at + 1, (v == '/') | (v == '"') | (v == 'n'))) {
            stops |= slashes;
        } else { /* the commonest escapes need no loop */
            stops &= ~(slashes << 1);
            *kind |= slashes & (stops ^ (stops - 1)) ? ESCAPED : 0;
            next += slashes >> 31;
        }
        while (stops) {
            int offset = __builtin_ctzll(stops);
            if (at[offset] == '"') return bad & (~0u >> (31 - offset)) ? NULL : at + offset + 1;
            const uint8_t *after = skip_escape(at + offset);
            if (!after) return NULL;
            *kind = ESCAPED;
            stops &= ~0ULL << (after - at);
            if (after > next) next = after;
        }
        if (bad) return NULL;
        at = next;
    }
    return NULL;
}

/* From after the opening quote. Looks at 64 bytes so that most lengths take the same branches. */
INLINE TARGET const uint8_t *NAMED(string)(const Scan *scan, const uint8_t *at, uint8_t *kind) {
    uint64_t stops;
    while (UNLIKELY(!(stops = NOT_PLAIN(at) | (uint64_t)NOT_PLAIN(at + 32) << 32)))
        if ((at += 64) >= scan->end) return NULL;
    at += __builtin_ctzll(stops);
    if (LIKELY(*at == '"')) return at + 1;
    uint8_t tail_kind = SCALAR; /* keeps the caller's in a register */
    at = NAMED(string_tail)(scan, at, &tail_kind);
    return *kind = tail_kind, at;
}

/* Past any digits; or, once outside the record, somewhere outside it. */
INLINE TARGET const uint8_t *NAMED(digits)(const Scan *scan, const uint8_t *at) {
    uint32_t others;
    while (UNLIKELY(!(others = NOT_DIGITS(at))))
        if ((at += 32) > scan->end) return at;
    return at + __builtin_ctz(others);
}

INLINE TARGET const uint8_t *NAMED(number)(Scan *scan, const uint8_t *at, uint8_t *kind) {
    const uint8_t *start = at, *first = at + (*at == '-');
    at = LIKELY(first == start) ? NAMED(digits)(scan, start) : NAMED(digits)(scan, start + 1);
    if (UNLIKELY((at == first) | ((*first == '0') & (at - first > 1)))) return NULL;
    if (LIKELY(*at != '.' && (*at | 32) != 'e')) {
        if (UNLIKELY(at - first > LONG_INTEGER_DIGITS)) scan->verdict = HAS_LONG_INTEGER;
        if (UNLIKELY(first != start) && *first == '0') *kind = UNTIDY_NUMBER;
        return at;
    }
    if (*at == '.') {
        if (!is_digit(at[1])) return NULL;
        at = NAMED(digits)(scan, at + 1);
        *kind = at[-1] == '0' ? UNTIDY_NUMBER : SCALAR;
    }
    if (LIKELY((*at | 32) != 'e')) return at;
    at += 1 + (at[1] == '+' || at[1] == '-');
    *kind = UNTIDY_NUMBER;
    return is_digit(*at) ? NAMED(digits)(scan, at) : NULL;
}

INLINE TARGET const uint8_t *NAMED(scalar)(Scan *scan, const uint8_t *at, uint8_t *kind) {
    if (LIKELY(*at == '"')) return NAMED(string)(scan, at + 1, kind);
    if (is_digit(*at) || *at == '-') return NAMED(number)(scan, at, kind);
    if (!memcmp(at, "null", 4)) return *kind = MISSING, at + 4;
    /* Which of the two is as hard to predict as the data, so there is no branch on it. */
    int no = *at == 'f';
    return memcmp(at + no, &"truealse"[4 * no], 4) ? NULL : at + 4 + no;
}

#include "json_brackets.h"

static TARGET const uint8_t *NAMED(object)(Scan *, const uint8_t *, uint32_t, Member *, int);
static TARGET const uint8_t *NAMED(array)(Scan *, const uint8_t *, uint32_t, Member *, int);

/* Any value, which is `owner`'s. Of two with the same key, the later replaces the earlier. */
INLINE TARGET const uint8_t *NAMED(value)(Scan *scan, const uint8_t *at, uint32_t node,
                                          Member *owner, int depth) {
    Found ignored = {0}, *found = node ? &scan->found[node] : &ignored;
    for (uint32_t n = 1; UNLIKELY(n <= found->descendants); n++)
        found[n].at = NULL, found[n].kind = MISSING;
    uint8_t kind = SCALAR, quoted = *at == '"';
    found->at = at + quoted;
    if (LIKELY(quoted) || (*at != '{' && *at != '[')) {
        at = NAMED(scalar)(scan, at, &kind);
    } else {
        if (at >= scan->end) return NULL;
        if (depth == scan->max_depth) return scan->verdict = TOO_DEEP, NULL;
        at = scan->checked && !found->descendants ? NAMED(pass_over)(at, scan->end)
           : *at == '{' ? NAMED(object)(scan, at, node, owner, depth + 1)
                        : NAMED(array)(scan, at, node, owner, depth + 1);
        kind = COMPOSITE;
    }
    if (!at || at > scan->end) return NULL;
    found->end = at - quoted, found->kind = kind;
    return at;
}

/* A member that was not guessed, from its `{` or the previous value's end. Returns where its value
   starts, or where the object ends if `*member` is set to NULL. */
static __attribute__((noinline)) TARGET const uint8_t *NAMED(unguessed)(
    Scan *scan, const uint8_t *start, uint32_t parent, uint32_t place, Member **member) {
    const uint8_t *at = skip_space(scan, place & 1 ? start + 1 : start);
    *member = NULL;
    if (*at == '}') return at + 1;
    if (!(place & 1) && *at != ',') return NULL;
    at = place & 1 ? at : skip_space(scan, at + 1);
    uint8_t kind = SCALAR;
    Text key = {at + 1, NULL};
    if (*at != '"' || !(at = NAMED(string)(scan, at + 1, &kind)) || at >= scan->end) return NULL;
    key.end = at - 1;
    if (*(at = skip_space(scan, at)) != ':') return NULL;
    at = skip_space(scan, at + 1);
    if (at - start <= LITERAL_SIZE) {
        *member = recall(scan, start, (uint32_t)(at - start), place, parent, key);
    } else {
        *member = &scan->members[MEMBERS];
        (*member)->node = child_by_key(scan, parent, key);
    }
    return at;
}

static TARGET const uint8_t *NAMED(object)(Scan *scan, const uint8_t *at, uint32_t node,
                                           Member *owner, int depth) {
    /* Unwanted objects are told apart by their owner, only to keep their guesses apart. */
    uint32_t place = 2 * (node ? node : scan->node_count + (uint32_t)(owner - scan->members)) + 1;
    for (Member **guess = &owner->first;; place &= ~1u) {
        Member *member = *guess;
        if (LIKELY(member->place == place && !(~SAME(at, member->literal) & member->mask))) {
            at += member->size;
            if (UNLIKELY(*at <= ' ')) at = skip_space(scan, at);
        } else {
            if (*at == '}') return at + 1;
            Member *learnt;
            at = NAMED(unguessed)(scan, at, node, place, &learnt);
            if (!at || !learnt) return at;
            *guess = member = learnt;
        }
        at = member->node ? NAMED(value)(scan, at, member->node, member, depth)
                          : NAMED(value)(scan, at, UNWANTED, member, depth);
        if (!at) return NULL;
        guess = &member->next;
    }
}

static TARGET const uint8_t *NAMED(array)(Scan *scan, const uint8_t *at, uint32_t node,
                                          Member *owner, int depth) {
    if (*(at = skip_space(scan, at + 1)) == ']') return at + 1;
    for (int64_t index = 0;; index++) {
        if (!(at = NAMED(value)(scan, at, child_by_index(scan, node, index), owner, depth)))
            return NULL;
        if (*(at = skip_space(scan, at)) != ',') return *at == ']' ? at + 1 : NULL;
        at = skip_space(scan, at + 1);
    }
}

static TARGET const uint8_t *NAMED(outermost)(Scan *scan, const uint8_t *at, uint32_t node) {
    return NAMED(value)(scan, at, node, &scan->members[MEMBERS + 1], 0);
}

#include "json_step.h"

static const Grammar NAMED(grammar) = {NAMED(outermost), NAMED(step), NAMED(commas)};

#undef EVERY
#undef UNSIGNED
#undef NOT_PLAIN
#undef NOT_DIGITS
#undef BYTE
#undef NAMED
#undef TARGET
#undef BITS
#undef SAME
