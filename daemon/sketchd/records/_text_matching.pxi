# Part of _text.pyx: loops that test text against wildcards, networks and domains.

cdef extern from "matching.h" nogil:
    ctypedef struct Address:
        pass
    bint fits_glob(Text, Text pattern)
    bint parse_address(Text, Address *)
    bint in_ranges(Address, const Address *ranges, size_t count)


def glob(items, bytes pattern):
    cdef Texts texts = view(items)
    result = np.empty(texts.count, np.bool_)
    cdef uint8_t *out = <uint8_t *>address(result, texts.count)
    cdef const uint8_t *start = pattern
    cdef Text wanted = Text(start, start + len(pattern))
    cdef Py_ssize_t i
    with nogil:
        for i in range(texts.count):
            out[i] = fits_glob(text_at(&texts, i), wanted)
    return result


def addresses(items):
    cdef Texts texts = view(items)
    result, valid = np.zeros((texts.count, 2), np.uint64), np.empty(texts.count, np.bool_)
    cdef Address *out = <Address *>address(result, 16 * texts.count)
    cdef uint8_t *is_valid = <uint8_t *>address(valid, texts.count)
    cdef Py_ssize_t i
    with nogil:
        for i in range(texts.count):
            is_valid[i] = parse_address(text_at(&texts, i), &out[i])
    return result, valid


def in_networks(items, ranges):
    cdef Texts texts = view(items)
    cdef Py_ssize_t i, count = len(ranges)
    cdef const Address *known = <Address *>address(ranges, 32 * count)
    result = np.empty(texts.count, np.bool_)
    cdef uint8_t *out = <uint8_t *>address(result, texts.count)
    cdef Address value
    with nogil:
        for i in range(texts.count):
            out[i] = parse_address(text_at(&texts, i), &value) and in_ranges(value, known, count)
    return result


def labels(items):
    cdef Texts texts = view(items)
    result = np.ones(texts.count, np.int64)
    cdef int64_t *out = <int64_t *>address(result, 8 * texts.count)
    cdef Py_ssize_t i, at
    with nogil:
        for i in range(texts.count):
            for at in range(texts.starts[i], texts.ends[i]):
                out[i] += texts.data[at] == c'.'
    return result


def last_labels(items, Py_ssize_t count):
    cdef Texts texts = view(items)
    result = Items._trusted(items.data, np.empty_like(items.starts), items.ends)
    enough = np.empty(texts.count, np.bool_)
    cdef int64_t *starts = view(result).starts
    cdef uint8_t *has_enough = <uint8_t *>address(enough, texts.count)
    cdef Py_ssize_t i, at, left
    with nogil:
        for i in range(texts.count):
            at, left = texts.ends[i], count
            while at > texts.starts[i] and left:
                at -= 1
                left -= texts.data[at] == c'.'
            starts[i], has_enough[i] = at + (left == 0), left <= 1
    return result, enough


def plain_domains(items):
    cdef Texts texts = view(items)
    result = np.empty(texts.count, np.bool_)
    cdef uint8_t *out = <uint8_t *>address(result, texts.count)
    cdef Py_ssize_t i, at
    cdef uint8_t c
    with nogil:
        for i in range(texts.count):
            c = c'.'
            out[i] = texts.starts[i] < texts.ends[i]
            for at in range(texts.starts[i], texts.ends[i]):
                out[i] &= not (c == c'.' == texts.data[at])
                c = texts.data[at]
                out[i] &= c'a' <= c <= c'z' or c'0' <= c <= c'9' or c == c'.' or c == c'-'
            out[i] &= c != c'.'
    return result


def solid(items, bytes blanks):
    cdef Texts texts = view(items)
    result = np.empty(texts.count, np.bool_)
    cdef uint8_t *out = <uint8_t *>address(result, texts.count)
    cdef uint8_t[256] is_blank = [byte in blanks for byte in range(256)]
    cdef Py_ssize_t i, at
    with nogil:
        for i in range(texts.count):
            at = texts.starts[i]
            while at < texts.ends[i] and is_blank[texts.data[at]]:
                at += 1
            out[i] = at < texts.ends[i]
    return result


def has_odd_quotes(items):
    cdef Texts texts = view(items)
    result = np.empty(texts.count, np.bool_)
    cdef uint8_t *out = <uint8_t *>address(result, texts.count)
    cdef Py_ssize_t i, at
    cdef uint8_t quotes
    with nogil:
        for i in range(texts.count):
            quotes = 0
            for at in range(texts.starts[i], texts.ends[i]):
                quotes += texts.data[at] == c'"'
            out[i] = quotes & 1
    return result
