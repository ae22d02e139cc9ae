"""Paths into records that have only named fields of text, any of which may hold JSON."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np

from sketchd.records.columns import Column, Kind, interleave
from sketchd.records.formats.base import Format
from sketchd.records.formats.json.picker import Picker, instruction_set
from sketchd.records.formats.json.plan import Plan
from sketchd.records.paths import TYPE_OF, Steps, flat_name, is_repeated, name_splits
from sketchd.records.values import constant


class FlatNames:
    def __init__(self, paths: Sequence[str]) -> None:
        self._paths = paths
        self._picker = Picker(Format.max_depth, instruction_set())
        inside: dict[str, dict[str, Steps]] = {}
        for path in paths:
            for name, rest in name_splits(path):
                inside.setdefault(name, {})[path] = rest
        self._inside = {
            name: (Plan(inside[name].values()), inside[name]) for name in sorted(inside, key=len)
        }
        whole = {flat_name(path.removesuffix(TYPE_OF)) for path in paths if path != TYPE_OF}
        self.wanted = sorted({*inside, *(name for name in whole if name is not None)})
        """The names of the fields that those paths need."""

    def by_path(self, fields: Mapping[str, Column], count: int) -> dict[str, Column]:
        columns = {path: self._whole(path, fields, count) for path in self._paths}
        unfound = {}
        for name, (plan, rests) in self._inside.items():
            if name not in fields or not fields[name].scalar.any():
                continue
            found, opened = self._picker.strings(plan, fields[name].items)
            for path, rest in rests.items():
                if path not in unfound:
                    unfound[path] = columns[path].kinds == Kind.MISSING
                rows = opened & unfound[path]
                unfound[path] &= ~opened
                columns[path] = interleave([(rows, found[rest]), (~rows, columns[path])])
        return columns

    @staticmethod
    def _whole(path: str, fields: Mapping[str, Column], count: int) -> Column:
        name = flat_name(path.removesuffix(TYPE_OF)) if path != TYPE_OF else None
        if name is None or name not in fields:
            return Column.missing(count, is_repeated(path))
        column = fields[name]
        return (
            constant('"', count).without(np.logical_not(column.scalar))
            if path.endswith(TYPE_OF)
            else column
        )
