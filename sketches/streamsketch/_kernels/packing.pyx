"""Compact stored forms, whose bytes are the same on every machine, as a compressor's are not.

``pack`` codes bytes at their entropy, by asymmetric numeral systems (Duda, 2013). It writes their
number, then 0 and the bytes themselves if that is shorter, or else how many different bytes there
are, each one's gap from the last and its share of 2^12, and the code.
"""

cimport cython
from libc.float cimport DBL_MAX
from libc.stdint cimport uint32_t

import numpy as np

include "columns.pxi"

cdef enum:
    SHARE_BITS = 12
    WHOLE = 1 << SHARE_BITS
    LEAST_STATE = 1 << 23
    LONGEST_ITEM = 256


cdef void share_out(const uint8_t[::1] data, uint32_t *shares) noexcept:
    """Give each byte that occurs a share of at least 1, so that they add up to WHOLE."""
    cdef uint64_t counts[256]
    cdef Py_ssize_t i, commonest = 0, kinds = 0, left = WHOLE
    memset(counts, 0, sizeof(counts))
    for i in range(data.shape[0]):
        counts[data[i]] += 1
    for i in range(256):
        kinds += counts[i] > 0
        commonest = i if counts[i] > counts[commonest] else commonest
    for i in range(256):
        shares[i] = (counts[i] > 0) + counts[i] * (WHOLE - kinds) // data.shape[0]
        left -= shares[i]
    shares[commonest] += left


cdef bytes coded(const uint8_t[::1] data):
    cdef Writer out = Writer()
    cdef uint32_t[256] shares, starts
    cdef uint32_t state = LEAST_STATE, start = 0, share
    cdef Py_ssize_t i, previous = -1
    share_out(data, shares)
    out.whole(data.shape[0])
    out.whole(sum([shares[i] > 0 for i in range(256)]))
    for i in range(256):
        if shares[i]:
            out.whole(i - previous - 1)
            out.whole(shares[i] - 1)
            starts[i], start, previous = start, start + shares[i], i
    cdef Scratch memory = Scratch()
    cdef uint8_t *end = <uint8_t *>memory.reserve(2 * data.shape[0]) + 2 * data.shape[0]
    cdef uint8_t *at = end
    for i in reversed(range(data.shape[0])):
        share = shares[data[i]]
        while state >= (<uint32_t>LEAST_STATE >> SHARE_BITS << 8) * share:
            at -= 1
            at[0] = <uint8_t>state
            state >>= 8
        state = (state // share << SHARE_BITS) + state % share + starts[data[i]]
    out.raw(&state, 4)
    out.raw(at, end - at)
    return out.written()


def pack(bytes data not None):
    cdef Writer plain = Writer()
    plain.whole(len(data))
    plain.whole(0)
    plain.raw(<char *>data, len(data))
    return min(plain.written(), coded(data), key=len) if data else plain.written()


def unpack(bytes data not None, size_t most):
    """What ``pack`` was given, which must be at most this long. Raises ValueError otherwise."""
    cdef Reader source = Reader(data)
    cdef Writer out = Writer()
    cdef size_t size = source.whole(most), kinds = source.whole(256), i
    cdef uint32_t[256] shares, starts
    cdef uint8_t owners[WHOLE]
    cdef uint32_t state, start = 0
    cdef int64_t byte = -1
    if not kinds:
        out.raw(source.raw(size), size)
        source.finish()
        return out.written()
    for i in range(kinds):
        if byte == 255 or start == WHOLE:
            refuse("there are too many shares")
        byte += source.whole(254 - byte) + 1
        starts[byte], shares[byte] = start, source.whole(WHOLE - start - 1) + 1
        memset(owners + start, byte, shares[byte])
        start += shares[byte]
    if start != WHOLE:
        refuse("the shares do not add up")
    memcpy(&state, source.raw(4), 4)
    cdef uint8_t *result = out.extend(size)
    for i in range(size):
        byte = result[i] = owners[state % WHOLE]
        state = shares[byte] * (state >> SHARE_BITS) + state % WHOLE - starts[byte]
        while state < LEAST_STATE:
            state = state << 8 | source.raw(1)[0]
    if state != LEAST_STATE:
        refuse("the code is damaged")
    source.finish()
    return out.written()


def pack_numbers(const double[::1] numbers):
    """Numbers that are not negative, and mostly small and whole."""
    cdef Writer out = Writer()
    cdef Py_ssize_t i
    for i in range(numbers.shape[0]):
        out.number(numbers[i])
    return pack(out.written())


def unpack_numbers(bytes data not None, size_t most):
    cdef Reader source = Reader(unpack(data, most * LONGEST_NUMBER))
    result = np.empty(source.left)
    cdef double[::1] numbers = result
    cdef size_t count = 0
    while source.left:
        numbers[count] = source.number(DBL_MAX)
        count += 1
    return result[:count]


def pack_items(list items not None):
    """Sorted items: how much each shares with the one before, how much is left, and what."""
    cdef Writer shared = Writer(), lengths = Writer(), tails = Writer()
    cdef bytes item, previous = b""
    cdef Py_ssize_t common, most
    for item in items:
        common, most = 0, min(len(item), len(previous))
        while common < most and (<char *>item)[common] == (<char *>previous)[common]:
            common += 1
        shared.whole(common)
        lengths.whole(len(item) - common)
        tails.raw(<char *>item + common, len(item) - common)
        previous = item
    return pack(shared.written()), pack(lengths.written()), pack(tails.written())


def unpack_items(tuple columns not None, size_t most):
    """Up to ``most`` items, none of which is over 256 bytes."""
    cdef Reader shared = Reader(unpack(columns[0], 2 * most))
    cdef Reader lengths = Reader(unpack(columns[1], 2 * most))
    cdef Reader tails = Reader(unpack(columns[2], LONGEST_ITEM * most))
    cdef bytes item = b""
    cdef size_t common, length
    items = []
    while shared.left:
        common = shared.whole(len(item))
        length = lengths.whole(LONGEST_ITEM - common)
        item = item[:common] + tails.raw(length)[:length]
        items.append(item)
    lengths.finish(), tails.finish()
    return items
