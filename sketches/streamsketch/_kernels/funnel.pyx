"""The events of a funnel's sampled users.

They lie in one array, sorted by user and time, with a log of newer arrivals behind them. Settling
sorts the log in and then keeps users, least hash first, for as long as they fit. What is kept
depends only on the set of events, and not on their order or on when they were settled.

A user with too many events keeps the newest. Two marks, flagged LOST, stand for the rest: they
have the first and the last of their times, and all of their steps.
"""

cimport cython
from libc.math cimport exp, lgamma, log, log1p
from libc.stdint cimport INT64_MAX, INT64_MIN, uint32_t
from libc.stdlib cimport qsort
from libc.string cimport memmove

from streamsketch._kernels.hash cimport reseed_one

include "columns.pxi"

cdef enum:
    MEAN_EVENTS = 16  # for each user that there is capacity for
    MOST_EVENTS = 256  # for any one of them
    MOST_STEPS = 31

cdef uint32_t LOST = 1U << MOST_STEPS
cdef int64_t FURTHEST = 1LL << 61

cdef packed struct Event:
    uint64_t user
    int64_t time
    uint32_t steps

include "funnel_steps.pxi"


cdef inline bint precedes(const Event *a, const Event *b) noexcept nogil:
    if a.user != b.user:
        return a.user < b.user
    return a.time < b.time if a.time != b.time else a.steps < b.steps


cdef int by_user_and_time(const void *a, const void *b) noexcept nogil:
    return precedes(<const Event *>b, <const Event *>a) - precedes(<const Event *>a, <const Event *>b)


cdef inline size_t end_of_user(const Event *events, size_t start, size_t size) noexcept nogil:
    cdef size_t end = start + 1
    while end < size and events[end].user == events[start].user:
        end += 1
    return end


cdef inline void add_to_loss(Loss *loss, const Event *event) noexcept nogil:
    loss.first, loss.last = min(loss.first, event.time), max(loss.last, event.time)
    loss.steps |= event.steps | LOST


cdef size_t sift(const Event *events, size_t size, Event *out, Loss *loss) noexcept nogil:
    """Copy a user's events without repeats or marks, and sum up the marks."""
    cdef size_t i, kept = 0
    loss[0] = Loss(INT64_MAX, INT64_MIN, 0)
    for i in range(size):
        if events[i].steps & LOST:
            add_to_loss(loss, events + i)
        elif not kept or precedes(out + kept - 1, events + i):
            out[kept] = events[i]
            kept += 1
    return kept


cdef size_t insert(Event *events, size_t size, Event event) noexcept nogil:
    cdef size_t at = size
    while at and precedes(&event, events + at - 1):
        events[at] = events[at - 1]
        at -= 1
    events[at] = event
    return size + 1


@cython.final
cdef class Journeys:
    cdef Event *events
    cdef size_t size, end, room, most_room  # the log runs from the size to the end
    cdef size_t capacity, most_events
    cdef bint unsettled
    cdef double fullness
    cdef public uint64_t threshold  # only users whose 63-bit hash is below this are kept
    cdef public int64_t dropped_until  # the latest event of any other user
    cdef readonly int64_t horizon

    def __cinit__(self, size_t capacity):
        self.capacity, self.most_events = capacity, min(<size_t>MOST_EVENTS, MEAN_EVENTS * capacity)
        self.most_room = (MEAN_EVENTS + 2) * capacity * 4 // 3
        self.threshold, self.dropped_until, self.horizon = 1ULL << 63, INT64_MIN, INT64_MIN

    def __dealloc__(self):
        PyMem_RawFree(self.events)

    @property
    def nbytes(self):
        return self.room * sizeof(Event)

    @property
    def max_nbytes(self):
        return self.most_room * sizeof(Event)

    cdef int set_room(self, size_t room) except -1 nogil:
        self.events = <Event *>resized(self.events, room * sizeof(Event))
        self.room = room
        return 0

    cdef int settle(self, Scratch scratch) except -1 nogil:
        if not self.unsettled:
            return 0
        cdef size_t i, old = 0, new = self.size
        cdef Event *events = self.events
        for i in range(self.size + 1, self.end):
            if precedes(events + i, events + i - 1):
                qsort(events + self.size, self.end - self.size, sizeof(Event), by_user_and_time)
                break
        cdef Event *merged = <Event *>scratch.reserve(self.end * sizeof(Event))
        for i in range(self.end):
            if new == self.end or (old < self.size and precedes(events + old, events + new)):
                merged[i], old = events[old], old + 1
            else:
                merged[i], new = events[new], new + 1
        self.keep_what_fits(merged, self.end)
        return 0

    cdef void keep_what_fits(self, Event *merged, size_t size) noexcept nogil:
        """What is kept is never longer: each new mark takes the place of an event."""
        cdef size_t start = 0, end, count, i, surplus, users = 0, events = 0, kept = 0
        cdef Event *own
        cdef Loss loss
        cdef uint64_t user
        while start < size:
            end, own, user = end_of_user(merged, start, size), merged + start, merged[start].user
            count, start = sift(own, end - start, own, &loss), end
            while count and own.time < self.horizon:
                own, count = own + 1, count - 1
            surplus = count - min(count, self.most_events)
            for i in range(surplus):
                add_to_loss(&loss, own + i)
            own, count = own + surplus, count - surplus
            if not count:
                continue
            if users == self.capacity or events + count > MEAN_EVENTS * self.capacity:
                self.threshold = min(self.threshold, user)
            if user >= self.threshold:
                self.dropped_until = max(self.dropped_until, own[count - 1].time)
                continue
            users, events = users + 1, events + count
            memcpy(self.events + kept, own, count * sizeof(Event))
            if loss.steps and loss.last >= self.horizon:
                count = insert(self.events + kept, count, Event(user, loss.last, loss.steps))
                if loss.first < loss.last:
                    count = insert(self.events + kept, count, Event(user, loss.first, loss.steps))
            kept += count
        self.size = self.end = kept
        self.fullness = max(<double>users, <double>events / MEAN_EVENTS) / self.capacity
        self.unsettled = False

    cdef inline int add(self, Event event, Scratch scratch) except -1 nogil:
        cdef size_t room
        if event.user >= self.threshold:
            self.dropped_until = max(self.dropped_until, event.time)
            return 0
        if self.end == self.room:
            self.settle(scratch)
            room = min(2 * self.end + 16, self.most_room)
            if room > self.room:
                self.set_room(room)
        self.events[self.end], self.unsettled = event, True
        self.end += 1
        return 0

    def update(self, const uint64_t[::1] users, const int64_t[::1] times, const int64_t[::1] steps,
               uint64_t seed):
        cdef Scratch scratch = Scratch()
        cdef int64_t time, dropped = INT64_MIN
        cdef uint64_t user
        cdef Py_ssize_t i
        with nogil:
            for i in range(users.shape[0]):
                user = reseed_one(users[i], seed) >> 1
                time = times[i] if steps[i] else INT64_MIN
                if user >= self.threshold:
                    dropped = max(dropped, time)
                elif steps[i] and time >= self.horizon:
                    self.add(Event(user, time, steps[i]), scratch)
            if dropped >= self.horizon:
                self.dropped_until = max(self.dropped_until, dropped)

    def merge(self, Journeys other not None):
        cdef Scratch scratch = Scratch()
        other.settle(scratch)
        self.settle(scratch)
        cdef size_t size = other.size
        if self.size + size > self.room:
            self.set_room(self.size + size)
        if size:
            memmove(self.events + self.size, other.events, size * sizeof(Event))
        self.end += size
        self.threshold = min(self.threshold, other.threshold)
        self.dropped_until = max(self.dropped_until, other.dropped_until)
        self.expire(other.horizon)

    def expire(self, int64_t before):
        """Returns the share of the capacity that is then in use."""
        self.horizon, self.unsettled = max(self.horizon, before), True
        self.settle(Scratch())
        if self.room > min(4 * self.size + 16, self.most_room):
            self.set_room(min(2 * self.size + 16, self.most_room))
        return self.fullness

    def prepare(self):
        """Settle, so that the threshold is final."""
        self.settle(Scratch())

    def count(self, uint64_t threshold, int64_t start, int64_t end, int64_t within,
              int64_t[::1] surely, int64_t[::1] possibly):
        """Add up, for each step, the settled users below a threshold who reached it."""
        cdef Scratch memory = Scratch()
        cdef Event *own
        cdef Question question = Question(start, end, within, surely.shape[0])
        cdef size_t first = 0, last, size
        cdef int step, least, most
        cdef Loss loss
        while first < self.size and self.events[first].user < threshold:
            last = end_of_user(self.events, first, self.size)
            own = <Event *>memory.reserve((last - first) * sizeof(Event))
            size, first = sift(self.events + first, last - first, own, &loss), last
            least = steps_reached(own, size, &question)
            most = max(least, steps_possible(own, size, &loss, &question))
            for step in range(most):
                surely[step] += step < least
                possibly[step] += 1

    def columns(self):
        """Of the settled users: hashes, numbers of events, the gaps between times, and steps."""
        cdef Writer users = Writer(), counts = Writer(), gaps = Writer(), steps = Writer()
        cdef size_t first = 0, last, i
        cdef int64_t time, earliest = FURTHEST
        for i in range(self.size):
            earliest = min(earliest, self.events[i].time)
        gaps.whole(earliest + FURTHEST)
        while first < self.size:
            last, time = end_of_user(self.events, first, self.size), earliest
            users.raw(&self.events[first], 8)
            counts.whole(last - first)
            for i in range(first, last):
                gaps.whole(self.events[i].time - time)
                steps.whole(self.events[i].steps)
                time = self.events[i].time
            first = last
        return [users.written(), counts.written(), gaps.written(), steps.written()]

    def load(self, list columns not None, int step_count):
        cdef Reader users, counts, gaps, steps
        users, counts, gaps, steps = map(Reader, columns)
        cdef Scratch scratch = Scratch()
        cdef int64_t earliest = gaps.whole(2 * FURTHEST) - FURTHEST
        cdef Event event
        while users.left:
            memcpy(&event, users.raw(8), 8)
            event.time = earliest
            for _ in range(counts.whole(self.most_events + 2)):
                event.time += gaps.whole(FURTHEST - event.time)
                event.steps = steps.whole(0xFFFFFFFF)
                if not 0 < event.steps & ~LOST < 1ULL << step_count:
                    refuse("an event's steps are out of range")
                if self.end == self.room:
                    self.set_room(2 * self.end + 16)
                self.events[self.end] = event
                self.end += 1
        self.expire(self.horizon)
        if self.columns() != columns:
            refuse("the events are too many, repeated or out of order")


def binomial_at_most(double hits, double draws, double share):
    """The chance of this many hits or fewer. It sums the shorter tail until its terms vanish."""
    if hits < 0 or hits >= draws:
        return float(hits >= 0)
    cdef bint lower_tail = hits < draws * share
    cdef double k = hits if lower_tail else hits + 1, odds = share / (1 - share), total = 0
    cdef double term = exp(lgamma(draws + 1) - lgamma(k + 1) - lgamma(draws - k + 1)
                           + k * log(share) + (draws - k) * log1p(-share))
    while term > 1e-12 * total:
        total += term
        term *= k / ((draws - k + 1) * odds) if lower_tail else (draws - k) * odds / (k + 1)
        k += -1 if lower_tail else 1
    return total if lower_tail else 1 - total
