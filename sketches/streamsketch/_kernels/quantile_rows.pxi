# Many DDSketches in one table.
#
# A row is a log of buckets, which is sorted and summed only when it is full. A DDSketch's level is
# the least at which its buckets fit, whatever their order, so a reader sees the same sketch.

cdef enum:
    SHORT_LOG = 48  # not worth sorting for its repeats
    MOST_LEVELS = 32

cdef packed struct Bucket:
    int32_t key
    int64_t count

cdef struct QuantileRow:
    Bucket *buckets
    uint32_t size, room
    int64_t count
    double low, high  # meaningless while the count is 0
    int level

cdef struct Rung:
    # How many values of each kind lie in this bucket and those below it.
    int64_t key, sure, unsure, overflow

cdef struct Ladder:
    Rung *rungs
    size_t size
    int level
    double low, high, per_octave


cdef int sort_buckets(Bucket *buckets, size_t size, Scratch scratch) except -1 nogil:
    cdef uint32_t starts[256]
    cdef int32_t least = buckets[0].key, most = least
    cdef size_t i, j, total
    cdef int shift = 0
    cdef bint ordered = True
    cdef Bucket moved
    for i in range(1, size):
        least, most = min(least, buckets[i].key), max(most, buckets[i].key)
        ordered &= buckets[i - 1].key <= buckets[i].key
    if ordered:
        return 0
    if size <= 12:
        for i in range(1, size):
            moved, j = buckets[i], i
            while j and buckets[j - 1].key > moved.key:
                buckets[j] = buckets[j - 1]
                j -= 1
            buckets[j] = moved
        return 0
    cdef Bucket *source = buckets
    cdef Bucket *target = <Bucket *>scratch.reserve(size * sizeof(Bucket))
    while <int64_t>(most - least) >> shift:  # a radix sort, by the bytes that differ
        memset(starts, 0, sizeof(starts))
        for i in range(size):
            starts[(source[i].key - least) >> shift & 255] += 1
        total = 0
        for i in range(256):
            starts[i], total = total, total + starts[i]
        for i in range(size):
            j = (source[i].key - least) >> shift & 255
            target[starts[j]] = source[i]
            starts[j] += 1
        source, target = target, source
        shift += 8
    if source != buckets:
        memcpy(buckets, source, size * sizeof(Bucket))
    return 0


cdef void raise_level(QuantileRow *row, int level) noexcept nogil:
    cdef size_t i
    if level > row.level:
        for i in range(row.size):
            row.buckets[i].key = coarser(row.buckets[i].key, level - row.level)
        row.level = level


cdef int settle(QuantileRow *row, size_t max_buckets, Scratch scratch) except -1 nogil:
    cdef size_t i, last
    cdef Bucket *buckets = row.buckets
    cdef Bucket bucket
    cdef int64_t same
    if row.size < 2:
        return 0
    sort_buckets(buckets, row.size, scratch)
    while True:
        last, bucket = 0, buckets[0]
        for i in range(1, row.size):  # a branch would mispredict
            same = buckets[i].key == bucket.key
            bucket = Bucket(buckets[i].key, buckets[i].count + (bucket.count & -same))
            last += 1 - same
            buckets[last] = bucket
        row.size = last + 1
        if row.size <= max_buckets:
            return 0
        raise_level(row, row.level + 1)


cdef inline void include_range(QuantileRow *row, int64_t count, double low,
                               double high) noexcept nogil:
    row.low = min(row.low, low) if row.count else low
    row.high = max(row.high, high) if row.count else high
    row.count += count


cdef int build_ladder(Ladder *ladder, const QuantileRow *parts, int count,
                      Scratch memory) except -1 nogil:
    """Interleave settled rows of sure, unsure and perhaps overflow values, at one level."""
    cdef size_t[3] at = [0, 0, 0]
    cdef int64_t[3] below = [0, 0, 0]
    cdef int64_t[3] heads = [INT64_MAX, INT64_MAX, INT64_MAX]
    cdef size_t most = 0
    cdef int64_t key = INT64_MIN
    cdef int k
    ladder.size, ladder.level, ladder.low, ladder.high = 0, 0, INFINITY, -INFINITY
    for k in range(count):
        if parts[k].count:
            most += parts[k].size
            ladder.level = max(ladder.level, parts[k].level)
            ladder.low, ladder.high = min(ladder.low, parts[k].low), max(ladder.high, parts[k].high)
    ladder.rungs = <Rung *>memory.reserve(most * sizeof(Rung))
    while key != INT64_MAX:
        for k in range(count):
            heads[k] = INT64_MAX
            while at[k] < parts[k].size:
                heads[k] = coarser(parts[k].buckets[at[k]].key, ladder.level - parts[k].level)
                if heads[k] != key:
                    break
                below[k] += parts[k].buckets[at[k]].count
                at[k] += 1
                heads[k] = INT64_MAX
        if key != INT64_MIN:
            ladder.rungs[ladder.size] = Rung(key, below[0], below[1], below[2])
            ladder.size += 1
        key = min(heads[0], heads[1], heads[2])
    return 0


cdef (double, double, double) bucket_reaching(const Ladder *ladder, double rank, double weight,
                                              double missed, bint highest) noexcept nogil:
    """The value and edges of the first bucket by which the values add up to ``rank``.

    Each unsure value counts ``weight`` times, and so do the lowest or highest ``missed`` of the
    overflow.
    """
    cdef size_t first = 0, last = ladder.size - 1, middle
    cdef double reached, extra, lower, upper, near, far
    cdef double passed = ladder.rungs[last].overflow - missed if highest else 0
    cdef const Rung *rung
    while first < last:
        middle = (first + last) // 2
        rung = ladder.rungs + middle
        extra = min(max(rung.overflow - passed, 0.0), missed)
        reached = rung.sure + weight * (rung.unsure + extra)
        if reached >= rank and reached > 0:
            last = middle
        else:
            first = middle + 1
    rung = ladder.rungs + first
    lower, upper = edges_of(rung.key, ladder.per_octave, ladder.level)
    lower, upper = max(lower, ladder.low), min(upper, ladder.high)
    near, far = lower if rung.key > 0 else upper, upper if rung.key > 0 else lower
    return min(max(near * (2 / (1 + near / far)) if far else 0.0, lower), upper), lower, upper


cdef (double, double) doubtful_bounds(const Ladder *ladder, double q, double missed) noexcept nogil:
    cdef Rung total = ladder.rungs[ladder.size - 1]
    cdef double most = total.sure + total.unsure + missed, slack = ldexp(most, -50)
    if not total.sure:
        return ladder.low, ladder.high
    return (bucket_reaching(ladder, q * total.sure - slack, 1 - q, missed, False)[1],
            bucket_reaching(ladder, q * most - slack, q, missed, True)[2])


cdef (double, double, double) quantile_of(const Ladder *ladder, double q,
                                          double weight) noexcept nogil:
    """As ``DDSketch.quantile``."""
    cdef Rung total = ladder.rungs[ladder.size - 1]
    cdef double rank = (q - ldexp(1, -50)) * total.sure, value, lower, upper
    if not total.unsure:
        if rank <= 1 or rank > total.sure - 1:
            value = ladder.low if rank <= 1 else ladder.high
            return value, value, value
        return bucket_reaching(ladder, rank, 0, 0, False)
    lower, upper = doubtful_bounds(ladder, q, 0)
    weight = weight if total.sure else 1
    rank = q * (total.sure + weight * total.unsure) - ldexp(total.sure + total.unsure, -50)
    value = bucket_reaching(ladder, rank, weight, 0, False)[0]
    return min(max(value, lower), upper), lower, upper
