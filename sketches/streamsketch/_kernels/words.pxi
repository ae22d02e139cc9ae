# The texts of a table's items, each held once, so that rows hold and compare numbers.

cdef extern from "short_texts.h" nogil:
    bint same_text "ss_same" (const uint8_t *a, const uint8_t *b, size_t length)
    void copy_text "ss_copy" (uint8_t *to, const uint8_t *source, size_t length)
    size_t common_start "ss_common" (const uint8_t *a, const uint8_t *b, size_t most)
    void prefetch "__builtin_prefetch" (const void *address)

cdef enum:
    RUN = 128

cdef struct Run:
    # A few texts, looked up together in passes. Within a pass the waits for memory overlap, and
    # branches go the same way.
    size_t size, hit_count, miss_count
    const uint8_t *texts[RUN]
    uint64_t hashes[RUN]
    uint32_t lengths[RUN]
    uint32_t numbers[RUN]
    uint8_t hits[RUN]  # the positions of the texts that were found at the first attempt
    uint8_t misses[RUN]

cdef struct Word:
    uint64_t hash
    uint32_t start, length


@cython.final
cdef class Words:
    cdef Word *words
    cdef uint32_t *marks  # for the table's use; a new word's is 0
    cdef uint32_t *index  # one more than a word's number; 0 is a free slot
    cdef uint8_t *arena
    cdef size_t size, room, slots, used, arena_room
    cdef size_t ample  # up to this many words, room grows in large steps

    def __cinit__(self, size_t ample):
        self.ample = ample
        self.set_room(2)
        self.words[0] = Word(0, 0, 0)
        self.set_arena_room(32)

    def __dealloc__(self):
        PyMem_RawFree(self.words)
        PyMem_RawFree(self.marks)
        PyMem_RawFree(self.index)
        PyMem_RawFree(self.arena)

    cdef size_t nbytes(self) noexcept nogil:
        return self.room * (sizeof(Word) + 4) + 4 * self.slots + self.arena_room + 4 * ALLOCATION

    cdef int set_room(self, size_t room) except -1 nogil:
        cdef size_t slots = 1
        while slots < 3 * room:
            slots *= 2
        self.room = min(room, self.room)  # what every array holds, should one fail to move
        self.words = <Word *>resized(self.words, room * sizeof(Word))
        self.marks = <uint32_t *>resized(self.marks, 4 * room)
        if slots != self.slots:
            self.index = <uint32_t *>resized(self.index, 4 * slots)
            self.slots = slots
            self.reindex()
        self.room = room
        return 0

    cdef int set_arena_room(self, size_t room) except -1 nogil:
        if room >> 32:
            raise MemoryError("a table holds at most 4 GB of text")
        self.arena = <uint8_t *>resized(self.arena, room)
        self.arena_room = room
        return 0

    cdef int grow_arena(self, size_t size, size_t used) except -1 nogil:
        """Each move copies it, so the steps are as large as ``most_word_bytes`` allows."""
        cdef size_t wanted = max(min(2 * used, size * LONGEST), min(4 * used, 32 * self.ample))
        return self.set_arena_room(max(used + used // 4, wanted) + LONGEST)

    cdef int start_as(self, Words other) except -1 nogil:
        """Having no words, take another's under the same numbers."""
        if self.room < other.size:
            self.set_room(other.size + other.size // 2)
        if self.arena_room < other.used:
            self.grow_arena(other.size, other.used)
        self.size, self.used = other.size, other.used
        memcpy(self.words, other.words, other.size * sizeof(Word))
        memcpy(self.arena, other.arena, other.used)
        memset(self.marks, 0, 4 * other.size)
        self.reindex()
        return 0

    cdef void reindex(self) noexcept nogil:
        cdef size_t i, at, mask = self.slots - 1
        memset(self.index, 0, 4 * self.slots)
        for i in range(self.size):
            at = self.words[i].hash & mask
            while self.index[at]:
                at = (at + 1) & mask
            self.index[at] = i + 1

    cdef inline const uint8_t *text(self, size_t number) noexcept nogil:
        return self.arena + self.words[number].start

    cdef inline uint32_t *slot(self, const uint8_t *text, size_t length,
                               uint64_t hash) noexcept nogil:
        """Where the index has this text, or would put it."""
        cdef size_t at = hash & (self.slots - 1)
        cdef Word *word
        while self.index[at]:
            word = self.words + self.index[at] - 1
            if word.hash == hash and word.length == length:
                if same_text(self.arena + word.start, text, length):
                    break
            at = (at + 1) & (self.slots - 1)
        return self.index + at

    cdef inline Py_ssize_t number_at(self, uint32_t *slot, const uint8_t *text, size_t length,
                                     uint64_t hash) except -1 nogil:
        """The number of a text whose slot has been found. It is added if it is new."""
        if slot[0]:
            return slot[0] - 1
        if self.used + length > self.arena_room:
            self.grow_arena(self.size, self.used)
        if self.size == self.room:
            self.set_room(max(self.room + self.room // 2, min(4 * self.room, self.ample)) + 8)
            slot = self.slot(text, length, hash)
        copy_text(self.arena + self.used, text, length)
        self.words[self.size], self.marks[self.size] = Word(hash, self.used, length), 0
        self.used += length
        self.size += 1
        slot[0] = self.size
        return self.size - 1

    cdef inline Py_ssize_t number(self, const uint8_t *text, size_t length,
                                  uint64_t hash) except -1 nogil:
        return self.number_at(self.slot(text, length, hash), text, length, hash)

    cdef void sift(self, Run *run) noexcept nogil:
        """Part a run into hits, whose numbers are set, and misses, which may still be held."""
        cdef size_t i, at, hits = 0, misses = 0, mask = self.slots - 1
        cdef const uint32_t *index = self.index
        cdef const Word *words = self.words
        cdef const Word *word
        cdef uint32_t found
        cdef uint8_t hit[RUN]
        cdef size_t size = run.size
        for i in range(size):
            prefetch(index + (run.hashes[i] & mask))
        for i in range(size):
            found = index[run.hashes[i] & mask]
            run.numbers[i], hit[i] = found - (found != 0), found != 0
            prefetch(words + run.numbers[i])
        for i in range(size):
            word = words + run.numbers[i]
            prefetch(self.arena + word.start)
            hit[i] &= (word.hash == run.hashes[i]) & (word.length == run.lengths[i])
        for i in range(size):
            run.hits[hits] = run.misses[i - hits] = i
            hits += hit[i]
        misses = size - hits
        run.hit_count = 0
        for at in range(hits):
            i = run.hits[at]
            if same_text(self.text(run.numbers[i]), run.texts[i], run.lengths[i]):
                run.hits[run.hit_count] = i
                run.hit_count += 1
            else:
                run.misses[misses] = i
                misses += 1
        run.miss_count = misses

    cdef int number_all(self, Run *run) except -1 nogil:
        cdef size_t at, i
        self.sift(run)
        for at in range(run.miss_count):
            i = run.misses[at]
            run.numbers[i] = self.number(run.texts[i], run.lengths[i], run.hashes[i])
        return 0

    cdef void keep_marked(self) noexcept nogil:
        """Drop the other words. The mark at each old number becomes the new number."""
        cdef size_t i, kept = 0, used = 0
        cdef Word word
        for i in range(self.size):
            if self.marks[i]:
                word = self.words[i]
                if word.start != used:
                    memmove(self.arena + used, self.arena + word.start, word.length)
                self.words[kept], self.marks[i] = Word(word.hash, used, word.length), kept
                used += word.length
                kept += 1
        self.size, self.used = kept, used
        self.reindex()

    cdef int trim(self, size_t most) except -1 nogil:
        """Clear the marks, and give back the room that ``most`` words could not need."""
        memset(self.marks, 0, 4 * self.size)
        if self.room > most + most // 2 + 8:
            self.set_room(most)
        if self.arena_room > most * LONGEST:
            self.set_arena_room(most * LONGEST)
        return 0


cdef size_t most_word_bytes(size_t words) noexcept nogil:
    return (words + words // 2 + 8) * (sizeof(Word) + 4 + 24) + (words + words // 4 + 2) * LONGEST


cdef int write_words(Words words, const uint32_t *order, size_t count, Writer lengths,
                     Writer texts) except -1 nogil:
    """For each, how much it shares with the one before, how much is left, and what."""
    cdef Word word, previous = Word(0, 0, 0)
    cdef size_t i, common
    for i in range(count):
        if i + 16 < count:
            prefetch(words.words + order[i + 16])
            prefetch(words.text(order[i + 8]))
        word = words.words[order[i]]
        common = common_start(words.arena + word.start, words.arena + previous.start,
                              min(word.length, previous.length))
        lengths.whole(common)
        lengths.whole(word.length - common)
        texts.raw(words.arena + word.start + common, word.length - common)
        previous = word
    return 0


cdef int load_words(Words words, Reader lengths, Reader texts) except -1 nogil:
    cdef uint8_t spelled[RUN][LONGEST]
    cdef Run run
    cdef size_t i, common, rest, expected = 0, length = 0, at = 0
    words.set_room(lengths.left // 2 + 2)
    while lengths.left:
        run.size = 0
        while lengths.left and run.size < RUN:
            common = lengths.whole(length)
            rest = lengths.whole(LONGEST - common)
            if common:
                copy_text(spelled[run.size], spelled[at], common)
            at, length = run.size, common + rest
            memcpy(spelled[at] + common, texts.raw(rest), rest)
            run.texts[at], run.lengths[at] = spelled[at], length
            run.size += 1
        for i in range(run.size):
            run.hashes[i] = hash_bytes(run.texts[i], run.lengths[i], 0)
            prefetch(words.index + (run.hashes[i] & (words.slots - 1)))
        for i in range(run.size):
            words.number(run.texts[i], run.lengths[i], run.hashes[i])
        expected += run.size
        if words.size != expected:
            refuse("an item is repeated")
    return texts.finish()
