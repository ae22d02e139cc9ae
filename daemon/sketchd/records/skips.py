"""Telling the operator of values that monitors skip, with where to look and what may help."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Container

import structlog

from sketchd.kafka.batch import RawBatch
from sketchd.settings import MINUTE

log = structlog.get_logger()

_QUIET_TIME = 10 * MINUTE
_NUMBERS_IN_DISGUISE = {
    r"([\d.]+ ?(ns|us|µs|μs|ms|s|m|h|d) ?)+|PT[\d.HMS]+|\d+:\d\d:[\d.]+": (
        "it is a duration: derive a field with `transform: duration`"
    ),
    r"-?\d{1,3}(,\d{3})+(\.\d+)?": (
        "if its commas separate thousands, derive a field with `replace: {pattern: ',', with: ''}`"
    ),
    r"-?[\d. ]+,\d+": (
        "it has a decimal comma: derive a field with `replace: {pattern: ',', with: .}`, "
        "from one that has lost any marks between thousands"
    ),
    r"[\d.-]+( ?[,:] [\d.-]+)+": "it is a list: derive a field with `split: ','` and `take: sum`",
    r"(?i:[-+]?(nan|inf|infinity)|-|null|none|n/a|)": (
        "it stands for no value: leave such records out with `where`"
    ),
    r"(?=.*[A-Za-z])([A-Za-z0-9+/]{4})*[A-Za-z0-9+/]{2}(==|[A-Za-z0-9+/]=)": (
        "it may be a decimal in base64: set the stream's `envelope` and have Kafka Connect write "
        "schemas, or give the connector decimal.handling.mode=string"
    ),
    r"\D{0,4}[\d.,' ]+\D{0,8}": (
        "it has a unit or a sign around it: derive a field with `regex` or `replace`"
    ),
}
_FIXES = {
    "missing_field": "if it is optional, add `exists: true` to `where`, or derive a `default`",
    "wrong_type": "it is an object or a list: name a field inside it, or add [*] for a list",
    "not_a_number": "name a numeric field, or derive one with `regex`",
    "out_of_range": "check its sign and size: a weight cannot be negative, but `stats` sums those",
    "too_large": "a long value goes with every element of a long list: use a shorter field",
    "too_old": "the record is older than all that the monitor keeps: check the stream's `time`, "
    "lengthen the windows, or set `clock: event` for historical data",
}


class SkipLog:
    """One stream's skipped values. Each field and reason is logged once in ten minutes."""

    def __init__(self, stream: str, derived: Container[str] = ()) -> None:
        self.skipped: dict[str, str] = {}
        """The latest reason, for each field that has had a value skipped."""
        self.usable: set[str] = set()
        """The fields that have given a monitor a value."""
        self._stream, self._derived = stream, derived
        self._logged: dict[tuple[str, str], int] = {}
        self._unlogged: Counter[tuple[str, str]] = Counter()

    def note(
        self, field: str, reason: str, count: int, batch: RawBatch, row: int, text: bytes, now: int
    ) -> None:
        """Take ``count`` skips, of which the first is at ``row``. Its ``text`` is never logged."""
        kind = field, reason
        if field:
            self.skipped[field] = reason
        self._unlogged[kind] += count
        if kind in self._logged and 0 <= now - self._logged[kind] < _QUIET_TIME:
            return
        self._logged[kind] = now
        partition = next(span.partition for span in batch.spans if row in span.rows)
        facts = {"field": field, "reason": reason, "fix": self._fix(field, reason, text)}
        log.warning(
            "skipped a value",
            stream=self._stream,
            **{key: fact for key, fact in facts.items() if fact},
            topic=partition.topic,
            partition=partition.number,
            offset=int(batch.offsets[row]),
            since_last_message=self._unlogged.pop(kind),
        )

    def _fix(self, field: str, reason: str, text: bytes) -> str | None:
        if reason == "missing_field" and field in self._derived:
            return "its source is missing, or a step found nothing: check them, or add a `default`"
        for pattern, fix in _NUMBERS_IN_DISGUISE.items() if reason == "not_a_number" else ():
            if re.fullmatch(pattern, text[:40].decode(errors="replace").strip()):
                return fix
        return _FIXES.get(reason)
