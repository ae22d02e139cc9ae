"""What every bank promises, held against a separate sketch for each row."""

import tracemalloc
from collections import defaultdict

import numpy as np
import pytest

from streamsketch import DDSketch, HyperLogLog, KMinValues, UltraLogLog, Welford
from tests.streamsketch.banks.kinds import KINDS, stored_path
from tests.streamsketch.case import stream

every_kind = pytest.mark.parametrize("kind", KINDS.values(), ids=KINDS)


def skewed_rows(random, size):
    return (random.random(size) ** 4 * 9).astype(np.int64)


@every_kind
@pytest.mark.parametrize("seed", range(6))
def test_rows_follow_separate_sketches_through_updates_gathers_and_storage(kind, seed):
    random = np.random.default_rng(seed)
    banks, models = [kind.make() for _ in range(3)], [defaultdict(kind.sketch) for _ in range(3)]
    for step in range(40):
        at, source = random.integers(3, size=2)
        bank, model = banks[at], models[at]
        ids = stream(random.choice([0, 3, 60, 900]), seed * 100 + step)
        match random.integers(6):
            case 0:
                bank.update(None, *kind.values(ids))
                kind.feed(model[0], ids)
            case 1 | 2:
                rows = skewed_rows(random, len(ids))
                bank.update(rows, *kind.values(ids))
                for row in set(rows.tolist()):
                    kind.feed(model[row], ids[rows == row])
            case 3:
                targets = random.integers(-2, 12, 12)
                before = banks[source].to_bytes()
                sources = {row: each.copy() for row, each in sorted(models[source].items())}
                bank.gather(banks[source], targets)
                assert at == source or banks[source].to_bytes() == before
                for row, sketch in sources.items():
                    if targets[row] >= 0:
                        model[targets[row]].merge(sketch)
            case 4:
                sketch, row = kind.sketch(), int(random.integers(12))
                kind.feed(sketch, ids)
                bank.put(row, sketch)
                model[row].merge(sketch)
            case 5:
                bank = banks[at] = kind.make().from_bytes(bank.to_bytes())
        for row in range(13):
            assert bank.sketch(row).to_bytes() == model.get(row, kind.sketch()).to_bytes()
        assert bank.nbytes <= max(len(bank), 1) * bank.max_row_nbytes


@every_kind
def test_a_row_stays_within_its_memory_when_every_value_is_new(kind):
    for rows in (None, np.zeros(5000, np.int64)):
        bank = kind.make()
        for ids in np.split(np.arange(20_000) * 1_000_003, 4):
            bank.update(rows, *kind.values(ids))
            assert bank.nbytes <= bank.max_row_nbytes


@every_kind
def test_empty_rows_cost_next_to_nothing(kind):
    bank = kind.make()
    bank.update(np.array([999]), *kind.values(stream(1)))
    assert len(bank) == 1000
    assert bank.nbytes < 80_000
    assert len(bank.to_bytes()) < 1400


@every_kind
def test_bad_rows_are_refused_and_change_nothing(kind):
    bank, values = kind.filled(), kind.values(stream(2))
    stored = bank.to_bytes()
    for rows in ([0], [0, -1], [0, 2**40]):
        with pytest.raises(ValueError, match="row"):
            bank.update(np.array(rows), *values)
    for targets in ([0], [2**40] * len(bank)):
        with pytest.raises(ValueError, match="row"):
            bank.gather(kind.filled(), np.array(targets))
    assert bank.to_bytes() == stored


@pytest.mark.parametrize("name", KINDS)
def test_another_kind_of_bank_or_sketch_is_refused(name):
    bank = KINDS[name].filled()
    for other in KINDS.keys() - {name}:
        with pytest.raises(ValueError):
            bank.from_bytes(KINDS[other].filled().to_bytes())
        if "generic" not in (name, other):
            with pytest.raises(ValueError):
                bank.gather(KINDS[other].filled(), np.arange(20))
    for sketch in (UltraLogLog(5), HyperLogLog(5), DDSketch(0.3), KMinValues(21), Welford()):
        if type(sketch) is not Welford or name != "stats":
            with pytest.raises(ValueError):
                bank.put(0, sketch)


@every_kind
def test_damaged_bytes_are_refused_or_make_a_working_bank(kind):
    stored, random, refused = kind.filled().to_bytes(), np.random.default_rng(0), 0
    for at in [*range(60), *random.integers(len(stored), size=300)]:
        with pytest.raises(ValueError):
            kind.make().from_bytes(stored[:at])
        altered = bytearray(stored)
        altered[at] ^= 1 << random.integers(8)
        try:
            bank = kind.make().from_bytes(bytes(altered))
        except ValueError:
            refused += 1
        else:
            bank.update(None, *kind.values(stream(50)))
            bank.gather(bank, np.zeros(len(bank), np.int64))
            bank.sketch(0)
    assert refused


@pytest.mark.parametrize("name", KINDS)
def test_the_stored_form_is_pinned(name):
    kind, stored = KINDS[name], stored_path(name).read_bytes()
    assert kind.filled().to_bytes() == stored == kind.make().from_bytes(stored).to_bytes()


@pytest.mark.parametrize("name", [name for name in KINDS if name != "generic"])
def test_nbytes_is_the_memory_held_and_all_of_it_is_given_back(name):
    kind, ids = KINDS[name], stream(30_000)
    rows, values = (ids % 1009) ** 3 // 10**6, kind.values(ids)
    kind.make().update(rows, *values)  # fills the caches of the values and of NumPy
    tracemalloc.start()
    try:
        bank = kind.make()
        bank.update(rows, *values)
        bank.gather(bank, np.arange(len(bank)) // 2)
        held, claimed = tracemalloc.get_traced_memory()[0], bank.nbytes
        del bank
        left = tracemalloc.get_traced_memory()[0]
    finally:
        tracemalloc.stop()
    assert held - 5000 <= claimed <= 1.5 * held
    assert left < 5000
