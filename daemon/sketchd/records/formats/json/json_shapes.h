/* A short cut for records that have the shape of an earlier one.
 *
 * A shape is the text around a record's scalars, cut into steps:
 *
 *     {"id":"u7","geo":{"lat":59.91}}   ->   {"id":   ,"geo":{"lat":   }}
 *
 * With any valid scalars between those steps, a record parses exactly as the first did. Alone, a
 * record is slow to read, because each value's place depends on the length of the last. So each
 * step is taken for many records at once, whose work the processor overlaps. Shapes that begin
 * alike share those steps, in a tree.
 *
 * The short cut never refuses a record: it leaves whatever it does not recognise to the grammar.
 */
#ifndef SKETCHD_JSON_SHAPES_H
#define SKETCHD_JSON_SHAPES_H

#include "json_scan.h"

enum { MOST_STEPS = 512, SHAPE_MEMORY = 65536 };
/* A miss costs about what a hit saves. Out of credit, the short cut rests for some runs. */
enum { MOST_CREDIT = 2 * RUN_ROWS, REST = 32 };

typedef struct {
    Step *first;
    size_t used, pace;
    int spent, resting;
    _Alignas(8) uint8_t memory[SHAPE_MEMORY + LITERAL_SIZE];
    Stage stages[MOST_STEPS + 1];
} Shapes;

static void forget_shapes(Shapes *shapes) {
    shapes->first = NULL, shapes->pace = 1;
    shapes->used = shapes->spent = shapes->resting = 0;
}

/* Up to RUN_ROWS consecutive records of one buffer. */
typedef struct {
    Text source;
    const int64_t *starts, *ends;
    const uint8_t *verdicts;
    size_t count;
    Row first;
    uint8_t filled[RUN_ROWS];
} Run;

static void put_pick(const Stage *stages, Pick pick, const Run *run, Rows rows) {
    const Stage *from = &stages[pick.start.step], *to = &stages[pick.end.step];
    const uint8_t *base = run->source.at;
    size_t cell = pick.column * run->first.stride;
    int64_t *restrict starts = run->first.starts + cell, *restrict ends = run->first.ends + cell;
    uint8_t *restrict kinds = run->first.kinds + cell;
    if (rows.count == run->count && pick.kind == SCALAR && from->all_usual) {
        int64_t quoted = from->starts[0][pick.start.offset] == '"';
        for (size_t row = 0; row < rows.count; row++) {
            starts[row] = from->starts[row] - base + (pick.start.offset + quoted);
            ends[row] = to->starts[row] - base - quoted;
        }
        memcpy(kinds, from->kinds, rows.count);
        return;
    }
    for (size_t i = 0; i < rows.count; i++) {
        size_t row = rows.each[i];
        const uint8_t *at = from->starts[row] + pick.start.offset;
        const uint8_t *end = to->starts[row] + pick.end.offset;
        uint8_t kind = pick.kind == SCALAR ? from->kinds[row] : pick.kind;
        int quoted = *at == '"';
        if (UNLIKELY(pick.only_if_present) && kind == MISSING) continue;
        starts[row] = at + quoted - base, kinds[row] = kind;
        ends[row] = (kind == MISSING ? at + quoted : end - quoted) - base;
    }
}

/* Fills the rows that end with this step. The others stay in `rows`. */
static void finish(Shapes *shapes, const Step *last, size_t depth, Run *run, Rows *rows) {
    Rows ended = {shapes->stages[depth].passed, 0};
    const uint8_t *const *starts = shapes->stages[depth].starts, *base = run->source.at;
    const int64_t *ends = run->ends, size = last->size;
    const uint8_t closer = *last->literal;
    uint8_t *left = rows->each;
    for (const uint8_t *each = left, *stop = each + rows->count; each < stop; each++) {
        uint8_t row = *each;
        const uint8_t *at = starts[row];
        if (LIKELY(base + ends[row] - at == size && *at == closer &&
                   (size == 1 || !memcmp(at, last->literal, size))))
            ended.each[ended.count++] = row, run->filled[row] = 1;
        else
            *left++ = row;
    }
    rows->count = left - rows->each;
    for (const Pick *pick = last->picks; ended.count && pick < last->picks_end; pick++)
        put_pick(shapes->stages, *pick, run, ended);
}

static void follow(Shapes *shapes, Scan *scan, const Grammar *grammar, const Step *step,
                   size_t depth, Run *run, Rows rows) {
    for (; step && rows.count; step = step->other) {
        if (step->picks) {
            finish(shapes, step, depth, run, &rows);
            continue;
        }
        Stage *stage = &shapes->stages[depth];
        Rows passed = {stage->passed, grammar->step(scan, step, &rows, stage)};
        follow(shapes, scan, grammar, step->next, depth + 1, run, passed);
    }
}

/* Fills the rows whose shape is known. Returns whether to learn the shapes of the others. */
static int scan_by_shape(Shapes *shapes, Scan *scan, const Grammar *grammar, Run *run) {
    memset(run->filled, 0, sizeof run->filled);
    if (shapes->resting) return shapes->resting--, 0;
    uint8_t each[RUN_ROWS];
    Rows rows = {each, 0};
    int64_t latest = run->source.end - run->source.at - PADDING, end = 0;
    for (size_t row = 0; row < run->count; row++) {
        int64_t from = run->starts[row], to = run->ends[row];
        if (run->verdicts[row] != ACCEPTED || from < 0 || from >= to || to > latest) continue;
        shapes->stages[0].starts[row] = run->source.at + from, each[rows.count++] = (uint8_t)row;
        end = to > end ? to : end;
    }
    if (!rows.count) return 0;
    /* A record may be read past its own end, but then it cannot finish there. */
    scan->end = run->source.at + end, scan->verdict = ACCEPTED;
    /* The next run's bytes are asked for a few at each step, at a pace that should cover them. */
    scan->ahead = scan->end, scan->pace = shapes->pace;
    ptrdiff_t size = scan->end - shapes->stages[0].starts[each[0]];
    follow(shapes, scan, grammar, shapes->first, 0, run, rows);
    size_t steps = (scan->ahead - scan->end) / scan->pace;
    shapes->pace = steps && size > 0 && size / steps < 64 ? size / steps + 1 : 64;
    if (scan->verdict != ACCEPTED) memset(run->filled, 0, sizeof run->filled);

    int hits = 0;
    for (size_t row = 0; row < RUN_ROWS; row++) hits += run->filled[row];
    shapes->spent += (int)rows.count - 2 * hits;
    if (shapes->spent < 0) shapes->spent = 0;
    if (shapes->spent > MOST_CREDIT) shapes->spent = MOST_CREDIT / 2, shapes->resting = REST;
    return !shapes->resting;
}

#endif
