# Part of _lines.pyx: the access logs of Apache and nginx.
#
#   [syslog prefix] [vhost] client[, proxy...] ident user [time] "request" status bytes
#   ["referrer" "agent"] [more...]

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
    if last == end or (last + 1 < end and last[1] > b" "):
        return NULL
    return skip_spaces(last + 1, end)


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


cdef inline bint is_digit(uint8_t byte) noexcept nogil:
    return c"0" <= byte <= c"9"


cdef inline bint is_dash(At at, At end) noexcept nogil:
    return end - at == 1 and at[0] == b"-"


cdef bint is_address(At at, At end) noexcept nogil:
    """Whether a word starts as an IP address does, and has nothing that one could not have."""
    cdef int dots = 0, colons = 0, letters = 0
    while at < end and at[0] != b",":
        dots += at[0] == b"."
        colons += at[0] == b":"
        letters += c"a" <= at[0] | 32 <= c"f"
        if not (is_digit(at[0]) or c"a" <= at[0] | 32 <= c"f" or at[0] in b".:"):
            return False
        at += 1
    return colons >= 2 or (dots == 3 and not letters)


cdef inline bint has_port(At at, At end) noexcept nogil:
    cdef At colon = find(at, end, b":")
    return colon + 1 < end and find(colon + 1, end, b":") == end and is_digit((end - 1)[0])


cdef At after_syslog(At at, At end) noexcept nogil:
    """Past `Sep 21 14:13:20 host tag[pid]:`, or a header of RFC 5424, if there is one."""
    cdef At last = find(at, end, b" ")
    cdef At word = at
    cdef int index
    if at < end and at[0] == b"<" and last - at > 3 and memcmp(last - 2, b">1", 2) == 0:
        for index in range(6):
            at = skip_spaces(find(at, end, b" "), end)
        while at < end and at[0] == b"[":  # structured data
            at = find(at, end, b"]")
            at += at < end
        return skip_spaces(at + (at < end and at[0] == b"-"), end)
    if not (
        (last - at > 1 and (at[0] == b"<" or (last - 1)[0] == b":"))
        or (last - at == 3 and c"A" <= at[0] <= c"S" and last + 2 < end
            and is_digit(last[2] if last[1] == b" " else last[1]))
        or (last - at > 18 and at[4] == b"-" and at[10] == b"T")
    ):
        return at
    for index in range(6):
        last = find(word, end, b" ")
        if last - word > 1 and (last - 1)[0] == b":" and (last - 2)[0] != b":":
            return skip_spaces(last, end)
        word = skip_spaces(last, end)
    return at


cdef inline At end_of_list(At at, At end) noexcept nogil:
    """The end of a word, or of several with commas between."""
    at = find(at, end, b" ")
    while at < end and (at - 1)[0] == b",":
        at = find(at + 1, end, b" ")
    return at


cdef bint split_head(At at, At end, Field* fields) noexcept nogil:
    """What is before the time. False unless there is just one way to read it."""
    if at == end:
        return False
    cdef At last = end_of_list(at, end)
    cdef At ident = skip_spaces(last, end)
    if ident == end:
        return False
    cdef At ident_end = end_of_list(ident, end)
    cdef At user = skip_spaces(ident_end, end)
    cdef At word = find(user, end, b" ")
    if not is_dash(ident, ident_end) and word < end:
        if is_dash(user, word) or is_address(ident, ident_end):  # the first word is a virtual host
            if not has_port(at, last) and (
                is_address(at, last) or not is_address(ident, ident_end)
            ):
                return False
            if find(at, last, b",") < last:
                return False
            put_logged(&fields[VHOST], at, last, PLAIN)
            at, last, user = ident, ident_end, skip_spaces(word, end)
        elif not is_address(at, last):
            return False
    elif is_address(ident, ident_end) and not is_address(at, last):
        return False
    if user == end or at[0] in b'",' or find(at, last, b"=") < last:
        return False
    put_logged(&fields[USER], user, end, PLAIN)
    if find(user, end, b" ") < end:  # a user's name may hold spaces, but these are other fields
        while user < end:
            word = find(user, end, b" ")
            if is_dash(user, word) or is_address(user, word):
                return False
            user = skip_spaces(word, end)
    word = find(at, last, b",")
    put_logged(&fields[CLIENT], at, word, PLAIN)
    if word < last:
        put(&fields[FORWARDED_FOR], at, last, PLAIN)
    return True


cdef At end_of_tries(At at, At end) noexcept nogil:
    """nginx has a figure for each upstream that it tried: `5.000, 0.040 : 0.010`."""
    at = end_of_list(at, end)
    while end - at > 3 and memcmp(at, b" : ", 3) == 0:
        at = end_of_list(at + 3, end)
    return at


cdef int split_tail(At at, At end, Field* fields, int width) noexcept nogil:
    """Fields after the usual ones. Those with a key go after the columns, and others fill them."""
    cdef int place = LOG_FIELDS, count = width
    cdef Field field
    cdef At last
    while at < end and count < CAPACITY:
        field.key = field.key_end = last = at
        while last < end and (
            c"a" <= last[0] | 32 <= c"z" or is_digit(last[0]) or last[0] in b"_-."
        ):
            last += 1
        if at < last < end and last[0] == b"=":
            field.key_end, at = last, last + 1
        if at < end and at[0] == b'"':
            at = log_quoted(at, end, &field)
            if at == NULL:
                return -OPEN_QUOTE
        else:
            last = at if at == end or at[0] == b" " else end_of_tries(at, end)
            if last - at > 1 and at[0] == b"[" and (last - 1)[0] == b"]":
                put_logged(&field, at + 1, last - 1, PLAIN)
            else:
                put_logged(&field, at, last, PLAIN)
            at = skip_spaces(last, end)
        if field.key < field.key_end:
            fields[count] = field
            count += 1
        elif place < width:
            fields[place] = field
            place += 1
    return count


cdef inline bint may_be_referrer(Field* field) noexcept nogil:
    return field.form == ABSENT or field.start[0] in b'/"' or (
        field.end - field.start > 4 and memcmp(field.start, b"http", 4) == 0
    )


cdef int split_access_log(At at, At end, Field* fields, int width) noexcept nogil:
    cdef Field request
    cdef int index
    if find(at, end, b"\n") < end:
        return -SEVERAL_LINES
    for index in range(width):
        put(&fields[index], at, at, ABSENT)
    at = after_syslog(skip_spaces(at, end), end)
    cdef At opening = find(at, end, b"[")
    cdef At closing = find(opening, end, b"]")
    cdef At head_end = opening
    while head_end > at and (head_end - 1)[0] == b" ":
        head_end -= 1
    if closing == end or head_end == opening or not split_head(at, head_end, fields):
        return -NOT_ACCESS_LOG
    put(&fields[TIME], opening + 1, closing, PLAIN)
    at = log_quoted(skip_spaces(closing + 1, end), end, &request)
    if at == NULL:
        return -NOT_ACCESS_LOG
    split_request(&request, fields)
    at = log_word(log_word(at, end, &fields[STATUS]), end, &fields[BYTES])
    if not (is_count(&fields[STATUS]) and is_count(&fields[BYTES])):
        return -NOT_ACCESS_LOG
    if fields[STATUS].form != ABSENT and fields[STATUS].end - fields[STATUS].start > 3:
        return -NOT_ACCESS_LOG
    for index in range(REFERRER, AGENT + 1):
        if at < end and at[0] == b'"':  # the common log format has neither
            at = log_quoted(at, end, &fields[index])
            if at == NULL:
                return -OPEN_QUOTE
        elif index == AGENT and not may_be_referrer(&fields[REFERRER]):
            return -NOT_ACCESS_LOG
    index = split_tail(at, end, fields, width)
    # Damage after the usual fields costs nothing, unless fields there are named.
    return width if index < 0 and width == LOG_FIELDS else index
