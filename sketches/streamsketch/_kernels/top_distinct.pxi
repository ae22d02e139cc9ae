# The keys of TopDistinct. Key number i has word i, row i of distinct values, and note i.

cdef struct Note:
    double missed  # the most values that the key had before it was admitted
    double known  # its upper bound when that was last worked out, which can only have risen


@cython.final
cdef class KeyedRows:
    cdef Words words
    cdef readonly DistinctRows table
    cdef Note *notes
    cdef size_t note_room, capacity
    cdef const double[::1] sparse_uppers
    cdef double dense_factor
    cdef public double floor

    def __cinit__(self, size_t capacity, Registers like not None,
                  const double[::1] sparse_uppers not None, double dense_factor):
        """An upper bound is looked up by a row's tokens, or is its likeliest count × a factor."""
        self.capacity, self.sparse_uppers, self.dense_factor = capacity, sparse_uppers, dense_factor
        self.words, self.table = Words(2 * capacity), DistinctRows(like, 32)

    def __dealloc__(self):
        PyMem_RawFree(self.notes)

    def __len__(self):
        return self.words.size

    @property
    def nbytes(self):
        return self.words.nbytes() + self.table.nbytes + self.note_room * sizeof(Note)

    @property
    def max_nbytes(self):
        each = self.table.max_row_nbytes + sizeof(DistinctRow) + 3 * sizeof(Note)
        return most_word_bytes(2 * self.capacity + 2) + 2 * self.capacity * each

    cdef int note_new_key(self, double missed) except -1 nogil:
        cdef size_t size = self.words.size
        self.notes = <Note *>with_rows(self.notes, &self.note_room, size, sizeof(Note))
        self.notes[size - 1] = Note(missed, 0)
        return self.table.reach(size)

    cdef double upper(self, size_t key, Scratch memory, Scratch scratch) except -1 nogil:
        cdef DistinctRow row
        self.table.view(key, &row, memory, scratch)
        if row.room != DENSE:
            return self.notes[key].missed + self.sparse_uppers[row.size]
        cdef double count = likeliest_count(<uint8_t *>row.tokens, self.table.precision, True)
        count = max(count, self.table.count / 8.0 + 1)
        return self.notes[key].missed + ceil(count * self.dense_factor)

    cdef double cut(self, Scratch memory, Scratch scratch) except -1 nogil:
        """The upper bound just past capacity. Keys already known to lie above it are not read."""
        cdef size_t i, size = self.words.size
        cdef uint32_t *fresh = self.words.marks
        cdef double *uppers
        cdef double cut = self.floor
        cdef bint settled = False, first = True
        while True:
            settled = not first
            for i in range(size):
                if not fresh[i] and self.notes[i].known <= cut:
                    self.notes[i].known, fresh[i] = self.upper(i, memory, scratch), True
                    settled = False
            if settled:
                return cut
            uppers = <double *>scratch.reserve(8 * size)
            for i in range(size):
                uppers[i] = self.notes[i].known
            cut, first = largest(uppers, size, self.capacity), False

    cdef int purge(self, Scratch memory, Scratch scratch) except -1 nogil:
        cdef double cut = self.cut(memory, scratch)
        cdef size_t i, kept = 0
        for i in range(self.words.size):
            self.words.marks[i] = self.notes[i].known > cut
            if self.words.marks[i]:
                self.notes[kept] = self.notes[i]
                kept += 1
        self.table.keep(self.words.marks)
        self.words.keep_marked()
        self.floor = max(self.floor, cut)
        return self.words.trim(2 * self.capacity)

    def update(self, const uint8_t[::1] data, const int64_t[::1] starts, const int64_t[::1] ends,
               const uint64_t[::1] hashes, const uint64_t[::1] values):
        cdef Scratch memory = Scratch(), scratch = Scratch()
        cdef uint8_t label[LONGEST]
        cdef const uint8_t *text
        cdef uint64_t hash
        cdef size_t i, length, key, count = hashes.shape[0]
        with nogil:
            for i in range(count):
                look_ahead(&data[0], &starts[0], i, count)
                text, length, hash = &data[starts[i]], ends[i] - starts[i], hashes[i]
                if length > LONGEST:
                    length = shorten(text, length, hash, label)
                    text, hash = label, hash_bytes(label, length, 0)
                key = self.words.number(text, length, hash)
                if key == self.table.length:
                    self.note_new_key(self.floor)
                self.table.add(self.table.rows + key, values[i], 8, scratch)
                if self.words.size == 2 * self.capacity:
                    self.purge(memory, scratch)

    def merge(self, KeyedRows other not None):
        cdef size_t i, key, mine = self.words.size
        cdef Word word
        cdef Scratch memory = Scratch(), scratch = Scratch()
        cdef int64_t[::1] targets = np.empty(other.words.size, np.int64)
        with nogil:
            for i in range(other.words.size):
                word = other.words.words[i]
                key = targets[i] = self.words.number(other.words.text(i), word.length, word.hash)
                if key == self.table.length:
                    self.note_new_key(self.floor)
                self.notes[key].missed += other.notes[i].missed
                self.notes[key].known = max(self.notes[key].known, other.notes[i].known)
                self.words.marks[key] = True
            for i in range(mine):
                self.notes[i].missed += 0 if self.words.marks[i] else other.floor
            memset(self.words.marks, 0, 4 * self.words.size)
        self.floor += other.floor
        self.table.gather(other.table, targets)
        if self.words.size >= 2 * self.capacity:
            self.purge(memory, scratch)

    def find(self, bytes item not None):
        """A key's number, or -1."""
        cdef uint8_t label[LONGEST]
        cdef const uint8_t *text = item
        cdef size_t length = len(item)
        if length > LONGEST:
            length = shorten(text, length, hash_bytes(text, length, 0), label)
            text = label
        return <int64_t>self.words.slot(text, length, hash_bytes(text, length, 0))[0] - 1

    def key(self, size_t number):
        """A key's text, and the most values that it missed."""
        return self.words.text(number)[: self.words.words[number].length], self.notes[number].missed

    def columns(self):
        cdef Writer lengths = Writer(), texts = Writer(), missed = Writer()
        cdef const uint32_t[::1] order = np.arange(self.words.size + 1, dtype=np.uint32)
        cdef size_t i
        write_words(self.words, &order[0], self.words.size, lengths, texts)
        for i in range(self.words.size):
            missed.number(self.notes[i].missed)
        return [lengths.written(), texts.written(), missed.written(), *self.table.columns()]

    def load(self, list columns not None):
        """Fill new rows, whose floor is set."""
        cdef Reader lengths, texts, missed
        cdef size_t i
        lengths, texts, missed = map(Reader, columns[:3])
        load_words(self.words, lengths, texts)
        self.table.load(columns[3:])
        if self.words.size != self.table.length or self.words.size >= 2 * self.capacity:
            refuse("the keys are too many, or do not match their values")
        self.words.trim(2 * self.capacity)
        self.notes = <Note *>with_rows(self.notes, &self.note_room, self.words.size, sizeof(Note))
        for i in range(self.words.size):
            self.notes[i].missed = missed.number(self.floor)
        missed.finish()
