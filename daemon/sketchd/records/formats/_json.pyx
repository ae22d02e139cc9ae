"""The compiled JSON scanner. json_scan.h and json_shapes.h explain how it works."""

from libc.stdint cimport int32_t, int64_t, uint8_t
from libc.stdlib cimport free, malloc
from libc.string cimport memcpy, memset

import numpy as np

cdef extern from "json_shapes.h" nogil:
    enum: MISSING, COMPOSITE
    enum: ACCEPTED, MALFORMED, HAS_LONG_INTEGER, PADDING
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
    bint scan_by_shape(Shapes *, Scan *, Text, const Row *)
    void learn_shape(Shapes *, Text, Row)
    void prefetch "__builtin_prefetch" (const void *)
    Text next_element(Scan *, Grammar, const uint8_t *at)
    size_t room_for(Row first, size_t rows)
    size_t copy_texts(Row first, size_t rows, Text source, uint8_t *texts, size_t used)

INSTRUCTION_SETS = tuple(
    [name for level, name in enumerate(["portable", "sse2", "avx2"]) if grammar_at(level) != NULL]
    + ["avx512"] * has_shapes()
)
UNDECIDED = HAS_LONG_INTEGER

# Values are copied out while their records are in the processor's cache. Left in place, every
# later pass over a column would miss the cache once for each record.
cdef enum:
    ROWS_IN_CACHE = 64


cdef class Pass:
    """One walk over spans of a buffer. Nothing is kept from one to the next."""

    cdef Scan scan
    cdef Shapes shapes
    cdef bint by_shape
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

    cdef inline int judge(self, int64_t start, int64_t end, Row *row, const int32_t *choices,
                          size_t width, bint lone_values) except -1 nogil:
        """The span's verdict. Fills its row, unless it is refused."""
        if not 0 <= start < end <= self.data.shape[0]:
            return MALFORMED
        cdef Text text
        cdef int line, verdict
        row.origin, text.at = start, self.padded(start, end)
        text.end = text.at + (end - start)
        for line in range(5):
            prefetch(text.at + 2048 + 64 * line)
        if self.by_shape and scan_by_shape(&self.shapes, &self.scan, text, row):
            return ACCEPTED
        verdict = scan_document(&self.scan, self.grammar, text, lone_values)
        if verdict == ACCEPTED or verdict == HAS_LONG_INTEGER:
            put_found(&self.scan, text, row[0], choices, width)
            if self.by_shape:
                learn_shape(&self.shapes, text, row[0])
        return verdict


def scan(data, const int64_t[::1] starts, const int64_t[::1] ends, uint8_t[::1] verdicts,
         tree, Py_ssize_t copied, int max_depth, bint lone_values, str instructions):
    cdef Pass work = Pass(data, tree.nodes, tree.keys, max_depth, instructions)
    work.by_shape = instructions == "avx512" and not lone_values
    cdef const int32_t[:, ::1] choices = tree.choices
    cdef Py_ssize_t count = starts.shape[0], columns = choices.shape[0], width = choices.shape[1]
    spans, kinds = np.empty((2, columns, count), np.int64), np.empty((columns, count), np.uint8)
    buffer = np.empty(0, np.uint8)
    cdef int64_t[:, :, ::1] out = spans
    cdef uint8_t[:, ::1] kind = kinds
    cdef uint8_t[::1] texts = buffer
    cdef Text source = Text(&work.data[0], &work.data[0] + work.data.shape[0])
    cdef Row row = Row(NULL, NULL, NULL, columns, count, 0)
    cdef Py_ssize_t i, column, first, needed, used = 0, done = 0
    with nogil:
        while done < count:
            first, done = done, min(done + ROWS_IN_CACHE, count)
            for i in range(first, done):
                row.starts, row.ends, row.kinds = &out[0, 0, i], &out[1, 0, i], &kind[0, i]
                if verdicts[i] == ACCEPTED:
                    verdicts[i] = work.judge(
                        starts[i], ends[i], &row, &choices[0, 0], width, lone_values
                    )
                    if verdicts[i] == ACCEPTED or verdicts[i] == HAS_LONG_INTEGER:
                        continue
                for column in range(columns):
                    put(row, column, 0, 0, MISSING)

            row = Row(&out[0, 0, first], &out[1, 0, first], &kind[0, first], copied, count, 0)
            needed = used + room_for(row, done - first)
            if needed > texts.shape[0]:
                with gil:  # room for the rest too, if they are like the rows so far
                    size = min(needed * 9 // 8 * count // done, 2 * needed + len(data))
                    buffer, written = np.empty(size, np.uint8), buffer[:used]
                    buffer[:used], texts = written, buffer
            used = copy_texts(row, done - first, source, &texts[0], used)
            row.columns = columns
    return buffer, spans[0], spans[1], kinds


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
