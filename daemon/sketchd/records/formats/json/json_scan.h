/* Validates JSON records in full and notes where the wanted values are, in one pass.
 *
 * Records of a stream mostly have the same keys in the same order. So each member that is met is
 * remembered with its exact bytes, such as `,"url":`, and with the member that followed it. The
 * next time, one vector comparison checks the punctuation, validates the key and tells whether it
 * is wanted. A wrong guess costs an ordinary parse of that one key, and never changes a result.
 *
 * Vectors read past a record's end, by less than PADDING, and a parse that has used any byte from
 * there is refused. Records that end too near the end of their buffer are scanned in a copy.
 */
#ifndef SKETCHD_JSON_SCAN_H
#define SKETCHD_JSON_SCAN_H

#include "json_columns.h"
#include "json_shape_types.h"

/* The first three are rejections.Reason. Python may be set to refuse an integer that long. */
enum { ACCEPTED, MALFORMED, TOO_DEEP, HAS_LONG_INTEGER = 255, LONG_INTEGER_DIGITS = 600 };
enum { PADDING = 256, MEMBERS = 512, PROBES = 4, LITERAL_SIZE = 32, UNWANTED = 0, ROOT = 1 };

/* The wanted routes as a tree in preorder: node n's descendants are n + 1 up to its `end`. */
typedef struct { int32_t end, index /* -1 for a key */, key_start, key_size; } Node;

/* `at` is NULL if the record does not have the node at all. */
typedef struct { const uint8_t *at, *end; uint32_t kind, descendants; } Found;

typedef struct Member {
    uint8_t literal[LITERAL_SIZE]; /* from the `{`, or the previous value's end, to the value */
    struct Member *next, *first;   /* guesses: what follows it, and what its value starts with */
    uint32_t mask, size;           /* of the literal */
    uint32_t place;                /* the object that it is in, and whether it is first there */
    uint32_t node;
} Member;

typedef struct {
    Member members[MEMBERS + 2]; /* then one that stands for no guess, and the records' owner */
    /* Constant vectors, which compilers would otherwise build again at each use. */
    struct { int8_t bang[32], two[32], backslash[32], eighty[32], nine[32]; } every;
    const Node *nodes;
    const uint8_t *keys, *end;
    const uint8_t *ahead; /* each step of a shape moves this on by `pace`, and prefetches there */
    size_t pace;
    Found *found;
    uint32_t node_count;
    int max_depth, verdict;
    int checked; /* whether the text is part of a record that an earlier scan accepted */
} Scan;

/* Where to note the positions of an array's commas, counted from `base`. */
typedef struct { const uint8_t *base; int64_t *next, *limit; } Commas;

INLINE const uint8_t *skip_space(const Scan *scan, const uint8_t *at) {
    while (UNLIKELY(*at <= ' ') && at < scan->end &&
           (*at == ' ' || *at == '\n' || *at == '\r' || *at == '\t'))
        at++;
    return at;
}

static int key_is(Text key, const uint8_t *name, size_t size) {
    while (key.at < key.end) {
        uint8_t character[4] = {*key.at};
        size_t length = 1;
        if (*key.at == '\\') length = put_escape(character, &key.at) - character;
        else key.at++;
        if (length > size || memcmp(character, name, length)) return 0;
        name += length, size -= length;
    }
    return !size;
}

static uint32_t child_by_key(const Scan *scan, uint32_t parent, Text key) {
    const Node *nodes = scan->nodes;
    for (int32_t n = parent + 1; n < nodes[parent].end; n = nodes[n].end)
        if (nodes[n].index < 0 && key_is(key, scan->keys + nodes[n].key_start, nodes[n].key_size))
            return n;
    return UNWANTED;
}

INLINE uint32_t child_by_index(const Scan *scan, uint32_t parent, int64_t index) {
    for (int32_t n = parent + 1; n < scan->nodes[parent].end; n = scan->nodes[n].end)
        if (scan->nodes[n].index == index) return n;
    return UNWANTED;
}

/* The remembered member with these bytes in this place. If it is new, it may displace another. */
static Member *recall(Scan *scan, const uint8_t *at, uint32_t size, uint32_t place, uint32_t parent,
                      Text key) {
    static const uint8_t KEPT[2 * LITERAL_SIZE] = {[0 ... LITERAL_SIZE - 1] = 255};
    uint64_t words[LITERAL_SIZE / 8], kept[LITERAL_SIZE / 8], hash = place;
    memcpy(words, at, LITERAL_SIZE), memcpy(kept, KEPT + LITERAL_SIZE - size, LITERAL_SIZE);
    for (int i = 0; i < LITERAL_SIZE / 8; i++) hash = hash * 31 + (words[i] &= kept[i]);
    hash = (hash ^ hash >> 32) * 0x9E3779B97F4A7C15ULL >> 40;
    Member *member = NULL, *none = &scan->members[MEMBERS];
    for (int probe = 0; probe < PROBES && (!member || member->place); probe++) {
        member = &scan->members[(hash + probe) % MEMBERS];
        if (member->place == place && !memcmp(member->literal, words, LITERAL_SIZE)) return member;
    }
    uint32_t node = child_by_key(scan, parent, key);
    *member = (Member){{0}, none, none, ~0u >> (32 - size), size, place, node};
    memcpy(member->literal, words, LITERAL_SIZE);
    return member;
}

typedef struct {
    const uint8_t *(*value)(Scan *, const uint8_t *at, uint32_t node);
    size_t (*step)(Scan *, const Step *, Rows *, Stage *);
    const uint8_t *(*commas)(const uint8_t *at, const uint8_t *end, Commas *);
} Grammar;

/* The grammar is compiled once for each instruction set. BITS(at, test) has a bit for each of 32
   bytes: `test` of their vector `v`, which starts `lane` bytes in. */
#define HALF(bits, at, first, test) \
    ({ enum { lane = first }; lanes16 v = *(const lanes16 *)((at) + lane); bits(test); })
#define HALVES(bits, at, test) (HALF(bits, at, 0, test) | HALF(bits, at, 16, test) << 16)
#define SAME_HALVES(bits, a, b) \
    (bits(*(const lanes16 *)(a) == *(const lanes16 *)(b)) | \
     bits(*(const lanes16 *)((a) + 16) == *(const lanes16 *)((b) + 16)) << 16)

typedef uint8_t unsigned16 __attribute__((vector_size(16)));
#define NAMED(name) name##_portable
#define TARGET
#define UNSIGNED unsigned16
#define BITS(at, test) HALVES(bits_portable, at, test)
#define SAME(a, b) SAME_HALVES(bits_portable, a, b)
#include "json_grammar.h"

#if defined(__x86_64__)
#define NAMED(name) name##_sse2
#define TARGET
#define UNSIGNED unsigned16
#define BITS(at, test) HALVES(bits16, at, test)
#define SAME(a, b) SAME_HALVES(bits16, a, b)
#include "json_grammar.h"

typedef int8_t lanes32 __attribute__((vector_size(32), aligned(1), may_alias));
typedef uint8_t unsigned32 __attribute__((vector_size(32)));
#define NAMED(name) name##_avx2
#define TARGET __attribute__((target("avx2,bmi,bmi2")))
#define UNSIGNED unsigned32
#define BITS(at, test) \
    ({ enum { lane = 0 }; lanes32 v = *(const lanes32 *)(at); \
       (uint32_t)_mm256_movemask_epi8((__m256i)(test)); })
#define SAME(a, b) BITS(a, v == *(const lanes32 *)(b))
#include "json_grammar.h"
#endif

/* From the slowest. NULL past the last that this processor can run. */
static const Grammar *grammar_at(int level) {
    if (level == 0) return &grammar_portable;
#if defined(__x86_64__)
    if (level == 1) return &grammar_sse2;
    if (level == 2 && __builtin_cpu_supports("avx2") && __builtin_cpu_supports("bmi2"))
        return &grammar_avx2;
#endif
    return NULL;
}

static void start_scan(Scan *scan, const Node *nodes, const uint8_t *keys, Found *found,
                       int depth) {
    memset(scan, 0, sizeof *scan);
    Member *none = &scan->members[MEMBERS];
    scan->members[MEMBERS + 1].first = none->first = none->next = none;
    scan->nodes = nodes, scan->node_count = nodes[ROOT].end, scan->keys = keys;
    scan->found = found, scan->max_depth = depth;
    for (int32_t n = 0; n < nodes[ROOT].end; n++)
        found[n] = (Found){.kind = MISSING, .descendants = nodes[n].end - n - 1};
    memset(scan->every.bang, '!', 32), memset(scan->every.two, 2, 32);
    memset(scan->every.backslash, '\\', 32), memset(scan->every.eighty, 80, 32);
    memset(scan->every.nine, '9' + 80, 32);
}

/* Fills `scan->found`, and returns the verdict. */
INLINE int scan_document(Scan *scan, const Grammar *grammar, Text text) {
    scan->end = text.end, scan->verdict = ACCEPTED;
    const uint8_t *at = skip_space(scan, text.at);
    if (!scan->checked && *at != '{' && *at != '[') return MALFORMED;
    if (!(at = grammar->value(scan, at, ROOT)))
        return scan->verdict == TOO_DEEP ? TOO_DEEP : MALFORMED;
    return at == text.end || skip_space(scan, at) == text.end ? scan->verdict : MALFORMED;
}

/* Each column takes the first of its `width` nodes that has a value. */
INLINE void put_found(const Scan *scan, Text text, Row row, const int32_t *choices, size_t width) {
    for (size_t column = 0; column < row.columns; column++, choices += width) {
        const Found *found = &scan->found[choices[0]];
        for (size_t choice = 1; choice < width && found->kind == MISSING; choice++)
            found = &scan->found[choices[choice]];
        size_t present = -(size_t)(found->kind != MISSING), base = (size_t)text.at;
        put(row, column, ((size_t)found->at - base) & present,
            ((size_t)found->end - base) & present, (uint8_t)found->kind);
    }
}

#endif
