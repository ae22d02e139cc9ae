from streamsketch import (
    AMS,
    BJKST,
    DGIM,
    BloomFilter,
    CarterWegman,
    FilteredSpaceSaving,
    FlajoletMartin,
    HyperLogLog,
    KMinValues,
    MisraGries,
    Morris,
    TopDistinct,
    UltraLogLog,
    XorMatrix,
)
from tests.streamsketch.case import Case, words


def feed_words(sketch, ids):
    sketch.update(words(ids))


def feed_long_weighted_words(sketch, ids):
    sketch.update([b"%d," % each * (each % 30) for each in ids.tolist()], ids % 7 * 0.1)


def distinct(make, unlike):
    return Case(make, feed_words, lambda sketch: sketch.estimate(), "exact", unlike)


CASES = [
    distinct(lambda: UltraLogLog(8), lambda: UltraLogLog(9)),
    distinct(lambda: UltraLogLog(12, seed=3), lambda: UltraLogLog(12)),
    distinct(lambda: HyperLogLog(6), lambda: UltraLogLog(6)),
    distinct(lambda: BJKST(20, 3), lambda: BJKST(20, 3, family=XorMatrix)),
    distinct(lambda: BJKST(20, family=XorMatrix), lambda: BJKST(21, family=XorMatrix)),
    distinct(lambda: FlajoletMartin(4, 3), lambda: FlajoletMartin(3, 4)),
    distinct(lambda: AMS(9, family=CarterWegman), lambda: AMS(9)),
    distinct(lambda: KMinValues(20), lambda: KMinValues(20, seed=1)),
    Case(
        make=lambda: MisraGries(10),
        feed=feed_words,
        answer=lambda sketch: (sketch.top(), sketch.total, sketch.error),
        merge="approximate",
        unlike=lambda: MisraGries(11),
    ),
    Case(
        make=lambda: MisraGries(3),
        feed=feed_long_weighted_words,
        answer=lambda sketch: sketch.top(2),
        merge="approximate",
    ),
    Case(
        make=lambda: BloomFilter(2001, 3),
        feed=feed_words,
        answer=lambda sketch: (sketch.contains(range(50)).tolist(), sketch.fill_ratio),
        merge="exact",
        unlike=lambda: BloomFilter(2001, 4),
    ),
    Case(
        make=lambda: DGIM(3000, 0.25, tick=3, lateness=50),
        feed=lambda sketch, ids: sketch.update(ids % 5000 - 100, ids % 7 * 0.1),
        answer=lambda sketch: (sketch.estimate(4800), sketch.total, sketch.newest),
        merge="approximate",
        unlike=lambda: DGIM(3000, 0.25, tick=4, lateness=50),
    ),
    Case(
        make=lambda: Morris(8, 3),
        feed=lambda sketch, ids: sketch.update(len(ids)),
        answer=lambda sketch: sketch.estimate(),
        merge="approximate",
        unlike=lambda: Morris(3, 8),
    ),
    Case(
        make=lambda: FilteredSpaceSaving(10),
        feed=feed_words,
        answer=lambda sketch: (sketch.top(), sketch.total, sketch.error, sketch.estimate("absent")),
        merge="approximate",
        unlike=lambda: FilteredSpaceSaving(11),
    ),
    Case(
        make=lambda: FilteredSpaceSaving(3),
        feed=feed_long_weighted_words,
        answer=lambda sketch: sketch.top(2),
        merge="approximate",
    ),
    Case(
        make=lambda: TopDistinct(8, precision=6),
        feed=lambda sketch, ids: sketch.update(words(ids % 101 * (ids % 3 // 2)), words(ids)),
        answer=lambda sketch: (sketch.top(), sketch.floor, sketch.estimate("word-0")),
        merge="approximate",
        unlike=lambda: TopDistinct(8, precision=7),
    ),
]
