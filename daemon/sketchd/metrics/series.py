"""What a monitor publishes, free of any wire format."""

from collections.abc import Mapping
from typing import Literal, NamedTuple

import msgspec

from streamsketch import Estimate


class Family(NamedTuple):
    """A metric family. A bounded one has ``_lower`` and ``_upper`` twins."""

    name: str
    help: str
    labels: tuple[str, ...] = ()
    """Every label but a monitor's ``by`` labels."""
    kind: Literal["gauge", "counter", "histogram"] = "gauge"
    bounded: bool = False
    part_of: "Family | None" = None
    """The histogram whose ``_bucket``, ``_sum`` or ``_count`` this is."""

    def sample(self, value: float | Estimate, **labels: str) -> "Sample":
        if isinstance(value, Estimate):
            return Sample(self, labels, value.value, (value.lower, value.upper))
        return Sample(self, labels, int(value) if isinstance(value, bool) else value)


class Sample(msgspec.Struct, frozen=True, gc=False):
    family: Family
    labels: Mapping[str, str]
    value: float
    bounds: tuple[float, float] | None = None

    def under(self, labels: Mapping[str, str]) -> "Sample":
        """The same sample with ``labels`` before its own."""
        return Sample(self.family, {**labels, **self.labels}, self.value, self.bounds)
