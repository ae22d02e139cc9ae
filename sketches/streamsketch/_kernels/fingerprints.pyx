"""Polynomials evaluated modulo 2^61 - 1."""

from libc.stdint cimport INT64_MAX, int64_t, uint8_t, uint64_t

import numpy as np

cdef extern from "mersenne61.h" nogil:
    const uint64_t PRIME "SS_M61"
    uint64_t reduce "ss_reduce61" (uint64_t x)
    uint64_t multiply "ss_multiply61" (uint64_t a, uint64_t b)


def multiply_roots(const uint64_t[::1] hashes, uint64_t point, uint64_t product):
    """``product`` times (point - hash) for every hash."""
    cdef Py_ssize_t i
    with nogil:
        for i in range(hashes.shape[0]):
            product = multiply(product, point + PRIME - reduce(hashes[i]))
    return product


def parse_integers(const uint8_t[::1] data, const int64_t[::1] starts, const int64_t[::1] ends):
    """Each item's value, and whether it is a decimal integer within ±(2^63 - 1)."""
    values_array, valid_array = np.empty(starts.shape[0], np.int64), np.empty(starts.shape[0], bool)
    cdef int64_t[::1] values = values_array
    cdef uint8_t[::1] valid = valid_array.view(np.uint8)
    cdef Py_ssize_t i, at, first
    cdef uint64_t value
    cdef uint8_t digit
    cdef bint negative, good
    with nogil:
        for i in range(starts.shape[0]):
            negative = starts[i] < ends[i] and data[starts[i]] == c"-"
            first, value = starts[i] + negative, 0
            good = first < ends[i]
            for at in range(first, ends[i]):
                digit = data[at] - c"0"
                if digit > 9 or value > <uint64_t>INT64_MAX // 10:
                    good = False
                    break
                value = 10 * value + digit
            valid[i] = good and value <= <uint64_t>INT64_MAX
            values[i] = <int64_t>(-value if negative else value)
    return values_array, valid_array


def add_powers(const int64_t[::1] ids, const uint64_t[:, ::1] powers, int64_t low, int64_t high):
    """The ids' range, their sum modulo 2^64, and the sum of point^(id + 2^63).

    ``powers[place, byte]`` is point^(byte · 256^place).
    """
    cdef Py_ssize_t i, place
    cdef uint64_t exponent, total = 0, fingerprint = 0, upper = 0, scale = 1
    with nogil:
        for i in range(ids.shape[0]):
            low, high = min(low, ids[i]), max(high, ids[i])
            total += <uint64_t>ids[i]
            exponent = <uint64_t>ids[i] ^ (1ULL << 63)
            if exponent >> 16 != upper:  # neighbouring ids share all but two bytes
                upper, scale = exponent >> 16, 1
                for place in range(2, 8):
                    scale = multiply(scale, powers[place, (exponent >> 8 * place) & 255])
            fingerprint = reduce(fingerprint + multiply(
                scale, multiply(powers[1, (exponent >> 8) & 255], powers[0, exponent & 255])
            ))
    return low, high, total, fingerprint


def mark_ends(uint8_t[:, ::1] ends, const int64_t[::1] ids, int64_t low, int64_t high):
    """Mark each id by its distance from ``low`` in one row, and from ``high`` in the other."""
    cdef Py_ssize_t i
    cdef uint64_t above, below, reach = ends.shape[1]
    with nogil:
        for i in range(ids.shape[0]):
            above, below = <uint64_t>ids[i] - <uint64_t>low, <uint64_t>high - <uint64_t>ids[i]
            if above < reach:
                ends[0, above] = True
            if below < reach:
                ends[1, below] = True
