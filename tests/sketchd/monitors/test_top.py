import random
from collections import Counter

import pytest

from tests.support.offline import Run

ERROR = 0.01


@pytest.mark.parametrize("weight", [None, "size"])
@pytest.mark.parametrize("batch_size", [100, 700, 5000])
def test_the_error_holds_whether_batches_are_added_or_merged(batch_size, weight):
    weighted = f", weight: {weight}" if weight else ""
    keys = f"field: page, k: 20, error: {ERROR}, windows: [1m, 1h]{weighted}"
    draw, run = random.Random(1), Run(f"monitors: {{pages: {{type: top, {keys}}}}}")
    exact = {"1m": Counter(), "1h": Counter()}
    for _ in range(3):
        run.now += 300_000
        exact["1m"].clear()
        pages = [str(int(20_000 ** draw.random())) for _ in range(5000)]
        records = [{"page": page, "size": draw.randrange(4)} for page in pages]
        run.feed(records, batch_size=batch_size)
        for counts in exact.values():
            for record in records:
                counts[record["page"]] += record.get(weight, 1)

    for window, counts in exact.items():
        listed = {each.labels["item"]: each for each in run.samples("sketchd_top", window=window)}
        assert listed.keys() >= {page for page, _ in counts.most_common(5)}
        for page, sample in listed.items():
            lower, upper = sample.bounds
            assert lower <= counts[page] <= upper <= lower + ERROR * counts.total()
