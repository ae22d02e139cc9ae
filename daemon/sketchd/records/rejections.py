"""Why a record is counted by no monitor."""

from enum import IntEnum


class Reason(IntEnum):
    """In lower case, the ``reason`` label of ``sketchd_records_rejected_total``."""

    ACCEPTED = 0
    MALFORMED = 1
    TOO_DEEP = 2
    TOO_LARGE = 3
    TOMBSTONE = 4
    MISSING_TIME = 5
    INVALID_TIME = 6
    FUTURE_TIME = 7
    UNKNOWN_SCHEMA = 8
    HEADER = 9
    NO_EVENTS = 10
    FILTERED = 11
    """Not a fault: the stream's ``where`` dropped it. It has a series of its own."""


REASONS = tuple(reason.name.lower() for reason in Reason)
FILTERED = REASONS[Reason.FILTERED]


class Rejected(Exception):
    """One record cannot be read. The message is the cause, for the log."""

    def __init__(self, reason: Reason, cause: str) -> None:
        super().__init__(cause)
        self.reason = reason
