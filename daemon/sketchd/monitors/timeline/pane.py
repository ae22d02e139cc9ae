"""A pane: some records of a stretch of time, as a cell and a sketch for each group."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from operator import attrgetter
from typing import Any, NamedTuple

import msgspec
import numpy as np
import zstandard

from sketchd.monitors.groups import Groups
from sketchd.monitors.timeline._cells import Cells
from sketchd.monitors.timeline.compression import compress, expand, expand_ahead
from sketchd.sketch_internals import Bank

PANE_OVERHEAD = 900
"""Bytes of Python objects around a pane's cells and sketches."""


class Blob:
    """Bytes that never change, so that a checkpoint need store them only once."""

    __slots__ = ("data", "place", "settled", "version")

    def __init__(self, data: bytes) -> None:
        self.data = data
        self.version = object()
        self.settled = False
        """Whether it is likely to last, and so is worth storing apart from the checkpoint."""
        self.place: Any = None
        """Where the checkpoints last put it."""


class _Stored(msgspec.Struct, array_like=True):
    columns: list[bytes]
    overflow: bytes | None
    sketches: memoryview | None


class Content:
    """Row ``i`` of the bank is the sketch of cell ``i``. A monitor that only counts has no bank."""

    __slots__ = ("bank", "cells", "packed")

    def __init__(self, cells: Cells, bank: Bank[Any] | None) -> None:
        self.cells = cells
        self.bank = bank
        self.packed: Blob | None = None
        """Kept here, so that a checkpoint's copy of a pane packs it for the original too."""

    @classmethod
    def empty(cls, blank: Bank[Any] | None) -> Content:
        return cls(Cells(), None if blank is None else blank.empty())

    def absorb(self, other: Content, groups: Groups) -> None:
        rows = self.cells.absorb(other.cells, groups.roster)
        if self.bank is not None and other.bank is not None:
            self.bank.gather(other.bank, rows)
        self.trim(groups)

    def trim(self, groups: Groups) -> None:
        """Groups that have lost their slots keep their cells while there is room."""
        if len(self.cells) <= groups.most_cells:
            return
        table = self.cells.table()
        kept = groups.roster.index.find(np.ascontiguousarray(table["key"])) > 0
        kept[0] = True
        rows = np.where(kept, np.cumsum(kept) - 1, 0)
        self.cells.fold(rows, groups.roster)
        self._move(rows)

    def copy(self) -> Content:
        twin = Content(Cells.of(self.cells.table(), self.cells.overflow()), self.bank)
        twin._move(np.arange(len(self.cells)))
        return twin

    def _move(self, rows: Any) -> None:
        if (bank := self.bank) is not None:
            self.bank = bank.empty()
            self.bank.gather(bank, rows)

    @property
    def nbytes(self) -> int:
        return self.cells.nbytes + (0 if self.bank is None else self.bank.nbytes)

    def pack(self) -> Blob:
        columns = self.cells.columns()
        sketches = None if self.bank is None else memoryview(self.bank.to_bytes())
        stored = msgspec.msgpack.encode(_Stored(columns, self.cells.overflow(), sketches))
        return Blob(compress(stored))

    @classmethod
    def unpack(cls, blob: Blob, blank: Bank[Any] | None) -> Content:
        """Raises ValueError for bytes that are not a pane of this monitor."""
        try:
            stored = msgspec.msgpack.decode(expand(blob.data), type=_Stored)
        except (zstandard.ZstdError, msgspec.DecodeError) as error:
            raise ValueError(f"a pane is not understood: {error}") from error
        cells = Cells.of_columns(stored.columns, stored.overflow)
        if blank is None and stored.sketches is None:
            return cls(cells, None)
        if blank is None or stored.sketches is None:
            raise ValueError("a pane is not of this monitor's type")
        if len(bank := blank.from_bytes(stored.sketches)) > len(cells):
            raise ValueError("a pane has more sketches than cells")
        return cls(cells, bank)


class Extent(NamedTuple):
    """How many records a pane holds, and the first and last of their times."""

    records: int
    oldest: int
    newest: int


OLDEST, NEWEST = attrgetter("extent.oldest"), attrgetter("extent.newest")
"""Keys by which to sort panes."""


class Opening(NamedTuple):
    """The times whose records an open pane takes."""

    start: int
    end: int
    ahead: bool = False
    """Whether they were still to come. Those must not share a pane with the present."""


class Pane:
    """Closed, it never changes: a late record opens another pane beside it."""

    __slots__ = ("_blob", "_content", "_shared", "closed", "extent", "fresh", "version")

    def __init__(
        self, content: Content | None, blob: Blob | None = None, extent: Extent | None = None
    ) -> None:
        self._content = content
        self._blob = blob
        self.extent = extent or Extent(*(content or Content.empty(None)).cells.extent())
        self._shared = False
        self.version = blob.version if blob else object()
        """Two panes with the same version hold the same records."""
        self.closed = False
        self.fresh = False
        """Whether it has been written since its timeline was last tidied."""

    def read(self, blank: Bank[Any] | None) -> Content:
        """The caller must not change it."""
        return self._content or Content.unpack(self.blob, blank)

    def write(self, blank: Bank[Any] | None) -> Content:
        """The caller changes it, and then sets ``extent``."""
        if self._content is None:
            self._content = Content.unpack(self.blob, blank)
        elif self._shared:
            self._content = self._content.copy()
        self._blob = self._content.packed = None
        self._shared, self.fresh, self.version = False, True, object()
        return self._content

    @property
    def blob(self) -> Blob:
        if self._blob is None:
            assert self._content is not None
            self._blob = self._content.packed = self._content.packed or self._content.pack()
        return self._blob

    def seal(self) -> Pane:
        """Close it, and leave compressing it to a later ``close``."""
        if self._content is not None:
            self._content.cells.shrink()
        self.closed, self.fresh = True, False
        return self

    def close(self) -> Pane:
        self._blob, self._content = self.blob, None
        self.closed, self.fresh, self._blob.settled = True, False, True
        return self

    @property
    def is_compressed(self) -> bool:
        return self._content is None

    def share(self) -> Pane:
        """A pane that keeps these records when this one is written, which then copies them."""
        if self.closed:
            return self
        twin = Pane(self._content, self._blob, self.extent)
        twin.version, twin.fresh = self.version, self.fresh
        self._shared = twin._shared = True
        return twin

    @property
    def unpacked_bytes(self) -> int:
        return PANE_OVERHEAD + (0 if self._content is None else self._content.nbytes)

    @property
    def nbytes(self) -> int:
        blob = self._content.packed if self._content else self._blob
        return self.unpacked_bytes + (len(blob.data) if blob else 0)


def read_each(
    panes: Sequence[Pane], blank: Bank[Any] | None, likely_next: Sequence[Pane] = ()
) -> Iterator[Content]:
    """Each pane's content, while the one after it is being expanded."""
    for pane, following in zip(panes, [*panes[1:], *likely_next, None], strict=False):
        if following and following.is_compressed:
            expand_ahead(following.blob.data)
        yield pane.read(blank)
