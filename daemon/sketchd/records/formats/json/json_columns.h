/* The scanner's output: cells that point into the records, and columns of text copied from them. */
#ifndef SKETCHD_JSON_COLUMNS_H
#define SKETCHD_JSON_COLUMNS_H

#include "json_text.h"

/* The first three are columns.Kind. The others are scalars whose text must be rewritten. */
enum { SCALAR, MISSING, COMPOSITE, ESCAPED, UNTIDY_NUMBER };

/* One record's cells in the columns, `stride` apart. The record is at `origin` in its buffer. */
typedef struct {
    int64_t *starts, *ends;
    uint8_t *kinds;
    size_t columns, stride;
    int64_t origin;
} Row;

INLINE void put(Row row, size_t column, size_t start, size_t end, uint8_t kind) {
    size_t cell = column * row.stride;
    row.starts[cell] = row.origin + start, row.ends[cell] = row.origin + end;
    row.kinds[cell] = kind;
}

/* The most that copy_texts writes for these cells. */
INLINE size_t room_for(const int64_t *starts, const int64_t *ends, size_t rows) {
    int64_t length = 0;
    for (size_t row = 0; row < rows; row++) length += ends[row] - starts[row];
    return length + rows * MOST_GROWTH + 64;
}

/* For texts that need no rewriting and fit in `width` bytes, all of which may be read. */
INLINE void copy_short(const int64_t *starts, const int64_t *ends, size_t rows,
                       const uint8_t *source, uint8_t *restrict texts, int64_t *restrict bounds,
                       const size_t width) {
    int64_t used = bounds[0];
    for (size_t row = 0; row < rows; row++) {
        __builtin_prefetch(texts + used + 2048, 1);
        memcpy(texts + used, source + starts[row], width);
        bounds[row + 1] = used += ends[row] - starts[row];
    }
}

/* Write the cells' canonical text end to end from `bounds[0]`, and fill the following bounds. */
INLINE void copy_texts(const int64_t *starts, const int64_t *ends, uint8_t *kinds, size_t rows,
                       Text source, uint8_t *texts, int64_t *bounds) {
    uint64_t lengths = 0, near_end = 0, latest = source.end - source.at - 64;
    uint8_t any_kind = 0;
    for (size_t row = rows; row < 2 * rows; row += 8) __builtin_prefetch(bounds + row, 1);
    for (size_t row = 0; row < rows; row++)
        lengths |= ends[row] - starts[row], near_end |= latest - starts[row];
    for (size_t row = 0; row < rows; row++) any_kind |= kinds[row];
    if (any_kind <= MISSING && !(near_end >> 63) && lengths < 64) {
        if (lengths < 16) copy_short(starts, ends, rows, source.at, texts, bounds, 16);
        else if (lengths < 32) copy_short(starts, ends, rows, source.at, texts, bounds, 32);
        else copy_short(starts, ends, rows, source.at, texts, bounds, 64);
        return;
    }
    uint8_t *out = texts + bounds[0];
    for (size_t row = 0; row < rows; row++) {
        Text text = {source.at + starts[row], source.at + ends[row]};
        size_t size = text.end - text.at;
        __builtin_prefetch(out + 2048, 1);
        if (LIKELY(kinds[row] <= MISSING)) {
            if (LIKELY(size <= 64 && source.end - text.at >= 64)) memcpy(out, text.at, 64);
            else memcpy(out, text.at, size);
            out += size;
        } else if (kinds[row] != COMPOSITE) {
            out = kinds[row] == ESCAPED ? put_string(out, text, source.end) : put_number(out, text);
            kinds[row] = SCALAR;
        }
        bounds[row + 1] = out - texts;
    }
}

#endif
