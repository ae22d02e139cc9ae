"""Rewrites Avro records as JSON that holds only the wanted fields.

The JSON scanner then finds the paths, so they mean the same in both formats. The plan, which
avro.py makes from the writer's schema, is a flat array of nodes. Each starts with its Op:

    BYTES size | DECIMAL size scale      size is -1 unless the type is fixed
    ENUM count (start end)...            each symbol, as JSON, in ``words``
    UNION count node... | ARRAY node | MAP node
    RECORD count (node start end)...     each "name": in ``words``; empty for a field to pass over
"""

import numpy as np

from libc.math cimport fabs, frexp
from libc.stdint cimport int64_t, uint8_t, uint64_t
from libc.stdio cimport snprintf
from libc.stdlib cimport free, strtod, strtof
from libc.string cimport memcpy, memset, strchr

cpdef enum Op:
    NULL_, BOOLEAN, LONG, DATE, FLOAT, DOUBLE, STRING, BYTES, DECIMAL, UUID, ENUM
    UNION, ARRAY, MAP, RECORD

cdef enum Fault:  # avro.py has the words for these, in the same order
    NONE, CUT_SHORT, INVALID, LEFT_OVER, TOO_DEEP, TOO_LARGE

cdef enum:
    # Nulls take no bytes, so a few bytes can claim 2⁶⁰ values. Both the values visited and the
    # bytes written are held to this multiple of the record's size, plus what its schema needs.
    EXPANSION = 32

cdef struct State:
    const int64_t* plan
    const char* words
    const uint8_t* at
    const uint8_t* end
    const uint8_t* limit
    uint8_t* text
    int64_t length, capacity, most, steps
    Fault fault


cdef inline bint fail(State* s, Fault fault) noexcept nogil:
    s.fault = fault
    return False


include "_json_writer.pxi"


cdef inline bint read_long(State* s, int64_t* value) noexcept nogil:
    cdef uint64_t raw = 0
    cdef int shift = 0
    while s.at < s.end:
        if shift == 63 and s.at[0] > 1:
            return fail(s, INVALID)
        raw |= <uint64_t> (s.at[0] & 127) << shift
        shift += 7
        s.at += 1
        if (s.at - 1)[0] < 128:
            value[0] = <int64_t> (raw >> 1) ^ -<int64_t> (raw & 1)
            return True
    return fail(s, CUT_SHORT)


cdef inline bint take(State* s, int64_t* size) noexcept nogil:
    """Move past ``size`` bytes, having first read the size if it is -1."""
    if size[0] == -1 and not read_long(s, size):
        return False
    if not 0 <= size[0] <= s.end - s.at:
        return fail(s, INVALID if size[0] < 0 else CUT_SHORT)
    s.at += size[0]
    return True


cdef bint reads_back(const char* text, double value, bint single) noexcept nogil:
    return (strtof(text, NULL) if single else strtod(text, NULL)) == value


cdef bint write_real(State* s, double value, bint single) noexcept nogil:
    """The fewest digits that read back as the same number."""
    cdef int digits, exponent
    cdef char text[32]
    cdef char* last
    if put_usual_real(s, value, single):
        return True
    for digits in range(1 if fabs(value) < 1e-37 else 6 if single else 15, 18):
        snprintf(text, sizeof(text), b"%.*g", digits, value)
        if reads_back(text, value, single):
            break
        # Above a power of two the gap is wider, so the digits may fit when rounded up instead.
        if fabs(frexp(value, &exponent)) == 0.5:
            snprintf(text, sizeof(text), b"%.*e", digits - 1, value)
            last = strchr(text, c"e") - 1
            last[0] += last[0] < c"9"
            if reads_back(text, value, single):
                break
    return write_word(s, text)


cdef void put_day(State* s, int64_t days) noexcept nogil:
    if FIRST_DAY <= days <= LAST_DAY:
        put(s, b'"')
        put_date(s, days)
        put(s, b'"')
    else:
        put_integer(s, days, 0)


cdef bint copy_blocks(State* s, const int64_t* node, bint keep, int depth) noexcept nogil:
    cdef int64_t count, size
    if keep:
        put(s, b"{" if node[0] == MAP else b"[")
    while read_long(s, &count):
        if count == 0:
            return not keep or close(s, b"}" if node[0] == MAP else b"]")
        if count < 0 and not read_long(s, &size):  # a size in bytes follows a negative count
            return False
        while count:
            count += 1 if count < 0 else -1
            if node[0] == MAP:
                size = -1
                if not take(s, &size):
                    return False
                if keep and not (write_string(s, s.at - size, size) and write_word(s, b":")):
                    return False
            if not copy(s, s.plan + node[1], keep, depth):
                return False
            if keep:
                put(s, b",")
    return False


cdef bint copy_record(State* s, const int64_t* node, bint keep, int depth) noexcept nogil:
    cdef const int64_t* field = node + 2
    cdef bint wanted
    if keep:
        put(s, b"{")
    while field < node + 2 + 3 * node[1]:
        wanted = keep and field[2] > field[1]
        if wanted and not write_padded(s, s.words + field[1], field[2] - field[1]):
            return False
        if not copy(s, s.plan + field[0], wanted, depth):
            return False
        if wanted:
            put(s, b",")
        field += 3
    return not keep or close(s, b"}")


cdef inline bint copy(State* s, const int64_t* node, bint keep, int depth) noexcept nogil:
    """Move past one value, writing it if ``keep``."""
    cdef int64_t number = -1
    cdef double double_
    cdef float float_
    s.steps -= 1
    if s.steps < 0:
        return fail(s, TOO_LARGE)
    if keep and not reserve(s, 0):
        return False
    while node[0] == UNION or node[0] == ENUM:
        if not read_long(s, &number):
            return False
        if not 0 <= number < node[1]:
            return fail(s, INVALID)
        if node[0] == ENUM:
            node += 2 + 2 * number
            return not keep or write(s, s.words + node[0], node[1] - node[0])
        node = s.plan + node[2 + number]
    cdef Op op = <Op> node[0]
    if op == STRING:
        number = -1
        return take(s, &number) and (not keep or write_string(s, s.at - number, number))
    if op == LONG or op == DATE:
        if not read_long(s, &number):
            return False
        if keep and op == LONG:
            put_integer(s, number, 0)
        elif keep:
            put_day(s, number)
        return True
    if op == NULL_:
        return not keep or write_word(s, b"null")
    if op == RECORD or op == ARRAY or op == MAP:
        if depth == 0:
            return fail(s, TOO_DEEP)
        if op == RECORD:
            return copy_record(s, node, keep, depth - 1)
        return copy_blocks(s, node, keep, depth - 1)
    number = 1 if op == BOOLEAN else 4 if op == FLOAT else 8 if op == DOUBLE else node[1]
    if not take(s, &number):
        return False
    if op == BOOLEAN and (s.at - 1)[0] > 1:
        return fail(s, INVALID)
    if not keep:
        return True
    if op == BOOLEAN:
        return write_word(s, b"true") if (s.at - 1)[0] else write_word(s, b"false")
    if op == FLOAT:
        memcpy(&float_, s.at - 4, 4)
        return write_real(s, float_, True)
    if op == DOUBLE:
        memcpy(&double_, s.at - 8, 8)
        return write_real(s, double_, False)
    if op == DECIMAL:
        return write_decimal(s, s.at - number, number, node[2])
    return write_binary(s, s.at - number, number, op == UUID)


def to_json(
    const int64_t[::1] plan,
    bytes words not None,
    int64_t root,
    const uint8_t[::1] payloads,
    const int64_t[::1] starts,
    const int64_t[::1] ends,
    int max_depth,
):
    """The records as JSON, one after another; where each ends; and each one's fault, or 0."""
    cdef Py_ssize_t row, rows = starts.shape[0]
    cdef int64_t before, allowance = 4096 + plan.shape[0] + len(words)
    json_ends, faults = np.empty(rows, np.int64), np.empty(rows, np.uint8)
    cdef int64_t[::1] end_view = json_ends
    cdef uint8_t[::1] fault_view = faults
    cdef State s
    memset(&s, 0, sizeof(s))
    words += bytes(<int> WORD_PADDING)
    s.plan, s.words = &plan[0], words
    cdef const uint8_t* base = &payloads[0] if payloads.shape[0] else <const uint8_t*> s.words
    s.limit = base + payloads.shape[0]
    if ends.shape[0] != rows:
        raise ValueError("starts and ends differ in length")
    with nogil:
        for row in range(rows):
            before, s.fault = s.length, CUT_SHORT
            if 0 <= starts[row] <= ends[row] <= payloads.shape[0]:
                s.at, s.end = base + starts[row], base + ends[row]
                s.steps = EXPANSION * (s.end - s.at) + allowance
                s.most = s.length + s.steps
                if copy(&s, s.plan + root, True, max_depth):
                    s.fault = NONE if s.at == s.end else LEFT_OVER
            s.length = before if s.fault else s.length
            end_view[row], fault_view[row] = s.length, s.fault
    try:
        return np.frombuffer(s.text[: s.length] if s.length else b"", np.uint8), json_ends, faults
    finally:
        free(s.text)
