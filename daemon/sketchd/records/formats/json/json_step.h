/* One step of a shape, taken in many records. Compiled for each instruction set with the grammar,
   whose macros it uses. json_shapes.h explains shapes. */

#define LOWEST(bits) (size_t)__builtin_ctzll((bits) | 1ULL << 32)
#define OWN(name) (*(const __typeof__(v) *)(usual->name + lane))
#define UNEXPECTED(v) ((__typeof__(v))((UNSIGNED)(v) - (UNSIGNED)OWN(least)) > OWN(spread))

/* How many bytes the literal and the scalar take, if the scalar is of the usual sort; else 0. */
INLINE TARGET size_t NAMED(usual)(const Scan *scan, const Usual *usual, const uint8_t *at,
                                  size_t size, const int sort, uint8_t *kind) {
    if (sort == SHORT_STRING || sort == LONG_STRING) {
        uint64_t stops = BITS(at, UNEXPECTED(v ^ EVERY(two)) | (v == EVERY(backslash)));
        if (sort == LONG_STRING || UNLIKELY(!stops))
            stops |= (uint64_t)NOT_PLAIN(at + 32) << 32 | 1ULL << 63;
        size_t end = __builtin_ctzll(stops);
        return end > size && at[end] == '"' ? end + 1 : 0;
    }
    uint32_t stops = BITS(at, UNEXPECTED(v));
    size_t end = LOWEST(stops), most_digits = at[size] == '0' ? 1 : 32;
    if (end - size - 1 >= most_digits) return 0;
    if (sort == DECIMAL) {
        size_t point = end;
        end = LOWEST(stops & (stops - 1));
        if (at[point] != '.' || end <= point + 1) return 0;
        *kind = at[end - 1] == '0' ? UNTIDY_NUMBER : SCALAR;
    }
    return at[end] == usual->follower ? end : 0;
}

/* `sort` is a constant, so each gets loops of its own. The other rows stay in `rows`. */
INLINE TARGET uint8_t *NAMED(take_usual)(Scan *restrict scan, const Step *restrict step, Rows *rows,
                                         Stage *restrict stage, const int sort) {
    const Usual usual = step->usual;
    const size_t size = step->size, pace = scan->pace;
    const uint8_t *ahead = scan->ahead, *limit = scan->end;
    uint8_t *each = rows->each, *left = each, *passed = stage->passed;
    size_t i = 0, count = rows->count;
#define TAKES(row) ({ \
    const uint8_t *at = stage->starts[row]; \
    size_t taken = NAMED(usual)(scan, &usual, at, size, sort, &stage->kinds[row]); \
    __builtin_prefetch(ahead += pace); \
    LIKELY(taken && (stage[1].starts[row] = at + taken) < limit); })
    if (count == RUN_ROWS) { /* while every row passes, no list is needed */
        for (uint8_t row = 0; row < RUN_ROWS; row++) each[row] = passed[row] = row;
        while (i < RUN_ROWS && TAKES(i)) i++;
        passed += i;
    }
    for (; i < count; i++) {
        uint8_t row = each[i];
        if (TAKES(row)) *passed++ = row;
        else *left++ = row;
    }
#undef TAKES
    scan->ahead = ahead, rows->count = left - each;
    return passed;
}

/* Read the literal and a scalar in each of `rows`. Those that have both move to the stage's
   `passed`, and their count is returned. */
static TARGET size_t NAMED(step)(Scan *scan, const Step *step, Rows *rows, Stage *stage) {
    uint8_t *passed = stage->passed, *left = rows->each;
    memset(stage->kinds, SCALAR, sizeof stage->kinds);
    switch (step->usual.sort) {
    case SHORT_STRING: passed = NAMED(take_usual)(scan, step, rows, stage, SHORT_STRING); break;
    case LONG_STRING: passed = NAMED(take_usual)(scan, step, rows, stage, LONG_STRING); break;
    case INTEGER: passed = NAMED(take_usual)(scan, step, rows, stage, INTEGER); break;
    case DECIMAL: passed = NAMED(take_usual)(scan, step, rows, stage, DECIMAL); break;
    }
    stage->all_usual = !rows->count;
    const ptrdiff_t size = step->size;
    const uint32_t mask = size < LITERAL_SIZE ? (1u << size) - 1 : ~0u;
    for (const uint8_t *each = left, *last = each + rows->count; each < last; each++) {
        uint8_t row = *each, kind = SCALAR;
        const uint8_t *at = stage->starts[row];
        if (!step->usual.sort) __builtin_prefetch(scan->ahead += scan->pace);
        if (!(~SAME(at, step->literal) & mask) &&
            (size <= LITERAL_SIZE || (size < scan->end - at && !memcmp(at, step->literal, size))) &&
            (at = NAMED(scalar)(scan, at + size, &kind)) && at < scan->end)
            stage[1].starts[row] = at, stage->kinds[row] = kind, *passed++ = row;
        else
            *left++ = row;
    }
    rows->count = left - rows->each;
    return passed - stage->passed;
}

#undef LOWEST
#undef OWN
#undef UNEXPECTED
