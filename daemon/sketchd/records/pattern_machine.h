/* Runs the programs of pattern_program.py, by backtracking. It gives up on text that is not ASCII,
   and after a number of steps in proportion to the text, so that RE2 decides in linear time. */
#ifndef SKETCHD_PATTERN_MACHINE_H
#define SKETCHD_PATTERN_MACHINE_H

#include "text.h"

enum { RUN, LAZY_RUN, SPLIT, JUMP, SAVE, BEGIN, END, BOUNDARY, MATCH, RESTORE };
enum { NOT_FOUND, FOUND, UNDECIDED, MOST_SLOTS = 64, MOST_CHOICES = 256 };

typedef struct { int32_t op, a, b, c; } Instruction;

typedef struct {
    const Instruction *code;
    const uint8_t *sets;
    int slots;
    int64_t steps;             /* that are left for this text */
    int32_t spans[MOST_SLOTS]; /* each group's start and end, or -1 */
} Machine;

/* Where to go on if the way taken fails. A run may end anywhere from `at` to `limit`. */
typedef struct { const Instruction *next; int32_t op, at, limit; } Choice;

/* Returns whether the machine can take this text. */
INLINE int begin_text(Machine *machine, Text text) {
    uint8_t bits = 0;
    for (const uint8_t *at = text.at; at < text.end; at++) bits |= *at;
    machine->steps = 24 * (text.end - text.at) + 256;
    return bits < 128 && text.end - text.at < 1 << 30;
}

INLINE int is_word(const uint8_t *text, int32_t at, int32_t size) {
    return at >= 0 && at < size && (is_letter(text[at]) || is_digit(text[at]) || text[at] == '_');
}

INLINE int match_at(Machine *machine, const uint8_t *text, int32_t size, int32_t at) {
    Choice choices[MOST_CHOICES], *top = choices;
    for (const Instruction *now = machine->code;;) {
        if (--machine->steps < 0 || top == choices + MOST_CHOICES) return UNDECIDED;
        int passes = 1;
        switch (now->op) {
        case RUN: case LAZY_RUN: {
            const uint8_t *set = machine->sets + 256 * now->a;
            int32_t least = at + now->b, most = size - at < now->c ? size : at + now->c;
            int32_t start = at, stop = now->op == RUN || most < least ? most : least;
            while (at < stop && set[text[at]]) at++;
            machine->steps -= (at - start) / 2;
            if (!(passes = at >= least)) break;
            if (now->op == RUN ? at > least : at < most)
                *top++ = (Choice){now + 1, now->op, at, now->op == RUN ? least : most};
            break;
        }
        case SPLIT: *top++ = (Choice){now + now->b, SPLIT, at, 0}; /* fall through */
        case JUMP: now += now->a - 1; break;
        case SAVE:
            *top++ = (Choice){NULL, RESTORE, machine->spans[now->a], now->a};
            machine->spans[now->a] = at;
            break;
        case BEGIN: passes = at == 0; break;
        case END: passes = at == size; break;
        case BOUNDARY: passes = is_word(text, at - 1, size) != is_word(text, at, size); break;
        default: return machine->spans[1] = at, FOUND;
        }
        for (now++; !passes;) {
            if (top == choices) return NOT_FOUND;
            Choice *choice = --top;
            if (choice->op == RESTORE) {
                machine->spans[choice->limit] = choice->at;
                continue;
            }
            now = choice->next;
            if (choice->op == LAZY_RUN && !machine->sets[256 * now[-1].a + text[choice->at]])
                continue;
            at = choice->at += (choice->op == LAZY_RUN) - (choice->op == RUN);
            top += choice->op != SPLIT && at != choice->limit;
            passes = 1;
        }
    }
}

/* The leftmost match that starts at `from` or later. */
static int search_text(Machine *machine, Text text, int32_t from) {
    const Instruction *first = machine->code;
    int32_t size = (int32_t)(text.end - text.at);
    while (first->op == SAVE) first++;
    const uint8_t *set = first->op <= LAZY_RUN && first->b ? machine->sets + 256 * first->a : NULL;
    for (int slot = 0; slot < machine->slots; slot++) machine->spans[slot] = -1;
    for (int32_t at = from, last = first->op == BEGIN ? 0 : size; at <= last; at++) {
        if (set && (at == size || !set[text.at[at]])) continue;
        int verdict = match_at(machine, text.at, size, machine->spans[0] = at);
        if (verdict != NOT_FOUND) return verdict;
    }
    return NOT_FOUND;
}

INLINE int append(uint8_t **out, const uint8_t *limit, const uint8_t *text, ptrdiff_t size) {
    if (size > limit - *out) return 0;
    return memcpy(*out, text, size), *out += size, 1;
}

/* The text with each match replaced by `with`, in which 0xF8 and then n + 1 is group n. Returns the
   end of what it wrote, or NULL if it gives up or would pass `limit`. */
static uint8_t *replace_text(Machine *machine, Text text, Text with, uint8_t *out, uint8_t *limit) {
    int32_t size = (int32_t)(text.end - text.at), copied = 0, verdict = NOT_FOUND;
    const int32_t *spans = machine->spans;
    for (int32_t at = 0; at <= size && (verdict = search_text(machine, text, at)) == FOUND;) {
        int32_t start = spans[0], end = spans[1];
        if (end > start || at == 0 || start > copied) { /* no empty match just after another */
            if (!append(&out, limit, text.at + copied, start - copied)) return NULL;
            for (const uint8_t *next = with.at; next < with.end; next++) {
                const int32_t *group = *next == 0xF8 ? spans + 2 * (*++next - 1) : NULL;
                if (group && group[0] < 0) continue;
                if (!(group ? append(&out, limit, text.at + group[0], group[1] - group[0])
                            : append(&out, limit, next, 1)))
                    return NULL;
            }
            copied = end;
        }
        at = end + (end == start);
    }
    if (verdict == UNDECIDED) return NULL;
    return append(&out, limit, text.at + copied, size - copied) ? out : NULL;
}

#endif
