# The per-item loops of the two frequency-moment sketches.


def count_exactly(Tally tally not None, const uint64_t[::1] hashes, Py_ssize_t limit):
    """Count hashes until more than ``limit`` differ. Returns how many it took."""
    cdef Py_ssize_t i = 0
    with nogil:
        while i < hashes.shape[0] and tally.size <= limit:
            tally.add(<int64_t>hashes[i], 1)
            i += 1
    return i


def add_signs(int64_t[:, ::1] table, const uint64_t[::1] hashes, const int64_t[::1] counts,
              uint64_t seed):
    """In each row, add every hash's count (1 if ``counts`` is None) to one cell, with a sign."""
    cdef Py_ssize_t row, i
    cdef uint64_t bits, salt, width = table.shape[1]
    cdef int64_t sign
    cdef int64_t *cells
    cdef bint weighted = counts is not None
    with nogil:
        for row in range(table.shape[0]):
            salt, cells = reseed_one(row, seed), &table[row, 0]
            for i in range(hashes.shape[0]):
                bits = mix64(hashes[i] ^ salt)
                sign = (<int64_t>bits >> 63) | 1
                cells[(<uint32_t>bits * width) >> 32] += sign * counts[i] if weighted else sign


cdef inline int64_t draw_below(int64_t limit, uint64_t counter, uint64_t salt) noexcept nogil:
    return <int64_t>(<int64_t>(reseed_one(counter, salt) >> 11) * 2.0**-53 * limit)


def follow_positions(Tally followed not None, int64_t[:, ::1] slots, const uint64_t[::1] hashes,
                     int64_t seen, uint64_t seed, Py_ssize_t limit, bint follow_all):
    """Keep a reservoir of positions, and count the occurrences of the hashes found there.

    A slot is a hash and that hash's count in ``followed`` just before the position. Stops once more
    than ``limit`` hashes are followed, and returns how many it took.
    """
    cdef Py_ssize_t i = 0, at, size = slots.shape[0]
    cdef int64_t key, slot
    cdef bint known
    with nogil:
        while i < hashes.shape[0] and followed.size <= limit:
            key, slot = <int64_t>hashes[i], seen + i
            if slot >= size:
                # With the hash in the draw, sketches of one seed do not pick the same positions.
                slot = draw_below(slot + 1, hashes[i] + slot, seed)
            at = followed.locate(key)
            known = followed.holds(at, key)
            if (follow_all or slot < size) and not known:
                followed.insert(at, key)
                known = True
            if slot < size:
                slots[slot, 0], slots[slot, 1] = key, followed.counts[at]
            followed.counts[at] += known  # a branch here would be mispredicted often
            i += 1
    return i


def counts_in_slots(Tally followed not None, const int64_t[:, ::1] slots):
    """The count of each slot's hash, or 0 where it is not followed."""
    result = np.empty(slots.shape[0], np.int64)
    cdef int64_t[::1] counts = result
    cdef Py_ssize_t i, at
    with nogil:
        for i in range(slots.shape[0]):
            at = followed.locate(slots[i, 0])
            counts[i] = followed.counts[at] if followed.holds(at, slots[i, 0]) else 0
    return result


def keep_sampled(Tally followed not None, const int64_t[:, ::1] slots):
    """Stop following the hashes that are in no slot."""
    cdef uint8_t[::1] sampled = np.zeros(followed.size + 1, np.uint8)
    cdef Py_ssize_t i, size = 0
    with nogil:
        for i in range(slots.shape[0]):
            sampled[followed.locate(slots[i, 0])] = 1
        for i in range(followed.size):
            followed.keys[size], followed.counts[size] = followed.keys[i], followed.counts[i]
            size += sampled[i]
        followed.resize(size)


def draw_slots(Py_ssize_t size, int64_t first_seen, int64_t second_seen, uint64_t seed):
    """Which slots of two reservoirs, laid end to end, make a uniform sample of both streams."""
    cdef Py_ssize_t first = min(size, first_seen), second = min(size, second_seen)
    order = np.arange(first + second, dtype=np.int64)
    cdef int64_t[::1] index = order
    cdef Py_ssize_t i, pick, left = 0, right = first
    cdef uint64_t salt = reseed_one(reseed_one(first_seen, seed), second_seen)
    with nogil:
        for i in range(min(size, first + second)):
            if draw_below(first_seen + second_seen - i, 2 * i, salt) < first_seen - left:
                pick = left + draw_below(first - left, 2 * i + 1, salt)
                index[left], index[pick] = index[pick], index[left]
                left += 1
            else:
                pick = right + draw_below(first + second - right, 2 * i + 1, salt)
                index[right], index[pick] = index[pick], index[right]
                right += 1
    return np.concatenate([order[:left], order[first:right]])
