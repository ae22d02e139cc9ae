"""The buckets of DGIM.

A bucket is a weight and the first and last time in it. Every record lies within its bucket's
times, whatever the order of arrival and whatever was merged, and the bounds rest on that alone.
Buckets are sorted by their last time, and no two end in the same tick.
"""

cimport cython
from cpython.mem cimport PyMem_RawFree
from libc.math cimport INFINITY
from libc.stdint cimport int64_t
from libc.string cimport memcpy, memmove

from streamsketch._kernels.memory cimport resized
from streamsketch._kernels.weights cimport check_weights

cdef enum:
    MOST_PENDING = 1024  # ticks held exactly; past that, the oldest settle early
    SLACK = 64  # with half the buckets, how many may be added between compactions

cdef int64_t FURTHEST = <int64_t>1 << 60

cdef struct Bucket:
    int64_t first, last
    double weight


cdef inline size_t limit_after(size_t size) noexcept nogil:
    return size + size // 2 + SLACK


cdef inline void absorb(Bucket *into, const Bucket *other) noexcept nogil:
    into.first, into.last = min(into.first, other.first), max(into.last, other.last)
    into.weight += other.weight


@cython.final
cdef class Buckets:
    cdef Bucket *buckets
    cdef size_t size, room, most_settled
    cdef readonly size_t limit
    cdef readonly int64_t span, tick, lateness
    cdef readonly double error

    def __cinit__(self, int64_t span, double error, int64_t tick, int64_t lateness):
        self.span, self.error, self.tick, self.lateness = span, error, tick, lateness
        # Two neighbours together exceed `error` of what is newer, so this spans a ratio of e^20.
        self.most_settled = <size_t>(40 / error) + SLACK
        self.limit = SLACK

    def __dealloc__(self):
        PyMem_RawFree(self.buckets)

    @property
    def newest(self):
        return self.buckets[self.size - 1].last if self.size else None

    @property
    def nbytes(self):
        return self.room * sizeof(Bucket)

    @property
    def max_nbytes(self):
        return limit_after(self.most_settled + MOST_PENDING) * sizeof(Bucket)

    cdef int set_room(self, size_t room) except -1 nogil:
        self.buckets = <Bucket *>resized(self.buckets, room * sizeof(Bucket))
        self.room = room
        return 0

    cdef inline int64_t tick_of(self, int64_t time) noexcept nogil:
        return time if self.tick == 1 else time // self.tick - (time % self.tick < 0)

    cdef inline bint ends_before(self, const Bucket *first, const Bucket *second) noexcept nogil:
        return self.tick_of(first.last) < self.tick_of(second.last)

    cdef inline bint follows(self, size_t at, int64_t start) noexcept nogil:
        """Whether this is the place of the first bucket that ends at ``start`` or later."""
        return (at == self.size or at < self.size and self.buckets[at].last >= start) and (
            at == 0 or self.buckets[at - 1].last < start
        )

    cdef inline size_t locate(self, int64_t start, size_t near, int64_t ticks_on) noexcept nogil:
        """That place. Busy traffic has a bucket for each tick; quiet traffic comes in order."""
        cdef size_t at = 0, left = self.size, half
        if self.follows(near + ticks_on, start):
            return near + ticks_on
        near += near < self.size and self.buckets[near].last < start
        if self.follows(near, start):
            return near
        while left > 1:
            half = left >> 1
            at += half & -<size_t>(self.buckets[at + half - 1].last < start)
            left -= half
        return at + (self.buckets[at].last < start)

    cdef inline int insert(self, size_t at, Bucket bucket) except -1 nogil:
        if self.size == self.room:
            self.set_room(min(2 * self.size + 2, self.limit))
        if at < self.size:
            memmove(self.buckets + at + 1, self.buckets + at, (self.size - at) * sizeof(Bucket))
        self.buckets[at] = bucket
        self.size += 1
        return 0

    cdef int compact(self, int64_t watermark) except -1 nogil:
        cdef int64_t clock = min(watermark, self.buckets[self.size - 1].last)
        cdef size_t settled = self.size, pending, kept
        cdef double newer = 0, error = self.error
        while settled and self.size - settled < MOST_PENDING:
            if self.buckets[settled - 1].last <= clock - self.lateness:
                break
            settled -= 1
            if self.buckets[settled].last <= clock:
                newer += self.buckets[settled].weight
        pending = self.size - settled
        kept = self.combine(settled, newer, error, clock - self.span)
        while kept > self.most_settled:
            error *= 2
            kept = self.combine(kept, newer, error, clock - self.span)
        memmove(self.buckets + kept, self.buckets + settled, pending * sizeof(Bucket))
        self.size = kept + pending
        self.limit = limit_after(self.size)
        return self.set_room(self.limit) if self.room > self.limit else 0

    cdef size_t combine(self, size_t count, double newer, double error,
                        int64_t expired) noexcept nogil:
        """Join the oldest buckets where the error allows, and all that have left the span."""
        if not count:
            return 0
        cdef size_t out = count, i = count - 1
        cdef Bucket open = self.buckets[i]
        while i:
            i -= 1
            if open.last <= expired or open.weight + self.buckets[i].weight <= error * newer:
                absorb(&open, self.buckets + i)
            else:
                out -= 1
                newer += open.weight
                self.buckets[out], open = open, self.buckets[i]
        self.buckets[out - 1] = open
        memmove(self.buckets, self.buckets + out - 1, (count - out + 1) * sizeof(Bucket))
        return count - out + 1

    def update(self, const int64_t[::1] times, const double[::1] weights, int64_t watermark,
               double heaviest):
        cdef Py_ssize_t i, n = times.shape[0]
        cdef bint weighted = weights is not None
        cdef int64_t start = FURTHEST + 1, tick = 0, previous
        cdef size_t at = self.size
        cdef Bucket record = Bucket(0, 0, 1)
        if weighted:
            check_weights(weights, n, heaviest)
        for i in range(n):
            if not -FURTHEST <= times[i] <= FURTHEST:
                raise ValueError(f"a time must be within 2^60 of zero, not {times[i]}")
        with nogil:
            for i in range(n):
                record.first = record.last = times[i]
                if weighted:
                    record.weight = weights[i]
                    if record.weight == 0:
                        continue
                if not start <= record.last < start + self.tick:
                    previous, tick = tick, self.tick_of(record.last)
                    start = tick * self.tick
                    at = self.locate(start, at, tick - previous)
                    if at == self.size or self.buckets[at].first >= start + self.tick:
                        self.insert(at, record)
                        if self.size == self.limit:
                            self.compact(watermark)
                            start, at = FURTHEST + 1, self.size
                        continue
                absorb(self.buckets + at, &record)

    def weigh(self, int64_t after, int64_t until):
        """The weight in (after, until]: interpolated, at least and at most."""
        cdef double inside = 0, edge = 0, share = 0
        cdef int64_t overlap
        cdef Bucket *bucket
        cdef size_t i
        for i in range(self.locate(after + 1, 0, 0), self.size):
            bucket = self.buckets + i
            overlap = min(bucket.last, until) - max(bucket.first - 1, after)
            if overlap > bucket.last - bucket.first:
                inside += bucket.weight
            elif overlap > 0:
                edge += bucket.weight
                share += bucket.weight * (<double>overlap / (bucket.last - bucket.first + 1))
        return inside + share, inside, inside + edge

    def merge(self, Buckets other not None):
        cdef Buckets both = Buckets(self.span, self.error, self.tick, self.lateness)
        cdef size_t i = 0, j = 0
        cdef Bucket *bucket
        both.set_room(self.size + other.size)
        while i < self.size or j < other.size:
            if j == other.size or (i < self.size and self.buckets[i].last <= other.buckets[j].last):
                bucket, i = self.buckets + i, i + 1
            else:
                bucket, j = other.buckets + j, j + 1
            if both.size and not self.ends_before(both.buckets + both.size - 1, bucket):
                absorb(both.buckets + both.size - 1, bucket)
            else:
                both.insert(both.size, bucket[0])
        self.buckets, both.buckets = both.buckets, self.buckets
        self.size, self.room = both.size, both.room
        self.limit = limit_after(self.size)
        # Joining overlapping buckets widens the bounds, so it waits until memory requires it.
        if self.size > self.most_settled + MOST_PENDING:
            self.compact(FURTHEST)
        self.set_room(self.size)

    def copy(self):
        cdef Buckets twin = Buckets(self.span, self.error, self.tick, self.lateness)
        twin.fill(<char *>self.buckets, self.size, self.limit)
        return twin

    cdef int fill(self, const char *data, size_t size, size_t limit) except -1:
        if size:
            self.set_room(size)
            memcpy(self.buckets, data, size * sizeof(Bucket))
        self.size, self.limit = size, limit
        return 0

    def to_bytes(self):
        return (<char *>self.buckets)[: self.size * sizeof(Bucket)] if self.size else b""

    def load(self, size_t limit, bytes data not None):
        """Fill new buckets from what ``to_bytes`` gave."""
        cdef size_t size = len(data) // sizeof(Bucket), i
        cdef Bucket *bucket
        if len(data) % sizeof(Bucket) or not (
            size < limit <= limit_after(self.most_settled + MOST_PENDING)
        ):
            raise ValueError("the number of buckets is out of range")
        self.fill(data, size, limit)
        for i in range(size):
            bucket = self.buckets + i
            if not (-FURTHEST <= bucket.first <= bucket.last <= FURTHEST
                    and 0 < bucket.weight < INFINITY):
                raise ValueError("a bucket is out of range")
            if i and not self.ends_before(bucket - 1, bucket):
                raise ValueError("the buckets are out of order")
