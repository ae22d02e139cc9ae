# A sampled record's stored form: its time in 8 bytes, then each field after the byte 0xFF. A field
# is its UTF-8 text, or 0xFE if it has none. Neither byte occurs in UTF-8.

from libc.stdint cimport uint8_t
from libc.string cimport memcpy


cdef inline Py_ssize_t append(uint8_t *field, Py_ssize_t used, Py_ssize_t limit,
                              const uint8_t *text, Py_ssize_t length) noexcept nogil:
    length = min(length, limit - used)
    memcpy(field + used, text, length)
    return used + length


def pack_records(const int64_t[::1] chosen, const int64_t[::1] rows, const int64_t[::1] times,
                 list columns, Py_ssize_t limit):
    """The chosen updates' records. Fields are cut to ``limit``; commas join a ``[*]``'s values."""
    cdef Py_ssize_t i, at, first, last, used, count = chosen.shape[0]
    cdef Py_ssize_t width = 8 + len(columns) * (limit + 1)
    cdef uint8_t[:, ::1] records = np.empty((count, width), np.uint8)
    cdef int64_t[::1] lengths = np.empty(count, np.int64)
    cdef const uint8_t[::1] data, kinds
    cdef const int64_t[::1] starts, ends, firsts = None, lasts = None
    cdef uint8_t *field
    cdef bint found, repeated
    for i in range(count):
        memcpy(&records[i, 0], &times[chosen[i]], 8)
        lengths[i] = 8
    for column in columns:
        items, kinds, repeated = column.items, column.kinds, column.rows is not None
        data, starts, ends = items.data, items.starts, items.ends
        if repeated:
            wanted = np.take(rows, chosen)
            firsts, lasts = column.rows.searchsorted(wanted), column.rows.searchsorted(wanted + 1)
        with nogil:
            for i in range(count):
                first = firsts[i] if repeated else rows[chosen[i]]
                last = lasts[i] if repeated else first + 1
                records[i, lengths[i]] = 0xFF
                field, used, found = &records[i, lengths[i] + 1], 0, False
                for at in range(first, last):
                    if kinds[at] == 0:
                        used = append(field, used, limit, <const uint8_t *>", ", 2 * found)
                        used = append(field, used, limit, &data[starts[at]], ends[at] - starts[at])
                        found = True
                if not found:
                    field[0], used = 0xFE, 1
                lengths[i] += 1 + used
    return [(<char *>&records[i, 0])[: lengths[i]] for i in range(count)]
