"""What servers put before and after an access log's usual fields."""

import pytest

from tests.support.records import decode, reasons, texts

REST = '[17/May/2015:10:05:03 +0000] "GET / HTTP/1.1" 200 5 "-" "curl"'


@pytest.mark.parametrize(
    ("head", "expected"),
    [
        ("a.org 192.0.2.1 - ann", ["a.org", "192.0.2.1", "ann"]),
        ("10.0.0.1:80 2001:db8:: - -", ["10.0.0.1:80", "2001:db8::", None]),
        ("a.org:443 192.0.2.1, 10.0.0.1 - -", ["a.org:443", "192.0.2.1", None]),
        ("192.0.2.1,10.0.0.1 - Ann Lee", [None, "192.0.2.1", "Ann Lee"]),
        ("host.example ident ann", [None, "host.example", "ann"]),
        ("May  7 10:05:03 web1 nginx[12]: 192.0.2.1 - -", [None, "192.0.2.1", None]),
        ("<190>May 17 10:05:03 web1 nginx: a.org 192.0.2.1 - -", ["a.org", "192.0.2.1", None]),
        ("2015-05-17T10:05:03.1+00:00 web1 httpd: 192.0.2.1 - -", [None, "192.0.2.1", None]),
        (
            '<134>1 2015-05-17T10:05:03Z web1 nginx 12 - [a b="c"] 192.0.2.1 - -',
            [None, "192.0.2.1", None],
        ),
        ("10.0.0.1 192.0.2.1 - -", None),
        ("a.org 192.0.2.1 -", None),
        ("192.0.2.1 - - 10.0.0.1", None),
        ("web_1 | 192.0.2.1 - -", None),
        ("2015-05-17T10:05:03Z stdout F 192.0.2.1 - -", None),
        ("192.0.2.1 -", None),
    ],
)
def test_the_head_of_an_access_log_is_read_correctly_or_rejected(head, expected):
    paths = ["vhost", "client", "user"]
    records = decode([f"{head} {REST}".encode()], paths, format="combined_log")
    assert reasons(records) == [None if expected else "malformed"]
    assert [texts(records.column(path))[0] for path in paths] == (expected or [None] * 3)


def test_fields_after_an_access_logs_usual_ones_are_read_by_key_or_by_place():
    line = (
        f'::1 - - {REST} "10.0.0.1" rt=0.2 urt=0.1, 0.2 : 0.3 [pool] uct="a b" status=x -'.encode()
    )
    expected = {
        "xff": "10.0.0.1",
        "rt": "0.2",
        "urt": "0.1, 0.2 : 0.3",
        "pool": "pool",
        "uct": "a b",
        "status": "200",
        "last": None,
    }
    records = decode(
        [line], expected, format="combined_log", combined_log={"extra": ["xff", "pool", "last"]}
    )
    assert {path: texts(records.column(path))[0] for path in expected} == expected
