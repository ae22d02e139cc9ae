# Memory for a table's rows. Small blocks are cut from large chunks, in powers of two, since malloc
# and free would cost more than all else that is done with a small row.

cdef extern from *:
    """
    #ifdef __has_feature
    #define SS_SANITIZED __has_feature(address_sanitizer)
    #else
    #define SS_SANITIZED 0
    #endif
    """
    bint SANITIZED "SS_SANITIZED"

cdef enum:
    LEAST_BLOCK_BITS = 5
    LARGEST_CHUNK = 1 << 18


cdef inline int size_class(size_t size) noexcept nogil:
    cdef int bits = LEAST_BLOCK_BITS
    while <size_t>1 << bits < size:
        bits += 1
    return bits


@cython.final
cdef class Pool:
    cdef void *chunks  # a list, linked through the first bytes of each, as spare blocks are
    cdef void *spare[16]
    cdef uint8_t *next
    cdef size_t left, small, chunk_bytes, large_bytes

    def __cinit__(self, size_t small):
        """Blocks of over ``small`` bytes, a power of two below 2^16, come from malloc."""
        self.small = 0 if SANITIZED else small  # a chunk would hide overruns from the fuzzer

    def __dealloc__(self):
        cdef void *chunk
        while self.chunks:
            chunk, self.chunks = self.chunks, (<void **>self.chunks)[0]
            PyMem_RawFree(chunk)

    cdef size_t nbytes(self) noexcept nogil:
        return self.chunk_bytes + self.large_bytes

    cdef size_t most_for_row(self, size_t largest) noexcept nogil:
        """A row may leave a spare block of each size behind, and chunks have unused ends."""
        cdef size_t pooled = (<size_t>5 << size_class(min(largest, self.small))) + 512
        return pooled + (block_bytes(largest) if largest > self.small else 0)

    cdef void *take(self, size_t size) except NULL nogil:
        cdef void *block
        cdef size_t chunk
        if size > self.small:
            block = resized(NULL, size)
            self.large_bytes += block_bytes(size)
            return block
        cdef int bits = size_class(size)
        if self.spare[bits]:
            block, self.spare[bits] = self.spare[bits], (<void **>self.spare[bits])[0]
            return block
        size = <size_t>1 << bits
        if size > self.left:
            chunk = max(size, min(self.chunk_bytes // 4, <size_t>LARGEST_CHUNK))
            block = resized(NULL, chunk + 16)
            (<void **>block)[0], self.chunks = self.chunks, block
            self.next, self.left = <uint8_t *>block + 16, chunk
            self.chunk_bytes += block_bytes(chunk + 16)
        self.next += size
        self.left -= size
        return self.next - size

    cdef inline void discard(self, void *block, size_t size) noexcept nogil:
        """Give a block back when the pool itself is about to go."""
        if size > self.small:
            PyMem_RawFree(block)

    cdef void give_back(self, void *block, size_t size) noexcept nogil:
        if size > self.small:
            PyMem_RawFree(block)
            self.large_bytes -= block_bytes(size)
        elif size:
            (<void **>block)[0], self.spare[size_class(size)] = self.spare[size_class(size)], block

    cdef void *resize(self, void *block, size_t old, size_t new) except NULL nogil:
        cdef void *moved
        if min(old, new) > self.small:
            moved = resized(block, new)
            self.large_bytes += new - old
            return moved
        if old and size_class(old) == size_class(new):
            return block
        moved = self.take(new)
        if old:
            memcpy(moved, block, min(old, new))
            self.give_back(block, old)
        return moved
