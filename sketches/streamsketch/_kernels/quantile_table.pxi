# The table that holds the rows of quantile_rows.pxi.


@cython.final
cdef class QuantileRows:
    cdef QuantileRow *rows
    cdef size_t length, room, row_bytes, max_buckets, most_room
    cdef double per_octave

    def __cinit__(self, double per_octave, size_t max_buckets):
        self.per_octave, self.max_buckets = per_octave, max_buckets
        self.most_room = max_buckets + max_buckets // 3

    def __dealloc__(self):
        cdef size_t i
        for i in range(self.length):
            PyMem_RawFree(self.rows[i].buckets)
        PyMem_RawFree(self.rows)

    def __len__(self):
        return self.length

    @property
    def nbytes(self):
        return self.room * sizeof(QuantileRow) + self.row_bytes

    @property
    def max_row_nbytes(self):
        return 2 * sizeof(QuantileRow) + block_bytes(self.most_room * sizeof(Bucket))

    cdef int reach(self, size_t length) except -1 nogil:
        if length > self.length:
            self.rows = <QuantileRow *>with_rows(self.rows, &self.room, length, sizeof(QuantileRow))
            self.length = length
        return 0

    cdef int make_room(self, QuantileRow *row, size_t wanted, Scratch scratch) except -1 nogil:
        if row.size >= min(<size_t>SHORT_LOG, self.most_room):
            settle(row, self.max_buckets, scratch)
        cdef size_t room = min(max(2 * <size_t>row.size, row.size + wanted), self.most_room)
        if room > row.room:
            row.buckets = <Bucket *>resized(row.buckets, room * sizeof(Bucket))
            self.row_bytes += block_bytes(room * sizeof(Bucket))
            self.row_bytes -= block_bytes(row.room * sizeof(Bucket))
            row.room = room
        return 0

    cdef inline int append(self, QuantileRow *row, int64_t key, int level, int64_t count,
                           size_t wanted, Scratch scratch) except -1 nogil:
        """Add to a bucket of a level that is not above the row's."""
        if row.size == row.room:
            self.make_room(row, wanted, scratch)
        if level != row.level:
            key = coarser(key, row.level - level)
        row.buckets[row.size] = Bucket(key, count)
        row.size += 1
        return 0

    cdef int merge_row(self, QuantileRow *row, const QuantileRow *source,
                       Scratch scratch) except -1 nogil:
        cdef size_t i
        if not source.count:
            return 0
        raise_level(row, source.level)
        for i in range(source.size):
            self.append(row, source.buckets[i].key, source.level, source.buckets[i].count,
                        source.size - i, scratch)
        include_range(row, source.count, source.low, source.high)
        return 0

    cdef int view(self, size_t number, QuantileRow *out, Scratch memory,
                  Scratch scratch) except -1 nogil:
        """A settled copy of a row, in ``memory``."""
        memset(out, 0, sizeof(QuantileRow))
        if number < self.length and self.rows[number].count:
            out[0] = self.rows[number]
            out.buckets = <Bucket *>memory.reserve(out.size * sizeof(Bucket))
            memcpy(out.buckets, self.rows[number].buckets, out.size * sizeof(Bucket))
        return settle(out, self.max_buckets, scratch)

    def update_first(self, const double[::1] values):
        # Counts gather in a direct-mapped table first, so a bucket is logged about once a batch.
        cdef Scratch scratch = Scratch()
        cdef int64_t[PENDING] keys, pending
        cdef Py_ssize_t i, at, count = 0, slots = 1
        cdef int64_t key
        cdef double value, low = INFINITY, high = -INFINITY, per_octave = self.per_octave
        with nogil:
            self.reach(1)
            while slots < min(values.shape[0], PENDING):
                slots *= 2
            for at in range(slots):
                keys[at] = pending[at] = 0
            for i in range(values.shape[0]):
                value = values[i] + 0.0
                if not isfinite(value):
                    continue
                count += 1
                low, high = min(low, value), max(high, value)
                key = key_of(value, per_octave)
                at = key & (slots - 1)
                if keys[at] != key:
                    if pending[at]:
                        self.append(self.rows, keys[at], 0, pending[at], 64, scratch)
                    keys[at], pending[at] = key, 0
                pending[at] += 1
            for at in range(slots):
                if pending[at]:
                    self.append(self.rows, keys[at], 0, pending[at], 64, scratch)
            if count:
                include_range(self.rows, count, low, high)

    def update(self, const int64_t[::1] rows, const double[::1] values):
        cdef Scratch scratch = Scratch()
        cdef Py_ssize_t i
        cdef double value
        with nogil:
            self.reach(rows_needed(rows))
            for i in range(rows.shape[0]):
                value = values[i] + 0.0
                if isfinite(value):
                    self.append(self.rows + rows[i], key_of(value, self.per_octave), 0, 1, 10, scratch)
                    include_range(self.rows + rows[i], 1, value, value)

    def gather(self, QuantileRows other not None, const int64_t[::1] targets):
        cdef Scratch scratch = Scratch()
        cdef size_t i
        with nogil:
            self.reach(rows_needed(targets))
            for i in range(other.length):
                if targets[i] >= 0:
                    self.merge_row(self.rows + targets[i], other.rows + i, scratch)

    def put(self, size_t number, Tally buckets not None, int level, double low, double high):
        cdef Scratch memory = Scratch()
        cdef Py_ssize_t i
        cdef QuantileRow source = QuantileRow(NULL, buckets.size, 0, 0, low, high, level)
        source.buckets = <Bucket *>memory.reserve(buckets.size * sizeof(Bucket))
        for i in range(buckets.size):
            source.buckets[i] = Bucket(buckets.keys[i], buckets.counts[i])
            source.count += buckets.counts[i]
        self.reach(number + 1)
        self.merge_row(self.rows + number, &source, Scratch())

    def row(self, size_t number):
        cdef Scratch memory = Scratch()
        cdef Tally buckets = Tally()
        cdef size_t i
        cdef QuantileRow row
        self.view(number, &row, memory, Scratch())
        buckets.resize(row.size)
        for i in range(row.size):
            buckets.keys[i], buckets.counts[i] = row.buckets[i].key, row.buckets[i].count
        return buckets, row.level, row.count, row.low, row.high

    def quantiles(self, double[:, :, ::1] out, const double[::1] qs, QuantileRows unsure not None,
                  const double[::1] weights, const double[::1] missed,
                  QuantileRows overflow not None):
        """Fill ``out[:, row, q]`` for each row that is not empty. The overflow has one row."""
        cdef Scratch first = Scratch(), second = Scratch(), third = Scratch()
        cdef Scratch rungs = Scratch(), scratch = Scratch()
        cdef QuantileRow parts[3]
        cdef Ladder ladder
        cdef Py_ssize_t i, j
        cdef double lower, upper, most
        ladder.per_octave = self.per_octave
        with nogil:
            overflow.view(0, parts + 2, third, scratch)
            for i in range(out.shape[1]):
                self.view(i, parts, first, scratch)
                unsure.view(i, parts + 1, second, scratch)
                if not parts[0].count and not parts[1].count:
                    continue
                build_ladder(&ladder, parts, 2, rungs)
                for j in range(qs.shape[0]):
                    out[0, i, j], out[1, i, j], out[2, i, j] = quantile_of(&ladder, qs[j], weights[i])
                most = min(missed[i], <double>parts[2].count)
                if most > 0:
                    build_ladder(&ladder, parts, 3, rungs)
                    for j in range(qs.shape[0]):
                        lower, upper = doubtful_bounds(&ladder, qs[j], most)
                        out[1, i, j] = min(out[1, i, j], lower)
                        out[2, i, j] = max(out[2, i, j], upper)

    def columns(self):
        """Sizes and levels, extremes, the gaps between keys, and counts."""
        cdef Writer sizes = Writer(), ends = Writer(), gaps = Writer(), counts = Writer()
        cdef Scratch memory = Scratch(), scratch = Scratch()
        cdef QuantileRow row
        cdef size_t i, j
        with nogil:
            for i in range(self.length):
                self.view(i, &row, memory, scratch)
                sizes.whole(row.size)
                if row.size:
                    sizes.whole(row.level)
                    ends.raw(&row.low, 8)
                    ends.raw(&row.high, 8)
                for j in range(row.size):
                    if j:  # the first key is that of the least value
                        gaps.whole(row.buckets[j].key - row.buckets[j - 1].key - 1)
                    counts.whole(row.buckets[j].count - 1)
        return [sizes.written(), ends.written(), gaps.written(), counts.written()]

    def load(self, list columns not None):
        cdef Reader sizes, ends, gaps, counts
        sizes, ends, gaps, counts = map(Reader, columns)
        cdef Scratch scratch = Scratch()
        cdef QuantileRow *row
        cdef size_t size, j
        cdef int64_t key, count
        with nogil:
            while sizes.left and self.length < MOST_ROWS:
                self.reach(self.length + 1)
                row, size = self.rows + self.length - 1, sizes.whole(min(self.max_buckets, counts.left))
                if not size:
                    continue
                row.level = sizes.whole(MOST_LEVELS)
                memcpy(&row.low, ends.raw(8), 8)
                memcpy(&row.high, ends.raw(8), 8)
                if not -INFINITY < row.low <= row.high < INFINITY:
                    refuse("a row's extremes are out of range")
                key = coarser(key_of(row.low, self.per_octave), row.level)
                for j in range(size):
                    if j:
                        key += gaps.whole(1 << 30) + 1
                    count = counts.whole((1ULL << 62) - 1) + 1
                    if count > (1LL << 62) - row.count:
                        refuse("counts are out of range")
                    self.append(row, key, row.level, count, size - j, scratch)
                    row.count += count
                if key != coarser(key_of(row.high, self.per_octave), row.level):
                    refuse("the buckets do not span the range of values")
        sizes.finish(), ends.finish(), gaps.finish(), counts.finish()
