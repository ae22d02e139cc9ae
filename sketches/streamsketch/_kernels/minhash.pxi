# The least hashes of a set, as a sorted array of signed integers.


def newly_least(const int64_t[::1] kept, const int64_t[::1] hashes, Py_ssize_t size):
    """The hashes that may belong among the ``size`` least and are not there yet."""
    result = np.empty(hashes.shape[0], np.int64)
    cdef int64_t[::1] fresh = result
    cdef Py_ssize_t i, at, count = 0, held = kept.shape[0]
    cdef int64_t key, highest = kept[held - 1] if held == size else INT64_MAX
    with nogil:
        for i in range(hashes.shape[0]):
            key = hashes[i]
            if key <= highest:
                at = rank_of(&kept[0], held, key)
                fresh[count] = key
                count += at == held or kept[at] != key
    return result[:count]


def least_of_both(const int64_t[::1] first, const int64_t[::1] second, Py_ssize_t size):
    """The ``size`` least different values of two sorted arrays. Only ``second`` has repeats."""
    result = np.empty(min(size, first.shape[0] + second.shape[0]), np.int64)
    cdef int64_t[::1] least = result
    cdef Py_ssize_t i = 0, j = 0, count = 0, run
    cdef int64_t key
    cdef bint from_first, sparse = 16 * second.shape[0] < first.shape[0]
    with nogil:
        while count < size and (i < first.shape[0] or j < second.shape[0]):
            if sparse:  # copy all that comes before the next of a few, but for the last of it
                run = first.shape[0] - i
                if j < second.shape[0]:
                    run = rank_of(&first[i], run, second[j])
                if run > 2:
                    run = min(run, size - count) - 1
                    memcpy(&least[count], &first[i], 8 * run)
                    i, count = i + run, count + run
            from_first = j == second.shape[0] or (i < first.shape[0] and first[i] <= second[j])
            key = first[i] if from_first else second[j]
            i, j = i + from_first, j + (not from_first)
            least[count] = key
            count += count == 0 or least[count - 1] != key
    return result if count == len(result) else result[:count].copy()
