"""The compiled JSON scanner. json_scan.h and json_shapes.h explain how it works."""

from libc.stdint cimport int32_t, int64_t, uint8_t
from libc.stdlib cimport free, malloc
from libc.string cimport memcpy, memset

import numpy as np

cdef extern from "json_shapes.h" nogil:
    enum: SCALAR, MISSING, COMPOSITE, ESCAPED, UNTIDY_NUMBER
    enum: ACCEPTED, MALFORMED, HAS_LONG_INTEGER, PADDING, MOST_GROWTH
    ctypedef struct Text:
        const uint8_t *at
        const uint8_t *end
    ctypedef struct Row:
        int64_t *starts
        int64_t *ends
        uint8_t *kinds
        size_t columns, stride
        int64_t origin
    ctypedef struct Found:
        pass
    ctypedef struct Shapes:
        pass
    ctypedef struct Node
    ctypedef struct Scan:
        const uint8_t *end
    ctypedef void *Grammar
    Grammar grammar_at(int level)
    void start_scan(Scan *, const Node *, const uint8_t *keys, Found *, int max_depth)
    int scan_document(Scan *, Grammar, Text, bint lone_values)
    void put(Row, size_t column, size_t start, size_t end, uint8_t kind)
    void put_found(const Scan *, Text, Row, const int32_t *choices, size_t width)
    bint has_shapes()
    bint scan_by_shape(Shapes *, Scan *, Text, Row)
    void learn_shape(Shapes *, Text, Row)
    void prefetch "__builtin_prefetch" (const void *)
    Text next_element(Scan *, Grammar, const uint8_t *at)
    uint8_t *put_string(uint8_t *out, Text, const uint8_t *limit)
    uint8_t *put_number(uint8_t *out, Text)

INSTRUCTION_SETS = tuple(
    [name for level, name in enumerate(["portable", "sse2", "avx2"]) if grammar_at(level) != NULL]
    + ["avx512"] * has_shapes()
)
UNDECIDED = HAS_LONG_INTEGER


cdef class Pass:
    """One walk over spans of a buffer. Nothing is kept from one to the next."""

    cdef Scan scan
    cdef Shapes shapes
    cdef Grammar grammar
    cdef Found *found
    cdef const uint8_t[::1] data
    cdef uint8_t *copy

    def __cinit__(self, data, const int32_t[:, ::1] nodes, bytes keys, int max_depth,
                  str instructions):
        self.data = data
        self.grammar = grammar_at(INSTRUCTION_SETS.index(instructions))
        self.found = <Found *>malloc(nodes.shape[0] * sizeof(Found))
        if not self.found:
            raise MemoryError
        start_scan(&self.scan, <const Node *>&nodes[0, 0], keys, self.found, max_depth)

    def __dealloc__(self):
        free(self.found)
        free(self.copy)

    cdef inline const uint8_t *padded(self, int64_t start, int64_t end) except NULL nogil:
        """Where the span can be read with PADDING after it."""
        if end + PADDING <= self.data.shape[0]:
            return &self.data[start]
        free(self.copy)
        self.copy = <uint8_t *>malloc(end - start + PADDING)
        if not self.copy:
            with gil:
                raise MemoryError
        memcpy(self.copy, &self.data[start], end - start)
        memset(self.copy + (end - start), 0, PADDING)
        return self.copy


def scan(data, const int64_t[::1] starts, const int64_t[::1] ends, uint8_t[::1] verdicts,
         tree, int max_depth, bint lone_values, str instructions):
    cdef Pass work = Pass(data, tree.nodes, tree.keys, max_depth, instructions)
    cdef const int32_t[:, ::1] choices = tree.choices
    cdef Py_ssize_t count = starts.shape[0], columns = choices.shape[0], width = choices.shape[1]
    spans, kinds = np.empty((2, columns, count), np.int64), np.empty((columns, count), np.uint8)
    cdef int64_t[:, :, ::1] out = spans
    cdef uint8_t[:, ::1] kind = kinds
    cdef bint by_shape = instructions == "avx512" and not lone_values
    cdef Row row = Row(NULL, NULL, NULL, columns, count, 0)
    cdef Py_ssize_t i, column, line
    cdef Text text
    with nogil:
        for i in range(count):
            row.starts, row.ends, row.kinds = &out[0, 0, i], &out[1, 0, i], &kind[0, i]
            if verdicts[i] == ACCEPTED and 0 <= starts[i] < ends[i] <= work.data.shape[0]:
                row.origin, text.at = starts[i], work.padded(starts[i], ends[i])
                text.end = text.at + (ends[i] - starts[i])
                for line in range(5):
                    prefetch(text.at + 2048 + 64 * line)
                if by_shape and scan_by_shape(&work.shapes, &work.scan, text, row):
                    continue
                verdicts[i] = scan_document(&work.scan, work.grammar, text, lone_values)
                if verdicts[i] == ACCEPTED or verdicts[i] == HAS_LONG_INTEGER:
                    put_found(&work.scan, text, row, &choices[0, 0], width)
                    if by_shape:
                        learn_shape(&work.shapes, text, row)
                    continue
            elif verdicts[i] == ACCEPTED:
                verdicts[i] = MALFORMED
            for column in range(columns):
                put(row, column, 0, 0, MISSING)
    return spans[0], spans[1], kinds


def elements(data, const int64_t[::1] starts, const int64_t[::1] ends, const uint8_t[::1] kinds,
             tree, int max_depth, str instructions):
    cdef Pass work = Pass(data, tree.nodes, tree.keys, max_depth, instructions)
    cdef Py_ssize_t row, byte, before, count = 0, most = starts.shape[0]
    with nogil:
        for row in range(starts.shape[0]):
            for byte in range(starts[row], ends[row]):
                most += work.data[byte] == c','
    result = np.zeros((3, most), np.int64)
    cdef int64_t[:, ::1] out = result
    cdef const uint8_t *at
    cdef Text element
    with nogil:
        for row in range(starts.shape[0]):
            before = count
            if kinds[row] == COMPOSITE:
                at = work.padded(starts[row], ends[row])
                work.scan.end = at + (ends[row] - starts[row])
                element = next_element(&work.scan, work.grammar, at)
                while element.at:
                    out[0, count] = starts[row] + (element.at - at)
                    out[1, count] = starts[row] + (element.end - at)
                    out[2, count] = row
                    count += 1
                    element = next_element(&work.scan, work.grammar, element.end)
            if count == before:
                out[2, count] = row
                count += 1
    return result[0, :count], result[1, :count], result[2, :count]


def rewrite(const uint8_t[::1] data, int64_t[::1] starts, int64_t[::1] ends, uint8_t[::1] kinds):
    cdef Py_ssize_t i, size = 32  # strings are written in whole vectors
    with nogil:
        for i in range(starts.shape[0]):
            size += (ends[i] - starts[i]) * (kinds[i] != COMPOSITE)
            size += MOST_GROWTH * (kinds[i] == UNTIDY_NUMBER)
    result = np.empty(size, np.uint8)
    cdef uint8_t[::1] texts = result
    cdef uint8_t *out = &texts[0]
    cdef const uint8_t *limit = &data[0] + data.shape[0]
    cdef Text text
    with nogil:
        for i in range(starts.shape[0]):
            text = Text(&data[starts[i]], &data[ends[i]])
            starts[i] = out - &texts[0]
            if kinds[i] == UNTIDY_NUMBER:
                out, kinds[i] = put_number(out, text), SCALAR
            elif kinds[i] != COMPOSITE:
                out = put_string(out, text, limit)
                kinds[i] = kinds[i] == MISSING
            ends[i] = out - &texts[0]
    return result
