"""Merges of panes, kept for the next question. They can be made again, and are not stored."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from typing import Any, NamedTuple

from sketchd.monitors.groups import Groups
from sketchd.monitors.timeline.blocks import Blocks
from sketchd.monitors.timeline.pane import PANE_OVERHEAD, Content, Pane
from sketchd.sketch_internals import Bank, TopBank

PIECES = 4
"""The most merges that are kept for one window."""
MERGED_BYTES = 32 << 20
"""Past this, only a merge that is nearly full takes more panes, as they add little to it."""


class _Merge(NamedTuple):
    versions: set[object]
    content: Content


def merged(panes: Sequence[Pane], blank: Bank[Any] | None, groups: Groups) -> Content:
    content = Content.empty(blank)
    for pane in panes:
        content.absorb(pane.read(blank), groups)
    return content


class Merges:
    """Copies of a timeline share this, as it goes by the panes' versions."""

    def __init__(self, blank: Bank[Any] | None) -> None:
        self._blank = blank
        self._pieces: dict[Hashable, dict[Hashable, _Merge]] = {}
        self.blocks = Blocks(blank)

    def of_window(
        self, window: Hashable, pieces: dict[Hashable, list[Pane]], groups: Groups
    ) -> tuple[list[Content], list[Pane]]:
        """Each piece as one, and the panes for which there is no room.

        A piece that has only gained panes since last time is extended.
        """
        before, left_out = self._pieces.get(window, {}), []
        kept = self._pieces[window] = {
            name: merge
            for name, merge in before.items()
            if merge.versions <= {pane.version for pane in pieces.get(name, ())}
        }
        room = MERGED_BYTES - self._window_bytes
        full = groups.most_cells * (0 if self._blank is None else self._blank.max_row_nbytes)
        for name, panes in pieces.items():
            versions, content = kept.setdefault(name, _Merge(set(), Content.empty(self._blank)))
            for pane in (pane for pane in panes if pane.version not in versions):
                if room > 0 or (room > -full and 2 * content.nbytes >= full):
                    room += content.nbytes
                    content.absorb(pane.read(self._blank), groups)
                    versions.add(pane.version)
                    room -= content.nbytes
                else:
                    left_out.append(pane)
        contents = [merge.content for merge in kept.values() if merge.versions]
        # A shorter window may have taken the room, and for these very panes.
        lacking = {pane.version for pane in left_out}
        for versions, content in self._all if lacking else ():
            if versions and versions <= lacking:
                contents.append(content)
                lacking -= versions
        if isinstance(self._blank, TopBank):  # the first is only copied, which is far quicker
            contents.sort(key=lambda content: -content.cells.extent()[0])
        return contents, [pane for pane in left_out if pane.version in lacking]

    def succeed(self, children: Sequence[Pane], parent: Pane, groups: Groups) -> None:
        """Note that some panes have become one, so that a piece which has them is not made anew."""
        for pieces in self._pieces.values():
            for versions, content in pieces.values():
                lacking = [pane for pane in children if pane.version not in versions]
                # A parent is closed, so a piece of open panes has lost these for good.
                if any(pane.version in versions and pane.closed for pane in children):
                    for pane in lacking:
                        content.absorb(pane.read(self._blank), groups)
                    versions.difference_update(pane.version for pane in children)
                    versions.add(parent.version)

    def forget_windows(self) -> None:
        self._pieces = {}

    @property
    def _all(self) -> list[_Merge]:
        return [merge for pieces in self._pieces.values() for merge in pieces.values()]

    @property
    def _window_bytes(self) -> int:
        return sum(merge.content.nbytes + PANE_OVERHEAD for merge in self._all)

    @property
    def nbytes(self) -> int:
        return self._window_bytes + self.blocks.nbytes
