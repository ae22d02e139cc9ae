# Part of _protobuf.pyx: scalars, and the messages that stand for one, written as JSON.

cdef enum:
    DAY = 86400
    BILLION = 1000000000
    LARGEST_SCALE = 30  # beyond it, the library writes an exponent that is kept as text


cdef inline bint put_real(State* s, const Field* field, uint64_t raw) noexcept nogil:
    cdef uint32_t half = <uint32_t> raw
    cdef float single
    cdef double number
    if field.type == FLOAT:
        memcpy(&single, &half, 4)
        return put_usual_real(s, single, True)
    memcpy(&number, &raw, 8)
    return (field.type == DOUBLE or isfinite(number)) and put_usual_real(s, number, False)


cdef bint write_symbol(State* s, const Field* field, int32_t number) noexcept nogil:
    cdef const Symbol* symbols = s.symbols + field.target
    cdef int64_t low = 0, high = field.symbols, middle
    while low < high:
        middle = (low + high) // 2
        if symbols[middle].number == number:
            return write(s, s.words + symbols[middle].start, symbols[middle].size)
        if symbols[middle].number < number:
            low = middle + 1
        else:
            high = middle
    put_integer(s, number, 0)
    return field.type == OPEN_ENUM  # a closed one takes the field for absent


cdef inline bint write_scalar(State* s, const Field* field, Value value) noexcept nogil:
    cdef int64_t type = field.type
    cdef uint64_t raw = value.raw
    if type == STRING:
        return write_string(s, value.at, raw)
    if type == BYTES:
        return write_binary(s, value.at, raw, False)
    if not reserve(s, 0):
        return False
    if type == DOUBLE or type == FLOAT or type == FINITE_DOUBLE:
        return put_real(s, field, raw)
    if type == OPEN_ENUM or type == CLOSED_ENUM:
        return write_symbol(s, field, <int32_t> raw)
    if type == NULL_VALUE:
        put_word(s, b"null")
    elif type == BOOL:
        put_word(s, <const char*> b"true" if raw else <const char*> b"false")
    elif type == UINT64 or type == FIXED64:
        put_magnitude(s, False, raw, 0)
    else:
        if type == INT32 or type == SFIXED32:
            raw = <uint64_t> <int32_t> raw
        elif type == UINT32 or type == SINT32:
            raw = <uint32_t> raw
        if type == SINT32 or type == SINT64:
            raw = (raw >> 1) ^ (0 - (raw & 1))
        put_integer(s, <int64_t> raw, 0)
    return True


cdef inline void put_fraction(State* s, int32_t nanos) noexcept nogil:
    """In 0, 3, 6 or 9 digits."""
    cdef int width = 9
    if nanos:
        while nanos % 1000 == 0:
            nanos //= 1000
            width -= 3
        put(s, b".")
        put_padded(s, nanos, width)


cdef bint put_timestamp(State* s, int64_t seconds, int32_t nanos) noexcept nogil:
    cdef int64_t since = seconds - <int64_t> FIRST_DAY * DAY
    if not (0 <= since < <int64_t> (LAST_DAY - FIRST_DAY + 1) * DAY and 0 <= nanos < BILLION):
        return False
    put(s, b'"')
    put_date(s, FIRST_DAY + since // DAY)
    put(s, b"T")
    put_padded(s, since % DAY // 3600, 2)
    put(s, b":")
    put_padded(s, since % 3600 // 60, 2)
    put(s, b":")
    put_padded(s, since % 60, 2)
    put_fraction(s, nanos)
    put_word(s, b'Z"')
    return True


cdef bint put_duration(State* s, int64_t seconds, int32_t nanos) noexcept nogil:
    cdef int64_t longest = 315_576_000_000  # 10,000 years
    cdef bint negative = seconds < 0 or nanos < 0
    if not (-longest <= seconds <= longest and -BILLION < nanos < BILLION):
        return False
    if negative and (seconds > 0 or nanos > 0):
        return False
    put(s, b'"')
    put_magnitude(s, negative, -seconds if negative else seconds, 0)
    put_fraction(s, -nanos if negative else nanos)
    put_word(s, b's"')
    return True


cdef bint write_pair(State* s, int64_t style, Value first, Value second) noexcept nogil:
    """A message of two fields that is one value."""
    cdef int32_t small = <int32_t> second.raw
    if style == TIMESTAMP:
        return put_timestamp(s, <int64_t> first.raw, small)
    if style == DURATION:
        return put_duration(s, <int64_t> first.raw, small)
    return 0 <= small <= LARGEST_SCALE and write_decimal(s, first.at, first.raw, small)
