"""The kernels that stand in for RE2 and for the public-suffix library agree with them."""

import random
from pathlib import Path

import pytest
from publicsuffixlist import PSLFILE, PublicSuffixList

from sketchd.records import _text
from sketchd.records.pattern_program import compile_program
from streamsketch import Items
from tests.support.records import assert_searches_as_re2, field


def random_pattern(generator, depth=2):
    def part():
        if depth and generator.random() < 0.3:
            atom = f"{generator.choice(['(', '(?:'])}{random_pattern(generator, depth - 1)})"
        elif generator.random() < 0.15:
            return generator.choice(["^", "$", r"\b"])
        else:
            atom = generator.choice([*"ab1.", r"\d", r"\W", r"\s", "[^a]", "[a-b-]", r"[]\d]"])
        return atom + generator.choice(
            ["", "", "", "*", "+", "?", "*?", "+?", "??", "{2}", "{0,2}", "{1,}?"]
        )

    sequences = ("".join(part() for _ in range(generator.randrange(4))) for _ in range(2))
    return "|".join(sequences) if generator.random() < 0.3 else next(sequences)


def test_random_patterns_find_and_replace_what_re2_does():
    generator, compiled = random.Random(1), 0
    for _ in range(500):
        pattern = random_pattern(generator)
        values = [
            "".join(generator.choices("aaabb1 -]\né", k=generator.randrange(8))) for _ in range(30)
        ]
        assert_searches_as_re2(pattern, [value.encode() for value in values])
        compiled += compile_program(pattern) is not None
    assert compiled > 350


@pytest.mark.parametrize(
    "pattern", ["(?i)a", r"\pL", "[[:alpha:]]", "é", "(a*)*", r"\x41", "a{,2}", r"\Qa\E"]
)
def test_what_the_kernel_does_not_know_is_left_to_re2(pattern):
    assert compile_program(pattern) is None
    assert_searches_as_re2(pattern, [b"a", b"A{,2}", "é".encode()])


def test_the_kernel_gives_up_where_backtracking_would_take_long():
    values = [b"a" * 5000, b"aab"]
    assert _text.search(Items(values), compile_program("(a|aa)+b"), [])[3].tolist() == [True, False]
    assert_searches_as_re2("(a|aa)+b", values)


def test_registered_domains_are_the_librarys_under_every_rule():
    lines = Path(PSLFILE).read_text(encoding="utf-8").splitlines()
    rules = [line.lstrip("!*.") for line in lines if line and not line.startswith("//")]
    rules += [rule.encode("idna").decode() for rule in rules if not rule.isascii()]
    rules += [rule.partition(".")[2] for rule in rules if "." in rule][::5]
    names = [
        start + rule for rule in [*rules, "unlisted", "a..org"] for start in ("", "A.", "a.b.c.")
    ]
    fields, library = {"site": {"from": "n", "transform": "registered_domain"}}, PublicSuffixList()
    assert field("site", [{"n": name} for name in names], fields=fields) == [
        *map(library.privatesuffix, names)
    ]
