"""The domain under which a name is registered, by the Public Suffix List."""

from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from sketchd.records import _text
from sketchd.records.columns import Column
from sketchd.records.memo import Memo
from sketchd.records.transforms.base import TextTransform
from streamsketch import Items


class RegisteredDomain(TextTransform):
    """An IP address stays as it is, and a public suffix has no registered domain.

    Names seldom repeat, but their endings do. How many labels the domain has depends only on the
    longest ending that the list's rules mention, so the library is asked once for each of those.
    """

    NAME = "registered_domain"

    def __init__(self) -> None:
        super().__init__()
        self._sizes = Memo(_size_under)

    def of_text(self, text: str) -> str | None:
        if "/" in text or "@" in text or " " in text:  # a URL or an address, and not a name
            return None
        domain: str | None = _library()[0].privatesuffix(text)
        return domain

    def __call__(self, column: Column) -> Column:
        column = column.cut("host_name")
        names = _text.recase(column.items, upper=False)[0]
        sizes = _text.numbers(self._sizes.results_of(_known_endings(names)).items)
        is_name = column.scalar & ~_text.addresses(names)[1]
        is_plain = _text.plain_domains(names)
        starts, short = names.starts.copy(), np.zeros(len(names), np.bool_)
        for size in np.flatnonzero(np.bincount(sizes.astype(np.int64))).tolist():
            rows = (is_name & is_plain & (sizes == size)).nonzero()[0]
            domains, enough = _text.last_labels(names[rows], size)
            starts[rows], short[rows] = domains.starts, ~enough
        found = Column(Items._trusted(names.data, starts, names.ends), column.kinds, column.rows)
        return self._memo.column(found.without(short), only=is_name & ~is_plain)


def _size_under(ending: bytes) -> int:
    """The labels in the registered domain of a long name that has this ending."""
    return int(_library()[0].privatesuffix(f"_._._.{ending.decode()}".rstrip(".")).count(".")) + 1


def _known_endings(names: Items) -> Items:
    starts, rows, depth = names.ends.copy(), np.arange(len(names)), 0
    while len(rows):
        endings, enough = _text.last_labels(names[rows], depth := depth + 1)
        known = _text.among(endings, _library()[1]) & enough
        rows = rows[known]
        starts[rows] = endings.starts[known]
    return Items._trusted(names.data, starts, names.ends)


@cache
def _library() -> tuple[Any, Items]:
    """The list, and every ending of its rules in the order of their hashes."""
    from publicsuffixlist import PSLFILE, PublicSuffixList  # slow to load

    endings = set()
    for line in Path(PSLFILE).read_text(encoding="utf-8").splitlines():
        if line.strip() and not line.startswith("//"):
            with suppress(UnicodeError):
                labels = line.split()[0].lstrip("!*.").encode("idna").split(b".")
                endings |= {b".".join(labels[at:]) for at in range(len(labels))}
    items = Items(endings)
    return PublicSuffixList(), items[np.argsort(items.hashes)]
