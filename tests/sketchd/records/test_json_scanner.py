import json
import random
import re
from itertools import product

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from sketchd.errors import UsageError
from sketchd.records.formats.json import _json
from sketchd.records.formats.json.format import JsonFormat
from tests.support.json_reference import assert_scans_as_the_library_decodes

KEYS = [
    "a",
    "b",
    "c",
    "a.b",
    "b.c",
    "é",
    "",
    "\\u0061",
    "\\u00e9",
    "aa",
    "a\\n",
    "k" * 29,
    "k" * 70,
]
PIECES = ["x", "x" * 29, "é", "日", "😀", "\\/", '\\"', "\\\\", "\\n", "\\t", "\\u20AC", "\\u0000",
          "\\ud83d\\ude00", "/", "}", "\x7f"]  # fmt: skip
DAMAGE = [*b'"\\{}[],:.-+eE0u1 \n\t\x00\x1f\x80\xbf\xc0\xc3\xe0\xed\xf0\xf4\xf5\xffdDtfn']


def document(rng, depth=0):
    def space():
        return rng.choice(["", "", "", "", "", " ", "\n\t ", " " * 40])

    def digits():
        return "".join(rng.choices("0001259", k=rng.choice([1, 1, 2, 3, 19, 40])))

    def several(make):
        return ",".join(space() + make() + space() for _ in range(rng.randrange(5))) or space()

    choice = rng.randrange(3 if depth == 0 else 9) if depth < 8 else 8
    if choice < 2:
        members = several(
            lambda: (
                f'"{rng.choice(KEYS[: rng.choice([3, 13])])}"{space()}:{space()}'
                + document(rng, depth + 1)
            )
        )
        return "{" + members + "}"
    if choice == 2:
        return "[" + several(lambda: document(rng, depth + 1)) + "]"
    if choice < 6:
        return '"' + "".join(rng.choices(PIECES, k=rng.choice([0, 1, 3, 20]))) + '"'
    if choice < 8:
        whole = rng.choice(["", "-"]) + (digits().lstrip("0") or "0")
        exponent = rng.choice("eE") + rng.choice(["", "+", "-"]) + digits()
        return whole + rng.choice(["", "." + digits()]) + rng.choice(["", exponent])
    return rng.choice(["true", "false", "null"])


def damaged(rng, value):
    at = rng.randrange(len(value))
    if rng.random() < 0.2:
        return value[:at]
    return (
        value[:at] + bytes(rng.choices(DAMAGE, k=rng.randrange(2))) + value[at + rng.randrange(2) :]
    )


def test_random_documents_and_their_damaged_copies_scan_as_the_library_decodes():
    rng = random.Random(1)
    values = []
    for _ in range(1200):
        value = document(rng).encode()
        values += [value, *(damaged(rng, value) for _ in range(4))]
    assert 1500 < assert_scans_as_the_library_decodes(values) < 4500


def test_records_that_nearly_share_a_shape_scan_as_the_library_decodes():
    """In small batches, because the scanner stops trying shapes after many that are new."""
    rng = random.Random(3)

    def refill(found):
        if found[0].isdigit():
            return "".join(rng.choices("0123456789", k=rng.choice([1, 1, 1, 2, 9, 130])))
        return found[1] + "".join(rng.choices(PIECES, k=rng.choice([0, 1, 2, 9]))) + '"'

    accepted = 0
    for _ in range(150):
        first = document(rng)
        twins = [re.sub(r'(: ?")(?:[^"\\]|\\.)*"|\b\d+', refill, first).encode() for _ in range(12)]
        values = [first.encode(), *twins, *(damaged(rng, twin) for twin in twins)]
        accepted += assert_scans_as_the_library_decodes(values)
    assert accepted > 1000


USUAL = [b'"x"', b'"%s"' % (b"x" * 30), b"1", b"-1", b"1.5", b"1e1", b"null", b"true"]
VALID = [b"0", b"-0", b"10", b"0.5", b"1.00", b"1.05", b"1e01", b"1.5E2", b" 1", b"1 ", b"[1]"]
VALID += [b'""', b'"\\""', b'"\\\\"', b'"\xc3\xa9"', b'" !#\x7f"', b"1" * 40, b"1." + b"2" * 40]
FAULTY = [
    b"01",
    b"-01",
    b"00.5",
    b"1.",
    b".5",
    b"1..5",
    b"1.5.5",
    b"1.e1",
    b"1 1",
    b"1:",
    b"/",
    b"",
]
FAULTY += [b'"\x1f"', b'"\xff"', b'"\\x"', b'"', b'x"', b'"x"x"', b"nul", b"truee"]


@pytest.mark.parametrize("usual", USUAL)
def test_a_known_shape_excuses_no_fault_at_any_place_in_a_vector(usual):
    for length in (1, *range(20, 32)):
        key = b"k" * length
        values = [
            b'{"%s":%s,"b":2}' % (key, value)
            for other in VALID + FAULTY
            for value in (usual, usual, other)
        ]
        accepted = assert_scans_as_the_library_decodes(values, [key.decode(), "b"])
        assert accepted == len(values) - len(FAULTY)


@pytest.mark.parametrize("usual", USUAL[:5])
def test_one_odd_record_is_noticed_at_any_place_in_a_full_run(usual):
    """Runs have 64 records, so an odd one in every 65 comes at each place in turn."""
    others = (VALID + FAULTY) * 2
    values = [b'{"a":%s,"b":2}' % value for other in others for value in (*[usual] * 64, other)]
    assert assert_scans_as_the_library_decodes(values, ["a", "b"]) == len(values) - 2 * len(FAULTY)


def test_columns_whose_texts_grow_late_or_early_in_a_batch_stay_apart():
    records = [
        {"a": "x" * (n > 2000) * 300, "b": "y" * (n < 9) * 9000, "c": n} for n in range(3000)
    ]
    values = [json.dumps(record).encode() for record in records]
    assert assert_scans_as_the_library_decodes(values, ["a", "b", "c"]) == 3000


def test_a_known_shape_does_not_excuse_an_integer_that_python_refuses():
    values = [b'{"a":%s}' % value for value in (b"1", b"1" * 5000, b"1" * 700, b"1")]
    assert assert_scans_as_the_library_decodes(values, ["a"]) == 3


def test_any_changed_byte_of_a_known_shape_is_noticed():
    known = b'{"a":"x","%s":1.5,"b":[7,"%s"],"\\u0063":2}' % (b"k" * 40, b"y" * 50)
    for at in range(len(known)):
        changed = [known[:at] + bytes([known[at] ^ 1 << bit]) + known[at + 1 :] for bit in range(8)]
        values = [known, *changed, *[known] * 4]
        assert assert_scans_as_the_library_decodes(values, ["a", "b[0]", "b[1]", "c"]) >= 5


def test_whole_runs_of_one_shape_give_values_of_every_length():
    for longest in (15, 16, 31, 32, 57, 58, 59, 63, 64, 65):
        values = [
            b'{"a":"%s","b":%d,"c":%d.%d}' % (b"x" * (longest - n % 9), 7**n % 10**9, n, n % 20)
            for n in range(200)
        ]
        assert assert_scans_as_the_library_decodes(values, ["a", "b", "c"]) == 200


def test_a_null_in_a_known_shape_gives_way_to_the_other_spelling_of_a_path():
    scalars = [b"1", b"null", b'"x"', b"{}"]
    values = [b'{"a.b":%s,"a":{"b":%s}}' % pair for pair in product(scalars, scalars)]
    values += [b'{"a":{"b":%s},"a":%s}' % pair for pair in product(scalars, scalars)]
    assert assert_scans_as_the_library_decodes(sorted(values * 9) + values, ["a.b", "a"]) == 320


def test_shapes_too_long_or_too_many_to_remember_change_nothing():
    long = [json.dumps({"b": [n] * size, "a": n}) for size in range(508, 514) for n in range(4)]
    many = [json.dumps({f"k{n // 9}": [n] * 20, "a": n}) for n in range(900)]
    for values in (long, many):
        encoded = [value.encode() for value in values]
        assert assert_scans_as_the_library_decodes(encoded, ["a", "b[0]"]) == len(values)


def test_a_record_cut_anywhere_is_not_completed_by_the_next():
    value = '{"a":{"b":"x\\u00e9é\\ud83d\\ude00"}, "b":[-12.5e1,true,null,false],"c":10} '.encode()
    values = [part for at in range(len(value)) for part in (value, value[:at], value[at:])]
    assert assert_scans_as_the_library_decodes(values) == len(value) + 2


def test_utf8_and_escapes_are_judged_alike_at_every_place_in_a_vector():
    edges = [0x7F, 0x80, 0x8F, 0x90, 0x9F, 0xA0, 0xBF, 0xC0]
    leads = [0x80, 0xC1, 0xC2, 0xDF, 0xE0, 0xE1, 0xED, 0xEF, 0xF0, 0xF1, 0xF4, 0xF5, 0xFF]
    tails = [b"", b"\x80", b"\x80\x80", b"\x80\x80\x80"]
    pieces = [bytes(pair) + tail for pair in product(leads, edges) for tail in tails]
    pieces += [bytes([lead]) for lead in leads] + [b"\\" + bytes([byte]) for byte in range(128)]
    pieces += [b"\\ud800", b"\\udfff", b"\\ud800\\u0041", b"\\udbff\\udfff", b"\\u00g0", b"\\\\\\/"]
    values = [
        b'{"a":"\xc3\xa9%s%s"}' % (b"x" * shift, piece)
        for shift in range(24, 33)
        for piece in pieces
    ]
    assert 0 < assert_scans_as_the_library_decodes(values, ["a"]) < len(values) / 2


def test_more_keys_than_the_scanner_remembers_change_nothing():
    rng = random.Random(2)
    records = [
        {f"k{rng.randrange(5000)}": {"a": n} for _ in range(9)} | {"a": n} for n in range(900)
    ]
    values = [json.dumps(record).encode() for record in records]
    assert assert_scans_as_the_library_decodes(values, ["a", "k7.a"]) == 900


SCALARS = st.none() | st.booleans() | st.integers() | st.floats() | st.text()
TREES = st.recursive(
    SCALARS,
    lambda inner: st.lists(inner) | st.dictionaries(st.sampled_from("abcé"), inner),
    max_leaves=8,
)


@settings(derandomize=True, max_examples=60, deadline=None)
@given(st.lists(TREES, max_size=4), st.booleans(), st.sampled_from([None, 2]))
def test_whatever_python_writes_scans_as_the_library_decodes(trees, ascii_only, indent):
    values = [json.dumps({"a": tree}, ensure_ascii=ascii_only, indent=indent) for tree in trees]
    assert_scans_as_the_library_decodes([value.encode() for value in values])


def test_real_clicks_scan_as_the_library_decodes(sample_data):
    lines = (sample_data / "usagov-clicks.jsonl").read_bytes().splitlines()
    assert (
        assert_scans_as_the_library_decodes(lines, ["t", "u", "a", "cy", "ll[0]", "ll[*]"]) == 3560
    )


def test_the_environment_can_hold_the_scanner_to_a_slower_path(monkeypatch):
    for path, expected in {"": -1, "avx512": -1, "avx2": -1, "portable": 0}.items():
        monkeypatch.setenv("SKETCHD_CPU_PATH", path)
        assert JsonFormat(["a"], 10).instructions == _json.INSTRUCTION_SETS[expected]
    monkeypatch.setenv("SKETCHD_CPU_PATH", "neon")
    with pytest.raises(UsageError, match="must be avx512, avx2 or portable"):
        JsonFormat(["a"], 10)
