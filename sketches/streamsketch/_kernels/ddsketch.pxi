# DDSketch's buckets: finding them, coarsening them and ranking over them.
#
# A magnitude m·2^e, with m in [1, 2), lies at position e + s(4 - s)/3, where s = m - 1. This follows
# log2 closely enough to need only 8% more buckets, and unlike libm's logarithm it gives the same
# bits on every machine. Keys ascend with values: 0 holds zero, and -k mirrors k. Each coarsening
# joins keys 2k - 1 and 2k, so at a level L key k holds positions [(k - 1)·2^L, k·2^L) × width.

cdef enum:
    OCTAVE_OF_ONE = 1023 + 64  # lifts subnormal numbers above position 0
    OCTAVES = OCTAVE_OF_ONE + 1024
    PENDING = 1024


cdef inline int64_t key_of(double value, double per_octave) noexcept nogil:
    cdef double magnitude = fabs(value), s
    cdef uint64_t bits
    cdef int64_t octave = 64
    if magnitude < 1e-300:
        magnitude, octave = magnitude * 18446744073709551616.0, 0
    memcpy(&bits, &magnitude, 8)
    octave += bits >> 52
    s = <int64_t>(bits & ((1ULL << 52) - 1)) * (1.0 / (1ULL << 52))
    cdef int64_t key = <int64_t>((octave + s * (4 - s) * (1.0 / 3)) * per_octave) + 1
    return key * ((value > 0) - (value < 0))


cdef inline int64_t coarser(int64_t key, int levels) noexcept nogil:
    return ((key - 1) >> levels) + 1 if key > 0 else key >> levels


def bucket_key(double value, double per_octave, int level):
    return coarser(key_of(value, per_octave), level)


cdef double magnitude_at(double position) noexcept nogil:
    cdef double octave = floor(position)
    return ldexp(3 - sqrt(4 - 3 * (position - octave)), <int>min(octave, OCTAVES) - OCTAVE_OF_ONE)


def bucket_edges(int64_t key, double per_octave, int level):
    return edges_of(key, per_octave, level)


cdef (double, double) edges_of(int64_t key, double per_octave, int level) noexcept nogil:
    if key == 0:
        return 0.0, 0.0
    # The margin outweighs any rounding in key_of.
    cdef double width = ldexp(1 / per_octave, level), margin = 1e-11
    cdef double near = magnitude_at((fabs(key) - 1) * width - margin)
    cdef double far = magnitude_at(fabs(key) * width + margin)
    if key < 0:
        return -far, -near
    return near, far


cpdef int coarsen(Tally buckets) except -1 nogil:
    cdef Py_ssize_t i, size = 0
    cdef int64_t key
    for i in range(buckets.size):
        key = coarser(buckets.keys[i], 1)
        if size and buckets.keys[size - 1] == key:
            buckets.counts[size - 1] += buckets.counts[i]
        else:
            buckets.keys[size], buckets.counts[size] = key, buckets.counts[i]
            size += 1
    return buckets.resize(size)


cdef int add_to_bucket(Tally buckets, int64_t fine_key, int64_t count, int level,
                       Py_ssize_t max_buckets) except -1 nogil:
    """Add to the bucket that holds a key of level 0. Returns the level, which may have risen."""
    buckets.add(coarser(fine_key, level), count)
    while buckets.size > max_buckets:
        coarsen(buckets)
        level += 1
    return level


def fill_buckets(Tally buckets not None, const double[::1] values, double per_octave, int level,
                 Py_ssize_t max_buckets):
    # Counts gather in a direct-mapped table first, so a bucket is searched for about once a batch.
    cdef int64_t[PENDING] keys, pending
    cdef Py_ssize_t i, at, count = 0, slots = 1
    cdef int64_t key
    cdef double value, low = INFINITY, high = -INFINITY
    with nogil:
        while slots < min(values.shape[0], PENDING):
            slots *= 2
        for at in range(slots):
            keys[at] = pending[at] = 0
        for i in range(values.shape[0]):
            value = values[i] + 0.0  # -0.0 becomes 0.0
            if not isfinite(value):
                continue
            count += 1
            low, high = min(low, value), max(high, value)
            key = key_of(value, per_octave)
            at = key & (slots - 1)
            if keys[at] != key:
                if pending[at]:
                    level = add_to_bucket(buckets, keys[at], pending[at], level, max_buckets)
                keys[at], pending[at] = key, 0
            pending[at] += 1
        for at in range(slots):
            if pending[at]:
                level = add_to_bucket(buckets, keys[at], pending[at], level, max_buckets)
    return count, low, high, level


def first_reaching(Tally sure not None, Tally unsure not None, double rank, double unsure_weight):
    """The least key where sure counts plus weighted unsure counts add up to ``rank`` and above 0."""
    cdef Py_ssize_t i = 0, j = 0
    cdef int64_t key = 0, below = 0, unsure_below = 0
    cdef double reached
    while i < sure.size or j < unsure.size:
        if j == unsure.size or (i < sure.size and sure.keys[i] <= unsure.keys[j]):
            key, below, i = sure.keys[i], below + sure.counts[i], i + 1
        else:
            key, unsure_below, j = unsure.keys[j], unsure_below + unsure.counts[j], j + 1
        reached = below + unsure_weight * unsure_below
        if reached >= rank and reached > 0:
            break
    return key
