"""Telling the operator of rejected records without flooding the log."""

from collections import Counter, deque
from collections.abc import Hashable

import structlog

from sketchd.metrics.snapshot import Rejection
from sketchd.records.records import Records
from sketchd.records.rejections import FILTERED
from sketchd.settings import SECOND

log = structlog.get_logger()

_QUIET_TIME = 10 * SECOND
_KEPT = 20


class Throttle:
    """Admits one message of each kind in any ten seconds."""

    def __init__(self) -> None:
        self._last: dict[Hashable, int] = {}

    def admit(self, kind: Hashable, now: int) -> bool:
        if kind in self._last and 0 <= now - self._last[kind] < _QUIET_TIME:
            return False
        self._last[kind] = now
        return True


class RejectionLog:
    def __init__(self) -> None:
        self.latest: deque[Rejection] = deque(maxlen=_KEPT)
        self.causes: dict[tuple[str, str], str] = {}
        """An example for each stream and reason."""
        self._throttle = Throttle()
        self._unlogged: Counter[tuple[str, str]] = Counter()

    def note(
        self, stream: str, records: Records, row: int, reason: str, count: int, now: int
    ) -> None:
        """Take ``count`` rejections for one reason, of which ``row`` is the first."""
        if reason == FILTERED:
            return
        self._unlogged[stream, reason] += count
        if not self._throttle.admit((stream, reason), now):
            return
        batch = records.batch
        partition = next(span.partition for span in batch.spans if row in span.rows)
        offset = int(batch.offsets[row])
        rejection = Rejection(now, stream, *partition, offset, reason, records.cause(row))
        self.latest.append(rejection)
        self.causes[stream, reason] = rejection.cause
        facts = rejection._asdict()
        del facts["time"]
        write = log.debug if reason in ("tombstone", "header") else log.warning
        write("rejected a record", **facts, since_last_message=self._unlogged.pop((stream, reason)))
