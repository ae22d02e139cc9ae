/* The scanner's output: cells that first point into the records, and then at copies of the text. */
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

/* How long the cells' texts are. copy_texts may write MOST_GROWTH more for each, and 64 beyond. */
INLINE size_t total_length(Row first, size_t rows) {
    int64_t length = 0;
    for (size_t column = 0; column < first.columns; column++)
        for (size_t cell = column * first.stride, end = cell + rows; cell < end; cell++)
            length += first.ends[cell] - first.starts[cell];
    return length;
}

/* For texts that need no rewriting and fit in `width` bytes, all of which may be read. */
INLINE size_t copy_short(int64_t *restrict starts, int64_t *restrict ends, size_t rows,
                         const uint8_t *source, uint8_t *restrict texts, size_t used,
                         const size_t width) {
    for (size_t row = 0; row < rows; row++) {
        int64_t start = starts[row];
        __builtin_prefetch(texts + used + 2048, 1);
        memcpy(texts + used, source + start, width);
        starts[row] = used, ends[row] = used += ends[row] - start;
    }
    return used;
}

INLINE size_t copy_column(int64_t *starts, int64_t *ends, uint8_t *kinds, size_t rows, Text source,
                          uint8_t *texts, size_t used) {
    uint64_t lengths = 0, near_end = 0, latest = source.end - source.at - 64;
    uint8_t any_kind = 0;
    for (size_t row = rows; row < 2 * rows; row += 8) /* the next run's cells */
        __builtin_prefetch(starts + row, 1), __builtin_prefetch(ends + row, 1);
    for (size_t row = 0; row < rows; row++)
        lengths |= ends[row] - starts[row], near_end |= latest - starts[row];
    for (size_t row = 0; row < rows; row++) any_kind |= kinds[row];
    if (any_kind <= MISSING && !(near_end >> 63) && lengths < 64)
        return lengths < 16   ? copy_short(starts, ends, rows, source.at, texts, used, 16)
               : lengths < 32 ? copy_short(starts, ends, rows, source.at, texts, used, 32)
                              : copy_short(starts, ends, rows, source.at, texts, used, 64);
    uint8_t *out = texts + used;
    for (size_t row = 0; row < rows; row++) {
        Text text = {source.at + starts[row], source.at + ends[row]};
        size_t size = text.end - text.at;
        starts[row] = out - texts;
        __builtin_prefetch(out + 2048, 1);
        if (LIKELY(kinds[row] <= MISSING)) {
            if (LIKELY(size <= 64 && source.end - text.at >= 64)) memcpy(out, text.at, 64);
            else memcpy(out, text.at, size);
            out += size;
        } else if (kinds[row] != COMPOSITE) {
            out = kinds[row] == ESCAPED ? put_string(out, text, source.end) : put_number(out, text);
            kinds[row] = SCALAR;
        }
        ends[row] = out - texts;
    }
    return out - texts;
}

/* Append the cells' canonical text to `texts`, and point them at it. Returns the new `used`. */
INLINE size_t copy_texts(Row first, size_t rows, Text source, uint8_t *texts, size_t used) {
    for (size_t column = 0, cell = 0; column < first.columns; column++, cell += first.stride)
        used = copy_column(first.starts + cell, first.ends + cell, first.kinds + cell, rows, source,
                           texts, used);
    return used;
}

#endif
