"""Cuts a file's bytes into records. Each function is given ``size`` bytes, and PADDING after."""

from libc.stdint cimport int64_t, uint8_t, uint64_t
from libc.string cimport memchr, memcmp

import numpy as np

ctypedef const uint8_t* At

cdef extern from "records/text.h" nogil:
    """
    /* A bit for each of 64 bytes that is LF. Adds the bits of those above 127 to `*high`. */
    INLINE uint64_t line_ends(const uint8_t *at, uint64_t *high) {
        uint64_t ends = 0;
        lanes16 any = {0};
        for (int part = 0; part < 64; part += 16) {
            lanes16 lanes = *(const lanes16 *)(at + part);
            ends |= (uint64_t)bits16(lanes == 10) << part, any |= lanes;
        }
        *high |= bits16(any);
        return ends;
    }
    """
    uint64_t line_ends(At at, uint64_t* high)
    int character_size(At at, At end)
    int lowest_bit "__builtin_ctzll" (uint64_t)

PADDING = 256


cdef inline int space_size(At at, Py_ssize_t room, bint backwards) noexcept nogil:
    """Of a space, a CR, a no-break or zero-width space, or a mark that `cat` left in mid-file."""
    cdef uint8_t edge = (at - backwards)[0] if room else 0
    if edge < 128:
        return edge == b" " or edge == b"\r"
    if room >= 2 and memcmp(at - 2 * backwards, b"\xc2\xa0", 2) == 0:
        return 2
    if room < 3:
        return 0
    at -= 3 * backwards
    return 3 * (memcmp(at, b"\xe2\x80\x8b", 3) == 0 or memcmp(at, b"\xef\xbb\xbf", 3) == 0)


cdef inline bint trim(At data, int64_t* start, int64_t* end) noexcept nogil:
    """Returns whether there is more than tabs left."""
    cdef int size
    while size := space_size(data + start[0], end[0] - start[0], False):
        start[0] += size
    while size := space_size(data + end[0], end[0] - start[0], True):
        end[0] -= size
    cdef int64_t at = start[0]
    while at < end[0] and (size := data[at] == b"\t" or space_size(data + at, end[0] - at, False)):
        at += size
    return at < end[0]


cdef inline bint is_aside(At at, At marks) noexcept nogil:
    """Whether a line starts with one of the marks, twice."""
    return marks[at[0]] and at[1] == at[0]


cdef inline bint is_utf8(At at, At end) noexcept nogil:
    cdef int size = 1
    while at < end and size:
        size = character_size(at, end)
        at += size
    return size > 0


cdef grown(int64_t[:, ::1] spans):
    return np.concatenate([spans.base, np.empty_like(spans.base)], axis=1)


def lines(const uint8_t[::1] data, Py_ssize_t size, bint check, bytes asides):
    cdef uint8_t[256] marks = [byte in asides for byte in range(256)]
    if size + 64 > data.shape[0]:
        raise ValueError("the buffer has no padding")
    cdef int64_t[:, ::1] spans = np.empty((2, size // 128 + 64), np.int64)
    cdef Py_ssize_t block, count = 0, number = 0, start = 0, end, first_bad = -1
    cdef uint64_t ends, high = 0, own
    cdef At base = &data[0]
    with nogil:
        for block in range(0, size, 64):
            own = 0
            ends = line_ends(base + block, &own)
            high |= own
            if size - block < 64:
                ends &= (<uint64_t> 1 << (size - block)) - 1
            while ends:
                end = block + lowest_bit(ends)
                ends &= ends - 1
                if count == spans.shape[1]:
                    with gil:
                        spans = grown(spans)
                if high and check and not is_utf8(base + start, base + end):
                    first_bad, check = number, False
                spans[0, count], spans[1, count] = start, end
                if trim(base, &spans[0, count], &spans[1, count]):
                    count += not is_aside(base + spans[0, count], marks)
                start, number, high = end + 1, number + 1, own
    return spans.base[0, :count], spans.base[1, :count], start, number, first_bad


cdef At end_of_value(At at, At end) noexcept nogil:
    """NULL if the value goes on past ``end``."""
    cdef Py_ssize_t depth = 0
    cdef At start = at
    while at < end:
        if at[0] == b'"':
            at += 1
            while at < end and at[0] != b'"' and at[0] != b"\n":
                at += 1 + (at[0] == b"\\")
        elif depth == 0 and at > start and at[0] in b",]\n":
            return at
        elif at[0] in b"[{":
            depth += 1
        elif at[0] in b"]}":
            depth -= 1
            if depth <= 0:
                return at + 1
        at += 1
    return NULL


def json_values(const uint8_t[::1] data, Py_ssize_t size, bint unwrap, bint in_array):
    cdef int64_t[:, ::1] spans = np.empty((2, size // 128 + 64), np.int64)
    cdef Py_ssize_t count = 0, at = 0, space
    cdef At base = &data[0]
    cdef At end
    with nogil:
        while at < size:
            if space := base[at] in b"\t\n," or space_size(base + at, size - at, False):
                at += space
            elif base[at] in b"/`" and at + 1 < size and base[at + 1] == base[at]:
                if (end := <At>memchr(base + at, 10, size - at)) == NULL:
                    break
                at = end - base
            elif unwrap and base[at] == (c"]" if in_array else c"["):
                at, in_array = at + 1, not in_array
            elif (end := end_of_value(base + at, base + size)) == NULL:
                break
            else:
                if count == spans.shape[1]:
                    with gil:
                        spans = grown(spans)
                spans[0, count], spans[1, count] = at, end - base
                at, count = end - base, count + 1
    return spans.base[0, :count], spans.base[1, :count], at, in_array
