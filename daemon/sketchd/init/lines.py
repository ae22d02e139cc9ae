"""Settings that may fit lines of text, for ``detection`` to try."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Iterator
from itertools import dropwhile
from typing import Any

from sketchd.init.survey import words_of
from sketchd.records.files import cells_of
from sketchd.records.formats._lines import MOST_FIELDS

Guess = dict[str, Any]

_DELIMITERS = "\t;|,"
_COLUMN_NAME = re.compile(r"[^\W\d][\w .()/%#-]{0,59}")
_COLUMN_WORDS = {
    *("id", "name", "user", "email", "city", "country", "label", "text", "type", "status"),
    *("date", "time", "category", "title", "description", "url", "key", "value", "event"),
}
_ISO = r"\d{4}-\d\d-\d\d[T ]\d\d:\d\d:\d\d(?:[.,]\d+)?(?:Z| ?[+-]\d\d:?\d\d| UTC)?"
_SYSLOG = r"[A-Z][a-z]{2} [ \d]\d \d\d:\d\d:\d\d"
_STAMPS = (
    _ISO + r"(?: [A-Z]{1,3}[ST]T| CET| EET| WET| GMT| MSK)?",
    r"\d{4}/\d\d/\d\d \d\d:\d\d:\d\d(?:[.,]\d+)?",
    rf"(?:[A-Z][a-z]{{2}} ){_SYSLOG}(?:\.\d+)? \d{{4}}",
)
_LEVEL = r"(?i:trace|debug|info|notice|warn|warning|error|crit|critical|fatal|severe)"
_REQUEST = r'"(?P<method>\S+) (?P<path>\S+)(?: (?P<protocol>[^"]*))?"'
_SERVERS = (
    # Envoy
    rf"^\[(?P<time>[^]]+)\] {_REQUEST} (?P<status>\d+) (?P<flags>\S+) (?:\S+ \S+ \"[^\"]*\" )?"
    r"(?P<bytes_received>\d+) (?P<bytes_sent>\d+) (?P<duration_ms>\d+) (?P<upstream_ms>\S+) "
    r'"(?P<forwarded_for>[^"]*)" "(?P<agent>[^"]*)" "(?P<request>[^"]*)" "(?P<host>[^"]*)" '
    r'"(?P<upstream>[^"]*)"',
    # HAProxy
    r"(?P<client>\S+):\d+ \[(?P<time>[^]]+)\] (?P<frontend>\S+) (?P<backend>[^/ ]+)/(?P<server>\S+)"
    r" (?:-?\d+/){4}\+?(?P<duration_ms>\d+) (?P<status>-?\d+) \+?(?P<bytes>\d+) .*" + _REQUEST,
    # Amazon S3
    r"^\S+ (?P<bucket>\S+) \[(?P<time>[^]]+)\] (?P<client>\S+) (?P<requester>\S+) \S+ "
    r'(?P<operation>[A-Z0-9_]+\.\S+) (?P<object>\S+) (?:"[^"]*"|-) (?P<status>\S+) (?P<error>\S+) '
    r"(?P<bytes>\S+)",
    # containerd and CRI-O
    r"^(?P<time>\S+) (?P<output>stdout|stderr) [FP] (?P<log>.*)",
)
_SPACED = {
    r"(https?|h2|grpcs|wss?) \S+Z app/": (  # Amazon's load balancers
        "type time balancer client target request_seconds target_seconds response_seconds status "
        "target_status bytes_received bytes_sent request agent"
    ),
    r"2 (\d{12}|unknown) eni-": (  # Amazon's flow logs
        "version account interface source_ip destination_ip source_port destination_port "
        "protocol packets bytes start_time end_time action log_status"
    ),
}
_SYSLOGS = (
    rf"^(?:<\d+>)?(?P<time>{_SYSLOG}|{_ISO}) (?P<host>\S+) (?P<program>[^\s:\[]+)(?:\[[\w.]+\])?: ",
    r"^<\d+>1 (?P<time>\S+) (?P<host>\S+) (?P<program>\S+) \S+ \S+ (?:-|(?:\[[^]]*\])+) ?",
)


def named_layouts(lines: list[str], head: list[str]) -> Iterator[Guess]:
    """Logs that name their own columns, or that well-known servers write.

    ``head`` is the first lines, with those that start with ``#``.
    """
    for line in head:
        if line.startswith(("#Fields:", "#fields\t")):
            tabs = any("\t" in each for each in lines)
            layout = {"columns": line.split()[1:], "delimiter": "tab" if tabs else " "}
            quoted = not tabs and any(' "' in each for each in lines)
            yield {"format": "csv", "csv": layout | ({} if tabs or quoted else {"quotes": False})}
    for start, names in _SPACED.items():
        if _mostly_match(start, lines):
            yield {"format": "csv", "csv": {"columns": names.split(), "delimiter": " "}}
    yield from ({"format": {"regex": pattern}} for pattern in _SERVERS)


def starts_with_time(lines: list[str]) -> bool:
    return _mostly_match(rf"(<\d+>(1 )?)?\[?({'|'.join((*_STAMPS, _SYSLOG))})\]?(\s|$)", lines)


def messages(lines: list[str]) -> Iterator[Guess]:
    """Lines that have a time, maybe more, and then a message."""
    starts = [*_SYSLOGS]
    for stamp in _STAMPS:
        start = rf"^\[?(?P<time>{stamp})\]?[\s:|-]+"
        level = rf"(?:\S+[\s:|-]+){{0,2}}?\[?(?:\w*:)?(?P<level>{_LEVEL})\b\]?[\s:|-]*"
        starts += [f"{start}(?:{level})?" if _mostly_match(start + level, lines) else start]
    for start in starts:
        if _mostly_match(start, lines):
            yield {"format": {"regex": f"{start}(?P<message>.*)"}}


def _mostly_match(pattern: str, lines: list[str]) -> bool:
    return sum(bool(re.match(pattern, line[:500])) for line in lines) * 2 > len(lines)


def tables(lines: list[str]) -> Iterator[Guess]:
    # After a time and a space, commas are those of a message, or of 14:13:20,243.
    delimiters = _DELIMITERS.rstrip("," * starts_with_time(lines))
    # Words make columns only where quotes show that they are meant to.
    has_two_word_time = starts_with_time(lines) and not _mostly_match(r"\S+T\d", lines)
    spaces = " " * (_mostly_match(r'.* "[^"]*"( |$)', lines) and not has_two_word_time)
    for delimiter in delimiters + spaces:
        if layout := _csv_layout(lines, delimiter):
            yield {"format": "csv", "csv": layout}


def _csv_layout(lines: list[str], delimiter: str) -> dict[str, Any] | None:
    """Columns, if nearly every line has the same number of them."""
    rows = [cells_of(line, delimiter) for line in lines]
    quotes = all(rows) if delimiter == "\t" else sum(map(bool, rows)) >= 0.95 * len(rows)
    if not quotes:
        rows = [line.split(delimiter) for line in lines]
    width, count = Counter(map(len, rows)).most_common(1)[0]
    if not 2 <= width <= MOST_FIELDS or len(rows) - count > max(len(rows) // 20, len(rows) > 3):
        return None
    rows = [row for row in rows if len(row) == width]
    # A title above the header fills at most half of its row.
    first, *rest = list(dropwhile(lambda row: sum(map(bool, row)) * 2 <= width, rows)) or rows
    names = [cell.strip() or f"column{at}" for at, cell in enumerate(first, 1)]
    if not _is_header(names, rest):
        names = [f"column{at}" for at in range(1, width + 1)]
    layout: dict[str, Any] = {"columns": names}
    if delimiter != ",":
        layout["delimiter"] = "tab" if delimiter == "\t" else delimiter
    if quotes == (delimiter == "\t") and any('"' in line for line in lines):
        layout["quotes"] = quotes
    return layout


def _is_header(names: list[str], rows: list[list[str]]) -> bool:
    """Names look like names, and unlike what is below them. A row of mere words may be data."""
    if len(set(names)) < len(names) or not all(map(_COLUMN_NAME.fullmatch, names)):
        return False
    columns = [*zip(*(row for row in rows if row != names), strict=True)]
    if any(name in column for name, column in zip(names, columns, strict=False)):
        return False

    def has_digits(text: str) -> bool:
        return bool(re.search(r"[\d@]", text))

    return any(words_of(name) & _COLUMN_WORDS for name in names) or any(
        not has_digits(name) and sum(map(has_digits, column)) * 2 > len(column)
        for name, column in zip(names, columns, strict=False)
    )
