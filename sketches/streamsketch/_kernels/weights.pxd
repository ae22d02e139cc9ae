"""The check of a batch's weights, made before any of them is added."""


cdef inline int check_weights(const double[::1] weights, Py_ssize_t count,
                              double heaviest) except -1:
    cdef Py_ssize_t i
    if weights.shape[0] != count:
        raise ValueError(f"a batch of {count} has {weights.shape[0]} weights")
    for i in range(count):
        if not 0 <= weights[i] <= heaviest:
            raise ValueError(f"a weight must be from 0 to {heaviest}, not {weights[i]}")
    return 0
