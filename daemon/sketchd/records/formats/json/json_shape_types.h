/* What json_shapes.h keeps of a shape, and of the records that are following one. */
#ifndef SKETCHD_JSON_SHAPE_TYPES_H
#define SKETCHD_JSON_SHAPE_TYPES_H

#include <stddef.h>
#include <stdint.h>

enum { RUN_ROWS = 64 };

/* What a step's scalar has been so far. These have no sign, exponent, escape or byte above 127. */
enum { UNUSUAL, SHORT_STRING, LONG_STRING, INTEGER, DECIMAL };

/* The range of each of a step's first 32 bytes, so that one comparison checks the literal and
   finds the scalar's end. Both are offset by 128, because vectors compare as signed. */
typedef struct {
    int8_t least[32], spread[32];
    uint8_t sort, follower /* the byte after the scalar */;
} Usual;

/* So many bytes after the start of a step. */
typedef struct { uint32_t step, offset; } Place;

/* Where a column's value is. If its kind is SCALAR, each record says which kind of scalar. */
typedef struct {
    Place start, end;
    uint32_t column;
    uint8_t kind, only_if_present; /* the latter overrides the column's earlier picks */
} Pick;

/* A literal and then a scalar, or the literal that ends a record. */
typedef struct Step {
    struct Step *next, *other;     /* the first that can follow it, and another in its own place */
    const Pick *picks, *picks_end; /* NULL unless it ends a record */
    Usual usual;
    uint32_t size;
    uint8_t literal[];
} Step;

/* For each row of a run, where its nth step starts and the kind of its scalar. */
typedef struct {
    const uint8_t *starts[RUN_ROWS];
    uint8_t kinds[RUN_ROWS], passed[RUN_ROWS] /* the rows that took the step */, all_usual;
} Stage;

/* Some of a run's rows, by their numbers in it. */
typedef struct { uint8_t *each; size_t count; } Rows;

#endif
