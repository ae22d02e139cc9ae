# What the sketches that keep leading items share: names for long items, and finding a cut.

cdef enum:
    LONGEST = 256
    DIGEST = 32
    PREFIX = LONGEST - DIGEST - 3


cdef size_t shorten(const uint8_t *text, size_t length, uint64_t hash, uint8_t *out) noexcept nogil:
    """Write whole characters of a long item, an ellipsis and 128 bits of hash."""
    cdef uint64_t[2] digest = [hash, hash_bytes(text, length, 1)]
    cdef const char *digits = "0123456789abcdef"
    cdef size_t kept = PREFIX, i
    while kept > PREFIX - 3 and text[kept] & 0xC0 == 0x80:
        kept -= 1
    memcpy(out, text, kept)
    memcpy(out + kept, b"\xe2\x80\xa6", 3)
    for i in range(DIGEST):
        out[kept + 3 + i] = digits[digest[i // 16] >> (60 - 4 * (i % 16)) & 15]
    return kept + 3 + DIGEST


cdef double largest(double *values, size_t n, size_t above) noexcept nogil:
    """The value with ``above`` others before it in descending order. Overwrites the values."""
    cdef double pivot = values[n - 1]  # the newest entry's: on a long tail, at once the answer
    cdef size_t greater, less, kept, i
    while True:
        greater = less = kept = 0
        for i in range(n):
            greater += values[i] > pivot
            less += values[i] < pivot
        if greater <= above < n - less:
            return pivot
        for i in range(n):
            values[kept] = values[i]
            kept += values[i] > pivot if above < greater else values[i] < pivot
        if above >= greater:
            above -= n - less
        n = kept
        pivot = values[mix64(n) % n]
