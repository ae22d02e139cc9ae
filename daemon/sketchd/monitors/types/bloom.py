"""Is a field's value on a list? Other monitors ask too, with ``in_filter``."""

from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Annotated, ClassVar, Literal, Self

import numpy as np
import structlog
from pydantic import Field, model_validator

from sketchd.arrays import Mask
from sketchd.metrics.series import Family, Sample
from sketchd.monitors.accuracy import percent
from sketchd.monitors.inputs import InFilter, Operand
from sketchd.monitors.settings import GroupedSettings, MonitorContext
from sketchd.monitors.views import MonitorView
from sketchd.monitors.yes_no_monitor import YesNoMonitor
from sketchd.records import key_lists
from sketchd.records.networks import Networks, address_range
from sketchd.records.paths import FieldPath
from sketchd.records.where import Values
from sketchd.settings import ConfigPath, SettingError
from sketchd.textfile import read_keys
from streamsketch import BloomFilter, Items

log = structlog.get_logger()

CHECKS = Family(
    "sketchd_bloom_checks_total",
    "Values looked up in the filter, by result: hit or miss.",
    ("monitor", "result"),
    "counter",
)
KEYS = Family("sketchd_bloom_keys", "Keys in the filter's list.", ("monitor",))
FILL = Family("sketchd_bloom_fill_ratio", "Share of the filter's bits that are set.", ("monitor",))
FALSE_POSITIVES = Family(
    "sketchd_bloom_false_positive_ratio",
    "Probability that a value which is not listed counts as a hit.",
    ("monitor",),
)

_FEWEST_KEYS = 1000
"""A tiny filter's rate strays far from the formula, and a larger one costs next to nothing."""


class BloomSettings(GroupedSettings):
    """Looks a field up in a list of keys."""

    PRESENTATION: ClassVar[frozenset[str]] = GroupedSettings.PRESENTATION | {
        "keys",
        "keys_file",
        "match",
        "false_positive_rate",
    }

    type: Literal["bloom"]
    field: FieldPath
    """The field to look up."""
    keys: Values | None = None
    """The list, written out."""
    keys_file: ConfigPath | None = None
    """A file with a key on each line. It is read again when it changes."""
    match: Literal["exact", "domain", "network"] = "exact"
    """How a value is listed: as its very text, under a domain, or inside a network."""
    false_positive_rate: Annotated[float, Field(ge=1e-12, lt=1)] = 0.001
    """The share of unlisted values that may count as hits. A listed value always does."""

    @model_validator(mode="after")
    def _check_list(self) -> Self:
        if self.keys is None and self.keys_file is None:
            raise SettingError("a bloom monitor needs a list: give keys or keys_file")
        if self.keys is not None and self.keys_file is not None:
            raise SettingError("give keys or keys_file, not both", "keys")
        return self

    @property
    def files(self) -> tuple[Path, ...]:
        return () if self.keys_file is None else (self.keys_file,)


class Bloom(YesNoMonitor[BloomSettings]):
    SETTINGS = BloomSettings
    UNGROUPED = (KEYS, FILL, FALSE_POSITIVES)
    FAMILIES = (CHECKS, *UNGROUPED)
    ANSWERS, RESULTS = CHECKS, ("hit", "miss")

    filter: BloomFilter | key_lists.Domains | Networks

    def __init__(self, name: str, settings: BloomSettings, context: MonitorContext) -> None:
        super().__init__(name, settings, context)
        self._refused: dict[str, None] = {}
        fill = false_hits = 0.0
        if settings.match == "network":
            ranges = [*self._ranges()]
            self.filter, self._key_count = Networks(ranges), len(ranges)
        elif settings.match == "domain":
            self.filter = key_lists.Domains(self.keys, _FEWEST_KEYS, settings.false_positive_rate)
            self._key_count, bloom = self.filter.count, self.filter.bloom
            fill, false_hits = bloom.fill_ratio, bloom.false_positive_rate * self.filter.lookups
        else:
            self.filter = bloom = self._exact_filter()
            fill, false_hits = bloom.fill_ratio, bloom.false_positive_rate
        self._gauges = (
            KEYS.sample(self._key_count),
            FILL.sample(fill),
            FALSE_POSITIVES.sample(false_hits),
        )
        if self._refused:
            fault = f"{next(iter(self._refused))[:80]!r} is not a {settings.match}"
            if settings.keys or not self._key_count:
                raise SettingError(f"{fault}: correct the list, or `match`")
            log.warning(
                "entries of a list are left out",
                monitor=name,
                entries=len(self._refused),
                first=fault,
            )
        self._refused.clear()

    def _exact_filter(self) -> BloomFilter:
        # Two passes, because the list may be far larger than its filter.
        self._key_count, caution = 0, None
        for keys in self.keys():
            self._key_count += len(keys)
            caution = caution or key_lists.exact_caution(keys)
        if caution:
            log.warning(caution, key=f"monitors.{self.name}")
        capacity = max(self._key_count, _FEWEST_KEYS)
        bloom = BloomFilter.for_capacity(capacity, self.settings.false_positive_rate)
        for keys in self.keys():
            bloom.update(keys)
        return bloom

    def _lines(self) -> Iterator[Items]:
        if self.settings.keys_file is None:
            return iter([Items(self.settings.keys or ())])
        return read_keys(self.settings.keys_file)

    def _ranges(self) -> Iterator[tuple[int, int]]:
        for text in filter(
            None, (key_lists.entry(line) for lines in self._lines() for line in lines)
        ):
            try:
                yield address_range(text)
            except ValueError:
                self._refused[text] = None

    def keys(self) -> Iterator[Items]:
        """What is put in the Bloom filter."""
        if self.settings.match == "domain":
            return key_lists.domains(self._lines(), self._refused.setdefault)
        return key_lists.exact_keys(self._lines()) if self.settings.keys_file else self._lines()

    def exactly(self, values: Items) -> Mask:
        """Which values are listed, with no false hit. For audits: it reads the whole list."""
        if isinstance(self.filter, Networks):
            return self.filter.contains(values)
        if isinstance(self.filter, key_lists.Domains):
            return self.filter.matched_by(values, self._among_keys)
        return self._among_keys(values)

    def _among_keys(self, values: Items) -> Mask:
        wanted = set(values)
        listed = {key for keys in self.keys() for key in keys if key in wanted}
        return np.array([value in listed for value in values], np.bool_)

    def operands(self) -> tuple[Operand, ...]:
        return (InFilter(self.settings.field, self.name),)

    def samples(self, view: MonitorView) -> Iterable[Sample]:
        return [*super().samples(view), *self._gauges]

    def guarantee(self) -> str:
        rate = percent(self.settings.false_positive_rate)
        keys = "1 key" if self._key_count == 1 else f"{self._key_count:,} keys"
        if self.settings.match == "network":
            return f"{keys}; exact"
        return f"{keys}; {rate} false hits, no false misses"
