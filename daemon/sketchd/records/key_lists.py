"""The entries of block lists, as they are usually spelt, and matching by domain."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from functools import reduce

import numpy as np

from sketchd.arrays import Mask
from sketchd.records import _text
from streamsketch import BloomFilter, Items

_DEEPEST_DOMAIN = 127
_SINKS = rb"(?:0\.0\.0\.0|127\.0\.0\.1|::1?)"
_HOSTS_LINE = re.compile(_SINKS + rb"[ \t]+([\w.-]+\.[\w-]+)(?:[ \t]+#.*)?")
_NOTED = re.compile(rb"(\S*[.@:]\S*)[ \t]+#.*|(\S+)[ \t]+# [^\d\s].*")
_NOT_EXACT = {
    r"[\d.]{7,15}/\d\d?|[\da-fA-F]*:[\da-fA-F:]+/\d+": "set `match: network`",
    r"(\*\.|\.|\|\|)[\w-]+\.[\w.-]+\^?": "set `match: domain`",
}
_COMMENT = re.compile(r"(^|\s)[#;].*|^(!|\[Adblock|//).*", re.DOTALL)
_DOMAIN_ENTRY = re.compile(
    r"(?:\|\||\*?\.|\*?@|(?:address|server|local)=/|https?://)?([\w.-]+?)\.?(?:\^|/|/[\d.:#]+)?"
)
_HOSTS_OWN = re.compile(r"localhost(\.localdomain)?|local|broadcasthost|ip6-\w+|0\.0\.0\.0")


def exact_keys(lines: Iterable[Items]) -> Iterator[Items]:
    """A file's keys, without a comment after one, or the address before it in a hosts file."""
    for keys in lines:
        if (spaced := _has_any(keys, b" ", b"\t")).any():
            yield Items(map(_bare, keys[spaced]))
            keys = keys[~spaced]
        yield keys


def _bare(line: bytes) -> bytes:
    found = _HOSTS_LINE.fullmatch(line) or _NOTED.fullmatch(line)
    return found[found.lastindex or 0] if found else line


def exact_caution(keys: Items) -> str | None:
    """Why some keys would hardly be matched as they are written."""
    marked = _has_any(keys, b"/", b"*", b"||") | _text.has(keys, b".", "prefix")
    for key in keys[marked][:100]:
        for pattern, fix in _NOT_EXACT.items():
            if re.fullmatch(pattern, key.decode()):
                return f"the key {key.decode()} matches only that very text: {fix}"
    return None


def _has_any(items: Items, *needles: bytes) -> Mask:
    return reduce(np.logical_or, (_text.has(items, each, "contains") for each in needles))


def entry(line: bytes) -> str:
    """A line of a list of domains or networks, without its comment or quotes."""
    return _COMMENT.sub("", line.decode()).strip().strip(",").strip("\"'")


def domains(lines: Iterable[Items], refuse: Callable[[str], None]) -> Iterator[Items]:
    """Names in lower case, from plain lists, hosts files, and Adblock's and dnsmasq's forms."""
    for keys in lines:
        plain = _text.plain_domains(keys)
        yield keys[plain]
        yield Items(name for line in keys[~plain] for name in _domains_in(entry(line), refuse))


def _domains_in(text: str, refuse: Callable[[str], None]) -> Iterator[str]:
    words = text.lower().split()
    if len(words) > 1:
        if not re.fullmatch(r"[\d.]+|[\da-f:]*:[\w:%]*", words[0]):
            refuse(text)
            return
        words = [word for word in words[1:] if not _HOSTS_OWN.fullmatch(word)]
    for word in words:
        if not (found := _DOMAIN_ENTRY.fullmatch(word)) or re.fullmatch(r"[\d.]+/\d+", word):
            refuse(text)
            continue
        yield found[1]
        if not found[1].isascii():  # records may have either spelling
            with suppress(UnicodeError):
                yield found[1].encode("idna").decode()


class Domains:
    """A Bloom filter that holds a name if it holds the name itself, or a domain above it."""

    def __init__(self, names: Callable[[], Iterable[Items]], fewest: int, rate: float) -> None:
        self.count, depths = 0, set()
        for each in names():
            self.count += len(each)
            depths.update(np.unique(_text.labels(each)).tolist())
        self._depths = sorted(depth for depth in depths if depth <= _DEEPEST_DOMAIN)
        # A value is looked up once for each length that listed names have, and each may err.
        self.bloom = BloomFilter.for_capacity(max(self.count, fewest), rate / max(self.lookups, 1))
        for each in names():
            self.bloom.update(each)

    @property
    def lookups(self) -> int:
        return len(self._depths)

    @property
    def nbytes(self) -> int:
        return self.bloom.nbytes

    def contains(self, items: Items) -> Mask:
        return self.matched_by(items, self.bloom.contains)

    def matched_by(self, items: Items, is_listed: Callable[[Items], Mask]) -> Mask:
        names, _ = _text.recase(_text.cut(items, "host_name")[0], upper=False)
        hits = np.zeros(len(items), np.bool_)
        for depth in self._depths:
            ends, enough = _text.last_labels(names, depth)
            if not enough.any():
                break
            hits |= is_listed(ends) & enough
        return hits
