# How far one user came through a funnel. The events are in order of time.

cdef struct Question:
    int64_t start, end, within
    int steps

cdef struct Loss:
    # The events that a user had no room for, if it has any steps.
    int64_t first, last
    uint32_t steps


cdef bint find_event(const Event *events, size_t size, int step, int *serves,
                     uint32_t *tried) noexcept nogil:
    """Give a step one of some simultaneous events, moving earlier steps to others if need be."""
    cdef size_t i
    tried[0] |= 1U << step
    for i in range(size):
        if events[i].steps >> step & 1 and (
            serves[i] < 0
            or not tried[0] >> serves[i] & 1 and find_event(events, size, serves[i], serves, tried)
        ):
            serves[i] = step
            return True
    return False


cdef int advance(const Event *events, size_t size, int step, int steps) noexcept nogil:
    """The next step after some simultaneous events, taken in the best order, a step to each."""
    cdef int serves[MOST_EVENTS]
    cdef uint32_t tried = 0
    if size == 1:
        return step + (events.steps >> step & 1)
    memset(serves, -1, size * sizeof(int))
    while step < steps and find_event(events, size, step, serves, &tried):
        step, tried = step + 1, 0
    return step


cdef int steps_reached(const Event *events, size_t size, const Question *question) noexcept nogil:
    """The most steps taken from any entry. From one entry, it is best to take each step early."""
    cdef size_t entry, at, after
    cdef int step, best = 0
    for entry in range(size):
        if best == question.steps or events[entry].time >= question.end:
            break
        if not events[entry].steps & 1 or events[entry].time < question.start:
            continue
        at, step = entry, 0
        while at and events[at - 1].time == events[entry].time:
            at -= 1
        while at < size and events[at].time - events[entry].time <= question.within:
            after = at + 1
            while after < size and events[after].time == events[at].time:
                after += 1
            at, step = after, advance(events + at, after - at, step, question.steps)
        best = max(best, step)
    return best


cdef int steps_possible(const Event *events, size_t size, const Loss *loss,
                        const Question *question) noexcept nogil:
    """The most steps that a user can have taken with the help of lost events."""
    cdef uint32_t seen = loss.steps
    cdef size_t i
    cdef int step = 0
    if not loss.steps or loss.last < question.start or loss.first - question.within >= question.end:
        return 0
    if loss.first >= question.end:
        seen &= ~1U
    for i in range(size):
        if events[i].time >= question.start:
            seen |= events[i].steps & ~<uint32_t>(events[i].time >= question.end)
    while step < question.steps and seen >> step & 1:
        step += 1
    return step
