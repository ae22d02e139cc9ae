"""Targets that hold a parser against a reference, over many mutants of each input."""

import csv
import fnmatch
import ipaddress
import json
import re
from contextlib import suppress
from datetime import UTC, datetime, timedelta
from decimal import Decimal

import numpy as np

from sketchd import _textfile
from sketchd.records import _text
from sketchd.records.formats.catalogue import open_format
from sketchd.records.paths import check_path, legs
from sketchd.records.patterns import compile_pattern
from sketchd.records.rejections import Rejected
from sketchd.records.settings import StreamSettings
from sketchd.records.values import pick
from streamsketch import Items
from tests.fuzz.target import batch_with, exact, in_bulk, items_with
from tests.support.json_reference import assert_scans_as_the_library_decodes
from tests.support.records import NOW, assert_searches_as_re2, texts

DOCUMENTS = [
    '{"a":{"b":{"c":-1.50e3}},"b":[true,{"a":null}],"c":["é日😀\\/\\"\\u00e9\\ud83d\\ude00",0]}'.encode(),
    b'{ "a.b" : 9007199254740993, "a":[{"b":[1,2]},{"b":[]}], "\\u00e9":false, "":"%s" }'
    % (b"x" * 70),
    b'[{"a":[[[[0.001]]]]},"\\n"]',
    b'{"a":{"b":[1 , ],},"c":[",]",[],\n],}',
    b'{"a":"{\\"b\\":{\\"c\\":NaN}}\\n","c":"[1,\\"]\\"]","d":"\xff\\ud800","e":-Infinity}',
    b'{"c":[{"k":1,"v":[",\\\\",{}]},{"k":"x","v":["%s"]},"{\\"k\\":\\"x\\"}"]}' % (b'\\"[' * 20),
]
_PATH_SETS = [
    ["a.b.c", "b[1].a", "é"],
    ["c[*]", '[""]', "[*].a"],
    ["a[*].b[*]", "c[*].v[*]", "a[?]"],
    ["c[k=x].v[0]", "c[k=1].v[*]", "d"],
]
JSON_WORDS = [
    *(bytes([each]) for each in b'{}[]",:\\ 0-.e\n\xc3\x00'),
    b"null",
    b"nan",
    b'"a":',
    b"\\u",
]


def json_scanner():
    def run(values):
        assert_scans_as_the_library_decodes(values, _PATH_SETS[len(values[0]) % len(_PATH_SETS)])

    return in_bulk(run, DOCUMENTS, JSON_WORDS)


_ADDRESS = r"\d+\.\d+\.\d+\.\d+"
_ACCESS = re.compile(
    rf"(?:May 17 10:05:03 web nginx\[1\]: )?(?:(?P<vhost>[g-z][a-z.]*(?::\d+)?) )?"
    rf"(?P<client>{_ADDRESS})(?:, {_ADDRESS})* - "
    r'(?P<user>[a-z]+) \[(?P<time>[^]\n]+)\] "[A-Z]+ (?P<path>/[^\s"\\]*) HTTP/1\.1" \d{3} \d+ "-" '
    r'"(?P<agent>\w[^"\\\n]*)"(?: (?P<more>\d[\d.]*)(?: rt=(?P<rt>\d[\d.]*))?)?',
    re.ASCII,
)
_PAIR = r'([a-z.]+)=(?:"([^"\\]*)"|([^\x00- "]*))'


def _access_log(line):
    return (found := _ACCESS.fullmatch(line)) and found.groupdict()


def _logfmt(line):
    if re.fullmatch(f"{_PAIR}( {_PAIR})*", line):
        return {key: quoted or bare for key, quoted, bare in re.findall(_PAIR, line)}
    return None


def _csv(line):
    with suppress(csv.Error, ValueError):
        if not re.search(r"[ \r\n#\ufeff]|[aAbB]", line):
            first, second, *_ = next(csv.reader([line], strict=True))
            return {"a": first or None, "b": second or None}
    return None


_LINE = b'192.0.2.1 - ann [17/May/2015:10:05:03 +0000] "GET /a?b HTTP/1.1" 200 7 "-" "A (b)"'
LINES = {
    "logfmt": (
        {},
        ["a", "b.c"],
        _logfmt,
        [b'a=1 b.c="x y"', b'b="{\\"c\\":\\"\\u00e9\\"}" flag a=\xff'],
    ),
    "csv": (
        {"csv": {"columns": ["a", "b"]}},
        ["a", "b", "b.c"],
        _csv,
        [b'1,"x,""y""",3', b"b,a", b'#Date: ,"{""c"":1}"'],
    ),
    "combined_log": (
        {"combined_log": {"extra": ["more"]}},
        [*_ACCESS.groupindex],
        _access_log,
        [
            _LINE + b" 0.5 rt=0.25",
            b"May 17 10:05:03 web nginx[1]: x.org:80 10.0.0.1, " + _LINE,
            b'<1>1 t h a 1 - [x y="z"] ' + _LINE + b' [a] u=1, 2 : 3 v="\\""',
        ],
    ),
}
_LINE_WORDS = [*(bytes([each]) for each in b' ",=[]:-\\\n\xe9#'), b", ", b" - ", b" : ", b"::1 "]


def lines(name):
    """A batch must read as its lines do one by one, and a plain line as a reference reads it."""
    keys, paths, reference, seeds = LINES[name]
    reader = open_format(StreamSettings.model_validate({"format": name, **keys}), paths)

    def run(values):
        batch, (reasons, expected) = batch_with(values), np.zeros((2, len(values)), np.uint8)
        columns = reader.decode(batch, reasons)
        found = {path: texts(column) for path, column in columns.items()}
        records = [None] * len(values)
        for row, value in enumerate(values):
            records[row], expected[row] = _read(reader, batch, row)
            if value.isascii() and (fields := reference(value.decode())):
                assert not reasons[row], value
                assert all(found[path][row] == fields[path] for path in fields if path in found), (
                    value
                )
        assert reasons.tolist() == expected.tolist()
        accepted = (reasons == 0).nonzero()[0].tolist()
        for path in paths:
            assert [found[path][row] for row in accepted] == texts(
                pick([records[row] for row in accepted], path)
            )

    return in_bulk(run, seeds, _LINE_WORDS)


def _read(reader, batch, row):
    try:
        return reader.read(batch, row), 0
    except Rejected as rejected:
        return None, rejected.reason


def times():
    epoch = datetime(1970, 1, 1, tzinfo=UTC)
    plain = re.compile(
        rb"(\d{4}-\d\d-\d\d[T ](?:[01]\d|2[0-3]):\d\d:[0-5]\d(?:[.,]\d{1,6})?)"
        rb"(?:(Z|[+-]\d\d:[0-5]\d)| ([+-]\d\d[0-5]\d) [A-Z]{3,4}(?: m=\+[\d.]+)?)"
    )

    def run(values):
        items, written = items_with(values), np.full(len(values), NOW)
        for layout in (values[0], b"%F %T.%f %z %Z", b"%a %b %e %H:%M:%S,%f %Z %Y"):
            _text.times(
                items, layout, len(values[0]) % 4 * 3, written, np.zeros(len(values), np.uint64)
            )
        for text, time, state in zip(values, *_text.times(items, b"", -1, written), strict=True):
            if (found := plain.fullmatch(text)) and text >= b"1970":
                expected = None
                with suppress(ValueError):
                    moment = datetime.fromisoformat((found[1] + (found[2] or found[3])).decode())
                    expected = -((epoch - moment) // timedelta(milliseconds=1))
                assert (None if state else time) == expected, text

    seeds = [b"1431857103.25", b"2016-02-29T10:05:03.123+02:00", b"17/May/2015:10:05:03 +0000"]
    seeds += [b"2016-02-29 10:05:03,5 +0200 CEST m=+0.1", b"Sun May 17 10:05:03 GMT+02 2015"]
    return in_bulk(
        run, [*seeds, b"%a %b %e %I:%M %p %j %y %S.%f %F %T"], [b"1", b"9", b" ", b"%", b"UTC"]
    )


_NUMBER = r"\d{1,5}(?:\.\d{1,4})?"
_SECONDS = {"µs": "1e-6", "ms": "1e-3", "s": "1", "m": "60", "h": "3600"}


def arithmetic():
    number, part = (
        re.compile(rf"-?{_NUMBER}(e-?\d)?", re.A),
        re.compile(rf"({_NUMBER})(µs|ms|s|m|h)", re.A),
    )
    listed, duration = (
        re.compile(rf"{_NUMBER}(, ?{_NUMBER})*", re.A),
        re.compile(rf"(?:{part.pattern})+", re.A),
    )

    def run(values):
        items = items_with(values)
        results = (
            _text.product([items, items]),
            _text.rewrite(items, "sum", b","),
            _text.rewrite(items, "duration"),
        )
        for value, square, total, seconds in zip(
            values, *(each for each, _ in results), strict=True
        ):
            if number.fullmatch(text := value.decode(errors="replace")):
                assert Decimal(square.decode()) == Decimal(text) ** 2, text
            if listed.fullmatch(text):
                assert Decimal(total.decode()) == sum(map(Decimal, text.split(","))), text
            if duration.fullmatch(text):
                parts = (
                    Decimal(count) * Decimal(_SECONDS[unit]) for count, unit in part.findall(text)
                )
                assert Decimal(seconds.decode()) == sum(parts), text

    seeds = [
        b"-12.5e-3",
        b"5.000, 0.04",
        b"1 : -, 1e300",
        "1h2m3.5s850µs".encode(),
        b"P1DT2M",
        b"1:02:03.5",
        b"9" * 40,
    ]
    return in_bulk(run, seeds, [b"0", b"9", b".", b",", b"e", b"ms", b" seconds", b"T"])


def matching():
    def run(values):
        values = [value.decode(errors="ignore").encode() for value in values]
        items, pattern = items_with(values), values[0][:12].decode(errors="ignore").replace("[", "")
        fits = re.compile(fnmatch.translate(pattern)).match
        assert _text.glob(items, pattern.encode()).tolist() == [
            bool(fits(each.decode())) for each in values
        ]
        routes = _text.rewrite(items, "route")[0]
        _text.cut(items, "host_name"), _text.plain_domains(items)
        columns = [
            routes,
            *(each.tolist() for each in _text.addresses(items)),
            _text.last_labels(items, 2)[0],
        ]
        columns += [_text.cut(items, end, b",")[0] for end in ("first", "last")]
        for value, route, (high, low), valid, domain, first, last in zip(
            values, *columns, strict=True
        ):
            assert route.count(b"/") == re.split(b"[?#]", value)[0].count(b"/")
            assert domain == b".".join(value.split(b".")[-2:])
            assert (first, last) == (value.split(b",")[0].strip(), value.split(b",")[-1].strip())
            if re.fullmatch(rb"[\d.]+|[\da-f.]*:[\da-f]*:[\da-f:.]*", value):
                expected = None
                with suppress(ValueError):
                    address = ipaddress.ip_address(value.decode())
                    expected = int(address) | (0xFFFF << 32) * (address.version == 4)
                assert (high << 64 | low if valid else None) == expected, value

    seeds = [
        b"192.0.2.77",
        b"2001:db8::1.2.3.4",
        b"[fe80::1%eth0]:80",
        "*é?/a*".encode(),
        b"a.b.org.:80, c",
    ]
    seeds += [b"https://a/1/9f3c2a7be1/00179648-b639-49c3-8c24-d0826e49326f.png?x"]
    return in_bulk(run, seeds, [b".", b":", b"/", b"*", b"?", b"0", b"/1", b","])


def patterns():
    """Of each fifty records, one is a pattern that is tried on them all."""

    def run(values):
        values = [value[:80].decode(errors="ignore").encode() for value in values]
        for start in range(0, len(values), 50):
            some = values[start : start + 50]
            for pattern in some:
                with suppress(ValueError):
                    compile_pattern(pattern.decode())
                    if b"\\C" not in pattern and re.search(rb"[*+?|]", pattern):
                        break
            else:
                pattern = b"a*"
            assert_searches_as_re2(pattern.decode(), some)

    seeds = [
        rb"/p/(\d+)",
        rb"^(?P<a>[^\s,-]*?)(?:, ?(\w{1,3})|x)+$",
        rb"\b(a|ab)*?[]b-d]?.\z",
        rb"(a?)(?:b{2}){0,2}",
    ]
    seeds += [b"/p/12?x", b"ab, cd,e", b"aab abc]\n", b"abbbb"]
    return in_bulk(
        run, seeds, [*(bytes([each]) for each in b"ab()|*+?^$., 1"), b"(?:", b"\\w", b"[^a]"]
    )


def file_records():
    spaces = "(?: |\r|\u00a0|\u200b|\ufeff)*".encode()
    trimmed = re.compile(b"%s(.*?)%s" % (spaces, spaces), re.DOTALL)

    def padded(value):
        return exact(value + b"\n" * 65), len(value) + 1

    def run(values):
        whole = b"\n".join(values)
        starts, ends, *_ = _textfile.lines(*padded(whole), True, b"`")
        lines = (trimmed.fullmatch(line)[1] for line in whole.split(b"\n"))
        solid = (line for line in lines if trimmed.fullmatch(line.replace(b"\t", b" "))[1])
        expected = [line for line in solid if not line.startswith(b"``")]
        assert [*Items._trusted(exact(whole), starts, ends)] == expected
        for value in values:
            starts, ends, *_ = _textfile.json_values(
                exact(value + b"\n"), len(value) + 1, True, False
            )
            try:
                elements = json.loads(value.decode())
            except (ValueError, RecursionError):
                continue
            if isinstance(elements, list):
                found = [
                    json.loads(value[start:end]) for start, end in zip(starts, ends, strict=True)
                ]
                assert repr(found) == repr(elements), value

    seeds = [b'[{"a":"]\\""}, 1,\n "x", [[]]]', "\ufeff a\t\u00a0\r\n\t\né".encode()]
    return in_bulk(run, [*seeds, b"```json\n// a\n{}\n ```"], JSON_WORDS)


def path_syntax():
    def run(values):
        for value in values:
            with suppress(ValueError):
                assert legs(check_path(value.decode()))

    seeds = [b'a[k="x]"].b[*]', b"$root.a[ k = v.w ]['x'][0]", b"$headers.a.b"]
    return in_bulk(run, seeds, [b"[", b"]", b"=", b'"', b"'", b".", b"\\", b"?"])
