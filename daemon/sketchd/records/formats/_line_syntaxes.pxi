# Part of _lines.pyx: the function for each syntax, which lists the fields of one record.

cdef inline At find(At at, At end, uint8_t byte) noexcept nogil:
    cdef At found = <At> memchr(at, byte, end - at)
    return found if found else end


cdef inline bint is_utf8(At at, At end) noexcept nogil:
    cdef Py_ssize_t index
    cdef uint8_t bits = 0
    cdef int size = 1
    for index in range(end - at):
        bits |= at[index]
    while bits > 127 and at < end and size:
        size = character_size(at, end)
        at += size
    return size > 0


cdef inline At skip_spaces(At at, At end) noexcept nogil:
    while at < end and at[0] == b" ":
        at += 1
    return at


cdef inline void put(Field* field, At start, At end, Form form) noexcept nogil:
    field.start, field.end, field.form = start, end, form


cdef inline At closing_quote(At start, At end) noexcept nogil:
    """The first quote that no backslash escapes, or ``end``."""
    cdef At quote = find(start, end, b'"')
    cdef At before
    while quote < end:
        before = quote
        while before > start and (before - 1)[0] == b"\\":
            before -= 1
        if (quote - before) % 2 == 0:
            break
        quote = find(quote + 1, end, b'"')
    return quote


cdef int split_logfmt(At at, At end, Field* fields) noexcept nogil:
    cdef int count = 0
    cdef bint has_pair = False
    cdef Field* field
    cdef At start
    while True:
        while at < end and at[0] <= b" ":
            at += 1
        if at == end:
            return count if has_pair else -NOT_LOGFMT
        if count == CAPACITY:
            return -TOO_MANY
        field = &fields[count]
        count += 1
        field.key = at
        while at < end and at[0] > b" " and at[0] != b"=" and at[0] != b'"':
            at += 1
        field.key_end = at
        if at == field.key or (at < end and at[0] == b'"'):
            return -NOT_LOGFMT
        if at == end or at[0] != b"=":
            put(field, at, at, FLAG)
            continue
        has_pair = True
        at = start = at + 1
        if at < end and at[0] == b'"':
            at = closing_quote(at + 1, end)
            if at == end:
                return -OPEN_QUOTE
            put(field, start + 1, at, GO_ESCAPES)
            at += 1
            if at < end and at[0] > b" ":
                return -AFTER_QUOTE
        else:
            while at < end and at[0] > b" ":
                at += 1
            put(field, start, at, PLAIN)


cdef int split_csv(At at, At end, Field* fields, uint8_t delimiter, bint quotes) noexcept nogil:
    cdef int count = 0
    cdef At start
    cdef At last
    cdef Form form
    while count < CAPACITY:
        at = start = skip_spaces(at, end) if delimiter != b" " else at
        form = PLAIN
        if quotes and at < end and at[0] == b'"':
            start += 1
            last = find(start, end, b'"')
            while end - last > 1 and last[1] == b'"':
                form = DOUBLED_QUOTES
                last = find(last + 2, end, b'"')
            if last == end:
                return -OPEN_QUOTE
            at = skip_spaces(last + 1, end) if delimiter != b" " else last + 1
            if at < end and at[0] != delimiter:
                return -AFTER_QUOTE
        else:
            at = last = find(at, end, delimiter)
            while last > start and (last - 1)[0] == b" ":
                last -= 1
        put(&fields[count], start, last, form if last > start else ABSENT)
        count += 1
        if at == end:
            return count
        at += 1
    return -TOO_MANY


cdef inline void put_logged(Field* field, At start, At end, Form form) noexcept nogil:
    put(field, start, end, ABSENT if end - start == 1 and start[0] == b"-" else form)


cdef inline At log_word(At at, At end, Field* field) noexcept nogil:
    cdef At last = find(at, end, b" ")
    put_logged(field, at, last, PLAIN)
    return skip_spaces(last, end)


cdef inline At log_quoted(At at, At end, Field* field) noexcept nogil:
    """Past a quoted field, or NULL if there is none."""
    if at == end or at[0] != b'"':
        return NULL
    cdef At last = closing_quote(at + 1, end)
    put_logged(field, at + 1, last, LOG_ESCAPES)
    return skip_spaces(last + 1, end) if last < end else NULL


cdef inline bint is_count(Field* field) noexcept nogil:
    cdef At at = field.start
    while at < field.end and c"0" <= at[0] <= c"9":
        at += 1
    return field.form == ABSENT or field.start < at == field.end


cdef inline void split_request(Field* request, Field* fields) noexcept nogil:
    """A client can send anything, so a request that is not "METHOD path" just has no fields."""
    cdef At space = find(request.start, request.end, b" ")
    cdef At path = skip_spaces(space, request.end)
    cdef At last = request.end
    if path == request.end or space == request.start:
        return
    put(&fields[METHOD], request.start, space, LOG_ESCAPES)
    while last > path and (last - 1)[0] != b" ":
        last -= 1
    if last > path and request.end - last > 5 and memcmp(last, b"HTTP/", 5) == 0:
        put(&fields[PROTOCOL], last, request.end, LOG_ESCAPES)
        put(&fields[PATH], path, last - 1, LOG_ESCAPES)
    else:
        put(&fields[PATH], path, request.end, LOG_ESCAPES)


cdef int split_access_log(At at, At end, Field* fields) noexcept nogil:
    cdef Field other
    cdef int index
    for index in range(LOG_FIELDS):
        put(&fields[index], at, at, ABSENT)
    at = log_word(skip_spaces(at, end), end, &fields[CLIENT])
    at = log_word(at, end, &other)
    cdef At opening = find(at, end, b"[")  # a user's name may hold spaces
    cdef At closing = find(opening, end, b"]")
    if closing == end or opening - at < 2:
        return -NOT_ACCESS_LOG
    put_logged(&fields[USER], at, opening - 1, PLAIN if (opening - 1)[0] == b" " else ABSENT)
    put(&fields[TIME], opening + 1, closing, PLAIN)
    at = log_quoted(skip_spaces(closing + 1, end), end, &other)
    if at == NULL:
        return -NOT_ACCESS_LOG
    split_request(&other, fields)
    at = log_word(log_word(at, end, &fields[STATUS]), end, &fields[BYTES])
    if not (is_count(&fields[STATUS]) and is_count(&fields[BYTES])):
        return -NOT_ACCESS_LOG
    for index in range(REFERRER, LOG_FIELDS):
        if at < end and at[0] == b'"':  # the common log format has neither
            at = log_quoted(at, end, &fields[index])
            if at == NULL:
                return -OPEN_QUOTE
    return LOG_FIELDS
