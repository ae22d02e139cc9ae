"""Lists of domains and networks, as block lists spell them."""

import json

import pytest

from sketchd.cli.audit import audit
from tests.support.offline import Run, plan_of
from tests.support.records import warnings_of

LISTS = {
    "domain": (
        "! Title\n#note\n*.a.example\n.B.example\n0.0.0.0 c.example d.example # ads\n"
        "127.0.0.1 localhost\n||e.example^\nf.example. # note\n"
        "address=/g.example/0.0.0.0\nbücher.example\nx.h.example\n",
        [
            f"{name}.example"
            for name in (
                "a",
                "x.y.A",
                "b",
                "c",
                "d",
                "e",
                "f",
                "g",
                "bücher",
                "xn--bcher-kva",
                "x.h",
            )
        ]
        + ["www.a.example.:443"],
        ["aa.example", "example", "a.example.org", "h.example", "localhost", ""],
    ),
    "network": (
        "; Title\n66.249.64.0/19 ; SBL1\n2001:db8::/32\n192.0.2.7 # one\n10.0.0.5-10.0.0.9\n",
        ["66.249.95.255", "2001:db8::1", "192.0.2.7:80", "10.0.0.9"],
        ["66.249.96.0", "2001:db9::", "192.0.2.8", "10.0.0.4", "x"],
    ),
    "exact": (
        "a.example # note\n0.0.0.0 b.example\n#tag\nFlat # 5\nann # left\n",
        ["a.example", "b.example", "#tag", "Flat # 5", "ann"],
        ["x.a.example", "Flat"],
    ),
}


@pytest.mark.parametrize("match", LISTS)
def test_a_list_is_read_as_block_lists_are_written_and_the_audit_agrees(tmp_path, capsys, match):
    text, hits, misses = LISTS[match]
    (tmp_path / "list").write_text(text)
    monitor = f"type: bloom, field: x, keys_file: list, match: {match}, by: [right]"
    yaml = f"monitors: {{m: {{{monitor}}}}}\nstreams: {{s: {{}}}}"
    records = [{"x": each, "right": each in hits} for each in hits + misses]
    assert warnings_of(lambda: Run(yaml, tmp_path)) == []
    run = Run(yaml, tmp_path).feed(records)
    assert run.value("sketchd_bloom_checks_total", right="true", result="hit") == len(hits)
    assert run.value("sketchd_bloom_checks_total", right="false", result="miss") == len(misses)
    (tmp_path / "a.yaml").write_text(yaml)
    (tmp_path / "in").write_text("\n".join(map(json.dumps, records)))
    audit(tmp_path / "a.yaml", [str(tmp_path / "in")])
    assert "m: passed" in capsys.readouterr().out


@pytest.mark.parametrize(
    ("match", "entry", "message"),
    [
        ("exact", "66.249.64.0/19", "match: network"),
        ("exact", "*.spam.example", "match: domain"),
        ("exact", ".spam.example", "match: domain"),
        ("domain", "a.example\nads*.example", "'ads*.example' is not a domain"),
        ("network", "::1\nspam.example", "'spam.example' is not a network"),
    ],
)
def test_an_entry_that_could_match_nothing_draws_a_warning(tmp_path, match, entry, message):
    (tmp_path / "list").write_text(entry)
    yaml = f"monitors: {{m: {{type: bloom, field: x, keys_file: list, match: {match}}}}}"
    [warning] = warnings_of(lambda: Run(yaml, tmp_path))
    assert message in warning.get("first", warning["event"])


def test_editing_match_keeps_the_state():
    yaml = "monitors: {m: {type: bloom, field: x, keys: [a.example], match: %s}}"
    run = Run(yaml % "exact").feed([{"x": "a.example"}, {"x": "www.a.example"}])
    run.pipeline.replan(plan_of(yaml % "domain", previous=run.pipeline.plan))
    assert run.feed([{"x": "www.a.example"}]).value("sketchd_bloom_checks_total", result="hit") == 2
