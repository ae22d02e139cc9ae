# Which records can still be part of a sample.


cdef inline void replace_least(int64_t *heap, Py_ssize_t size, int64_t value) noexcept nogil:
    cdef Py_ssize_t at = 0, child = 1
    while child < size:
        child += child + 1 < size and heap[child + 1] < heap[child]
        if heap[child] >= value:
            break
        heap[at] = heap[child]
        at, child = child, 2 * child + 1
    heap[at] = value


def unbeaten(const int64_t[::1] times, Py_ssize_t size):
    """Given times in order of priority, the indexes that fewer than ``size`` earlier ones outlive."""
    result = np.empty(times.shape[0], np.int64)
    cdef int64_t[::1] kept = result
    cdef int64_t[::1] newest = np.full(size, INT64_MIN)
    cdef Py_ssize_t i, count = 0
    with nogil:
        for i in range(times.shape[0]):
            if i < size or times[i] > newest[0]:
                replace_least(&newest[0], size, times[i])
                kept[count] = i
                count += 1
    return result[:count]


def contenders(const uint64_t[::1] priorities, const int64_t[::1] times, Py_ssize_t size,
               uint64_t low):
    """The indexes left after dropping, without a sort, most of what ``unbeaten`` would drop.

    A priority above ``low`` is beaten if ``size`` priorities up to ``low`` live at least as long.
    """
    result = np.empty(times.shape[0], np.int64)
    cdef int64_t[::1] kept = result
    cdef int64_t[::1] newest = np.full(size, INT64_MIN)
    cdef Py_ssize_t i, count = 0
    with nogil:
        for i in reversed(range(times.shape[0])):
            if priorities[i] <= low and times[i] > newest[0]:
                replace_least(&newest[0], size, times[i])
        for i in range(times.shape[0]):
            kept[count] = i
            count += (priorities[i] <= low) | (times[i] > newest[0]) | (newest[0] == INT64_MIN)
    return result[:count]
