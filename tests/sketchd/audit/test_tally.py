import random
from collections import Counter

import pytest

from sketchd.audit import tally
from sketchd.audit.tally import Spill, stretches


@pytest.mark.parametrize("seed", range(5))
def test_counts_that_spill_merge_to_the_exact_ones_in_order(seed, tmp_path, monkeypatch):
    monkeypatch.setattr(tally, "_BLOCK_BYTES", 1000)
    monkeypatch.setattr(tally, "_MOST_RUNS", 6)
    draw, exact = random.Random(seed), [Counter(), Counter()]
    with (tmp_path / "spill").open("w+b") as file:
        spill = Spill(file, budget=8000)
        tallies = [spill.tally(), spill.tally()]
        for _ in range(80):
            side = draw.randrange(2)
            values = [
                b"\0" * draw.randrange(3) + draw.randbytes(draw.randrange(2)) for _ in range(40)
            ]
            tallies[side].add(values)
            exact[side].update(values)
        found = list(stretches(*tallies))
        assert file.tell() > 5000
    for side in (0, 1):
        merged = [entry for stretch in found for entry in sorted(stretch[side].items())]
        assert merged == sorted(exact[side].items())
