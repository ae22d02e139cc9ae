# Which items can still be part of a sample.
#
# An item is beaten once ``size`` others have lesser priorities and are at least as new. Walking up
# the priorities with a heap of the ``size`` newest times so far finds those that are not.

cdef struct Candidate:
    uint64_t priority
    int64_t time
    Py_ssize_t source  # an index into the batch, or -1 less an index into the items already kept


cdef inline void replace_least(int64_t *heap, Py_ssize_t size, int64_t value) noexcept nogil:
    cdef Py_ssize_t at = 0, child = 1
    while child < size:
        child += child + 1 < size and heap[child + 1] < heap[child]
        if heap[child] >= value:
            break
        heap[at] = heap[child]
        at, child = child, 2 * child + 1
    heap[at] = value


cdef int by_priority(const void *first, const void *second) noexcept nogil:
    cdef const Candidate *a = <const Candidate *>first
    cdef const Candidate *b = <const Candidate *>second
    if a.priority == b.priority:
        return 1 if a.source > b.source else -1
    return 1 if a.priority > b.priority else -1


cdef Py_ssize_t contenders(const uint64_t[::1] priorities, const int64_t[::1] times,
                           int64_t *newest, Py_ssize_t size, Candidate *out) noexcept nogil:
    """Drop most of a batch's beaten items without a sort, and sort the rest."""
    cdef Py_ssize_t i, count = 0, n = times.shape[0]
    # About √(size·n) priorities lie below this, which leaves the fewest to sort.
    cdef uint64_t low = UINT64_MAX if n <= size else <uint64_t>(sqrt(size / <double>n) * 2.0**64)
    for i in range(size):
        newest[i] = INT64_MIN
    for i in reversed(range(n)):
        if priorities[i] <= low and times[i] > newest[0]:
            replace_least(newest, size, times[i])
    for i in range(n):
        out[count] = Candidate(priorities[i], times[i], i)
        count += (priorities[i] <= low) | (times[i] > newest[0]) | (newest[0] == INT64_MIN)
    qsort(out, count, sizeof(Candidate), by_priority)
    return count


cdef Py_ssize_t unbeaten(const uint64_t[::1] priorities, const int64_t[::1] times, Candidate *new,
                         Py_ssize_t new_count, int64_t *newest, Py_ssize_t size,
                         Candidate *out) noexcept nogil:
    """Merge the kept items with new ones, both in order of priority, leaving out the beaten."""
    cdef Py_ssize_t i = 0, j = 0, count = 0, at
    for at in range(size):
        newest[at] = INT64_MIN
    while i < times.shape[0] or j < new_count:
        if j == new_count or (i < times.shape[0] and priorities[i] <= new[j].priority):
            out[count] = Candidate(priorities[i], times[i], -1 - i)
            i += 1
        else:
            out[count] = new[j]
            j += 1
        if count < size or out[count].time > newest[0]:
            replace_least(newest, size, out[count].time)
            count += 1
    return count


def admit(const uint64_t[::1] kept_priorities, const int64_t[::1] kept_times, list kept_items,
          const uint64_t[::1] priorities, const int64_t[::1] times, fetch, Py_ssize_t size,
          Py_ssize_t most_kept, Py_ssize_t max_item_bytes):
    """The priorities, times and items to keep after a batch, whose items ``fetch`` makes."""
    cdef Py_ssize_t i, count, fetched = 0, n = times.shape[0], held = kept_times.shape[0]
    if priorities.shape[0] != n or not kept_priorities.shape[0] == held == len(kept_items):
        raise ValueError("there must be one time for each item")
    size = max(min(size, held + n), 1)
    cdef uint8_t[::1] scratch = np.empty(sizeof(Candidate) * (held + 2 * n) + 8 * size, np.uint8)
    cdef Candidate *new = <Candidate *>&scratch[0]
    cdef Candidate *kept = new + n
    cdef int64_t *newest = <int64_t *>(kept + held + n)
    with nogil:
        count = contenders(priorities, times, newest, size, new)
        count = unbeaten(kept_priorities, kept_times, new, count, newest, size, kept)
        count = min(count, most_kept)

    result, indexes = np.empty((2, count), np.int64), np.empty(count, np.int64)
    cdef int64_t[:, ::1] columns = result
    cdef int64_t[::1] chosen = indexes
    for i in range(count):
        columns[0, i], columns[1, i] = <int64_t>kept[i].priority, kept[i].time
        chosen[fetched] = kept[i].source
        fetched += kept[i].source >= 0
    cdef list items = [], made = list(fetch(indexes[:fetched])) if fetched else []
    if len(made) != fetched:
        raise ValueError("fetch must give one item for each index")
    cdef bytes item
    fetched = 0
    for i in range(count):
        if kept[i].source < 0:
            items.append(kept_items[-1 - kept[i].source])
        else:
            item, fetched = made[fetched], fetched + 1
            items.append(item if len(item) <= max_item_bytes else item[:max_item_bytes])
    return result[0].view(np.uint64), result[1], items
