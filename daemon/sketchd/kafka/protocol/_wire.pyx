"""Kafka's record batches (message format 2): checked, unpacked into columns, and packed again.

A batch is a 61-byte header (the positions are below) and its records, compressed together. A record
is its length, a spare byte, timestamp and offset as deltas, key, value and headers; its integers
are zigzag varints.
"""

from cpython.buffer cimport PyBUF_READ, PyBUF_WRITE
from cpython.memoryview cimport PyMemoryView_FromMemory
from libc.stdint cimport int64_t, uint8_t, uint32_t, uint64_t
from libc.string cimport memcpy, memset

import crc32c
import numpy as np

cdef extern from "crc32c.h" nogil:
    bint crc_in_hardware()
    void prepare_crc()
    uint32_t hardware_crc(const uint8_t* data, int64_t size)

cdef extern from "lz4_frame.h" nogil:
    enum: LZ4_SLACK
    int64_t lz4_frame(const uint8_t* source, int64_t size, uint8_t* out, int64_t room)

cdef enum:
    LENGTH = 8
    LEADER_EPOCH = 12  # The first byte that the length counts.
    MAGIC = 16
    CRC = 17
    ATTRIBUTES = 21  # The first byte that the CRC covers.
    FLAGS = 22
    LAST_DELTA = 23
    FIRST_TIME = 27
    MAX_TIME = 35
    PRODUCER = 43
    COUNT = 57
    HEADER = 61

cdef enum:
    CODEC = 7
    LZ4 = 3
    APPEND_TIME = 8
    TRANSACTIONAL = 16
    CONTROL = 32

cdef enum:
    OFFSETS, TIMES, VALUE_STARTS, VALUE_ENDS, KEY_STARTS, KEY_ENDS, HEADER_STARTS, HEADER_ENDS

cdef enum:
    RECORD_OVERHEAD = 32  # The most that a record's own integers take.

WHOLE, DAMAGED, OLD_FORMAT = range(3)

if crc_in_hardware():
    prepare_crc()


cdef inline uint32_t be32(const uint8_t* p) noexcept nogil:
    return <uint32_t>p[0] << 24 | <uint32_t>p[1] << 16 | <uint32_t>p[2] << 8 | p[3]


cdef inline int64_t be64(const uint8_t* p) noexcept nogil:
    return <int64_t>(<uint64_t>be32(p) << 32 | be32(p + 4))


cdef inline void put_be(uint8_t* p, uint64_t value, int size) noexcept nogil:
    cdef int i
    for i in range(size):
        p[i] = <uint8_t>(value >> 8 * (size - 1 - i))


cdef inline int64_t plus(int64_t base, int64_t delta) noexcept nogil:
    return <int64_t>(<uint64_t>base + <uint64_t>delta)


cdef inline int64_t batch_size(const uint8_t* batch) noexcept nogil:
    return LEADER_EPOCH + <int64_t>be32(batch + LENGTH)


cdef inline int64_t batch_end(const uint8_t* batch) noexcept nogil:
    return plus(be64(batch), <int64_t>be32(batch + LAST_DELTA) + 1)


cdef inline bint is_whole(const uint8_t[::1] data, int64_t at) noexcept nogil:
    cdef int64_t left = data.shape[0] - at
    return at >= 0 and left >= HEADER and HEADER <= batch_size(&data[at]) <= left


cdef inline uint32_t batch_crc(const uint8_t* batch) noexcept nogil:
    cdef int64_t size = batch_size(batch) - ATTRIBUTES
    if crc_in_hardware():
        return hardware_crc(batch + ATTRIBUTES, size)
    with gil:
        return crc32c.crc32c(PyMemoryView_FromMemory(<char*>batch + ATTRIBUTES, size, PyBUF_READ))


def check(const uint8_t[::1] data, int64_t offset, int64_t log_end):
    cdef int64_t at = 0, floor = 0
    cdef const uint8_t* batch
    cdef bint old = False, damaged = False
    with nogil:
        while data.shape[0] - at > MAGIC:
            batch = &data[at]
            old = batch[MAGIC] < 2
            damaged = batch[MAGIC] > 2 or batch_size(batch) < HEADER
            if old or damaged or not is_whole(data, at):
                break
            # The CRC leaves the base offset out, so that is held against its neighbours.
            damaged = (
                batch_crc(batch) != be32(batch + CRC)
                or not floor <= be64(batch) < batch_end(batch) <= log_end
            )
            if damaged:
                break
            floor = batch_end(batch)
            at += batch_size(batch)
    return at, max(offset, floor), OLD_FORMAT if old else DAMAGED if damaged else WHOLE


def summarize(const uint8_t[::1] data):
    cdef int64_t at = 0, count = 0, latest = -1
    cdef int epoch = -1
    cdef list epochs = []
    cdef const uint8_t* batch
    while is_whole(data, at):
        batch = &data[at]
        if <int>be32(batch + LEADER_EPOCH) != epoch:
            epoch = <int>be32(batch + LEADER_EPOCH)
            epochs.append((epoch, be64(batch)))
        latest = max(latest, be64(batch + MAX_TIME))
        count += 1
        at += batch_size(batch)
    return count, epochs, latest


def end_of_first(const uint8_t[::1] data):
    if not is_whole(data, 0):
        return 0
    cdef int64_t end = batch_end(&data[0]), size = batch_size(&data[0])
    return min(end, be64(&data[size])) if data.shape[0] - size >= LENGTH else end


def hide_aborted(uint8_t[::1] data, aborted):
    cdef list waiting = sorted(aborted, key=lambda transaction: -transaction[1])
    cdef set aborting = set()
    cdef int64_t at = 0
    cdef uint8_t* batch
    while is_whole(data, at):
        batch = &data[at]
        at += batch_size(batch)
        if not batch[FLAGS] & TRANSACTIONAL:
            continue
        while waiting and waiting[len(waiting) - 1][1] < batch_end(batch):
            aborting.add(waiting.pop()[0])
        if batch[FLAGS] & CONTROL:
            aborting.discard(be64(batch + PRODUCER))
        elif be64(batch + PRODUCER) in aborting:
            batch[FLAGS] |= CONTROL


cdef struct Cursor:
    const uint8_t* data
    int64_t at
    int64_t end  # A read that fails sets this to -1, so that all later ones fail too.


cdef inline int64_t varint(Cursor* cursor) noexcept nogil:
    """One or two bytes are read unchecked: a record's few integers cannot outrun the slack."""
    cdef uint64_t value = cursor.data[cursor.at], byte
    cdef int shift = 7
    cursor.at += 1
    if value >= 128:
        value &= 127
        while (byte := cursor.data[cursor.at]) >= 128:
            if cursor.at >= cursor.end or shift == 63:
                cursor.end = -1
                return 0
            value |= (byte & 127) << shift
            cursor.at += 1
            shift += 7
        value |= byte << shift
        cursor.at += 1
    return <int64_t>(value >> 1) ^ -<int64_t>(value & 1)


cdef inline void stretch(Cursor* cursor, int64_t* start, int64_t* end) noexcept nogil:
    cdef int64_t length = varint(cursor)
    if 0 <= length <= cursor.end - cursor.at:
        start[0] = cursor.at
        cursor.at += length
        end[0] = cursor.at
        return
    start[0] = end[0] = -1
    if length != -1:
        cursor.end = -1


cdef int64_t index_records(const uint8_t* batch, const uint8_t* data, int64_t at, int64_t end,
                           int64_t wanted, int64_t* rows, int64_t stride) noexcept nogil:
    """Fill a row for each record from offset ``wanted`` on; returns how many, or -1."""
    cdef int64_t base = be64(batch), past = batch_end(batch), first_time = be64(batch + FIRST_TIME)
    cdef int64_t length, offset, time, headers, unused, previous = plus(base, -1)
    cdef bint append_time = batch[FLAGS] & APPEND_TIME
    cdef int64_t* row = rows
    cdef Cursor cursor = Cursor(data, at, end)
    for _ in range(be32(batch + COUNT)):
        length = varint(&cursor)
        if not 0 < length <= cursor.end - cursor.at:
            return -1
        cursor.end = cursor.at + length
        cursor.at += 1
        time = plus(first_time, varint(&cursor))
        offset = plus(base, varint(&cursor))
        row[OFFSETS * stride] = offset
        row[TIMES * stride] = be64(batch + MAX_TIME) if append_time else time
        stretch(&cursor, &row[KEY_STARTS * stride], &row[KEY_ENDS * stride])
        stretch(&cursor, &row[VALUE_STARTS * stride], &row[VALUE_ENDS * stride])
        at = cursor.at
        headers = varint(&cursor)
        row[HEADER_STARTS * stride] = at if headers else cursor.at
        row[HEADER_ENDS * stride] = cursor.end
        while headers > 0 and cursor.at < cursor.end:
            stretch(&cursor, &unused, &unused)
            stretch(&cursor, &unused, &unused)
            headers -= 1
        if headers or cursor.at != cursor.end or not previous < offset < past:
            return -1
        cursor.end = end
        previous = offset
        row += offset >= wanted
    return row - rows if cursor.at == end else -1


cdef int64_t expand(const uint8_t* batch, uint8_t* out, int64_t room, decompress) except -2 nogil:
    cdef int64_t size = batch_size(batch) - HEADER
    cdef int codec = batch[FLAGS] & CODEC
    if codec == LZ4:
        return lz4_frame(batch + HEADER, size, out, room)
    if codec == 0:
        if size > room:
            return -1
        memcpy(out, batch + HEADER, size)
        return size
    with gil:
        return decompress(
            codec,
            PyMemoryView_FromMemory(<char*>batch + HEADER, size, PyBUF_READ),
            PyMemoryView_FromMemory(<char*>out, room, PyBUF_WRITE),
        )


def unpack(const uint8_t[::1] data, int64_t offset, uint8_t[::1] out, int64_t used,
           int64_t[:, ::1] columns, int64_t rows, int64_t enough, decompress):
    cdef int64_t at = 0, size, added, room, stride = columns.shape[1]
    cdef const uint8_t* batch
    cdef bint stuck = False
    if columns.shape[0] != 8 or not 0 <= rows <= stride or not 0 <= used <= out.shape[0]:
        raise ValueError("the output is not of the shape given")
    with nogil:
        while used < enough and is_whole(data, at):
            batch = &data[at]
            if not batch[FLAGS] & CONTROL and be32(batch + COUNT) and batch_end(batch) > offset:
                stuck = True
                room = out.shape[0] - LZ4_SLACK - used
                if room < 0 or be32(batch + COUNT) > stride - rows:
                    break
                size = expand(batch, &out[used], room, decompress)
                if not 0 <= size <= room:
                    break
                added = index_records(
                    batch, &out[0], used, used + size, offset, &columns[0, rows], stride
                )
                if added < 0:
                    break
                stuck = False
                used += size
                rows += added
            offset = max(offset, batch_end(batch))
            at += batch_size(batch)
    return at, offset, used, rows, stuck


def skip_first(const uint8_t[::1] data):
    if not is_whole(data, 0):
        raise ValueError("no whole batch")
    return batch_size(&data[0]), batch_end(&data[0])


cdef inline uint8_t* put_varint(uint8_t* out, int64_t signed_value) noexcept nogil:
    cdef uint64_t value = <uint64_t>signed_value << 1 ^ <uint64_t>(signed_value >> 63)
    while value >= 128:
        out[0] = <uint8_t>(value | 128)
        out += 1
        value >>= 7
    out[0] = <uint8_t>value
    return out + 1


cdef inline uint8_t* put_stretch(uint8_t* out, const uint8_t* data, int64_t start,
                                 int64_t end) noexcept nogil:
    if start < 0:
        return put_varint(out, -1)
    out = put_varint(out, end - start)
    memcpy(out, data + start, end - start)
    return out + end - start


cdef inline int64_t stretch_size(int64_t start, int64_t end) noexcept nogil:
    cdef uint8_t[10] scratch
    return put_varint(scratch, end - start) - &scratch[0] + end - start


def pack(const uint8_t[::1] data, const int64_t[:, ::1] columns):
    cdef int64_t count = columns.shape[1], row, column, start, end, size = HEADER
    if columns.shape[0] != 8 or count == 0:
        raise ValueError("a batch needs eight columns and a row")
    for column in range(VALUE_STARTS, HEADER_ENDS, 2):
        for row in range(count):
            start, end = columns[column, row], columns[column + 1, row]
            if not (start == end == -1 or 0 <= start <= end <= data.shape[0]):
                raise ValueError("a stretch lies outside the data")
            size += end - start
    result = np.empty(size + count * RECORD_OVERHEAD, np.uint8)
    cdef uint8_t[::1] view = result
    cdef uint8_t* batch = &view[0]
    cdef uint8_t* out = batch + HEADER
    cdef uint8_t[RECORD_OVERHEAD] deltas
    cdef int64_t first_time = columns[TIMES, 0], max_time = first_time, time, headers
    with nogil:
        deltas[0] = 0
        for row in range(count):
            time = columns[TIMES, row]
            max_time = max(max_time, time)
            size = put_varint(
                put_varint(deltas + 1, <int64_t>(<uint64_t>time - <uint64_t>first_time)), row
            ) - &deltas[0]
            headers = columns[HEADER_ENDS, row] - columns[HEADER_STARTS, row]
            out = put_varint(
                out,
                size
                + stretch_size(columns[KEY_STARTS, row], columns[KEY_ENDS, row])
                + stretch_size(columns[VALUE_STARTS, row], columns[VALUE_ENDS, row])
                + max(headers, 1),
            )
            memcpy(out, deltas, size)
            out = put_stretch(out + size, &data[0], columns[KEY_STARTS, row], columns[KEY_ENDS, row])
            out = put_stretch(out, &data[0], columns[VALUE_STARTS, row], columns[VALUE_ENDS, row])
            out[0] = 0
            if headers:
                memcpy(out, &data[columns[HEADER_STARTS, row]], headers)
            out += max(headers, 1)
        size = out - batch
        memset(batch, 0, HEADER)
        put_be(batch + LENGTH, size - LEADER_EPOCH, 4)
        memset(batch + LEADER_EPOCH, 255, 4)
        batch[MAGIC] = 2
        put_be(batch + LAST_DELTA, count - 1, 4)
        put_be(batch + FIRST_TIME, first_time, 8)
        put_be(batch + MAX_TIME, max_time, 8)
        memset(batch + PRODUCER, 255, COUNT - PRODUCER)
        put_be(batch + COUNT, count, 4)
        put_be(batch + CRC, batch_crc(batch), 4)
    return result[:size]


def murmur2(const uint8_t[::1] data, const int64_t[::1] starts, const int64_t[::1] ends):
    result = np.full(starts.shape[0], -1, np.int64)
    cdef int64_t[::1] out = result
    cdef uint32_t factor = 0x5BD1E995, state, word
    cdef int64_t row, at, end, i
    with nogil:
        for row in range(min(starts.shape[0], ends.shape[0])):
            at, end = starts[row], ends[row]
            if not 0 <= at <= end <= data.shape[0]:
                continue
            state = 0x9747B28CU ^ <uint32_t>(end - at)
            while at < end:
                word = 0
                for i in range(min(4, end - at)):
                    word |= <uint32_t>data[at + i] << 8 * i
                if end - at >= 4:
                    word *= factor
                    state = state * factor ^ (word ^ word >> 24) * factor
                else:
                    state = (state ^ word) * factor
                at += 4
            state = (state ^ state >> 13) * factor
            out[row] = (state ^ state >> 15) & 0x7FFFFFFF
    return result
