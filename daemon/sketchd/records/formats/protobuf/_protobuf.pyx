"""Rewrites Protobuf records as JSON that holds only the wanted fields.

It gives no verdict of its own. It checks all of a record, wanted or not, and *declines* one that is
invalid or unusual: a group, a message sent in parts, a very large or small number. Google's library
then reads that record, so this need only be right about what it accepts.

A message is read twice: ``scan`` checks it and notes in a Slot where each wanted field is, and
``write_message`` writes the slots. plan.py makes the tables, whose rows are the structs below.
"""

import numpy as np

cimport cython
from libc.stdint cimport int32_t, int64_t, uint8_t, uint32_t, uint64_t
from libc.stdlib cimport free, malloc
from libc.string cimport memcpy, memset

ctypedef const uint8_t* At

cpdef enum Style:
    OBJECT
    BARE  # the one field that is set, with no name: a wrapper, Struct, Value or ListValue
    ENTRY  # of a map
    TIMESTAMP, DURATION, DECIMAL
    DECLINED

cpdef enum Shape:
    OPTIONAL, DEFAULTED, LIST, MAP

cdef enum Type:  # as in descriptor.proto
    DOUBLE = 1, FLOAT = 2, INT64 = 3, UINT64 = 4, INT32 = 5, FIXED64 = 6, FIXED32 = 7, BOOL = 8
    STRING = 9, GROUP = 10, MESSAGE = 11, BYTES = 12, UINT32 = 13, OPEN_ENUM = 14
    SFIXED32 = 15, SFIXED64 = 16, SINT32 = 17, SINT64 = 18

cpdef enum Special:  # further types
    CLOSED_ENUM = 19, NULL_VALUE, FINITE_DOUBLE

cdef enum Fault:
    TOO_LARGE

cdef enum:
    DEEPEST = 48  # well short of the library's own limit
    MOST_INDEXES = 16
    EXPANSION = 32  # the most JSON for a byte of Protobuf, besides the schema's names

cdef struct Message:  # the first is the file, which only has nested messages
    int64_t style
    int64_t first_field, fields  # in order of number
    int64_t first_nested, nested
    int64_t slots
    int64_t takes_unknown_fields

cdef struct Field:
    int64_t number, type, wire, shape
    int64_t target  # its message, or its first symbol
    int64_t symbols  # how many, in order of number
    int64_t slot  # -1 if it is not wanted
    int64_t oneof_slot  # -1 unless it can unset a wanted field
    int64_t label_start, label_size  # "name": in ``words``

cdef struct Symbol:
    int64_t number, start, size

cdef struct State:
    const Message* messages
    const Field* fields
    const Symbol* symbols
    const char* words
    At limit
    uint8_t* text
    int64_t length, capacity, most


cdef inline bint fail(State* s, Fault fault) noexcept nogil:
    return False


include "sketchd/records/formats/_json_writer.pxi"
include "_wire_format.pxi"
include "_scalars.pxi"

ctypedef Value Slot
# ``at`` is NULL until the field is seen. For a list or a map, it is the stretch of the message from
# the field's first tag to the end of its last value.


cdef inline const Field* find_field(
    const Field* first, const Field* after, const Field* guess, int64_t number
) noexcept nogil:
    cdef const Field* middle
    if guess < after and guess.number == number:
        return guess
    while first < after:
        middle = first + (after - first) // 2
        if middle.number == number:
            return middle
        if middle.number < number:
            first = middle + 1
        else:
            after = middle
    return NULL


cdef bint check_packed(const Field* field, Value packed) noexcept nogil:
    cdef At at = packed.at, end = packed.at + packed.raw
    cdef Value value
    if field.shape != LIST or field.type == GROUP:
        return False
    while at != NULL and at < end:
        at = read_value(at, end, field.wire, &value)
    return at != NULL


cdef inline bint note(
    const Field* field, Slot* slots, At start, At end, Value value
) noexcept nogil:
    cdef Slot* slot = slots + field.slot
    if field.shape >= LIST:
        slot.at = start if slot.at == NULL else slot.at
        slot.raw = end - slot.at
    elif slot.at != NULL and field.type == MESSAGE:
        return False  # its parts would have to be merged
    else:
        slot[0] = value
    return True


cdef bint scan(State* s, const Message* message, Value body, Slot* slots, int depth) noexcept nogil:
    """Check a message, but for its wanted messages. With no ``slots``, nothing in it is wanted."""
    cdef const Field* first = s.fields + message.first_field
    cdef const Field* guess = first
    cdef const Field* field
    cdef At start, at = body.at, end = body.at + body.raw
    cdef uint64_t tag
    cdef Value value
    if depth <= 0:
        return False
    while at < end:
        start, at = at, read_field(at, end, &tag, &value)
        if at == NULL:
            return False
        field = find_field(first, first + message.fields, guess, tag >> 3)
        if field == NULL:
            if not message.takes_unknown_fields:
                return False
            continue
        guess = field + 1
        if <int64_t> (tag & 7) != field.wire:
            if tag & 7 != SIZED or not check_packed(field, value):
                return False
        elif field.type == STRING and not is_utf8(value.at, at, s.limit):
            return False
        if slots != NULL and field.oneof_slot >= 0:
            if slots[field.oneof_slot].at != NULL:
                return False
            slots[field.oneof_slot].at = start
        if slots != NULL and field.slot >= 0:
            if not note(field, slots, start, at, value):
                return False
        elif field.type == MESSAGE:
            if not scan(s, s.messages + field.target, value, NULL, depth - 1):
                return False
    return True


cdef inline bint write_value(
    State* s, const Field* field, Value value, Slot* spare, int depth
) noexcept nogil:
    if value.at == NULL:  # the default, which is zero or empty
        value.at = s.limit
    if field.type == MESSAGE:
        return write_message(s, s.messages + field.target, value, spare, depth)
    return write_scalar(s, field, value)


cdef bint write_repeated(
    State* s, const Field* field, Slot slot, Slot* spare, int depth
) noexcept nogil:
    cdef At inner, at = slot.at, end = slot.at + slot.raw
    cdef uint64_t tag
    cdef Value value, element
    if depth <= 0:
        return False
    put(s, b"[" if field.shape == LIST else b"{")
    while at != end:
        at = read_field(at, end, &tag, &value)
        if <int64_t> (tag >> 3) != field.number:
            continue
        if <int64_t> (tag & 7) == field.wire:
            if not write_value(s, field, value, spare, depth - 1):
                return False
            put(s, b",")
            continue
        inner = value.at
        while inner != at:
            inner = read_value(inner, at, field.wire, &element)
            if not write_scalar(s, field, element):
                return False
            put(s, b",")
    return close(s, b"]" if field.shape == LIST else b"}")


cdef bint write_entry(
    State* s, const Field* key, Slot* slots, Slot* spare, int depth
) noexcept nogil:
    """Of two entries with one key the last counts, as it does in JSON."""
    if key.type != STRING:
        put(s, b'"')
    if not write_value(s, key, slots[0], spare, depth):
        return False
    put_word(s, <const char*> b":" if key.type == STRING else <const char*> b'":')
    return write_value(s, key + 1, slots[1], spare, depth)


cdef bint write_message(
    State* s, const Message* message, Value body, Slot* slots, int depth
) noexcept nogil:
    cdef const Field* first = s.fields + message.first_field
    cdef const Field* field
    cdef Slot* spare = slots + message.slots
    cdef int64_t index, before = s.length
    if message.style == DECLINED or depth <= 0 or not reserve(s, 0):
        return False
    memset(slots, 0, message.slots * sizeof(Slot))
    if not scan(s, message, body, slots, depth):
        return False
    if message.style == ENTRY:
        return write_entry(s, first, slots, spare, depth - 1)
    if message.style >= TIMESTAMP:
        return write_pair(s, message.style, slots[0], slots[1])
    if message.style == OBJECT:
        put(s, b"{")
    for index in range(message.fields):
        field = first + index
        if field.slot < 0 or (field.shape == OPTIONAL and slots[field.slot].at == NULL):
            continue
        if not write_padded(s, s.words + field.label_start, field.label_size):
            return False
        if field.shape >= LIST:
            if not write_repeated(s, field, slots[field.slot], spare, depth - 1):
                return False
        elif not write_value(s, field, slots[field.slot], spare, depth - 1):
            return False
        if message.style == OBJECT:
            put(s, b",")
    if message.style == OBJECT:
        return close(s, b"}")
    return s.length > before or write_word(s, b"null")


cdef inline At read_indexes(State* s, At at, At end, const Message** found) noexcept nogil:
    """Which message type a record has: a count and then indexes, in zigzag, or 0 for the first."""
    cdef uint64_t count, index = 0, step
    cdef const Message* message = s.messages
    at = read_varint(at, end, &count, 6)
    if at == NULL or count & 1 or count >> 1 > MOST_INDEXES:
        return NULL
    for step in range(max(count >> 1, 1)):
        if count:
            at = read_varint(at, end, &index, 21)
        if at == NULL or index & 1 or <int64_t> (index >> 1) >= message.nested:
            return NULL
        message = s.messages + message.first_nested + (index >> 1)
    found[0] = message
    return at


cdef inline bint write_record(
    State* s, Value payload, Value header, Slot* slots, int depth
) noexcept nogil:
    cdef const Message* message
    cdef Value indexes = header if header.raw else payload
    cdef At after = read_indexes(s, indexes.at, indexes.at + indexes.raw, &message)
    if after == NULL or message.style != OBJECT:
        return False
    if not header.raw:
        payload.raw -= after - payload.at
        payload.at = after
    return write_message(s, message, payload, slots, depth)


@cython.final
cdef class Spans:
    """Items, ready to be read without the GIL."""

    cdef const uint8_t[::1] data
    cdef const int64_t[::1] starts, ends
    cdef At first

    def __init__(self, items, Py_ssize_t rows):
        self.data, self.starts, self.ends = items.data, items.starts, items.ends
        self.first = &self.data[0] if self.data.shape[0] else <At> BASE64  # never NULL
        if not self.starts.shape[0] == self.ends.shape[0] == rows:
            raise ValueError("the payloads and headers differ in length")

    cdef inline bint get(self, Py_ssize_t row, Value* value) noexcept nogil:
        if not 0 <= self.starts[row] <= self.ends[row] <= self.data.shape[0]:
            return False
        value.raw = self.ends[row] - self.starts[row]
        value.at = self.first + self.starts[row]
        return True


def to_json(
    const int64_t[:, ::1] messages not None,
    const int64_t[:, ::1] fields not None,
    const int64_t[:, ::1] symbols not None,
    bytes words not None,
    payloads,
    headers,
    int max_depth,
):
    """The records as JSON, one after another; where each ends; and whether each is declined."""
    cdef Py_ssize_t row, rows = len(payloads)
    cdef Spans payload_spans = Spans(payloads, rows), header_spans = Spans(headers, rows)
    json_ends, declined = np.empty(rows, np.int64), np.empty(rows, np.uint8)
    cdef int64_t[::1] end_view = json_ends
    cdef uint8_t[::1] declined_view = declined
    cdef int depth = min(max_depth, DEEPEST)
    cdef int64_t before, most_slots = 1, allowance = 4096 + 8 * len(words)
    cdef Value payload, header
    cdef bint written
    cdef State s
    memset(&s, 0, sizeof(s))
    s.messages, s.fields = <const Message*> &messages[0, 0], <const Field*> &fields[0, 0]
    words += bytes(<int> WORD_PADDING)
    s.symbols, s.words = <const Symbol*> &symbols[0, 0], words
    s.limit = payload_spans.first + payload_spans.data.shape[0]
    for row in range(messages.shape[0]):
        most_slots = max(most_slots, s.messages[row].slots)
    cdef Slot* slots = <Slot*> malloc(DEEPEST * most_slots * sizeof(Slot))
    if slots == NULL:
        raise MemoryError
    with nogil:
        for row in range(rows):
            before = s.length
            written = payload_spans.get(row, &payload) and header_spans.get(row, &header)
            if written:
                s.most = before + EXPANSION * payload.raw + allowance
                written = write_record(&s, payload, header, slots, depth)
            s.length = s.length if written else before
            end_view[row], declined_view[row] = s.length, not written
    try:
        return np.frombuffer(s.text[: s.length] if s.length else b"", np.uint8), json_ends, declined
    finally:
        free(s.text)
        free(slots)
