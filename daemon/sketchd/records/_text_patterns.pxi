# Part of _text.pyx: loops that run a pattern's program.

cdef extern from "pattern_machine.h" nogil:
    enum: FOUND, UNDECIDED, MOST_SLOTS
    ctypedef struct Instruction:
        pass
    ctypedef struct Machine:
        const Instruction *code
        const uint8_t *sets
        int slots
        int *spans
    bint begin_text(Machine *, Text)
    int search_text(Machine *, Text, int start)
    uint8_t *replace_text(Machine *, Text, Text replacement, uint8_t *out, uint8_t *limit)


cdef int load(Machine *machine, program) except -1:
    if not 0 < 2 * program.groups <= MOST_SLOTS:
        raise ValueError("the pattern has too many groups")
    machine.code = <Instruction *>address(program.code, len(program.code) * sizeof(Instruction))
    machine.sets = <uint8_t *>address(program.sets, len(program.sets) * 256)
    machine.slots = 2 * program.groups
    return 0


def search(items, program, list groups):
    cdef Machine machine
    load(&machine, program)
    if not all([0 <= group < program.groups for group in groups]):
        raise ValueError("the pattern has no such group")
    cdef Texts texts = view(items)
    cdef const int64_t[::1] wanted = np.array(groups, np.int64)
    spans = np.empty((2, len(groups), texts.count), np.int64)
    verdicts = np.empty(texts.count, np.uint8)
    cdef int64_t[:, :, ::1] out = spans
    cdef uint8_t *verdict = <uint8_t *>address(verdicts, texts.count)
    cdef Py_ssize_t i, at, side
    cdef int offset
    cdef Text text
    with nogil:
        for i in range(texts.count):
            text = text_at(&texts, i)
            verdict[i] = search_text(&machine, text, 0) if begin_text(&machine, text) else UNDECIDED
            for at in range(wanted.shape[0]):
                for side in range(2):
                    offset = machine.spans[2 * wanted[at] + side] if verdict[i] == FOUND else -1
                    out[side, at, i] = -1 if offset < 0 else texts.starts[i] + offset
    return spans[0], spans[1], verdicts == FOUND, verdicts == UNDECIDED


def replace(items, program, bytes replacement):
    cdef Machine machine
    load(&machine, program)
    cdef Texts texts = view(items)
    result = end_to_end(texts.count, 2 * total_size(&texts) + 64 * texts.count)
    undecided = np.empty(texts.count, np.bool_)
    cdef Texts written = view(result)
    cdef uint8_t *gave_up = <uint8_t *>address(undecided, texts.count)
    cdef uint8_t *out = <uint8_t *>written.data
    cdef uint8_t *end
    cdef const uint8_t *start = replacement
    cdef Text text, new = Text(start, start + len(replacement))
    cdef Py_ssize_t i
    with nogil:
        for i in range(texts.count):
            text, end = text_at(&texts, i), NULL
            if begin_text(&machine, text):
                end = replace_text(&machine, text, new, out, out + 2 * (text.end - text.at) + 64)
            gave_up[i], out = end == NULL, end if end else out
            written.ends[i] = out - written.data
    return result, undecided
