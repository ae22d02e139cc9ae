"""Whether a monitor missed its bounds more often than its confidence allows."""

import math
from collections.abc import Sequence
from typing import NamedTuple

from sketchd.audit.second_pass import Finding
from sketchd.monitors.settings import MonitorSettings
from sketchd.monitors.types.top import TopSettings

_ROUNDING = 1e-9
_FALSE_ALARMS = 0.01
"""The most that a sound monitor may be failed by chance."""


class Verdict(NamedTuple):
    monitor: str
    findings: Sequence[Finding]
    checked: int
    missed: int
    allowed: int

    @property
    def passed(self) -> bool:
        return self.missed <= self.allowed


def holds(finding: Finding) -> bool | None:
    if finding.bounds is None:
        return None
    (lower, upper), exact = finding.bounds, finding.exact.value
    slack = _ROUNDING * max(abs(exact), 1)
    return lower - slack <= exact <= upper + slack


def judge(name: str, settings: MonitorSettings, findings: Sequence[Finding]) -> Verdict:
    # Windows that hold the same records give the same answer, which is one trial and not several.
    trials = {
        (
            each.sample.family,
            *{**each.sample.labels, "window": ""}.items(),
            each.exact.value,
            each.bounds,
        ): each
        for each in findings
        if each.bounds is not None
    }
    confidence = getattr(settings, "confidence", 1.0)
    certain = confidence == 1 or getattr(settings, "algorithm", None) == "dgim"
    certain |= isinstance(settings, TopSettings) and not settings.distinct
    missed = [each for each in trials.values() if not holds(each)]
    by_chance = not certain and all(each.sample.bounds is not None for each in missed)
    allowed = allowed_misses(len(trials), 1 - confidence) if by_chance else 0
    return Verdict(name, findings, len(trials), len(missed), allowed)


def allowed_misses(trials: int, chance: float) -> int:
    """The fewest misses that the binomial distribution exceeds no more often than 1 time in 100."""
    beyond = 1.0
    for misses in range(trials):
        ways = math.lgamma(trials + 1) - math.lgamma(misses + 1) - math.lgamma(trials - misses + 1)
        beyond -= math.exp(
            ways + misses * math.log(chance) + (trials - misses) * math.log1p(-chance)
        )
        if beyond <= _FALSE_ALARMS + _ROUNDING:
            return misses
    return trials
