# Part of _text.pyx: loops that write new text.

cdef extern from "decimals.h" nogil:
    enum: MOST_DECIMAL_TEXT
    ctypedef struct Decimal:
        int64_t digits
        int exponent
    bint parse_decimal(Text, Decimal *)
    bint parse_duration(Text, Decimal *)
    bint sum_of_parts(Text, const uint8_t *separator, size_t size, Decimal *)
    Decimal times_decimal(Decimal, Decimal)
    uint8_t *put_decimal(uint8_t *out, Decimal)

cdef extern from "matching.h" nogil:
    enum: ROUTE_GROWTH
    uint8_t *put_route(uint8_t *out, Text, const uint8_t *limit)

cdef enum Rewriting:
    ROUTE, DURATION, SUM

REWRITINGS = ("route", "duration", "sum")


def rewrite(items, str name, bytes argument=b""):
    cdef Texts texts = view(items)
    cdef Rewriting kind = REWRITINGS.index(name)
    cdef Py_ssize_t i, size = len(argument)
    if kind == SUM and not size:
        raise ValueError("a sum needs a separator")
    room = ROUTE_GROWTH * total_size(&texts) if kind == ROUTE else MOST_DECIMAL_TEXT * texts.count
    result, absent = end_to_end(texts.count, room), np.empty(texts.count, np.bool_)
    cdef Texts written = view(result)
    cdef uint8_t *is_absent = <uint8_t *>address(absent, texts.count)
    cdef uint8_t *out = <uint8_t *>written.data
    cdef uint8_t *before
    cdef const uint8_t *separator = argument
    cdef Decimal number
    cdef Text text
    with nogil:
        for i in range(texts.count):
            text, before = text_at(&texts, i), out
            if kind == ROUTE:
                out = put_route(out, text, texts.limit)
            elif (parse_duration(text, &number) if kind == DURATION
                  else sum_of_parts(text, separator, size, &number)):
                out = put_decimal(out, number)
            is_absent[i], written.ends[i] = out == before, out - written.data
    return result, absent


def product(list factors):
    cdef Py_ssize_t i, count = len(factors[0])
    result, absent = end_to_end(count, MOST_DECIMAL_TEXT * count), np.zeros(count, np.bool_)
    running = np.empty(count * sizeof(Decimal), np.uint8)
    cdef Decimal *totals = <Decimal *>address(running, count * sizeof(Decimal))
    cdef uint8_t *is_absent = <uint8_t *>address(absent, count)
    cdef Texts texts, written = view(result)
    cdef uint8_t *out = <uint8_t *>written.data
    cdef Decimal number
    cdef bint later = False
    for items in factors:
        texts = view_of(items, count)
        with nogil:
            for i in range(count):
                if is_absent[i] or not parse_decimal(text_at(&texts, i), &number):
                    is_absent[i] = True
                else:
                    totals[i] = times_decimal(totals[i], number) if later else number
        later = True
    with nogil:
        for i in range(count):
            if not is_absent[i]:
                out = put_decimal(out, totals[i])
            written.ends[i] = out - written.data
    return result, absent


def fill_in(list between, list parts):
    cdef Py_ssize_t i, size, count = len(parts[0])
    if len(between) != len(parts) + 1:
        raise ValueError("there must be a text before, between and after the parts")
    places = sum([items.ends - items.starts for items in parts]) + sum(map(len, between))
    result = end_to_end(count, places.sum())
    np.cumsum(places, out=result.ends)
    places[:] = result.starts
    cdef int64_t *cursors = <int64_t *>address(places, 8 * count)
    cdef uint8_t *data = <uint8_t *>view(result).data
    cdef const uint8_t *fixed
    cdef Texts texts
    cdef Text text
    for number, literal in enumerate(between):
        fixed, size = <bytes?>literal, len(literal)
        for i in range(count if size else 0):
            memcpy(data + cursors[i], fixed, size)
            cursors[i] += size
        if number < len(parts):
            texts = view_of(parts[number], count)
            with nogil:
                for i in range(count):
                    text = text_at(&texts, i)
                    memcpy(data + cursors[i], text.at, text.end - text.at)
                    cursors[i] += text.end - text.at
    return result
