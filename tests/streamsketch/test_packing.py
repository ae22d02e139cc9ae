from contextlib import suppress

import numpy as np
import pytest

from streamsketch._kernels import packing


@pytest.mark.parametrize("size", [0, 1, 50, 20_000])
@pytest.mark.parametrize("spread", [1, 0.5, 0.02, 1e-6])
def test_bytes_come_back_from_about_their_entropy(size, spread):
    data = (np.random.default_rng(0).geometric(spread, size) % 256).astype(np.uint8)
    packed = packing.pack(data.tobytes())
    assert packing.unpack(packed, size) == data.tobytes()
    counts = np.unique(data, return_counts=True)[1]
    entropy = -(counts * np.log2(counts / max(size, 1))).sum() / 8
    assert len(packed) <= min(size + 4, 1.01 * entropy + 3 * len(counts) + 10)


def test_numbers_and_items_come_back():
    numbers = [0, 0.1, 63, 64, 2**13, 2**20 - 1, 2**20, 2**53 - 1, 2**53, 1e308]
    packed = packing.pack_numbers(np.array(numbers))
    assert packing.unpack_numbers(packed, 10).tolist() == numbers
    items = [b"", b"\0", b"\0\0", b"a" * 256, b"ab", b"b"]
    assert packing.unpack_items(packing.pack_items(items), 6) == items


def test_bytes_that_are_cut_altered_or_too_many_give_no_more_than_was_allowed():
    packed = packing.pack(b"abracadabra" * 40)
    with pytest.raises(ValueError):
        packing.unpack(packed, 439)
    for at in range(len(packed)):
        with pytest.raises(ValueError):
            packing.unpack(packed[:at], 440)
        for byte in (0, 1, 127, 255):
            with suppress(ValueError):
                altered = packed[:at] + bytes([byte]) + packed[at + 1 :]
                assert len(packing.unpack(altered, 440)) <= 440
