"""Says in the log which partitions an open transaction is holding up."""

import structlog

from sketchd.kafka.batch import Partition
from sketchd.pipeline.pipeline import Pipeline
from sketchd.settings import MINUTE, SECOND

log = structlog.get_logger()

_FIRST_WARNING = 10 * SECOND
_LONGEST_SILENCE = 60 * MINUTE


class OpenTransactions:
    """Each warning doubles a partition's wait, since some producers always commit slowly."""

    def __init__(self) -> None:
        self._warned: dict[Partition, tuple[int, int]] = {}
        """When each was last warned of, and the age that the next warning needs."""

    def warn(self, pipeline: Pipeline, now: int) -> None:
        for _, (_, tracker, monitor) in pipeline.subscriptions():
            for partition, cursor in () if monitor else tracker.cursors.items():
                last, wait = self._warned.get(partition, (0, _FIRST_WARNING))
                if cursor.withheld and now >= max(cursor.withheld_since, last) + wait:
                    self._warned[partition] = now, min(2 * wait, _LONGEST_SILENCE)
                    log.warning(
                        "an open transaction holds records back; they count when it ends",
                        topic=partition.topic,
                        partition=partition.number,
                        first_offset=cursor.end,
                        offsets=cursor.withheld,
                        seconds=(now - cursor.withheld_since) // SECOND,
                    )
