"""Loops over a column's text. Each takes ``Items``, whose spans lie inside their buffer."""

from libc.stdint cimport int64_t, uint8_t, uint64_t
from libc.string cimport memcmp, memcpy

from streamsketch._kernels.hash cimport look_ahead

import numpy as np

from streamsketch import Items

cdef extern from "string.h" nogil:
    void *memmem(const void *text, size_t length, const void *needle, size_t size)

cdef extern from "times.h" nogil:
    ctypedef struct Text:
        const uint8_t *at
        const uint8_t *end
    Text url_path(Text, const uint8_t *limit)
    Text url_host(Text, const uint8_t *limit)
    Text url_query(Text, const uint8_t *limit)
    Text url_param(Text, const uint8_t *limit, const uint8_t *name, size_t size)
    Text email_domain(Text, const uint8_t *limit)
    Text header_value(Text, const uint8_t *name, size_t size)
    Text trim(Text)
    Text first_part(Text, const uint8_t *separator, size_t size)
    Text last_part(Text, const uint8_t *separator, size_t size)
    Text host_name(Text, const uint8_t *limit)
    bint copy_recased(uint8_t *out, Text, const uint8_t *limit, char first)
    int character_size(const uint8_t *at, const uint8_t *end)
    double parse_number(Text)
    int parse_time(Text, const char *layout, int unit, const int64_t *written, int64_t *out,
                   uint64_t *zone)
    size_t parse_alike_epochs(const uint8_t *data, const int64_t *starts, const int64_t *ends,
                              size_t count, int unit, int64_t *out)

cdef extern from "Python.h":
    ctypedef struct Py_buffer:
        void *buf
        Py_ssize_t len
    int PyObject_GetBuffer(object, Py_buffer *, int) except -1
    void PyBuffer_Release(Py_buffer *)

cdef struct Texts:
    const uint8_t *data
    const uint8_t *limit
    int64_t *starts
    int64_t *ends
    Py_ssize_t count

cdef enum Part:
    URL_PATH, URL_HOST, URL_QUERY, URL_PARAM, EMAIL_DOMAIN, TRIM, HEADER, FIRST, LAST, HOST_NAME

cdef enum Place:
    WHOLE, PREFIX, SUFFIX, CONTAINS

PARTS = ("url_path", "url_host", "url_query", "url_param", "email_domain", "trim", "header",
         "first", "last", "host_name")
PLACES = ("whole", "prefix", "suffix", "contains")
cdef Py_ssize_t SLACK = 32  # copy_recased writes whole vectors


cdef void *address(array, Py_ssize_t nbytes) except? NULL:
    """Where a contiguous array of that size starts; valid while the caller holds the array."""
    cdef Py_buffer view
    PyObject_GetBuffer(array, &view, 0)
    cdef void *start = view.buf
    cdef bint fits = view.len == nbytes
    PyBuffer_Release(&view)
    if not fits:
        raise ValueError("an array has the wrong length or type")
    return start


cdef Texts view(items) except *:
    cdef Texts texts
    cdef Py_ssize_t size = len(items.data)
    texts.count = len(items.starts)
    texts.data = <uint8_t *>address(items.data, size)
    texts.limit = texts.data + size
    texts.starts = <int64_t *>address(items.starts, 8 * texts.count)
    texts.ends = <int64_t *>address(items.ends, 8 * texts.count)
    return texts


cdef Texts view_of(items, Py_ssize_t count) except *:
    if len(items) != count:
        raise ValueError("the parts differ in length")
    return view(items)


cdef inline Text text_at(const Texts *texts, Py_ssize_t i) noexcept nogil:
    look_ahead(texts.data, texts.starts, i, texts.count)
    return Text(texts.data + texts.starts[i], texts.data + texts.ends[i])


cdef inline bint same(Text text, const uint8_t *other, Py_ssize_t size) noexcept nogil:
    return text.end - text.at == size and memcmp(text.at, other, size) == 0


cdef Py_ssize_t total_size(const Texts *texts) noexcept nogil:
    cdef Py_ssize_t i, total = 0
    for i in range(texts.count):
        total += texts.ends[i] - texts.starts[i]
    return total


cdef end_to_end(Py_ssize_t count, Py_ssize_t size):
    """Items to be written end to end, for which it is enough to set each one's end."""
    bounds = np.empty(count + 1, np.int64)
    bounds[0] = 0
    return Items._trusted(np.empty(size + SLACK, np.uint8), bounds[:count], bounds[1:])


include "_text_matching.pxi"
include "_text_patterns.pxi"
include "_text_rewriting.pxi"


def cut(items, str name, bytes argument=b""):
    cdef Texts texts = view(items)
    result = Items._trusted(items.data, np.empty_like(items.starts), np.empty_like(items.ends))
    absent = np.empty(texts.count, np.bool_)
    cdef Texts out = view(result)
    cdef uint8_t *is_absent = <uint8_t *>address(absent, texts.count)
    cdef Part part = PARTS.index(name)
    cdef const uint8_t *key = argument
    cdef Py_ssize_t i, size = len(argument)
    cdef Text text
    with nogil:
        for i in range(texts.count):
            text = text_at(&texts, i)
            if part == URL_PATH:
                text = url_path(text, texts.limit)
            elif part == URL_HOST:
                text = url_host(text, texts.limit)
            elif part == URL_QUERY:
                text = url_query(text, texts.limit)
            elif part == URL_PARAM:
                text = url_param(text, texts.limit, key, size)
            elif part == EMAIL_DOMAIN:
                text = email_domain(text, texts.limit)
            elif part == TRIM:
                text = trim(text)
            elif part == FIRST:
                text = first_part(text, key, size)
            elif part == LAST:
                text = last_part(text, key, size)
            elif part == HOST_NAME:
                text = host_name(text, texts.limit)
            else:
                text = header_value(text, key, size)
            is_absent[i] = text.at == NULL
            out.starts[i] = text.at - texts.data if text.at else 0
            out.ends[i] = text.end - texts.data if text.at else 0
    return result, absent


def recase(items, bint upper):
    cdef Texts texts = view(items)
    result, wide = end_to_end(texts.count, total_size(&texts)), np.empty(texts.count, np.bool_)
    cdef Texts out = view(result)
    cdef uint8_t *is_wide = <uint8_t *>address(wide, texts.count)
    cdef char first = c'a' if upper else c'A'
    cdef Py_ssize_t i, size = 0
    cdef Text text
    with nogil:
        for i in range(texts.count):
            text = text_at(&texts, i)
            is_wide[i] = copy_recased(<uint8_t *>out.data + size, text, texts.limit, first)
            size += text.end - text.at
            out.ends[i] = size
    return result, wide


def has(items, bytes needle, str where):
    cdef Texts texts = view(items)
    result = np.empty(texts.count, np.bool_)
    cdef uint8_t *out = <uint8_t *>address(result, texts.count)
    cdef Place place = PLACES.index(where)
    cdef const uint8_t *wanted = needle
    cdef Py_ssize_t i, length, size = len(needle)
    cdef uint64_t word = 0, head = 0, mask = 0
    cdef Text text
    memcpy(&head, wanted, min(size, 8))
    mask = ~mask if size >= 8 else (<uint64_t>1 << 8 * size) - 1
    with nogil:
        for i in range(texts.count):
            text = text_at(&texts, i)
            length = text.end - text.at
            if place == CONTAINS:
                out[i] = size == 0 or memmem(text.at, length, wanted, size) != NULL
                continue
            if place == SUFFIX:
                text.at = text.end - min(size, length)
            # With no branch on the outcome, which is as hard to predict as the data.
            out[i] = (length == size) | ((length > size) & (place != WHOLE))
            if texts.limit - text.at >= 8:
                memcpy(&word, text.at, 8)
                out[i] &= (word & mask) == head
                if size <= 8:
                    continue
            out[i] = out[i] and memcmp(text.at, wanted, size) == 0
    return result


def among(items, known):
    cdef Texts texts = view(items), others = view(known)
    cdef uint64_t *hashes = <uint64_t *>address(items.hashes, 8 * texts.count)
    cdef uint64_t *ordered = <uint64_t *>address(known.hashes, 8 * others.count)
    result = np.zeros(texts.count, np.bool_)
    cdef uint8_t *out = <uint8_t *>address(result, texts.count)
    cdef Py_ssize_t i, at, left
    cdef Text text
    with nogil:
        for i in range(texts.count if others.count else 0):
            at, left = 0, others.count
            while left > 1:
                at += left // 2 * (ordered[at + left // 2 - 1] < hashes[i])
                left -= left // 2
            text = text_at(&texts, i)
            while not out[i] and at < others.count and ordered[at] == hashes[i]:
                out[i] = same(text_at(&others, at), text.at, text.end - text.at)
                at += 1
    return result


def join(parts):
    cdef Texts texts
    cdef Py_ssize_t i, count = len(parts[0])
    cdef bint escape = len(parts) > 1, later = False
    sizes = np.full(count, len(parts) - 1, np.int64)
    cdef int64_t *cursors = <int64_t *>address(sizes, 8 * count)
    cdef Text text
    for items in parts:
        texts = view_of(items, count)
        with nogil:
            for i in range(count):
                text = text_at(&texts, i)
                cursors[i] += text.end - text.at
                while escape and text.at < text.end:
                    cursors[i] += (text.at[0] == c'|') | (text.at[0] == c'\\')
                    text.at += 1
    result = end_to_end(count, sizes.sum())
    np.cumsum(sizes, out=result.ends)
    sizes[:] = result.starts
    cdef uint8_t *data = <uint8_t *>view(result).data
    cdef uint8_t *out
    for items in parts:
        texts = view(items)
        with nogil:
            for i in range(count):
                text, out = text_at(&texts, i), data + cursors[i]
                if later:
                    out[0] = c'|'
                    out += 1
                while text.at < text.end:
                    out[0] = c'\\'
                    out += escape & ((text.at[0] == c'|') | (text.at[0] == c'\\'))
                    out[0] = text.at[0]
                    out += 1
                    text.at += 1
                cursors[i] = out - data
        later = True
    return result


def as_utf8(items):
    cdef Texts texts = view(items)
    result = end_to_end(texts.count, 4 * total_size(&texts))
    cdef Texts cleaned = view(result)
    cdef uint8_t *out = <uint8_t *>cleaned.data
    cdef const char *digits = b"0123456789abcdef"
    cdef Py_ssize_t i, size, k
    cdef Text text
    with nogil:
        for i in range(texts.count):
            text = text_at(&texts, i)
            while text.at < text.end:
                size = character_size(text.at, text.end)
                for k in range(size):
                    out[k] = text.at[k]
                if not size:
                    out[0], out[1] = c'\\', c'x'
                    out[2], out[3] = digits[text.at[0] >> 4], digits[text.at[0] & 15]
                out += size or 4
                text.at += size or 1
            cleaned.ends[i] = out - cleaned.data
    return result


def lengths(items):
    cdef Texts texts = view(items)
    result = np.zeros(texts.count, np.int64)
    cdef int64_t *out = <int64_t *>address(result, 8 * texts.count)
    cdef Py_ssize_t i, at
    with nogil:
        for i in range(texts.count):
            for at in range(texts.starts[i], texts.ends[i]):
                out[i] += texts.data[at] & 0xC0 != 0x80
    return result


def decimals(integers):
    cdef Py_ssize_t i, at, count = len(integers)
    cdef uint64_t *values = <uint64_t *>address(integers, 8 * count)
    ends = np.arange(1, count + 1, dtype=np.int64) * 20
    result = Items._trusted(np.empty(20 * count, np.uint8), np.empty_like(ends), ends)
    cdef Texts out = view(result)
    cdef uint64_t rest
    with nogil:
        for i in range(count):
            rest, at = values[i], out.ends[i]
            while rest or at == out.ends[i]:
                at -= 1
                (<uint8_t *>out.data)[at] = c'0' + rest % 10
                rest //= 10
            out.starts[i] = at
    return result


def numbers(items):
    cdef Texts texts = view(items)
    result = np.empty(texts.count, np.float64)
    cdef double *out = <double *>address(result, 8 * texts.count)
    cdef Py_ssize_t i
    with nogil:
        for i in range(texts.count):
            out[i] = parse_number(text_at(&texts, i))
    return result


def times(items, bytes layout, int unit, written, zones=None):
    cdef Texts texts = view(items)
    result, states = np.zeros(texts.count, np.int64), np.zeros(texts.count, np.uint8)
    cdef int64_t *out = <int64_t *>address(result, 8 * texts.count)
    cdef int64_t *when = <int64_t *>address(written, 8 * texts.count)
    cdef uint8_t *state = <uint8_t *>address(states, texts.count)
    cdef uint64_t zone
    cdef uint64_t *named = NULL if zones is None else <uint64_t *>address(zones, 8 * texts.count)
    cdef const char *directives = layout
    cdef Py_ssize_t i = 0, alike
    with nogil:
        while i < texts.count:
            alike = 0 if directives[0] else parse_alike_epochs(
                texts.data, texts.starts + i, texts.ends + i, texts.count - i, unit, out + i
            )
            if not alike:
                state[i] = parse_time(text_at(&texts, i), directives, unit, &when[i], &out[i],
                                      &named[i] if named else &zone)
            i += max(alike, 1)
    return result, states
