# Part of _avro.pyx: each kind of scalar, written as JSON.

cdef void put_scaled(State* s, bint negative, char* digits, int count, int scale) noexcept nogil:
    """``digits`` has the least significant first."""
    cdef int index
    if negative:
        put(s, b"-")
    for index in range(max(count, scale + 1) - 1, -1, -1):
        put(s, digits[index] if index < count else c"0")
        if index == scale and scale:
            put(s, b".")


cdef inline void put_integer(State* s, int64_t value, int scale) noexcept nogil:
    cdef char digits[20]
    cdef int count = 0
    cdef uint64_t rest = 0 - <uint64_t> value if value < 0 else <uint64_t> value
    while rest:
        digits[count] = c"0" + rest % 10
        rest //= 10
        count += 1
    put_scaled(s, value < 0, digits, count, scale)


cdef bint write_real(State* s, double value, bint single) noexcept nogil:
    """The fewest digits that read back as the same number."""
    cdef double power = 1, scaled
    cdef int digits
    cdef char text[32]
    if not isfinite(value):
        if isnan(value):
            return write_word(s, b'"NaN"')
        return write_word(s, b'"Infinity"') if value > 0 else write_word(s, b'"-Infinity"')
    for digits in range(10):  # prices and positions, without the cost of printf
        scaled = rint(value * power)
        if fabs(scaled) >= (1e6 if single else 1e15):
            break
        if (<float> (scaled / power) if single else scaled / power) == value:
            put_integer(s, <int64_t> scaled, digits)
            return True
        power *= 10
    for digits in range(1 if fabs(value) < 1e-37 else 6 if single else 15, 18):
        snprintf(text, sizeof(text), b"%.*g", digits, value)
        if (strtof(text, NULL) if single else strtod(text, NULL)) == value:
            break
    return write_word(s, text)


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


cdef bint write_date(State* s, int64_t days) noexcept nogil:
    if not -719162 <= days <= 2932896:  # outside the years 1 to 9999
        put_integer(s, days, 0)
        return True
    # Years are counted from 1 March, so that a leap day is the last, in cycles of 400.
    cdef int cycle = (days + 719468) // 146097, day = (days + 719468) % 146097
    cdef int year = (day - day // 1460 + day // 36524 - day // 146096) // 365
    day -= 365 * year + year // 4 - year // 100
    cdef int month = (5 * day + 2) // 153
    cdef char text[48]
    day -= (153 * month + 2) // 5 - 1
    year += 400 * cycle + (month >= 10)
    snprintf(text, sizeof(text), b'"%04d-%02d-%02d"', year, (month + 2) % 12 + 1, day)
    return write_word(s, text)


cdef inline bint write_string(State* s, const uint8_t* raw, int64_t size) noexcept nogil:
    """Whether it is UTF-8 is left to the JSON scanner."""
    cdef int64_t index
    cdef uint8_t special = 0
    for index in range(size):
        special |= (raw[index] < 32) | (raw[index] == b'"') | (raw[index] == b"\\")
    if not reserve(s, 6 * size if special else size):
        return False
    put(s, b'"')
    if not special:
        memcpy(s.text + s.length, raw, size)
        s.length += size
    for index in range(size if special else 0):
        if raw[index] < 32 or raw[index] in b'"\\':
            memcpy(s.text + s.length, b"\\u00", 4)
            s.length += 4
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
