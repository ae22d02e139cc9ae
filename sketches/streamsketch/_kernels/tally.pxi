# Exact counts of a few thousand keys at most, as two sorted arrays.
#
# Inserting moves the arrays' tails, but a key is inserted once and counted many times. In return,
# the form is canonical, and copying, merging and ranking are single passes.

cdef enum:
    STEP = 32  # entries by which the arrays grow


def tally_nbytes(size):
    return 16 * STEP * (size // STEP + 1)


cdef int reallocate(int64_t **array, Py_ssize_t room) except -1 nogil:
    cdef void *moved = PyMem_RawRealloc(array[0], 8 * room)
    if moved == NULL:
        raise MemoryError
    array[0] = <int64_t *>moved
    return 0


cdef inline Py_ssize_t rank_of(const int64_t *keys, Py_ssize_t size, int64_t key) noexcept nogil:
    """How many sorted keys are below ``key``. Branch-free, so successive searches overlap."""
    cdef Py_ssize_t at = 0, half
    while size > 1:
        half = size >> 1
        at += half & -<Py_ssize_t>(keys[at + half - 1] < key)
        size -= half
    return at + (size == 1 and keys[at] < key)


@cython.final
cdef class Tally:
    cdef int64_t *keys
    cdef int64_t *counts
    cdef Py_ssize_t size, room

    def __cinit__(self):
        self.resize(0)

    def __dealloc__(self):
        PyMem_RawFree(self.keys)
        PyMem_RawFree(self.counts)

    def __len__(self):
        return self.size

    cdef int resize(self, Py_ssize_t size) except -1 nogil:
        cdef Py_ssize_t room = STEP * (size // STEP + 1)
        if room != self.room:
            self.room = min(room, self.room)  # what both arrays hold, should one fail to move
            reallocate(&self.keys, room)
            reallocate(&self.counts, room)
        self.size, self.room = size, room
        return 0

    cdef int insert(self, Py_ssize_t at, int64_t key) except -1 nogil:
        cdef size_t tail = 8 * (self.size - at)
        self.resize(self.size + 1)
        memmove(self.keys + at + 1, self.keys + at, tail)
        memmove(self.counts + at + 1, self.counts + at, tail)
        self.keys[at], self.counts[at] = key, 0
        return 0

    cdef inline Py_ssize_t locate(self, int64_t key) noexcept nogil:
        return rank_of(self.keys, self.size, key)

    cdef inline bint holds(self, Py_ssize_t at, int64_t key) noexcept nogil:
        return (at < self.size) & (self.keys[at] == key)  # there is always room for one more

    cdef inline int add(self, int64_t key, int64_t count) except -1 nogil:
        cdef Py_ssize_t at = self.locate(key)
        if not self.holds(at, key):
            self.insert(at, key)
        self.counts[at] += count
        return 0

    def merged(self, Tally other not None):
        cdef Tally both = Tally()
        cdef Py_ssize_t i = 0, j = 0, size = 0
        cdef bint mine, theirs
        both.resize(self.size + other.size)
        while i < self.size or j < other.size:
            mine = j == other.size or (i < self.size and self.keys[i] <= other.keys[j])
            theirs = i == self.size or (j < other.size and other.keys[j] <= self.keys[i])
            both.keys[size] = self.keys[i] if mine else other.keys[j]
            both.counts[size] = (self.counts[i] if mine else 0) + (other.counts[j] if theirs else 0)
            i, j, size = i + mine, j + theirs, size + 1
        both.resize(size)
        return both

    def copy(self):
        cdef Tally twin = Tally()
        twin.resize(self.size)
        memcpy(twin.keys, self.keys, 8 * self.size)
        memcpy(twin.counts, self.counts, 8 * self.size)
        return twin

    def to_bytes(self):
        return (<char *>self.keys)[: 8 * self.size] + (<char *>self.counts)[: 8 * self.size]

    def arrays(self):
        return tuple(np.frombuffer(self.to_bytes(), np.int64).reshape(2, -1))

    @staticmethod
    def from_bytes(bytes data not None):
        if len(data) % 16:
            raise ValueError("keys and counts differ in number")
        cdef Tally tally = Tally()
        tally.resize(len(data) // 16)
        memcpy(tally.keys, <char *>data, 8 * tally.size)
        memcpy(tally.counts, <char *>data + 8 * tally.size, 8 * tally.size)
        keys, counts = tally.arrays()
        if (keys[1:] <= keys[: tally.size - 1]).any():
            raise ValueError("keys must ascend")
        if (counts < 1).any() or counts.sum(dtype=float) > 2**62:
            raise ValueError("counts are out of range")
        return tally
