import json
import random
import re
from itertools import product

from hypothesis import given, settings
from hypothesis import strategies as st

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


def test_records_that_nearly_share_a_skeleton_scan_as_the_library_decodes():
    """In small batches, because the scanner stops trying skeletons after many that are new."""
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


def test_a_known_skeleton_excuses_no_fault_at_any_place_in_a_vector():
    right = [b'"x"', b"1", b"-1", b"1.5", b"1e1"]
    others = [
        b"01",
        b"0",
        b"-0",
        b"-01",
        b"1.00",
        b"1.05",
        b"1e01",
        b"1" * 5000,
        b'"\x1f"',
        b'"\xff"',
    ]
    others += [b'"\\x"', b'"\\""', b'"\\\\"', b'"\xc3\xa9"', b'"', b"1 1"]
    for shift in range(46, 60):
        values = [b'{"c":"%s","a":%s}' % (b"x" * shift, value) for value in right + others]
        assert assert_scans_as_the_library_decodes(values, ["a"]) == 13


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
