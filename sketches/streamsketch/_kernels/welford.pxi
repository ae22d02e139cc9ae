# Welford's update, one value at a time so that batch cuts cannot change the rounding.


def accumulate(const double[::1] values, double limit, int64_t count, double mean, double squares,
               double low, double high):
    cdef Py_ssize_t i
    cdef double value, step
    with nogil:
        for i in range(values.shape[0]):
            value = values[i]
            if fabs(value) <= limit:  # false for NaN
                count += 1
                step = value - mean
                mean += step * (1.0 / count)  # keeps the division off the critical path
                squares += step * (value - mean)
                low, high = min(low, value), max(high, value)
    return count, mean, squares, low, high
