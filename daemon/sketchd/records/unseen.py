"""Noticing a field that no record has, which is usually a slip in the configuration."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterable
from itertools import islice

import structlog

from sketchd.arrays import Mask
from sketchd.records.columns import Column, Kind
from sketchd.records.values import leaves
from sketchd.settings import MINUTE, nearest

log = structlog.get_logger()

_ENOUGH_RECORDS = 1000
_ENOUGH_TIME = MINUTE
_SAMPLED_IN_A_BATCH = 16
_MOST_NAMES = 1000
_LONGEST_NAME = 200


class UnseenFields:
    """Watches paths until each has had a value, and warns once of those that have none."""

    def __init__(self, stream: str, paths: Iterable[str]) -> None:
        self.pending = set(paths)
        self._stream = stream
        self._names: set[str] = set()
        self._records = 0
        self._warned = False
        self._since: int | None = None

    def observe(
        self,
        column: Callable[[str], Column],
        readable: Mask,
        read: Callable[[int], object],
        now: int,
    ) -> None:
        """Take note of a batch's readable rows."""
        if not len(rows := readable.nonzero()[0]):
            return
        self.pending = {path for path in self.pending if (column(path).kinds == Kind.MISSING).all()}
        if not self.pending or self._warned:
            return
        for row in rows[:: len(rows) // _SAMPLED_IN_A_BATCH + 1].tolist():
            names = (name for name, _ in leaves(read(row)) if 0 < len(name) <= _LONGEST_NAME)
            self._names.update(islice(names, _MOST_NAMES - len(self._names)))
        self._records += len(rows)
        self._since = now if self._since is None else self._since
        if self._records >= _ENOUGH_RECORDS or now - self._since >= _ENOUGH_TIME:
            self.warn()

    def warn(self) -> None:
        """Report the paths that are still unseen, if any record was."""
        for path in sorted(self.pending) if self._records and not self._warned else ():
            near = self._nearest(path)
            log.warning(
                "no record so far has a value for this field",
                stream=self._stream,
                field=path,
                records=self._records,
                **({"did_you_mean": near} if near else {}),
            )
        self._warned, self._names = True, set()

    def _nearest(self, path: str) -> str | None:
        if path.startswith("$") or re.sub(r"\[\d+\]", "[*]", path) in self._names:
            return None
        names = sorted(self._names, key=lambda name: (len(name), name))
        deeper = (name for name in names if name.endswith(f".{path}"))
        return next(deeper, None) or nearest(path, names)
