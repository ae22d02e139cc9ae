# Writes JSON, for the Avro and Protobuf kernels. Each declares its own State, with ``text``,
# ``length``, ``capacity``, ``most`` and ``limit``, the end of the input; and ``fail``, with the
# fault TOO_LARGE.
# A ``put`` function uses the room that the last ``reserve`` left; a ``write`` makes its own.

from libc.math cimport isfinite, isnan
from libc.stdint cimport int64_t, uint8_t, uint64_t
from libc.stdlib cimport realloc
from libc.string cimport memcpy, strlen

cdef extern from "json_writing.h" nogil:
    bint copy_plain(uint8_t* out, const uint8_t* at, int64_t size, const uint8_t* limit)
    uint8_t* write_digits(uint8_t* out, uint64_t value)
    bint shortest_decimal(double value, bint single, uint64_t* digits, int* scale)

cdef enum:
    SCALAR_ROOM = 512  # for any number: a decimal has at most 155 digits and a scale of 255
    LONGEST_DECIMAL = 64
    WORD_PADDING = 32
    FIRST_DAY = -719162  # of the year 1, counted from 1970
    LAST_DAY = 2932896  # of the year 9999

cdef const char* BASE64 = b"ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz0123456789+/"
cdef const char* HEX = b"0123456789abcdef"


cdef inline bint reserve(State* s, int64_t size) noexcept nogil:
    """Make room for ``size`` bytes, and for the punctuation that may follow them."""
    cdef uint8_t* grown
    if s.length > s.most:
        return fail(s, TOO_LARGE)
    if s.length + size + SCALAR_ROOM > s.capacity:
        grown = <uint8_t*> realloc(s.text, 2 * (s.length + size + SCALAR_ROOM))
        if grown == NULL:
            return fail(s, TOO_LARGE)
        s.text, s.capacity = grown, 2 * (s.length + size + SCALAR_ROOM)
    return True


cdef inline void put(State* s, uint8_t byte) noexcept nogil:
    s.text[s.length] = byte
    s.length += 1


cdef inline bint write(State* s, const char* text, int64_t size) noexcept nogil:
    if not reserve(s, size):
        return False
    memcpy(s.text + s.length, text, size)
    s.length += size
    return True


cdef inline bint write_padded(State* s, const char* text, int64_t size) noexcept nogil:
    """Of text that WORD_PADDING bytes follow, so that a short one is copied with no call."""
    if size > WORD_PADDING or not reserve(s, 0):
        return write(s, text, size)
    memcpy(s.text + s.length, text, WORD_PADDING)
    s.length += size
    return True


cdef inline bint write_word(State* s, const char* word) noexcept nogil:
    return write(s, word, strlen(word))


cdef inline bint close(State* s, uint8_t bracket) noexcept nogil:
    if not reserve(s, 0):
        return False
    s.length -= s.text[s.length - 1] == b","
    put(s, bracket)
    return True


cdef void put_scaled(State* s, bint negative, char* digits, int count, int scale) noexcept nogil:
    """``digits`` has the least significant first."""
    cdef int index
    if negative:
        put(s, b"-")
    for index in range(max(count, scale + 1) - 1, -1, -1):
        put(s, digits[index] if index < count else c"0")
        if index == scale and scale:
            put(s, b".")


cdef inline void put_magnitude(State* s, bint negative, uint64_t rest, int scale) noexcept nogil:
    cdef char digits[20]
    cdef int count = 0
    if scale == 0:
        s.text[s.length] = b"-"
        s.length = write_digits(s.text + s.length + negative, rest) - s.text
        return
    while rest:
        digits[count] = c"0" + rest % 10
        rest //= 10
        count += 1
    put_scaled(s, negative, digits, count, scale)


cdef inline void put_integer(State* s, int64_t value, int scale) noexcept nogil:
    put_magnitude(s, value < 0, 0 - <uint64_t> value if value < 0 else <uint64_t> value, scale)


cdef inline void put_padded(State* s, unsigned value, int width) noexcept nogil:
    cdef int index
    for index in range(width - 1, -1, -1):
        s.text[s.length + index] = c"0" + value % 10
        value //= 10
    s.length += width


cdef inline void put_word(State* s, const char* word) noexcept nogil:
    memcpy(s.text + s.length, word, strlen(word))
    s.length += strlen(word)


cdef bint put_usual_real(State* s, double value, bint single) noexcept nogil:
    """False, with nothing written, for a number that is very large or very small."""
    cdef uint64_t digits
    cdef int scale
    if isnan(value):
        put_word(s, b'"NaN"')
    elif not isfinite(value):
        put_word(s, <const char*> b'"Infinity"' if value > 0 else <const char*> b'"-Infinity"')
    elif shortest_decimal(value, single, &digits, &scale):
        put_magnitude(s, value < 0, digits, scale)
    else:
        return False
    return True


cdef bint write_decimal(State* s, const uint8_t* raw, int64_t size, int scale) noexcept nogil:
    """Big-endian two's complement, by long division."""
    cdef uint8_t rest[LONGEST_DECIMAL]
    cdef char digits[3 * LONGEST_DECIMAL]
    cdef bint negative = size > 0 and raw[0] > 127
    cdef int index, carry = negative, first = 0, count = 0
    if size > LONGEST_DECIMAL:
        return fail(s, TOO_LARGE)
    for index in range(size - 1, -1, -1):
        carry += 255 - raw[index] if negative else raw[index]
        rest[index], carry = carry & 255, carry >> 8
    while True:
        while first < size and rest[first] == 0:
            first += 1
        if first == size:
            put_scaled(s, negative, digits, count, scale)
            return True
        carry = 0
        for index in range(first, size):
            carry = carry << 8 | rest[index]
            rest[index], carry = carry // 10, carry % 10
        digits[count] = c"0" + carry
        count += 1


cdef void put_date(State* s, int64_t days) noexcept nogil:
    """Of a day from FIRST_DAY to LAST_DAY, with no quotes."""
    # Years are counted from 1 March, so that a leap day is the last, in cycles of 400.
    cdef int cycle = (days + 719468) // 146097, day = (days + 719468) % 146097
    cdef int year = (day - day // 1460 + day // 36524 - day // 146096) // 365
    day -= 365 * year + year // 4 - year // 100
    cdef int month = (5 * day + 2) // 153
    day -= (153 * month + 2) // 5 - 1
    year += 400 * cycle + (month >= 10)
    put_padded(s, year, 4)
    put(s, b"-")
    put_padded(s, (month + 2) % 12 + 1, 2)
    put(s, b"-")
    put_padded(s, day, 2)


cdef inline bint write_string(State* s, const uint8_t* raw, int64_t size) noexcept nogil:
    """Whether it is UTF-8 is left to the JSON scanner."""
    if not reserve(s, size):
        return False
    cdef uint8_t* out = s.text + s.length
    if not copy_plain(out + 1, raw, size, s.limit):
        return write_escaped(s, raw, size)
    out[0] = out[size + 1] = b'"'
    s.length += size + 2
    return True


cdef bint write_escaped(State* s, const uint8_t* raw, int64_t size) noexcept nogil:
    cdef int64_t index
    if not reserve(s, 6 * size):
        return False
    put(s, b'"')
    for index in range(size):
        if raw[index] < 32 or raw[index] in b'"\\':
            put_word(s, b"\\u00")
            put(s, HEX[raw[index] >> 4])
            put(s, HEX[raw[index] & 15])
        else:
            put(s, raw[index])
    put(s, b'"')
    return True


cdef bint write_binary(State* s, const uint8_t* raw, int64_t size, bint uuid) noexcept nogil:
    cdef int64_t index
    cdef int step, group
    if not reserve(s, 2 * size):
        return False
    put(s, b'"')
    for index in range(size if uuid else 0):
        if index in (4, 6, 8, 10):
            put(s, b"-")
        put(s, HEX[raw[index] >> 4])
        put(s, HEX[raw[index] & 15])
    for index in range(0, 0 if uuid else size, 3):
        group = 0
        for step in range(3):
            group = group << 8 | (raw[index + step] if index + step < size else 0)
        for step in range(4):
            put(s, BASE64[group >> 18 - 6 * step & 63] if index + step <= size else c"=")
    put(s, b'"')
    return True
