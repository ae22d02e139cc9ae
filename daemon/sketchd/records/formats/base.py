"""What a record format provides."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, ClassVar

from sketchd.arrays import Bytes, Mask
from sketchd.kafka.batch import RawBatch
from sketchd.records import _text
from sketchd.records.columns import Column
from sketchd.records.documents import DAMAGE, DAMAGED_FIELD
from sketchd.records.paths import parse
from sketchd.records.rejections import Reason, Rejected
from sketchd.records.values import find, pick

if TYPE_CHECKING:
    from sketchd.records.formats.settings import FormatSettings


class Format(ABC):
    """Turns records' values into columns. Only ``NAME`` and ``read`` are required."""

    NAME: ClassVar[str]
    """What a stream's ``format`` calls it."""
    TAKES_REGISTRY: ClassVar[bool] = False

    problem: str | None = None
    """Why ``prepare`` is waiting, while it is."""
    max_depth = 100
    """Of JSON, also where it is inside a string."""

    def __init__(self, paths: Sequence[str]) -> None:
        self.paths = paths

    @classmethod
    def open(cls, paths: Sequence[str], settings: FormatSettings) -> Format:
        """A reader of those paths in a stream's records."""
        return cls(paths)

    @classmethod  # noqa: B027
    def check(cls, settings: FormatSettings) -> None:
        """Raise a SettingError if the stream lacks something that this format needs."""

    @classmethod
    def fields(cls, settings: FormatSettings) -> Sequence[str] | None:
        """Every field that a record can have, if the settings alone decide that."""
        return None

    @classmethod
    def may_have(cls, path: str, fields: Sequence[str]) -> bool:
        """Whether a record may have a field that is not among those."""
        return False

    @abstractmethod
    def read(self, batch: RawBatch, row: int) -> object:
        """One record as dicts, lists and scalars. Raises Rejected and nothing else."""

    def decode(self, batch: RawBatch, rejections: Bytes) -> dict[str, Column]:
        """A column for each path. Raises nothing but TooManyElements.

        Rows that are already marked in ``rejections`` must not be read, and rows that cannot be
        read are marked there with a Reason. What the columns hold for either is ignored.
        """
        records: list[object] = [None] * len(batch)
        for row in (rejections == 0).nonzero()[0].tolist():
            try:
                records[row] = self.read(batch, row)
            except Rejected as rejected:
                rejections[row] = rejected.reason
        return {path: pick(records, path, self.max_depth) for path in self.paths}

    def undamaged(self, record: object) -> object:
        """A record that had to be mended, unless that changed a field in use. Raises Rejected."""
        for path in self.paths:
            found = find(record, parse(path), self.max_depth)
            if any(isinstance(value, str) and DAMAGE in value for _, value in found):
                raise Rejected(Reason.MALFORMED, DAMAGED_FIELD)
        return record

    @staticmethod
    def reject_damaged(columns: Mapping[str, Column], mended: Mask, rejections: Bytes) -> None:
        """The same, for a batch."""
        for column in columns.values():
            damaged = column.any_in_row(_text.has(column.items, DAMAGE.encode(), "contains"))
            rejections[damaged & mended & (rejections == 0)] = Reason.MALFORMED

    async def prepare(self, batch: RawBatch) -> None:  # noqa: B027
        """Fetch whatever ``decode`` will need, waiting for as long as that takes."""

    async def close(self) -> None:  # noqa: B027
        """Release connections."""


def value_of(batch: RawBatch, row: int) -> bytes:
    return batch.data[batch.value_starts[row] : batch.value_ends[row]].tobytes()
