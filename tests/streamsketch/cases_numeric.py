from streamsketch import (
    DDSketch,
    MinHash,
    Reservoir,
    RotatingBloomFilter,
    SampledMoments,
    SignSketch,
    SlidingSample,
    Welford,
)
from tests.streamsketch.case import Case, words


def feed_words(sketch, ids):
    sketch.update(words(ids))


def feed_numbers(sketch, ids):
    sketch.update((ids % 100_003 - 500) * 0.25)


def similarity_to_small_numbers(sketch):
    other = MinHash(sketch.size, sketch.seed)
    other.update(range(100))
    return sketch.jaccard(other)


CASES = [
    Case(
        make=Welford,
        feed=feed_numbers,
        answer=lambda sketch: (sketch.count, sketch.mean, sketch.variance, sketch.min, sketch.max),
        merge="approximate",
    ),
    Case(
        make=lambda: DDSketch(0.02, 100),
        feed=feed_numbers,
        answer=lambda sketch: sketch.quantile(0.9),
        merge="exact",
        unlike=lambda: DDSketch(0.01, 100),
    ),
    Case(
        make=lambda: SignSketch(32, 3),
        feed=feed_words,
        answer=lambda sketch: sketch.estimate(),
        merge="exact",
        unlike=lambda: SignSketch(32, 3, seed=1),
    ),
    Case(
        make=lambda: SampledMoments(16),
        feed=feed_words,
        answer=lambda sketch: sketch.estimate(3),
        merge="approximate",
        unlike=lambda: SampledMoments(17),
    ),
    Case(
        make=lambda: MinHash(32),
        feed=feed_words,
        answer=similarity_to_small_numbers,
        merge="exact",
        unlike=lambda: MinHash(32, seed=1),
    ),
    Case(
        make=lambda: RotatingBloomFilter(90, 0.01),
        feed=feed_words,
        answer=lambda sketch: sketch.copy().update(range(50)).tolist(),
        merge="approximate",
        unlike=lambda: RotatingBloomFilter(91, 0.01),
    ),
    Case(
        make=lambda: Reservoir(8, max_item_bytes=32),
        feed=feed_words,
        answer=lambda sketch: sketch.sample(),
        merge="approximate",
        unlike=lambda: Reservoir(9, max_item_bytes=32),
    ),
    Case(
        make=lambda: SlidingSample(3, max_item_bytes=32),
        feed=lambda sketch, ids: sketch.update(words(ids), ids % 1000),
        answer=lambda sketch: sketch.sample(after=500),
        merge="approximate",
        unlike=lambda: SlidingSample(4, max_item_bytes=32),
    ),
]
