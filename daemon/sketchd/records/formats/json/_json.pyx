"""The compiled JSON scanner. json_scan.h and json_shapes.h explain how it works."""

cimport cython
from libc.stdint cimport int32_t, int64_t, uint8_t
from libc.stdlib cimport free, malloc
from libc.string cimport memcpy, memset

import numpy as np

cdef extern from "json_learning.h" nogil:
    enum: MISSING, COMPOSITE
    enum: ACCEPTED, MALFORMED, HAS_LONG_INTEGER, PADDING, RUN_ROWS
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
    ctypedef struct Run:
        Text source
        const int64_t *starts
        const int64_t *ends
        const uint8_t *verdicts
        size_t count
        Row first
        uint8_t *filled
    ctypedef struct Node
    ctypedef struct Commas:
        const uint8_t *base
        int64_t *next
        int64_t *limit
    ctypedef struct Grammar:
        const uint8_t *(*commas)(const uint8_t *at, const uint8_t *end, Commas *) noexcept nogil
    ctypedef struct Scan:
        const uint8_t *end
        bint checked
    const Grammar *grammar_at(int level)
    void start_scan(Scan *, const Node *, const uint8_t *keys, Found *, int max_depth)
    int scan_document(Scan *, const Grammar *, Text)
    void put(Row, size_t column, size_t start, size_t end, uint8_t kind)
    void put_found(const Scan *, Text, Row, const int32_t *choices, size_t width)
    void forget_shapes(Shapes *)
    bint scan_by_shape(Shapes *, Scan *, const Grammar *, Run *)
    void learn_shape(Shapes *, Scan *, const Grammar *, Text, const int32_t *choices,
                     size_t columns, size_t width)
    void prefetch "__builtin_prefetch" (const void *)
    int64_t room_for(const int64_t *starts, const int64_t *ends, size_t rows)
    void copy_texts(const int64_t *starts, const int64_t *ends, uint8_t *kinds, size_t rows,
                    Text source, uint8_t *texts, int64_t *bounds)

cdef extern from "json_mending.h" nogil:
    enum: MENDING_GROWTH
    uint8_t *mend_json(Text, uint8_t *out)

INSTRUCTION_SETS = tuple(
    [name for level, name in enumerate(["portable", "sse2", "avx2"]) if grammar_at(level) != NULL]
)
UNDECIDED = HAS_LONG_INTEGER

cdef enum:
    RUN_BYTES = 65536  # Each step passes over a run's records again, so they must stay cached.


cdef class Padded:
    """A buffer whose spans vectors may read past."""

    cdef const uint8_t[::1] data
    cdef uint8_t *copy

    def __cinit__(self, data, *_):
        self.data = data

    def __dealloc__(self):
        free(self.copy)

    @cython.final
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


@cython.final
cdef class Pass(Padded):
    """One walk over spans of a buffer. Nothing is kept from one to the next."""

    cdef Scan scan
    cdef Shapes *shapes
    cdef const Grammar *grammar
    cdef const int32_t[:, ::1] choices
    cdef Found *found

    def __cinit__(self, data, tree, int max_depth, str instructions):
        cdef const int32_t[:, ::1] nodes = tree.nodes
        self.choices = tree.choices
        self.grammar = grammar_at(INSTRUCTION_SETS.index(instructions))
        self.found = <Found *>malloc(nodes.shape[0] * sizeof(Found))
        self.shapes = <Shapes *>malloc(sizeof(Shapes))
        if not self.found or not self.shapes:
            raise MemoryError
        start_scan(&self.scan, <const Node *>&nodes[0, 0], <bytes?>tree.keys, self.found, max_depth)
        forget_shapes(self.shapes)

    def __dealloc__(self):
        free(self.found)
        free(self.shapes)

    cdef int judge(self, int64_t start, int64_t end, Row row, bint learn) except -1 nogil:
        """The span's verdict. Fills its row, unless it is refused."""
        if not 0 <= start < end <= self.data.shape[0]:
            return MALFORMED
        cdef const int32_t *choices = &self.choices[0, 0]
        cdef size_t width = self.choices.shape[1]
        cdef Text text
        cdef int line, verdict
        row.origin, text.at = start, self.padded(start, end)
        text.end = text.at + (end - start)
        for line in range(5):
            prefetch(text.at + 2048 + 64 * line)
        verdict = scan_document(&self.scan, self.grammar, text)
        if verdict == ACCEPTED or verdict == HAS_LONG_INTEGER:
            put_found(&self.scan, text, row, choices, width)
            if learn and (text.end - 1)[0] | 32 == c'}':  # a lone scalar has no shape
                learn_shape(
                    self.shapes, &self.scan, self.grammar, text, choices, row.columns, width
                )
        return verdict

    cdef int fill(self, Run *run, uint8_t *verdicts) except -1 nogil:
        """Judge a run of spans, and fill their rows."""
        cdef bint learn = scan_by_shape(self.shapes, &self.scan, self.grammar, run)
        cdef Row row = run.first
        cdef size_t i, column
        for i in range(run.count):
            if run.filled[i]:
                continue
            row.starts, row.ends = run.first.starts + i, run.first.ends + i
            row.kinds = run.first.kinds + i
            if verdicts[i] == ACCEPTED:
                verdicts[i] = self.judge(run.starts[i], run.ends[i], row, learn)
                if verdicts[i] == ACCEPTED or verdicts[i] == HAS_LONG_INTEGER:
                    continue
            for column in range(row.columns):
                put(row, column, 0, 0, MISSING)
        return 0


include "_json_texts.pxi"


def scan(data, const int64_t[::1] starts, const int64_t[::1] ends, uint8_t[::1] verdicts,
         tree, Py_ssize_t copied, int max_depth, bint checked, str instructions):
    cdef Pass work = Pass(data, tree, max_depth, instructions)
    work.scan.checked = checked
    cdef Py_ssize_t count = starts.shape[0], columns = work.choices.shape[0]
    cdef Texts texts = Texts(copied, count)
    cdef int64_t[:, :, ::1] spans = np.empty((2, columns - copied, count), np.int64)
    cdef uint8_t[:, ::1] kinds = np.empty((columns, count), np.uint8)
    cdef int64_t[:, :, ::1] run_spans = np.empty((2, columns, RUN_ROWS), np.int64)
    cdef uint8_t[:, ::1] run_kinds = np.empty((columns, RUN_ROWS), np.uint8)
    cdef Py_ssize_t column, side, fitting, done = 0
    cdef Run run
    memset(&run, 0, sizeof(run))
    run.source = Text(&work.data[0], &work.data[0] + work.data.shape[0])
    run.first = Row(
        &run_spans[0, 0, 0], &run_spans[1, 0, 0], &run_kinds[0, 0], columns, RUN_ROWS, 0
    )
    with nogil:
        while done < count:
            # The first runs are short, because no shape is known yet.
            fitting = max(8, RUN_BYTES // max(1, ends[done] - starts[done]))
            run.count = min(done + 1, fitting, <Py_ssize_t>RUN_ROWS, count - done)
            run.starts, run.ends, run.verdicts = &starts[done], &ends[done], &verdicts[done]
            work.fill(&run, &verdicts[done])
            texts.add(&run, done)
            for column in range(columns):
                memcpy(&kinds[column, done], &run_kinds[column, 0], run.count)
                for side in range(2 if column >= copied else 0):
                    memcpy(&spans[side, column - copied, done], &run_spans[side, column, 0],
                           8 * run.count)
            done += run.count
    return texts.buffer.base, texts.bounds.base, spans.base, kinds.base


def elements(data, const int64_t[::1] starts, const int64_t[::1] ends, const uint8_t[::1] kinds,
             Py_ssize_t most, str instructions):
    cdef Padded source = Padded(data)
    cdef const Grammar *grammar = grammar_at(INSTRUCTION_SETS.index(instructions))
    most = min(most, starts.shape[0] + source.data.shape[0] // 2)
    result = np.empty((3, most + 1), np.int64)
    cdef int64_t[:, ::1] out = result
    cdef Py_ssize_t row, index, first, count = 0
    cdef const uint8_t *at
    cdef Commas commas
    with nogil:
        for row in range(starts.shape[0]):
            if count == most:
                with gil:
                    return None
            first = count
            out[0, first] = out[1, first] = 0
            if kinds[row] == COMPOSITE and source.data[starts[row]] == c'[':
                at = source.padded(starts[row], ends[row])
                commas = Commas(at, &out[1, first], &out[1, most - 1])
                if not grammar.commas(at, at + (ends[row] - starts[row]), &commas):
                    with gil:
                        return None
                count = commas.next - &out[1, 0]
                for index in range(first, count):
                    out[1, index] += starts[row]
                    out[0, index + 1] = out[1, index] + 1
                out[0, first], out[1, count] = starts[row] + 1, ends[row] - 1
            count += 1
            for index in range(first, count):
                out[2, index] = row
    return result[0, :count], result[1, :count], result[2, :count]


def mend(const uint8_t[::1] data, const int64_t[::1] starts, const int64_t[::1] ends,
         const uint8_t[::1] chosen):
    cdef Py_ssize_t row, room = PADDING, count = starts.shape[0]
    for row in range(count):
        room += MENDING_GROWTH * (ends[row] - starts[row]) if chosen[row] else 0
    text, bounds = np.empty(room, np.uint8), np.zeros(count + 1, np.int64)
    cdef uint8_t[::1] mended = text
    cdef int64_t[::1] bound = bounds
    cdef uint8_t *out = &mended[0]
    with nogil:
        for row in range(count):
            if chosen[row] and 0 <= starts[row] < ends[row] <= data.shape[0]:
                out = mend_json(Text(&data[starts[row]], &data[0] + ends[row]), out)
            bound[row + 1] = out - &mended[0]
        memset(out, 0, PADDING)
    return text[: bound[count] + PADDING], bounds[:count], bounds[1:]
