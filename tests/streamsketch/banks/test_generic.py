import numpy as np
import pytest

from streamsketch import KMinValues
from streamsketch._banks.generic import SketchBank
from tests.streamsketch.case import stream, words


def filled(ids, rows):
    bank = SketchBank(lambda: KMinValues(20))
    bank.update(rows, words(ids))
    return bank


def alone(ids):
    sketch = KMinValues(20)
    sketch.update(words(ids))
    return sketch.to_bytes()


def test_rows_are_updated_gathered_and_stored_as_sketches_of_their_own_would_be():
    ids = stream(500)
    bank = filled(ids, ids % 4)
    stored = bank.to_bytes()
    joined = bank.empty()
    joined.gather(bank.from_bytes(stored), np.array([5, -1, 5, 0]))
    joined.gather(bank, np.array([-1, -1, -1, 0]))
    joined.writable(0).update(["more"])
    assert bank.to_bytes() == stored
    assert len(joined) == 6
    assert joined.sketch(5).to_bytes() == alone(ids[ids % 2 == 0])
    assert joined.sketch(1).to_bytes() == joined.sketch(9).to_bytes() == alone(ids[:0])
    assert 0 < joined.nbytes <= 2 * joined.max_row_nbytes


def test_other_parameters_and_cut_bytes_are_refused():
    stored = filled(stream(50), None).to_bytes()
    with pytest.raises(ValueError, match="differ"):
        SketchBank(lambda: KMinValues(21)).from_bytes(stored)
    with pytest.raises(ValueError, match="invalid"):
        SketchBank(lambda: KMinValues(20)).from_bytes(stored[:-1])
