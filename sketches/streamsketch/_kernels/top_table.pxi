# Many rows of Filtered Space-Saving that share their words: updating and merging them.

cdef enum:
    SHORT_LOG = 128  # not worth applying for its repeats


@cython.final
@cython.no_gc
cdef class TopRows:
    cdef TopRow *rows
    cdef Words words
    cdef Pool pool
    cdef size_t length, room, filter_bytes, most_room
    cdef size_t held  # counters and logged updates, in all rows
    cdef Py_ssize_t marked  # the row to which the words' marks belong, or -1
    cdef readonly size_t capacity

    def __cinit__(self, size_t capacity):
        self.capacity, self.most_room = capacity, 2 * capacity + capacity // 2
        self.words, self.pool, self.marked = Words(self.most_room), Pool(4096), -1

    def __dealloc__(self):
        cdef size_t i
        for i in range(self.length):
            self.pool.discard(self.rows[i].counters, self.rows[i].room * sizeof(Counter))
            PyMem_RawFree(self.rows[i].cells)
        PyMem_RawFree(self.rows)

    def __len__(self):
        return self.length

    @property
    def nbytes(self):
        rows = self.room * sizeof(TopRow) + self.pool.nbytes() + self.filter_bytes
        return rows + self.words.nbytes()

    @property
    def max_row_nbytes(self):
        counters = self.pool.most_for_row(4 * self.capacity * sizeof(Counter))  # as in a merge
        words = most_word_bytes(self.most_room * 3 // 2 + 4)
        return 2 * sizeof(TopRow) + counters + self.cell_bytes() + words

    cdef inline size_t cell_bytes(self) noexcept nogil:
        return block_bytes(8 * CELLS_PER_ITEM * self.capacity)

    cdef int reach(self, size_t length) except -1 nogil:
        if length > self.length:
            self.rows = <TopRow *>with_rows(self.rows, &self.room, length, sizeof(TopRow))
            self.length = length
        return 0

    cdef int set_room(self, TopRow *row, size_t room) except -1 nogil:
        row.counters = <Counter *>self.pool.resize(row.counters, row.room * sizeof(Counter),
                                                   room * sizeof(Counter))
        row.room = room
        return 0

    cdef double *cells(self, TopRow *row) except NULL nogil:
        if not row.cells:
            give_cells(row, self.capacity)
            self.filter_bytes += self.cell_bytes()
        return row.cells

    cdef void close(self) noexcept nogil:
        if self.marked >= 0:
            unmark(self.rows + self.marked, self.words.marks)
            self.marked = -1

    cdef int open(self, TopRow *row, Scratch scratch) except -1 nogil:
        """Mark a row's counters and apply its log. It stays marked until another row is opened."""
        cdef size_t end = row.end
        cdef bint exact = row.cells == NULL
        if self.marked != row - self.rows:
            self.close()
            mark(row, self.words.marks)
            self.marked = row - self.rows
        apply_log(row, self.words.words, self.words.marks, self.capacity, scratch)
        self.held -= end - row.end
        if exact and row.cells:
            self.filter_bytes += self.cell_bytes()
        return 0

    cdef int purge(self, TopRow *row, Scratch scratch) except -1 nogil:
        self.cells(row)
        purge(row, self.words.words, self.words.marks, self.capacity, scratch)
        self.held -= row.end - row.size
        row.end = row.size
        return 0

    cdef int make_room(self, TopRow *row, size_t wanted, Scratch scratch) except -1 nogil:
        if row.end >= min(<size_t>SHORT_LOG, self.most_room):
            self.open(row, scratch)
        cdef size_t room = min(row.end + max(<size_t>row.end, wanted), self.most_room)
        return self.set_room(row, room) if room > row.room else 0

    cdef inline int log(self, TopRow *row, uint32_t word, double weight, size_t wanted,
                        Scratch scratch) except -1 nogil:
        if row.end == row.room:
            self.make_room(row, wanted, scratch)
        row.counters[row.end] = Counter(weight, 0, word)
        row.end += 1
        self.held += 1
        return 0

    cdef inline void append(self, TopRow *row, Counter counter) noexcept nogil:
        """Add a counter to the open row, which has room for it."""
        row.counters[row.size] = counter
        row.size += 1
        row.end = self.words.marks[counter.word] = row.size
        self.held += 1

    cdef inline size_t most_words(self) noexcept nogil:
        return self.held + self.held // 2 + self.length + 2

    cdef int drop_unused_words(self) except -1 nogil:
        cdef uint32_t *marks = self.words.marks
        cdef size_t i, j
        self.close()
        for i in range(self.length):
            for j in range(self.rows[i].end):
                marks[self.rows[i].counters[j].word] = 1
        self.words.keep_marked()
        for i in range(self.length):
            for j in range(self.rows[i].end):
                self.rows[i].counters[j].word = marks[self.rows[i].counters[j].word]
        return self.words.trim(max(self.most_words(), self.most_room * 3 // 2))

    cdef inline int add_now(self, const uint8_t *text, size_t length, uint64_t hash, double weight,
                            Scratch scratch) except -1 nogil:
        """Update the first row, which is open. Most rare items stop at the filter, uncopied."""
        cdef TopRow *row = self.rows
        cdef uint32_t *slot = self.words.slot(text, length, hash)
        if slot[0] and self.words.marks[slot[0] - 1]:
            row.counters[self.words.marks[slot[0] - 1] - 1].seen += weight
            return 0
        cdef double missed = filtered(row, hash, weight, self.capacity)
        if missed < 0:
            return 0
        if row.end == row.room:
            self.make_room(row, 8, scratch)
        self.append(row, Counter(weight, missed, self.words.number_at(slot, text, length, hash)))
        return 0

    cdef int add_run(self, Run *run, const double *weights, Scratch scratch) except -1 nogil:
        """Update the first row, which is open, has every word, and cannot fill before the end."""
        cdef TopRow *row = self.rows
        cdef const uint32_t *marks = self.words.marks
        cdef double total = row.total
        cdef size_t at, i
        for i in range(run.size):
            total += weights[i]
        row.total = total
        self.words.sift(run)
        for at in range(run.miss_count if row.cells else 0):
            prefetch(row.cells + cell_of(run.hashes[run.misses[at]], self.capacity))
        for at in range(run.hit_count):
            i = run.hits[at]
            row.counters[marks[run.numbers[i]] - 1].seen += weights[i]
        for at in range(run.miss_count):
            i = run.misses[at]
            self.add_now(run.texts[i], run.lengths[i], run.hashes[i], weights[i], scratch)
        if row.size == 2 * self.capacity:
            self.purge(row, scratch)
        return 0

    cdef int log_run(self, Run *run, const double *weights, const int64_t *rows,
                     Scratch scratch) except -1 nogil:
        cdef size_t i
        for i in range(run.size):
            prefetch(self.rows[rows[i]].counters + self.rows[rows[i]].end + 1)
        self.words.number_all(run)
        for i in range(run.size):
            self.rows[rows[i]].total += weights[i]
            self.log(self.rows + rows[i], run.numbers[i], weights[i], 25, scratch)
        return self.drop_unused_words() if self.words.size > self.most_words() else 0

    def update(self, const int64_t[::1] rows, const uint8_t[::1] data, const int64_t[::1] starts,
               const int64_t[::1] ends, const uint64_t[::1] hashes, const double[::1] weights,
               double heaviest):
        cdef Scratch scratch = Scratch()
        cdef Run run
        cdef uint8_t labels[RUN][LONGEST]
        cdef double run_weights[RUN]
        cdef int64_t run_rows[RUN]
        cdef size_t length, at, most = RUN, i = 0, count = hashes.shape[0]
        cdef bint weighted = weights is not None, grouped = rows is not None
        if weighted:
            check_weights(weights, count, heaviest)
        with nogil:
            self.reach(rows_needed(rows) if grouped else 1)
            for at in range(RUN):
                run_weights[at], run_rows[at] = 1, 0
            while i < count:
                if self.length == 1:
                    self.open_alone(scratch)
                    most = min(<size_t>RUN, 2 * self.capacity - self.rows.size)
                at = 0
                if not weighted:
                    at = plain_run(&run, &data[0], &starts[i], &ends[i], &hashes[i],
                                   min(most, count - i))
                    if grouped:
                        memcpy(run_rows, &rows[i], 8 * at)
                    i += at
                while i < count and at < most:
                    look_ahead(&data[0], &starts[0], i, count)
                    length = ends[i] - starts[i]
                    run.texts[at], run.lengths[at], run.hashes[at] = &data[starts[i]], length, hashes[i]
                    if length > LONGEST:
                        length = shorten(run.texts[at], length, hashes[i], labels[at])
                        run.texts[at], run.lengths[at] = labels[at], length
                        run.hashes[at] = hash_bytes(labels[at], length, 0)
                    run_weights[at] = weights[i] if weighted else 1
                    run_rows[at] = rows[i] if grouped else 0
                    at += not weighted or weights[i] != 0
                    i += 1
                run.size = at
                if self.length == 1:
                    self.add_run(&run, run_weights, scratch)
                else:
                    self.log_run(&run, run_weights, run_rows, scratch)
            if self.words.size > self.most_words():
                self.drop_unused_words()

    cdef int open_alone(self, Scratch scratch) except -1 nogil:
        """Open the only row, and drop the words that it has no counter for."""
        self.open(self.rows, scratch)
        if self.words.size > self.rows.size:
            self.drop_unused_words()
            self.open(self.rows, scratch)
        return 0

    cdef int merge_row(self, TopRow *row, const TopRow *source, const uint32_t *numbers,
                       Scratch scratch) except -1 nogil:
        """Merge a row whose word w has the number ``numbers[w] - 1`` here."""
        cdef uint32_t *marks = self.words.marks
        cdef const Word *words = self.words.words
        cdef double *cells
        cdef Counter counter
        cdef size_t i, mine
        if row.total and not source.cells and source.size <= self.capacity // 4:
            for i in range(source.size):  # a small, exact row is a few weighted updates
                counter = source.counters[i]
                self.log(row, numbers[counter.word] - 1, counter.seen, source.size - i, scratch)
            row.total += source.total
            return 0
        self.open(row, scratch)
        mine = row.size
        if mine + source.size > row.room:
            self.set_room(row, mine + source.size)
        for i in range(source.size):
            counter = source.counters[i]
            counter.word = numbers[counter.word] - 1
            if marks[counter.word]:
                row.counters[marks[counter.word] - 1].seen += counter.seen
                row.counters[marks[counter.word] - 1].missed += counter.missed
                marks[counter.word] = 0  # which leaves marked only those that the source lacks
            else:
                counter.missed += most_if_absent(row, words[counter.word].hash, self.capacity)
                self.append(row, counter)
        if source.cells:
            for i in range(mine):
                if marks[row.counters[i].word]:
                    row.counters[i].missed += most_if_absent(
                        source, words[row.counters[i].word].hash, self.capacity
                    )
            cells = self.cells(row)
            for i in range(CELLS_PER_ITEM * self.capacity):
                cells[i] += source.cells[i]
        mark(row, marks)
        row.total += source.total
        row.threshold += source.threshold
        if row.size >= 2 * self.capacity:
            self.purge(row, scratch)
        return self.set_room(row, self.most_room) if row.room > self.most_room else 0

    cdef int copy_row(self, TopRow *row, const TopRow *source,
                      const uint32_t *numbers) except -1 nogil:
        """As ``merge_row``, into an empty row. The source's log stays a log."""
        cdef size_t i
        self.close()
        if source.end > row.room:  # a merge is likely to follow, and would move it at once
            self.set_room(row, max(<size_t>source.end, min(2 * <size_t>source.end, self.most_room)))
        for i in range(source.end):
            row.counters[i] = source.counters[i]
            row.counters[i].word = numbers[source.counters[i].word] - 1
        if source.cells:
            memcpy(self.cells(row), source.cells, 8 * CELLS_PER_ITEM * self.capacity)
        row.size, row.end = source.size, source.end
        row.total, row.threshold = source.total, source.threshold
        self.held += source.end
        return 0

    def gather(self, TopRows other not None, const int64_t[::1] targets):
        cdef Words theirs = other.words
        cdef RowViewer viewer = RowViewer(theirs, other.capacity)
        cdef Scratch scratch = Scratch(), memory = Scratch()
        cdef uint32_t *numbers = <uint32_t *>memory.reserve(4 * theirs.size)
        cdef const TopRow *source
        cdef size_t i, taken = 0
        cdef bint all_words
        with nogil:
            memset(numbers, 0, 4 * theirs.size)
            self.reach(rows_needed(targets))
            for i in range(other.length):
                taken += other.rows[i].end if targets[i] >= 0 else 0
            # In their own order, words are read far sooner than a few for each row.
            if all_words := 2 * taken > theirs.size:
                adopt_words(self.words, theirs, NULL, theirs.size, numbers)
            for i in range(other.length):
                if i + 2 < other.length and targets[i + 2] >= 0:
                    expect_merge(self.rows + targets[i + 2], other.rows + i + 2)
                if targets[i] < 0 or not other.rows[i].total:
                    continue
                if all_words and not self.rows[targets[i]].total:
                    self.copy_row(self.rows + targets[i], other.rows + i, numbers)
                    continue
                source = viewer.view(other.rows, other.length, i)
                if not all_words:
                    adopt_new_words(self.words, theirs, source, numbers, scratch)
                self.merge_row(self.rows + targets[i], source, numbers, scratch)
            if self.words.size > self.most_words():
                self.drop_unused_words()

    def totals(self, double[::1] out):
        cdef size_t i
        for i in range(<size_t>out.shape[0]):
            out[i] = self.rows[i].total if i < self.length else 0

    def leaders(self, TopRows edge not None, const double[::1] shares, size_t k):
        return leaders_of(self, edge, shares, k)

    def columns(self):
        return columns_of(self)

    def load(self, list columns not None):
        load_columns(self, columns)

    # The rest serve a table of one row, which is a sketch.

    cdef TopRow *only_row(self) except NULL:
        self.reach(1)
        self.open(self.rows, Scratch())
        return self.rows

    @property
    def total(self):
        return self.only_row().total

    @property
    def error(self):
        cdef TopRow nothing = TopRow(NULL, NULL, 0, 0, 0, 0, 0)
        return highest_cell(self.only_row(), &nothing, self.capacity)

    def find(self, bytes item not None):
        """The weight that an item was seen with, and the most that it missed."""
        cdef TopRow *row = self.only_row()
        cdef uint8_t label[LONGEST]
        cdef const uint8_t *text = item
        cdef size_t length = len(item)
        if length > LONGEST:
            length = shorten(text, length, hash_bytes(text, length, 0), label)
            text = label
        cdef uint64_t hash = hash_bytes(text, length, 0)
        cdef uint32_t word = self.words.slot(text, length, hash)[0]
        cdef uint32_t at = self.words.marks[word - 1] if word else 0
        if not at:
            return 0.0, most_if_absent(row, hash, self.capacity)
        return row.counters[at - 1].seen, row.counters[at - 1].missed

    def contents(self):
        return contents_of(self, self.only_row())

    def fill(self, double total, double threshold, list counters not None,
             const double[::1] cells not None):
        fill_row(self, self.only_row(), total, threshold, counters, cells)


cdef inline size_t plain_run(Run *run, const uint8_t *data, const int64_t *starts,
                             const int64_t *ends, const uint64_t *hashes,
                             size_t count) noexcept nogil:
    """Fill a run with texts that need no shortening. Returns how many: all, or none."""
    cdef size_t i
    cdef uint64_t room = 0
    for i in range(count):
        run.texts[i], run.lengths[i] = data + starts[i], ends[i] - starts[i]
        room |= LONGEST - (ends[i] - starts[i])
        prefetch(data + starts[i])
    memcpy(run.hashes, hashes, 8 * count)
    return 0 if room >> 63 else count


cdef inline void expect_merge(const TopRow *row, const TopRow *source) noexcept nogil:
    cdef size_t i
    for i in range(0, min(source.end, 48), 3):  # three counters to a cache line
        prefetch(source.counters + i)
        prefetch(row.counters + row.end + i)


cdef int adopt_new_words(Words mine, Words theirs, const TopRow *source, uint32_t *numbers,
                         Scratch scratch) except -1 nogil:
    cdef uint32_t *new = <uint32_t *>scratch.reserve(4 * source.size + 4)
    cdef size_t i, count = 0
    for i in range(source.size):
        new[count] = source.counters[i].word
        count += not numbers[source.counters[i].word]
    return adopt_words(mine, theirs, new, count, numbers)


cdef int adopt_words(Words mine, Words theirs, const uint32_t *chosen, size_t count,
                     uint32_t *numbers) except -1 nogil:
    """Set ``numbers[w]`` to one more than my number for each chosen word w, or for NULL, all."""
    cdef size_t i, done = 0
    cdef Run run
    cdef const Word *word
    if not mine.size and not chosen:
        for i in range(count):
            numbers[i] = i + 1
        return mine.start_as(theirs)
    while count > done:
        run.size = min(count - done, <size_t>RUN)
        for i in range(run.size):
            word = theirs.words + (chosen[done + i] if chosen else done + i)
            run.texts[i], run.lengths[i] = theirs.arena + word.start, word.length
            run.hashes[i] = word.hash
            prefetch(run.texts[i])
        mine.number_all(&run)
        for i in range(run.size):
            numbers[chosen[done + i] if chosen else done + i] = run.numbers[i] + 1
        done += run.size
    return 0
