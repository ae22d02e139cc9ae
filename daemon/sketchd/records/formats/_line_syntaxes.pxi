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


cdef inline bint is_blank(At at, At end) noexcept nogil:
    while at < end and at[0] <= b" ":
        at += 1
    return at == end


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
            if count and at[0] == b"\n":
                if not is_blank(at, end):
                    return -SEVERAL_LINES
                end = at + 1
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
    cdef bint has_break = find(at, end, b"\n") < end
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
                return -SEVERAL_LINES if at[0] in b"\r\n" else -AFTER_QUOTE
        else:
            at = last = find(at, end, delimiter)
            if has_break and find(start, last, b"\n") < last:
                return -SEVERAL_LINES
            while last > start and (last - 1)[0] == b" ":
                last -= 1
        put(&fields[count], start, last, form if last > start else ABSENT)
        count += 1
        if at == end:
            return count
        at += 1
    return -TOO_MANY


cdef const char* DIRECTIVES = (
    b"#Version:,#Fields:,#Software:,#Date:,#Start-Date:,#End-Date:,#Remark:,#separator ,"
    b"#set_separator\t,#empty_field\t,#unset_field\t,#path\t,#open\t,#close\t,#fields\t,#types\t,"
)


cdef bint is_directive(At at, At end) noexcept nogil:
    """Whether a line is one that W3C's or Zeek's logs have about themselves, such as #Fields."""
    cdef const char* known = DIRECTIVES
    cdef Py_ssize_t size
    while at < end and at[0] == b"#" and known[0]:
        size = strchr(known, c",") - known
        if end - at >= size and memcmp(at, known, size) == 0:
            return True
        known += size + 1
    return False
