import os
import subprocess
import sys

import numpy as np
import pytest
import xxhash

from streamsketch import Items
from streamsketch._kernels.hash import xxh64


@pytest.mark.parametrize("seed", [0, 1, 2**64 - 1])
def test_the_hash_is_xxh64_at_every_length(seed):
    random = np.random.default_rng(0)
    values = [random.bytes(length) for length in [*range(200), 5000]]
    items = Items(values)
    hashes = xxh64(items.data, items.starts, items.ends, seed) if seed else items.hashes
    assert hashes.tolist() == [xxhash.xxh64_intdigest(value, seed) for value in values]


def test_an_items_hash_does_not_depend_on_its_neighbours():
    random = np.random.default_rng(1)
    for longest in (8, 33, 70, 280):
        values = [random.bytes(length) for length in random.integers(longest, size=403)]
        order = random.permutation(len(values))
        expected = [xxhash.xxh64_intdigest(values[each]) for each in order]
        assert Items(values)[order].hashes.tolist() == expected


def on_path(path, script):
    environment = os.environ | {"SKETCHD_CPU_PATH": path}
    command = [sys.executable, "-c", f"from streamsketch import *\n{script}"]
    return subprocess.run(command, env=environment, capture_output=True, text=True, check=False)


def test_every_processor_path_gives_the_same_results():
    script = """
texts = Items(b"%d " % n * (n % 70) for n in range(2500))
alike = NearDuplicates(0.7, capacity=20)
alike.update(texts)
print(texts.hashes.tolist(), alike.to_bytes())
"""
    hashes = [xxhash.xxh64_intdigest(b"%d " % n * (n % 70)) for n in range(2500)]
    [output] = {on_path(path, script).stdout for path in ("portable", "avx2", "avx512")}
    assert output.startswith(str(hashes))
    assert "must be avx512, avx2 or portable" in on_path("fastest", "").stderr


def test_an_item_is_its_text():
    assert list(Items([42, "42", b"42", np.int64(42), 2**70])) == [b"42"] * 4 + [b"%d" % 2**70]


def test_a_selection_keeps_its_hashes_in_step():
    items = Items(range(10))
    hashes = items.hashes
    for index in (slice(2, 5), slice(None, None, -2), np.array([7, 7, 0]), np.arange(10) > 6):
        assert items[index].hashes.tolist() == hashes[index].tolist()
        assert Items(list(items[index])).hashes.tolist() == hashes[index].tolist()


@pytest.mark.parametrize("values", ["text", b"bytes", [1.5], [None], [True]])
def test_what_is_not_a_batch_of_items_is_refused(values):
    with pytest.raises(TypeError):
        Items(values)
