# Ranking the rows of top_table.pxi, storing them and reading them back.


cdef list leaders_of(TopRows table, TopRows edge, const double[::1] shares, size_t k):
    """For each row, its first k candidates and the most that any other item can weigh."""
    cdef Words words = table.words, edge_words = edge.words
    cdef RowViewer viewer = RowViewer(words, table.capacity)
    cdef RowViewer edge_viewer = RowViewer(edge_words, table.capacity)
    cdef Scratch memory = Scratch()
    cdef uint32_t *marks = viewer.marks
    cdef const TopRow *own
    cdef const TopRow *other
    cdef const Word *word
    cdef Candidate *candidates
    cdef Counter counter
    cdef size_t number, i, size, listed, found, at
    cdef double floor, absent
    result = []
    for number in range(<size_t>shares.shape[0]):
        own = viewer.view(table.rows, table.length, number)
        other = edge_viewer.view(edge.rows, edge.length, number)
        candidates = <Candidate *>memory.reserve((own.size + other.size) * sizeof(Candidate))
        size = own.size
        for i in range(own.size):
            counter = own.counters[i]
            word = words.words + counter.word
            absent = most_if_absent(other, word.hash, table.capacity) if other.cells else 0
            candidates[i] = Candidate(counter.seen, counter.seen, counter.seen + counter.missed + absent,
                                      word, words.arena)
        if other.size:
            mark(own, marks)
        for i in range(other.size):
            counter = other.counters[i]
            word = edge_words.words + counter.word
            found = words.slot(edge_words.arena + word.start, word.length, word.hash)[0]
            if found and marks[found - 1]:
                at = marks[found - 1] - 1
                candidates[at].upper = own.counters[at].seen + own.counters[at].missed
            else:
                at, size = size, size + 1
                candidates[at] = Candidate(0, 0, most_if_absent(own, word.hash, table.capacity),
                                           word, edge_words.arena)
            candidates[at].value += shares[number] * counter.seen
            candidates[at].upper += counter.seen + counter.missed
        if other.size:
            unmark(own, marks)
        listed = min(k, size)
        lead_with(candidates, size, listed)
        floor = highest_cell(own, other, table.capacity)
        for i in range(listed, size):
            floor = max(floor, candidates[i].upper)
        result.append(([as_tuple(candidates + i) for i in range(listed)], floor))
    return result


cdef tuple as_tuple(const Candidate *candidate):
    text = (candidate.arena + candidate.word.start)[: candidate.word.length]
    return text, candidate.value, candidate.lower, candidate.upper


cdef list columns_of(TopRows table):
    """Words are numbered in order of first use, where a 0 stands for the next of them."""
    cdef Writer heads = Writer(), uses = Writer(), seen = Writer(), missed = Writer()
    cdef Writer cells = Writer(), lengths = Writer(), texts = Writer()
    cdef Words words = table.words
    cdef RowViewer viewer = RowViewer(words, table.capacity)
    cdef Scratch memory = Scratch()
    cdef uint32_t *numbers = <uint32_t *>memory.reserve(8 * words.size + 4)
    cdef uint32_t *order = numbers + words.size
    cdef const TopRow *row
    cdef size_t i, j, word, new, named = 0
    with nogil:
        memset(numbers, 0, 4 * words.size)
        for i in range(table.length):
            row = viewer.view(table.rows, table.length, i)
            heads.number(row.total)
            if not row.total:
                continue
            heads.number(row.threshold)
            heads.whole(row.size)
            for j in range(row.size):
                word = row.counters[j].word
                uses.whole(numbers[word])
                seen.number(row.counters[j].seen)
                new, order[named] = not numbers[word], word  # a branch would mispredict
                named += new
                numbers[word] += named * new
            if row.threshold:
                for j in range(row.size):
                    missed.number(row.counters[j].missed)
                for j in range(CELLS_PER_ITEM * table.capacity):
                    cells.number(row.cells[j])
        write_words(words, order, named, lengths, texts)
    cdef Writer column
    return [column.written() for column in (heads, uses, seen, missed, cells, lengths, texts)]


cdef int load_columns(TopRows table, list columns) except -1:
    cdef Reader heads, uses, seen, missed, cells, lengths, texts
    heads, uses, seen, missed, cells, lengths, texts = map(Reader, columns)
    cdef Scratch scratch = Scratch()
    cdef TopRow *row
    cdef size_t j, size, word, named = 0
    with nogil:
        load_words(table.words, lengths, texts)
        while heads.left and table.length < MOST_ROWS:
            table.reach(table.length + 1)
            row = table.rows + table.length - 1
            row.total = heads.number(DBL_MAX)
            if not row.total:
                continue
            row.threshold = heads.number(row.total)
            size = heads.whole(min(2 * table.capacity - 1, uses.left))
            table.open(row, scratch)
            if size:
                table.set_room(row, size)
            for j in range(size):
                word = uses.whole(named)
                named += not word
                word += named * (not word)
                if word > table.words.size:
                    refuse("an item is missing")
                add_stored(table, row, Counter(seen.number(row.total), 0, word - 1))
            if row.threshold:
                for j in range(size):
                    row.counters[j].missed = missed.number(row.threshold)
                for j in range(CELLS_PER_ITEM * table.capacity):
                    table.cells(row)[j] = cells.number(row.threshold)
        if named != table.words.size:
            refuse("an item is in no row")
    heads.finish(), uses.finish(), seen.finish(), missed.finish(), cells.finish()
    return 0


cdef inline int add_stored(TopRows table, TopRow *row, Counter counter) except -1 nogil:
    if table.words.marks[counter.word] or not counter.seen:
        refuse("a counter is repeated or empty")
    table.append(row, counter)
    return 0


cdef tuple contents_of(TopRows table, const TopRow *row):
    """The threshold, counters and cells, as ``fill_row`` takes them."""
    cdef Counter counter
    cdef size_t i
    counters = []
    for i in range(row.size):
        counter = row.counters[i]
        text = table.words.text(counter.word)[: table.words.words[counter.word].length]
        counters.append((text, counter.seen, counter.missed))
    cells = (<char *>row.cells)[: 8 * CELLS_PER_ITEM * table.capacity] if row.cells else b""
    return row.threshold, counters, np.frombuffer(cells)


cdef int fill_row(TopRows table, TopRow *row, double total, double threshold, list counters,
                  const double[::1] cells) except -1:
    cdef bytes item
    cdef double seen, missed
    cdef size_t i, word, cell_count = CELLS_PER_ITEM * table.capacity if threshold else 0
    if not 0 <= threshold <= total <= DBL_MAX:
        refuse("the total or the threshold is out of range")
    if <size_t>len(counters) >= 2 * table.capacity or <size_t>cells.shape[0] != cell_count:
        refuse("the counters or cells do not fit the capacity")
    row.total, row.threshold = total, threshold
    table.set_room(row, len(counters) + 1)
    for item, seen, missed in counters:
        if not (0 <= seen <= total and 0 <= missed <= threshold and len(item) <= LONGEST):
            refuse("a counter is out of range")
        word = table.words.number(item, len(item), hash_bytes(item, len(item), 0))
        add_stored(table, row, Counter(seen, missed, word))
    for i in range(cell_count):
        if not 0 <= cells[i] <= threshold:
            refuse("a cell is out of range")
        table.cells(row)[i] = cells[i]
    return 0
