"""Allocation for kernels that run without the GIL."""

from cpython.mem cimport PyMem_RawRealloc


cdef inline void *allocated(void *memory) except NULL nogil:
    if memory == NULL:
        with gil:
            raise MemoryError
    return memory


cdef inline void *resized(void *memory, size_t size) except NULL nogil:
    return allocated(PyMem_RawRealloc(memory, size))
