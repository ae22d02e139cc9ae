"""Splits lines of text into fields: logfmt, CSV, access logs, and the line as a whole.

Each syntax has a function that lists a record's fields as stretches of the record, and returns
their number, or a fault as a negative number. The wanted fields are then copied out, unescaped.
Few fields overlap and unescaping never lengthens one, so the output fits in a few times
the input's size.
"""

import numpy as np

from libc.stdint cimport int64_t, uint8_t
from libc.string cimport memchr, memcmp, memcpy, memmove, strchr

ctypedef const uint8_t* At

cdef extern from "../text.h" nogil:
    int character_size(At at, At end)

cdef enum:
    CAPACITY = 1024

MOST_FIELDS = CAPACITY

cdef enum Syntax:
    TEXT, LOGFMT, CSV, COMBINED_LOG

cdef enum Fault:  # text.py has the words for these, in the same order
    SEVERAL_LINES = 1
    OPEN_QUOTE, AFTER_QUOTE, TOO_MANY, TOO_FEW, HEADER, OTHER_HEADER, NOT_LOGFMT, NOT_ACCESS_LOG

cdef enum Note:  # of a record that is accepted all the same
    NOT_UTF8 = 1
    EXTRA_COLUMNS = 2

cdef enum Form:
    ABSENT, PLAIN, FLAG, DOUBLED_QUOTES, LOG_ESCAPES, GO_ESCAPES

cdef enum:  # the order of an access log's fields
    CLIENT, USER, TIME, METHOD, PATH, PROTOCOL, STATUS, BYTES, REFERRER, AGENT
    VHOST, FORWARDED_FOR, LOG_FIELDS

cdef struct Field:
    At key
    At key_end
    At start
    At end
    Form form


include "_line_syntaxes.pxi"
include "_access_log.pxi"


cdef inline int hex4(At at, At end) noexcept nogil:
    """The value of ``\\uXXXX``, or -1."""
    cdef int index, digit, value = 0
    if end - at < 6 or at[0] != b"\\" or at[1] != b"u":
        return -1
    for index in range(2, 6):
        if c"0" <= at[index] <= c"9":
            digit = at[index] - c"0"
        elif c"a" <= at[index] | 32 <= c"f":
            digit = (at[index] | 32) - c"a" + 10
        else:
            return -1
        value = value << 4 | digit
    return value


cdef inline uint8_t* put_utf8(uint8_t* out, int code) noexcept nogil:
    cdef int index, more = (code >= 0x80) + (code >= 0x800) + (code >= 0x10000)
    out[0] = (0xFF80 >> more) & 0xFF | code >> 6 * more if more else code
    for index in range(1, more + 1):
        out[index] = 0x80 | code >> 6 * (more - index) & 0x3F
    return out + more + 1


cdef uint8_t* copy_value(Field* field, uint8_t* out) noexcept nogil:
    cdef At at = field.start
    cdef At end = field.end
    cdef At special
    cdef int code, low
    cdef uint8_t escape = b'"' if field.form == DOUBLED_QUOTES else b"\\"
    if field.form == FLAG:
        memcpy(out, b"true", 4)
        return out + 4
    while at < end and field.form != ABSENT:
        special = end if field.form == PLAIN else find(at, end - 1, escape)
        special = end if special == end - 1 else special
        memcpy(out, at, special - at)
        out += special - at
        if special == end:
            break
        at, code = special + 2, special[1]
        if field.form == GO_ESCAPES and code in b"nrt":
            code = 10 if code == b"n" else 13 if code == b"r" else 9
        elif code != b'"' and code != b"\\":
            code = hex4(special, end) if field.form == GO_ESCAPES else -1
            if code >> 10 == 0x36 and (low := hex4(special + 6, end)) >> 10 == 0x37:
                at, code = special + 12, 0x10000 + ((code & 0x3FF) << 10 | (low & 0x3FF))
            elif code < 0 or 0xD800 <= code < 0xE000:  # kept as written
                at, code = special + 1, b"\\"
            else:
                at = special + 6
        out = put_utf8(out, code)
    return out


cdef uint8_t* copy_mended(Field* field, uint8_t* out) noexcept nogil:
    """With U+FFFD for each byte that is not UTF-8, which takes up to three times the room."""
    cdef uint8_t* at = out + 2 * (field.end - field.start)
    cdef uint8_t* end = copy_value(field, at)
    cdef int size
    while at < end:
        size = character_size(at, end)
        if size:
            memmove(out, at, size)
        else:
            memcpy(out, b"\xef\xbf\xbd", 3)
        out += size or 3
        at += size or 1
    return out


cdef inline bint reads_as(Field* field, At name, Py_ssize_t length) noexcept nogil:
    """Whether a field is this column's name, in either case."""
    cdef Py_ssize_t index
    if field.end - field.start != length:
        return False
    for index in range(length):
        if field.start[index] | 32 != name[index] | 32:
            return False
    return True


cdef class Splitter:
    """One syntax. ``columns`` names the fields of those that have them by position."""

    cdef Syntax syntax
    cdef uint8_t delimiter
    cdef bint quotes
    cdef tuple columns
    cdef int width
    cdef At names[CAPACITY]
    cdef Py_ssize_t lengths[CAPACITY]
    cdef bint is_unnamed[CAPACITY]  # column3 stands for a third column with an empty heading

    def __cinit__(self, str syntax, columns=(), uint8_t delimiter=44, bint quotes=True):
        self.syntax = <Syntax> <int> ["text", "logfmt", "csv", "combined_log"].index(syntax)
        self.delimiter, self.quotes = delimiter, quotes
        self.columns, self.width = tuple(columns), len(columns)
        widths = {TEXT: [1], LOGFMT: [0], CSV: range(1, CAPACITY + 1),
                  COMBINED_LOG: range(LOG_FIELDS, CAPACITY + 1)}
        if self.width not in widths[self.syntax]:
            raise ValueError(f"{syntax} cannot have {self.width} columns")
        cdef bytes name
        for index, name in enumerate(self.columns):
            self.names[index] = name
            self.lengths[index] = len(name)
            self.is_unnamed[index] = name == b"column%d" % (index + 1)

    cdef inline bint has_keys(self) noexcept nogil:
        """Whether the fields after the columns have keys."""
        return self.syntax == LOGFMT or self.syntax == COMBINED_LOG

    cdef int split(self, At at, At end, Field* fields) noexcept nogil:
        if end - at >= 3 and memcmp(at, b"\xef\xbb\xbf", 3) == 0:
            at += 3
        while end > at and (end - 1)[0] in b"\r\n":
            end -= 1
        if self.syntax == LOGFMT:
            return split_logfmt(at, end, fields)
        if self.syntax == COMBINED_LOG:
            return split_access_log(at, end, fields, self.width)
        if self.syntax == CSV:
            if is_directive(at, end):
                return -HEADER
            return self.check_row(fields, split_csv(at, end, fields, self.delimiter, self.quotes))
        put(fields, at, end, PLAIN)
        return 1

    cdef int check_row(self, Field* fields, int count) noexcept nogil:
        """A row that names every column is a header. Columns after the known ones are let be."""
        cdef int index, column, named = 0, moved = 0
        while count > self.width and fields[count - 1].form == ABSENT:
            count -= 1  # spreadsheets pad rows with empty cells
        if count < self.width:
            return count if count < 0 else -TOO_FEW
        for column in range(self.width):
            if reads_as(&fields[column], self.names[column], self.lengths[column]):
                named += 1
            elif not (self.is_unnamed[column] and fields[column].form == ABSENT):
                for index in range(count):
                    if reads_as(&fields[index], self.names[column], self.lengths[column]):
                        break
                else:
                    return count
                moved += 1
        return -OTHER_HEADER if moved and self.width > 1 else -HEADER if named else count

    def pick(
        self,
        const uint8_t[::1] data,
        const int64_t[::1] starts,
        const int64_t[::1] ends,
        const uint8_t[::1] skip,
        list wanted,
    ):
        """The wanted fields' text; their starts, ends and absences by field and row; each
        row's fault; and its notes."""
        cdef Py_ssize_t row, slot, rows = starts.shape[0], slots = len(wanted), room = 1
        if not rows == ends.shape[0] == skip.shape[0] or len(set(wanted)) < slots:
            raise ValueError("the arrays differ in length, or a field is wanted twice")
        for row in range(rows):
            if not skip[row]:
                if not 0 <= starts[row] <= ends[row] <= data.shape[0]:
                    raise ValueError("a record lies outside the data")
                room += 6 * (ends[row] - starts[row]) + 4 * slots  # a flag becomes "true"
        text, faults = np.empty(room, np.uint8), np.zeros(rows, np.uint8)
        notes = np.zeros(rows, np.uint8)
        spans, absent = np.zeros((2, slots, rows), np.int64), np.ones((slots, rows), np.uint8)
        places = [self.columns.index(name) if name in self.columns else -1 for name in wanted]
        cdef const int64_t[::1] place = np.array(places, np.int64)
        cdef const int64_t[::1] key_at = np.cumsum([0, *map(len, wanted)], dtype=np.int64)
        cdef bytes joined = b"".join(wanted)
        cdef At keys = joined
        cdef uint8_t[::1] text_view = text, fault_view = faults, note_view = notes
        cdef uint8_t[:, ::1] absent_view = absent
        cdef int64_t[:, :, ::1] span_view = spans
        cdef uint8_t* out = &text_view[0]
        cdef At base = &data[0] if data.shape[0] else keys
        cdef Field fields[CAPACITY]
        cdef int count, index, keyed
        cdef bint damaged
        with nogil:
            for row in range(rows):
                count = 0 if skip[row] else self.split(base + starts[row], base + ends[row], fields)
                if count <= 0:
                    fault_view[row] = -count
                    continue
                damaged = not is_utf8(base + starts[row], base + ends[row])
                note_view[row] = NOT_UTF8 * damaged | EXTRA_COLUMNS * (
                    self.syntax == CSV and count > self.width
                )
                for slot in range(slots):
                    index = place[slot]
                    if self.has_keys() and not (self.width and 0 <= index < LOG_FIELDS):
                        keyed = last_with_key(fields, self.width, count, keys, &key_at[slot])
                        index = index if keyed < 0 else keyed
                    if index >= 0 and fields[index].form != ABSENT:
                        absent_view[slot, row] = 0
                        span_view[0, slot, row] = out - &text_view[0]
                        if damaged:
                            out = copy_mended(&fields[index], out)
                        else:
                            out = copy_value(&fields[index], out)
                        span_view[1, slot, row] = out - &text_view[0]
        return text[: out - &text_view[0]], spans[0], spans[1], absent, faults, notes

    def read(self, bytes record not None):
        """A record's fault, or 0, and all its fields."""
        cdef Field fields[CAPACITY]
        cdef At start = record
        cdef int index, count = self.split(start, start + len(record), fields)
        cdef bytearray text = bytearray(3 * len(record) + 4)
        cdef uint8_t* out = text
        cdef Field* field
        found = {}
        for index in range(count if self.has_keys() else min(count, self.width)):
            field = &fields[index]
            if index < self.width:
                key = self.columns[index]
            elif (key := field.key[: field.key_end - field.key]) in self.columns[:LOG_FIELDS]:
                continue
            value = out[: copy_mended(field, out) - out]
            found[key.decode(errors="replace")] = None if field.form == ABSENT else value.decode()
        return max(-count, 0), found


cdef inline int last_with_key(Field* fields, int first, int count, At keys,
                              const int64_t* span) noexcept nogil:
    cdef int index
    for index in range(count - 1, first - 1, -1):
        if fields[index].key_end - fields[index].key == span[1] - span[0]:
            if memcmp(fields[index].key, keys + span[0], span[1] - span[0]) == 0:
                return index
    return -1
