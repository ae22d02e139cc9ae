# Many UltraLogLogs or HyperLogLogs in one table.
#
# A sparse row is a log of tokens, whose repeats are removed only when it is full. So an update
# touches one place in memory, and merging small rows is a copy. A reader sees the row as Registers
# would hold it: dense once it has more different tokens than an eighth of the registers.

cdef uint32_t DENSE = 0xFFFFFFFF

cdef enum:
    SHORT_LOG = 64  # not worth searching for repeats

cdef struct DistinctRow:
    uint32_t *tokens  # or the registers, if the room is DENSE
    uint32_t size, room
    uint32_t known  # at least this many of the tokens are different


cdef Py_ssize_t without_repeats(const uint32_t *tokens, size_t size, uint32_t *out,
                                Scratch scratch) except -1 nogil:
    cdef size_t slots = 16, kept = 0, i, at
    cdef uint32_t token
    while slots < 4 * size:
        slots *= 2
    cdef uint32_t *table = <uint32_t *>scratch.reserve(4 * slots)
    memset(table, 0, 4 * slots)
    for i in range(size):
        token = tokens[i]
        at = token >> 6 & (slots - 1)
        while (table[at] != 0) & (table[at] != token):
            at = (at + 1) & (slots - 1)
        out[kept] = token
        kept += table[at] == 0
        table[at] = token
    return kept


@cython.final
@cython.no_gc
cdef class DistinctRows:
    cdef DistinctRow *rows
    cdef Pool pool
    cdef size_t length, room, count
    cdef int precision
    cdef uint64_t seed
    cdef bint flagged

    def __cinit__(self, Registers like not None, size_t small=1024):
        self.precision, self.seed, self.flagged = like.precision, like.seed, like.flagged
        self.count, self.pool = like.count(), Pool(small)

    def __dealloc__(self):
        cdef size_t i
        for i in range(self.length):
            self.pool.discard(self.rows[i].tokens, self.bytes_of(self.rows + i))
        PyMem_RawFree(self.rows)

    def __len__(self):
        return self.length

    @property
    def nbytes(self):
        return self.room * sizeof(DistinctRow) + self.pool.nbytes()

    @property
    def max_row_nbytes(self):
        return 2 * sizeof(DistinctRow) + self.pool.most_for_row(self.count)

    cdef inline size_t bytes_of(self, const DistinctRow *row) noexcept nogil:
        return self.count if row.room == DENSE else 4 * row.room

    cdef int reach(self, size_t length) except -1 nogil:
        if length > self.length:
            self.rows = <DistinctRow *>with_rows(self.rows, &self.room, length, sizeof(DistinctRow))
            self.length = length
        return 0

    cdef void record_all(self, uint8_t *registers, const uint32_t *tokens,
                         size_t size) noexcept nogil:
        cdef int precision = self.precision
        cdef bint flagged = self.flagged
        cdef size_t i
        for i in range(size):
            record(registers, precision, flagged, hash_of(tokens[i]))

    cdef int add_registers(self, DistinctRow *row, const uint8_t *source) except -1 nogil:
        """Make a row dense, and unite it with these registers unless they are NULL."""
        cdef uint8_t *registers
        if row.room == DENSE:
            unite_all(<uint8_t *>row.tokens, source, self.count, 3 * self.flagged)
            return 0
        registers = <uint8_t *>self.pool.take(self.count)
        if source:
            memcpy(registers, source, self.count)
        else:
            memset(registers, 0, self.count)
        self.record_all(registers, row.tokens, row.size)
        self.pool.give_back(row.tokens, 4 * row.room)
        row[0] = DistinctRow(<uint32_t *>registers, 0, DENSE, 0)
        return 0

    cdef int make_room(self, DistinctRow *row, size_t wanted, Scratch scratch) except -1 nogil:
        """Give a full log room for some more tokens, or make it dense."""
        if row.size >= min(max(<size_t>SHORT_LOG, 3 * <size_t>row.known), self.count // 4):
            row.known = row.size = without_repeats(row.tokens, row.size, row.tokens, scratch)
            if row.size > self.count // 8:
                return self.add_registers(row, NULL)
        cdef size_t room = min(max(2 * <size_t>row.size, row.size + wanted), self.count // 4)
        if room > row.room:
            row.tokens = <uint32_t *>self.pool.resize(row.tokens, 4 * row.room, 4 * room)
            row.room = room
        return 0

    cdef int add_tokens(self, DistinctRow *row, const uint32_t *tokens, size_t size,
                        Scratch scratch) except -1 nogil:
        cdef size_t taken
        while size and row.room != DENSE:
            if row.size == row.room:
                self.make_room(row, size, scratch)
                continue
            taken = min(size, <size_t>(row.room - row.size))
            memcpy(row.tokens + row.size, tokens, 4 * taken)
            row.size += taken
            tokens += taken
            size -= taken
        self.record_all(<uint8_t *>row.tokens, tokens, size)
        return 0

    cdef inline int add(self, DistinctRow *row, uint64_t hash, size_t wanted,
                        Scratch scratch) except -1 nogil:
        hash = reseed_one(hash, self.seed)
        if row.size == row.room:
            self.make_room(row, wanted, scratch)
        if row.room == DENSE:
            record(<uint8_t *>row.tokens, self.precision, self.flagged, hash)
        else:
            row.tokens[row.size] = token_of(hash)
            row.size += 1
        return 0

    cdef void keep(self, const uint32_t *marks) noexcept nogil:
        """Drop the rows that are not marked, and close the gaps."""
        cdef size_t i, kept = 0
        cdef DistinctRow row
        for i in range(self.length):
            row, self.rows[i] = self.rows[i], DistinctRow(NULL, 0, 0, 0)
            if marks[i]:
                self.rows[kept] = row
                kept += 1
            else:
                self.pool.give_back(row.tokens, self.bytes_of(&row))
        self.length = kept

    cdef int view(self, size_t number, DistinctRow *out, Scratch memory,
                  Scratch scratch) except -1 nogil:
        """A row with no repeats, and dense if it should be. It may lie in ``memory``."""
        cdef DistinctRow row = self.rows[number] if number < self.length else DistinctRow(NULL, 0, 0, 0)
        out[0] = row
        if row.size > 1:
            out.tokens = <uint32_t *>memory.reserve(4 * row.size)
            out.size = without_repeats(row.tokens, row.size, out.tokens, scratch)
        if out.size > self.count // 8:
            out[0] = DistinctRow(<uint32_t *>memory.reserve(self.count), 0, DENSE, 0)
            memset(out.tokens, 0, self.count)
            self.record_all(<uint8_t *>out.tokens, row.tokens, row.size)
        return 0

    def update_first(self, const uint64_t[::1] hashes):
        cdef Scratch scratch = Scratch()
        cdef uint32_t tokens[CHUNK]
        cdef size_t done = 0, size = hashes.shape[0], i, taken
        cdef uint64_t seed = self.seed
        cdef int precision = self.precision
        cdef bint flagged = self.flagged
        cdef uint8_t *registers
        with nogil:
            self.reach(1)
            while done < size and self.rows.room != DENSE:
                taken = min(size - done, <size_t>CHUNK)
                for i in range(taken):
                    tokens[i] = token_of(reseed_one(hashes[done + i], seed))
                self.add_tokens(self.rows, tokens, taken, scratch)
                done += taken
            registers = <uint8_t *>self.rows.tokens
            for i in range(done, size):
                record(registers, precision, flagged, reseed_one(hashes[i], seed))

    def update(self, const int64_t[::1] rows, const uint64_t[::1] hashes):
        cdef Scratch scratch = Scratch()
        cdef Py_ssize_t i
        with nogil:
            self.reach(rows_needed(rows))
            for i in range(rows.shape[0]):
                self.add(self.rows + rows[i], hashes[i], 32, scratch)

    def gather(self, DistinctRows other not None, const int64_t[::1] targets):
        cdef Scratch scratch = Scratch()
        cdef DistinctRow *source
        cdef size_t i
        with nogil:
            self.reach(rows_needed(targets))
            for i in range(other.length):
                source = other.rows + i
                if targets[i] < 0:
                    continue
                if source.room == DENSE:
                    self.add_registers(self.rows + targets[i], <uint8_t *>source.tokens)
                else:
                    self.rows[targets[i]].known = max(self.rows[targets[i]].known, source.known)
                    self.add_tokens(self.rows + targets[i], source.tokens, source.size, scratch)

    def put(self, size_t number, Registers source not None):
        cdef bytes tokens
        self.reach(number + 1)
        if source.registers:
            self.add_registers(self.rows + number, source.registers)
        else:
            tokens = source.to_bytes()
            self.add_tokens(self.rows + number, <uint32_t *><char *>tokens, source.tokens, Scratch())

    def registers(self, size_t number):
        cdef Registers result = Registers(self.precision, self.seed, self.flagged)
        cdef Scratch memory = Scratch()
        cdef DistinctRow row
        self.view(number, &row, memory, Scratch())
        if row.room == DENSE:
            result.rebuild(self.count)
            memcpy(result.registers, row.tokens, self.count)
        else:
            result.add_table(row.tokens, row.size)
        return result

    def measure(self, int64_t[::1] tokens, double[::1] likeliest):
        """Each sparse row's tokens; for a dense one, -1 and its maximum-likelihood count."""
        cdef Scratch memory = Scratch(), scratch = Scratch()
        cdef DistinctRow row
        cdef Py_ssize_t i
        with nogil:
            for i in range(tokens.shape[0]):
                self.view(i, &row, memory, scratch)
                tokens[i], likeliest[i] = row.size, 0
                if row.room == DENSE:
                    tokens[i] = -1
                    likeliest[i] = likeliest_count(<uint8_t *>row.tokens, self.precision, self.flagged)

    def columns(self):
        """Sizes (0 for a dense row), tokens' low bytes, their random high bytes, and registers."""
        cdef Writer sizes = Writer(), lows = Writer(), highs = Writer(), dense = Writer()
        cdef Scratch memory = Scratch(), scratch = Scratch()
        cdef DistinctRow row
        cdef uint8_t *low
        cdef uint8_t *high
        cdef size_t i, j
        with nogil:
            for i in range(self.length):
                self.view(i, &row, memory, scratch)
                if row.room == DENSE:
                    sizes.whole(0)
                    dense.raw(row.tokens, self.count)
                    continue
                sizes.whole(row.size + 1)
                low, high = lows.extend(row.size), highs.extend(3 * row.size)
                for j in range(row.size):
                    low[j] = <uint8_t>row.tokens[j]
                    memcpy(high + 3 * j, <uint8_t *>(row.tokens + j) + 1, 3)
        return [sizes.written(), lows.written(), highs.written(), dense.written()]

    def load(self, list columns not None):
        cdef Reader sizes, lows, highs, dense
        sizes, lows, highs, dense = map(Reader, columns)
        cdef Scratch memory = Scratch(), scratch = Scratch()
        cdef const uint8_t *low
        cdef const uint8_t *high
        cdef uint32_t *tokens
        cdef Py_ssize_t size, j
        cdef bint wrong = False
        with nogil:
            while sizes.left and self.length < MOST_ROWS:
                self.reach(self.length + 1)
                size = sizes.whole(self.count // 8 + 1) - 1
                if size < 0:
                    low = dense.raw(self.count)
                    if not possible(low, self.precision, 3 * self.flagged):
                        refuse("the registers do not fit the precision")
                    self.add_registers(self.rows + self.length - 1, low)
                    continue
                low, high = lows.raw(size), highs.raw(3 * size)
                tokens = <uint32_t *>memory.reserve(4 * size)
                for j in range(size):
                    wrong |= <uint8_t>((low[j] & 63) - 1) > 64 - TOKEN_BITS
                    tokens[j] = (low[j] | <uint32_t>high[3 * j] << 8 | <uint32_t>high[3 * j + 1] << 16
                                 | <uint32_t>high[3 * j + 2] << 24)
                if wrong:
                    refuse("a token's rank is out of range")
                self.add_tokens(self.rows + self.length - 1, tokens, size, scratch)
                self.rows[self.length - 1].known = size
        sizes.finish(), lows.finish(), highs.finish(), dense.finish()
