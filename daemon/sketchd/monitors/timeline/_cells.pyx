"""What a pane knows exactly of each group: how many records, their weight and their times.

Cell 0 is that of ``__other__``. A group that has a cell gets its records, with or without a slot,
so ``missed`` stays the most weight that the group can have in cell 0.
"""

cimport cython
from cpython.mem cimport PyMem_RawFree, PyMem_RawRealloc
from libc.math cimport INFINITY
from libc.stdint cimport int32_t, int64_t, uint64_t
from libc.string cimport memcpy

from sketchd.monitors._keys cimport KeyIndex, Outsider, Outsiders

import numpy as np

cdef int64_t FOREVER = <int64_t>1 << 62

cdef struct Cell:
    uint64_t key
    int64_t count, oldest, newest
    double weight, missed

cdef enum:
    FIELDS = 6  # of eight bytes each

CELL = np.dtype([
    ("key", "<u8"), ("count", "<i8"), ("oldest", "<i8"), ("newest", "<i8"),
    ("weight", "<f8"), ("missed", "<f8"),
])


cdef inline void combine(Cell *into, const Cell *other) noexcept nogil:
    into.count += other.count
    into.weight += other.weight
    into.oldest, into.newest = min(into.oldest, other.oldest), max(into.newest, other.newest)


@cython.final
cdef class Roster:
    """What panes must know of the slots. It does not change."""

    cdef readonly KeyIndex index
    cdef const int64_t[::1] in_other_until
    cdef uint64_t other_key
    cdef Py_ssize_t outsiders

    def __cinit__(self, const uint64_t[::1] keys, const int64_t[::1] in_other_until,
                  Py_ssize_t outsiders):
        self.index, self.other_key = KeyIndex(keys[1:]), keys[0]
        self.in_other_until, self.outsiders = in_other_until, outsiders


@cython.final
cdef class Cells:
    cdef Cell *cells
    cdef Py_ssize_t size, room
    cdef KeyIndex _index
    cdef Outsiders outsiders  # of cell 0; None while no group has overflowed into it

    def __cinit__(self):
        self.append(0, 0)

    def __dealloc__(self):
        PyMem_RawFree(self.cells)

    def __len__(self):
        return self.size

    cdef int reserve(self, Py_ssize_t room) except -1:
        cdef Cell *grown = <Cell *>PyMem_RawRealloc(self.cells, room * sizeof(Cell))
        if grown == NULL:
            raise MemoryError
        self.cells, self.room = grown, room
        return 0

    cdef Py_ssize_t append(self, uint64_t key, double missed) except -1:
        if self.size == self.room:
            self.reserve(self.room + self.room // 2 + 1)
        if self._index is not None:
            self._index.put(key, self.size)
        self.cells[self.size] = Cell(key, 0, FOREVER, -FOREVER, 0, missed)
        self.size += 1
        return self.size - 1

    cdef KeyIndex index(self):
        cdef Py_ssize_t row
        if self._index is None:
            self._index = KeyIndex(None, self.size - 1)
            for row in range(1, self.size):
                self._index.put(self.cells[row].key, row)
        return self._index

    cdef inline double doubt(self, uint64_t key, Roster roster) noexcept:
        """The most weight in cell 0 of a group that has no cell."""
        if self.outsiders is None:
            return 0
        # A merge that was made after the roster may have folded one of its groups.
        if self.outsiders.index.get(key) == 0:
            if roster.in_other_until[roster.index.get(key)] < self.cells[0].oldest:
                return 0
        return self.outsiders.most_of(key)

    cdef Outsider *outsider(self, uint64_t key, Roster roster) except NULL:
        if self.outsiders is None:
            self.outsiders = Outsiders()
        return self.outsiders.entry(key, roster.outsiders)

    def add_ungrouped(self, int64_t count, int64_t oldest, int64_t newest, double weight):
        cdef Cell total = Cell(0, count, oldest, newest, weight, 0)
        combine(self.cells, &total)

    def add(self, const uint64_t[::1] keys, const int64_t[::1] slots, const int64_t[::1] times,
            const double[::1] weights, const int64_t[::1] chosen, Roster roster):
        """Count the chosen records, or all for None. Returns each one's cell."""
        cdef bint weighted = weights is not None, every = chosen is None, had_cells = self.size > 1
        cdef Py_ssize_t at, i, row, slot, count = keys.shape[0] if every else chosen.shape[0]
        cdef Cell record = Cell(0, 1, 0, 0, 1, 0)
        result = np.empty(count, np.int64)
        cdef int64_t[::1] rows = result
        # With these, a group is looked up once, and a new pane needs no index.
        cdef int32_t[::1] rows_of_slots = np.zeros(roster.in_other_until.shape[0], np.int32)
        if self.room == 1:
            self.reserve(min(count + 1, rows_of_slots.shape[0]))
        for at in range(count):
            i = at if every else chosen[at]
            record.oldest = record.newest = times[i]
            if weighted:
                record.weight = weights[i]
            slot = slots[i]
            row = rows_of_slots[slot]
            if row == 0:
                if had_cells:
                    row = self.index().get(keys[i])
                if slot:
                    row = row or self.append(keys[i], self.doubt(keys[i], roster))
                    rows_of_slots[slot] = row
                elif row == 0 and keys[i] != roster.other_key:
                    self.outsider(keys[i], roster).most += record.weight
            combine(self.cells + row, &record)
            rows[at] = row
        if self.room > 2 * self.size:
            self.reserve(self.size)
        return result

    def absorb(self, Cells other not None, Roster roster):
        """Add another pane's cells. Returns where each of them went."""
        result = np.zeros(other.size, np.int64)
        cdef int64_t[::1] rows = result
        cdef KeyIndex index = self.index()
        cdef Py_ssize_t i, row
        cdef Cell *cell
        if other.outsiders is not None:
            for row in range(1, self.size):
                if other.index().get(self.cells[row].key) == 0:
                    self.cells[row].missed += other.doubt(self.cells[row].key, roster)
        for i in range(1, other.size):
            cell = other.cells + i
            row = index.get(cell.key) or self.append(cell.key, self.doubt(cell.key, roster))
            combine(self.cells + row, cell)
            self.cells[row].missed += cell.missed
            rows[i] = row
        combine(self.cells, other.cells)
        if other.outsiders is not None:
            if self.outsiders is None:
                self.outsiders = Outsiders()
            self.outsiders.merge(other.outsiders, roster.outsiders)
        return result

    def fold(self, const int64_t[::1] rows, Roster roster):
        """Move each cell to its row. Those that go to row 0 join it; the others keep their order."""
        cdef Py_ssize_t i, size = 1
        cdef Cell *cell
        cdef Outsider *outsider
        for i in range(1, self.size):
            cell = self.cells + i
            if rows[i]:
                self.cells[size] = cell[0]
                size += 1
            else:
                outsider = self.outsider(cell.key, roster)
                outsider.most = max(outsider.most, cell.missed + cell.weight)
                combine(self.cells, cell)
        self.size, self._index = size, None

    def missed(self, const uint64_t[::1] keys, Roster roster):
        """The most weight that each of these groups has in cell 0. None if no group has any."""
        if self.outsiders is None:
            return None
        result = np.empty(keys.shape[0])
        cdef double[::1] most = result
        cdef KeyIndex index = self.index()
        cdef Py_ssize_t i, row
        for i in range(keys.shape[0]):
            row = index.get(keys[i])
            most[i] = self.cells[row].missed if row else self.doubt(keys[i], roster)
        return result

    def shrink(self):
        """Give up the room for more cells, and the index unless reading needs it."""
        self.reserve(self.size)
        self._index = None if self.outsiders is None else self.index()

    def extent(self):
        """The count, and the oldest and newest time, of all records."""
        cdef Cell total = self.cells[0]
        cdef Py_ssize_t row
        for row in range(1, self.size):
            combine(&total, self.cells + row)
        return total.count, total.oldest, total.newest

    def table(self):
        """A copy, as a structured array."""
        return np.frombuffer((<char *>self.cells)[: self.size * sizeof(Cell)], CELL)

    def overflow(self):
        """What ``of`` needs beside the table."""
        return None if self.outsiders is None else self.outsiders.to_bytes()

    def columns(self):
        """The table as it is stored: the bytes of each field."""
        cdef bytearray column = bytearray(8 * self.size)
        cdef Py_ssize_t field, row
        result = []
        for field in range(FIELDS):
            for row in range(self.size):
                memcpy(<char *>column + 8 * row, <char *>(self.cells + row) + 8 * field, 8)
            result.append(bytes(column))
        return result

    @staticmethod
    def of_columns(list columns not None, bytes overflow):
        if len(columns) != FIELDS or len({*map(len, columns)}) > 1 or len(columns[0]) % 8:
            raise ValueError("a pane's columns do not fit together")
        cdef Cells loaded = Cells.of_size(len(columns[0]) // 8)
        cdef Py_ssize_t field, row
        cdef bytes column
        for field, column in enumerate(columns):
            for row in range(loaded.size):
                memcpy(<char *>(loaded.cells + row) + 8 * field, <char *>column + 8 * row, 8)
        return loaded.checked(overflow)

    @staticmethod
    def of(table, bytes overflow):
        cdef bytes data = np.asarray(table, CELL).tobytes()
        cdef Cells loaded = Cells.of_size(len(table))
        memcpy(loaded.cells, <char *>data, len(data))
        return loaded.checked(overflow)

    @staticmethod
    cdef Cells of_size(Py_ssize_t size):
        if size == 0:
            raise ValueError("a pane has no cells")
        cdef Cells made = Cells()
        made.reserve(size)
        made.size = size
        return made

    cdef Cells checked(self, bytes overflow):
        cdef Py_ssize_t row
        cdef Cell *cell
        for row in range(self.size):
            cell = self.cells + row
            if not (0 <= cell.weight < INFINITY and 0 <= cell.missed < INFINITY
                    and 0 <= cell.count < FOREVER >> 20
                    and (-FOREVER < cell.oldest <= cell.newest < FOREVER or cell.count == 0)):
                raise ValueError("a cell is out of range")
        self.outsiders = None if overflow is None else Outsiders.from_bytes(overflow)
        return self

    @property
    def nbytes(self):
        return (
            self.room * sizeof(Cell)
            + (0 if self._index is None else self._index.nbytes)
            + (0 if self.outsiders is None else self.outsiders.nbytes)
        )
