# Part of _protobuf.pyx: reading the wire format. Each function returns NULL for what it declines.

cdef extern from "wire_lanes.h" nogil:
    bint is_utf8(At at, At end, At limit)
    int short_varint(At at, uint64_t* value)

cdef enum Wire:
    VARINT = 0
    FIXED_64 = 1
    SIZED = 2
    FIXED_32 = 5

cdef struct Value:
    At at  # of a sized value's bytes
    uint64_t raw  # a number's bits, or the size


cdef inline At read_varint(At at, At end, uint64_t* value, int most_bits) noexcept nogil:
    cdef int shift = 0
    if at < end and at[0] < 128:
        value[0] = at[0]
        return at + 1
    value[0] = 0
    while at < end and shift < most_bits:
        value[0] |= <uint64_t> (at[0] & 127) << shift
        if at[0] < 128:
            if shift + 7 > most_bits and at[0] >> (most_bits - shift):
                return NULL
            return at + 1
        at += 1
        shift += 7
    return NULL


cdef inline At read_value(At at, At end, int wire, Value* value) noexcept nogil:
    cdef uint32_t half
    cdef int size
    value.at = at
    if wire == VARINT:
        size = short_varint(at, &value.raw) if end - at >= 8 else 0
        if size:
            return at + size
        return read_varint(at, end, &value.raw, 64)
    if wire == SIZED:
        value.at = at = read_varint(at, end, &value.raw, 31)
        return at + value.raw if at != NULL and value.raw <= <uint64_t> (end - at) else NULL
    if wire == FIXED_64 and end - at >= 8:
        memcpy(&value.raw, at, 8)
        return at + 8
    if wire == FIXED_32 and end - at >= 4:
        memcpy(&half, at, 4)
        value.raw = half
        return at + 4
    return NULL  # cut short, or a group


cdef inline At read_field(At at, At end, uint64_t* tag, Value* value) noexcept nogil:
    at = read_varint(at, end, tag, 32)
    return read_value(at, end, tag[0] & 7, value) if at != NULL and tag[0] > 7 else NULL
