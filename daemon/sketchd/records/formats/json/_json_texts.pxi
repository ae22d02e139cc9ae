# Part of _json.pyx: where the picked values' text goes.

cdef enum:
    SAMPLE_BYTES = 16384  # of a column's text, from which to guess the size of it all


@cython.final
cdef class Texts:
    """Columns of text in one buffer, each end to end in a region of its own.

    Values are copied out while their records are in the processor's cache. Left in place, every
    later pass over a column would miss the cache once for each record.
    """

    cdef uint8_t[::1] buffer
    cdef int64_t[:, ::1] bounds
    cdef int64_t[::1] limits

    def __cinit__(self, Py_ssize_t columns, Py_ssize_t count):
        self.buffer, self.limits = np.empty(0, np.uint8), np.zeros(columns, np.int64)
        self.bounds = np.empty((columns, count + 1), np.int64)
        self.bounds[:, 0] = 0

    cdef int add(self, const Run *run, Py_ssize_t done) except -1 nogil:
        cdef Row cells = run.first
        cdef Py_ssize_t column, at
        for column in range(self.bounds.shape[0]):
            at = column * cells.stride
            if self.limits[column] - self.bounds[column, done] < room_for(
                cells.starts + at, cells.ends + at, run.count
            ):
                with gil:
                    self.grow(run, done)
                break
        for column in range(self.bounds.shape[0]):
            at = column * cells.stride
            copy_texts(cells.starts + at, cells.ends + at, cells.kinds + at, run.count, run.source,
                       &self.buffer[0], &self.bounds[column, done])
        return 0

    cdef grow(self, const Run *run, Py_ssize_t done):
        """Make room for a run, and for the rest too if they are like the rows so far."""
        cdef Py_ssize_t column, row, at, used, room, more, start = 0
        cdef Py_ssize_t left = self.bounds.shape[1] - 1 - done
        for column in range(self.bounds.shape[0]):
            at, used = column * run.first.stride, self.bounds[column, done] - self.bounds[column, 0]
            room = room_for(run.first.starts + at, run.first.ends + at, run.count)
            more = min(used * 5 // 4 * left // max(done, 1), run.source.end - run.source.at)
            self.limits[column] = start = start + used + 2 * room + max(more, used, SAMPLE_BYTES)
        cdef uint8_t[::1] old = self.buffer
        self.buffer, start = np.empty(start, np.uint8), 0
        for column in range(self.bounds.shape[0]):
            at = self.bounds[column, 0]
            memcpy(&self.buffer[start], &old[at], self.bounds[column, done] - at)
            for row in range(done + 1):
                self.bounds[column, row] += start - at
            start = self.limits[column]
