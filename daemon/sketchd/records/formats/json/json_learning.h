/* Adds the shape of a valid record to those that json_shapes.h follows. */
#ifndef SKETCHD_JSON_LEARNING_H
#define SKETCHD_JSON_LEARNING_H

#include "json_shapes.h"

/* The next scalar of a valid record that is not a key, or an empty text at the record's end. */
static Text next_scalar(Scan *scan, const Grammar *grammar, const uint8_t *at) {
    for (;;) {
        while (at < scan->end && *at != '"' && *at != '-' && !is_digit(*at) && !is_letter(*at))
            at++;
        if (at == scan->end) return (Text){at, at};
        Text scalar = {at, grammar->value(scan, at, UNWANTED)};
        if (*skip_space(scan, at = scalar.end) != ':') return scalar;
    }
}

static void *take_memory(Shapes *shapes, size_t size) {
    size = (size + 7) & ~(size_t)7;
    if (size > SHAPE_MEMORY - shapes->used) return NULL;
    return shapes->memory + (shapes->used += size) - size;
}

static uint8_t sort_of(Text scalar, size_t literal_size) {
    size_t size = literal_size + (scalar.end - scalar.at);
    if (scalar.at == scalar.end || literal_size >= 31) return UNUSUAL;
    if (is_digit(*scalar.at) && size < 32)
        return memchr(scalar.at, '.', size - literal_size) ? DECIMAL : INTEGER;
    if (*scalar.at != '"' || size > 64) return UNUSUAL;
    for (const uint8_t *at = scalar.at; at < scalar.end; at++)
        if (*at == '\\' || *at > 127) return UNUSUAL;
    return size <= 24 ? SHORT_STRING : LONG_STRING;
}

/* Expect later records to have a scalar like this one after the literal. */
static Usual usual_for(Text literal, Text scalar) {
    size_t size = literal.end - literal.at;
    Usual usual = {.sort = sort_of(scalar, size), .follower = *scalar.end};
    int string = usual.sort == SHORT_STRING || usual.sort == LONG_STRING;
    for (size_t lane = 0; lane < 32; lane++) {
        int least = string ? '!' : '0', most = string ? 127 : '9';
        /* Strings are compared with one bit flipped, as json_grammar.h explains. */
        if (lane < size + string) least = most = literal.at[lane] ^ 2 * string;
        usual.least[lane] = (int8_t)(least + 128);
        usual.spread[lane] = (int8_t)(most - least - 128);
    }
    return usual;
}

/* The step with this literal among `*link` and its others, or a new one. NULL if out of room. */
static Step *step_for(Shapes *shapes, Step **link, Text literal, Text scalar) {
    size_t size = literal.end - literal.at;
    for (; *link; link = &(*link)->other)
        if ((*link)->size == size && !memcmp((*link)->literal, literal.at, size)) return *link;
    if (!(*link = take_memory(shapes, sizeof(Step) + size))) return NULL;
    **link = (Step){.size = (uint32_t)size, .usual = usual_for(literal, scalar)};
    memcpy((*link)->literal, literal.at, size);
    return *link;
}

static Place place_of(const uint8_t *at, const uint8_t *const *starts, uint32_t steps) {
    uint32_t step = steps - 1;
    while (starts[step] > at) step--;
    return (Place){step, (uint32_t)(at - starts[step])};
}

static Pick pick_of(const Found *found, const uint8_t *const *starts, uint32_t steps) {
    if (!found->at) return (Pick){.kind = MISSING};
    int quoted = found->kind != COMPOSITE && found->at[-1] == '"';
    return (Pick){place_of(found->at - quoted, starts, steps),
                  place_of(found->end + quoted, starts, steps),
                  .kind = found->kind == COMPOSITE ? COMPOSITE : SCALAR};
}

/* Remember the shape of the record that the grammar has just accepted. */
static void learn_shape(Shapes *shapes, Scan *scan, const Grammar *grammar, Text text,
                        const int32_t *choices, size_t columns, size_t width) {
    const uint8_t *starts[MOST_STEPS];
    uint32_t steps = 0;
    Step *step = NULL;
    for (Text scalar = {NULL, text.at}; scalar.at != text.end;) {
        if (steps == MOST_STEPS) return;
        const uint8_t *start = starts[steps++] = scalar.end;
        scalar = next_scalar(scan, grammar, start);
        Step **link = step ? &step->next : &shapes->first;
        if (!(step = step_for(shapes, link, (Text){start, scalar.at}, scalar))) return;
    }
    Pick *pick = step->picks ? NULL : take_memory(shapes, columns * width * sizeof(Pick));
    if (!pick) return;
    step->picks = pick;
    for (size_t column = 0; column < columns; column++, choices += width) {
        const Pick *first = pick;
        for (size_t choice = width; choice--;) { /* the best comes last */
            const Found *found = &scan->found[choices[choice]];
            int repeated = choice && choices[choice] == choices[choice - 1];
            int last_chance = !choice && pick == first;
            if (repeated || (!found->at && !last_chance)) continue;
            *pick = pick_of(found, starts, steps);
            pick->column = (uint32_t)column, pick->only_if_present = pick > first;
            pick++;
        }
    }
    step->picks_end = pick;
}

#endif
