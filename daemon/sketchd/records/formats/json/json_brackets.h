/* Passing over JSON that is known to be valid, 64 bytes at a time. Compiled for each instruction
   set with the grammar, whose macros it uses. */

#define BITS64(at, test) (BITS(at, test) | (uint64_t)BITS((at) + 32, test) << 32)

/* From an opening bracket to just after its partner. Notes the commas directly between the two, if
   `commas` is given, and returns NULL if there is no room for them. */
INLINE TARGET const uint8_t *NAMED(brackets)(const uint8_t *at, const uint8_t *end,
                                             Commas *commas) {
    uint64_t in_string = 0, carried = 0;
    for (int64_t depth = 0; at < end; at += 64) {
        uint64_t quotes = BITS64(at, v == '"'), escaped = carried;
        uint64_t slashes = BITS64(at, v == '\\') & ~escaped;
        for (carried = 0; UNLIKELY(slashes);) {
            uint64_t slash = slashes & -slashes;
            escaped |= slash << 1, carried = slash >> 63, slashes &= ~(slash | slash << 1);
        }
        quotes &= ~escaped;
        for (int shift = 1; shift < 64; shift *= 2) quotes ^= quotes << shift;
        uint64_t outside = ~(quotes ^ in_string);
        in_string = (uint64_t)((int64_t)~outside >> 63);
        uint64_t opens = BITS64(at, (v | 32) == '{') & outside;
        uint64_t marks = opens | (BITS64(at, (v | 32) == '}') & outside);
        uint64_t pending = commas ? BITS64(at, v == ',') & outside : 0;
        for (;; marks &= marks - 1) {
            uint64_t before = (marks & -marks) - 1;
            for (uint64_t own = depth == 1 ? pending & before : 0; own; own &= own - 1) {
                if (commas->next == commas->limit) return NULL;
                *commas->next++ = at + __builtin_ctzll(own) - commas->base;
            }
            if (!marks) break;
            pending &= ~before;
            if (!(depth += opens & marks & -marks ? 1 : -1)) return at + __builtin_ctzll(marks) + 1;
        }
    }
    return NULL;
}

static TARGET const uint8_t *NAMED(pass_over)(const uint8_t *at, const uint8_t *end) {
    return NAMED(brackets)(at, end, NULL);
}

static TARGET const uint8_t *NAMED(commas)(const uint8_t *at, const uint8_t *end, Commas *commas) {
    Commas own = *commas; /* which no store can alias */
    at = NAMED(brackets)(at, end, &own);
    return commas->next = own.next, at;
}

#undef BITS64
