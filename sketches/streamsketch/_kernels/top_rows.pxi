# One row of Filtered Space-Saving.
#
# A counter keeps the weight ``seen`` since its item was admitted, and the most that it ``missed``
# before. An item with no counter has at most the weight of the cell that it hashes to, and is
# admitted when it would take that cell above the ``threshold``. A row is exact, and has no cells,
# until it first has twice its capacity of counters.
#
# Updates may wait in a log behind the counters. They are applied in order, so no reader can tell.
# A row has no index: while it is worked on, ``marks[word]`` is one more than a counter's position.

cdef enum:
    CELLS_PER_ITEM = 5
    FEW_LEADERS = 32

cdef packed struct Counter:
    double seen, missed
    uint32_t word

cdef struct TopRow:
    Counter *counters
    double *cells
    double total, threshold
    uint32_t size, end, room  # the log runs from the size to the end

cdef struct Candidate:
    double value, lower, upper
    const Word *word  # which is seldom in the cache, and is read only for a tie
    const uint8_t *arena


cdef inline size_t cell_of(uint64_t hash, size_t capacity) noexcept nogil:
    return (hash >> 32) * (CELLS_PER_ITEM * capacity) >> 32


cdef inline double most_if_absent(const TopRow *row, uint64_t hash, size_t capacity) noexcept nogil:
    return row.cells[cell_of(hash, capacity)] if row.cells else 0


cdef inline double filtered(TopRow *row, uint64_t hash, double weight,
                            size_t capacity) noexcept nogil:
    """Add an absent item's weight to its cell and return -1, or else the most that it missed."""
    if not row.cells:
        return 0
    cdef double *cell = row.cells + cell_of(hash, capacity)
    if cell[0] + weight > row.threshold:
        return cell[0]
    cell[0] += weight
    return -1


cdef inline void mark(const TopRow *row, uint32_t *marks) noexcept nogil:
    cdef size_t i
    for i in range(row.size):
        marks[row.counters[i].word] = i + 1


cdef inline void unmark(const TopRow *row, uint32_t *marks) noexcept nogil:
    cdef size_t i
    for i in range(row.size):
        marks[row.counters[i].word] = 0


cdef int give_cells(TopRow *row, size_t capacity) except -1 nogil:
    if not row.cells:
        row.cells = <double *>allocated(PyMem_RawCalloc(CELLS_PER_ITEM * capacity, 8))
    return 0


cdef int purge(TopRow *row, const Word *words, uint32_t *marks, size_t capacity,
               Scratch scratch) except -1 nogil:
    """Move all but the heaviest ``capacity`` counters, or fewer if they tie, into their cells."""
    cdef double *uppers = <double *>scratch.reserve(8 * row.size)
    cdef double *cell
    cdef size_t i, kept = 0
    cdef Counter counter
    give_cells(row, capacity)
    for i in range(row.size):
        uppers[i] = row.counters[i].seen + row.counters[i].missed
    cdef double cut = largest(uppers, row.size, capacity)
    for i in range(row.size):
        counter = row.counters[i]
        if counter.seen + counter.missed > cut:
            row.counters[kept] = counter
            kept += 1
            marks[counter.word] = kept
        else:
            cell = row.cells + cell_of(words[counter.word].hash, capacity)
            cell[0] = max(cell[0], counter.seen + counter.missed)
            marks[counter.word] = 0
    row.size, row.threshold = kept, max(row.threshold, cut)
    return 0


cdef int apply_log(TopRow *row, const Word *words, uint32_t *marks, size_t capacity,
                   Scratch scratch) except -1 nogil:
    cdef size_t i, start = row.size
    cdef Counter *counters = row.counters
    cdef Counter update
    for i in range(start, row.end):
        update = counters[i]
        if marks[update.word]:
            counters[marks[update.word] - 1].seen += update.seen
            continue
        if row.cells:
            update.missed = filtered(row, words[update.word].hash, update.seen, capacity)
            if update.missed < 0:
                continue
        counters[row.size] = update
        row.size += 1
        marks[update.word] = row.size
        if row.size == 2 * capacity:
            purge(row, words, marks, capacity, scratch)
    row.end = row.size
    return 0


cdef double highest_cell(const TopRow *row, const TopRow *other, size_t capacity) noexcept nogil:
    """The most that an item can weigh in two rows together, if neither has a counter for it."""
    cdef double[CELLS_PER_ITEM] highest
    cdef double both = row.cells != NULL and other.cells != NULL
    cdef double *first = row.cells if row.cells else other.cells
    cdef double *second = other.cells if both else first
    cdef size_t i, lane, at
    memset(highest, 0, sizeof(highest))
    for i in range(capacity if first else 0):
        for lane in range(CELLS_PER_ITEM):  # several maxima, so that none waits for the last
            at = i * CELLS_PER_ITEM + lane
            highest[lane] = max(highest[lane], first[at] + both * second[at])
    for lane in range(CELLS_PER_ITEM):
        highest[0] = max(highest[0], highest[lane])
    return highest[0]


cdef inline int by_value(const void *left, const void *right) noexcept nogil:
    cdef const Candidate *a = <const Candidate *>left
    cdef const Candidate *b = <const Candidate *>right
    if a.value != b.value:
        return -1 if a.value > b.value else 1
    cdef int order = memcmp(a.arena + a.word.start, b.arena + b.word.start,
                            min(a.word.length, b.word.length))
    return order if order else <int>a.word.length - <int>b.word.length


cdef void insert_leaders(Candidate *candidates, size_t size, size_t k) noexcept nogil:
    cdef size_t i, at
    cdef Candidate entrant
    for i in range(size if k else 0):
        entrant, at = candidates[i], min(i, k - 1)
        if i >= k and by_value(&entrant, candidates + at) >= 0:
            continue
        candidates[i] = candidates[at]
        while at and by_value(&entrant, candidates + at - 1) < 0:
            candidates[at] = candidates[at - 1]
            at -= 1
        candidates[at] = entrant


cdef void lead_with(Candidate *candidates, size_t size, size_t k) noexcept nogil:
    """Bring the first k by rank to the front, in order. Sorts 2k at a time, not all."""
    cdef size_t i, best = 0
    cdef bint trimmed = False
    if k <= FEW_LEADERS:
        insert_leaders(candidates, size, k)
        return
    for i in range(size):
        if not trimmed or by_value(candidates + i, candidates + k - 1) < 0:
            candidates[best], candidates[i] = candidates[i], candidates[best]
            best += 1
            if best == 2 * k:
                qsort(candidates, best, sizeof(Candidate), by_value)
                best, trimmed = k, True
    qsort(candidates, best, sizeof(Candidate), by_value)


@cython.final
cdef class RowViewer:
    """Shows a table's rows with their logs applied, and does not change the table."""

    cdef TopRow row
    cdef Words words
    cdef size_t capacity
    cdef uint32_t *marks
    cdef Scratch counters, cells, scratch

    def __cinit__(self, Words words not None, size_t capacity):
        self.words, self.capacity = words, capacity
        self.counters, self.cells, self.scratch = Scratch(), Scratch(), Scratch()
        self.marks = <uint32_t *>allocated(PyMem_RawCalloc(words.size + 1, 4))

    def __dealloc__(self):
        PyMem_RawFree(self.marks)

    cdef const TopRow *view(self, const TopRow *rows, size_t length,
                            size_t number) except NULL nogil:
        """The row, until the next call. The marks are left clear."""
        cdef size_t cell_bytes = 8 * CELLS_PER_ITEM * self.capacity
        cdef TopRow *row = &self.row
        if number >= length:
            memset(row, 0, sizeof(TopRow))
            return row
        cdef const TopRow *held = rows + number
        if held.size == held.end:
            return held
        row[0] = held[0]
        row.counters = <Counter *>self.counters.reserve(held.end * sizeof(Counter))
        memcpy(row.counters, held.counters, held.end * sizeof(Counter))
        if held.cells:
            row.cells = <double *>memcpy(self.cells.reserve(cell_bytes), held.cells, cell_bytes)
        elif held.end >= 2 * self.capacity:
            row.cells = <double *>memset(self.cells.reserve(cell_bytes), 0, cell_bytes)
        mark(row, self.marks)
        apply_log(row, self.words.words, self.marks, self.capacity, self.scratch)
        unmark(row, self.marks)
        if not row.threshold:
            row.cells = NULL
        return row
