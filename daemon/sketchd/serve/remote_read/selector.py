"""A query's matchers. Some of them choose what is worked out, and all of them filter it."""

from collections import defaultdict
from collections.abc import Callable, Container, Mapping, Sequence
from contextlib import suppress

from sketchd.monitors.windows import Window, parse_window
from sketchd.records.patterns import compile_pattern
from sketchd.serve.parameters import Refusal
from sketchd.serve.remote_read.messages import Matcher, Operator

NAME = "__name__"
MARK = "sketchd"
"""The label that tells these series from the scraped ones."""
BY = "sketchd_by"

_OWN = (NAME, MARK, BY, "window")
_OF_A_TARGET = ("job", "instance")
"""Scraped series have these, and ``required_matchers`` may choose a deployment by them."""
_MOST_MATCHERS = 100


class Selector:
    def __init__(self, matchers: Sequence[Matcher], known: Container[str]) -> None:
        """``known`` has every label of any monitor's series."""
        if len(matchers) > _MOST_MATCHERS:
            raise Refusal("matchers", f"the limit is {_MOST_MATCHERS} matchers")
        self._matchers = matchers
        self._tests: dict[str, list[Callable[[str], bool]]] = defaultdict(list)
        for matcher in matchers:
            self._tests[matcher.name].append(_test(matcher))
        self.labels = {MARK: "history"} | _external_labels(matchers, known)
        """Those that every series of the answer has."""
        if by := self.equal(BY):
            self.labels[BY] = by

    @property
    def is_for_us(self) -> bool:
        """Unless it names the mark, these series would be added to the scraped ones in a sum."""
        return self.admits(MARK, self.labels[MARK]) and not self.admits(MARK, "")

    def equal(self, name: str) -> str | None:
        """The one value that a label must have."""
        wanted = Operator.EQUAL, name
        return next((each.value for each in self._matchers if each[:2] == wanted), None)

    def admits(self, name: str, value: str) -> bool:
        return all(test(value) for test in self._tests.get(name, ()))

    def admits_series(self, labels: Mapping[str, str]) -> bool:
        return all(self.admits(name, labels.get(name, "")) for name in self._tests)

    def windows(self, configured: Sequence[Window]) -> list[Window]:
        """The monitor's own, and any that is named, as in ``="3d"`` or ``=~"3d|today"``."""
        found = {window.label: window for window in configured}
        if label := self.equal("window"):
            found[label] = _window(label)
        for operator, name, value in self._matchers:
            for label in value.split("|") if (operator, name) == _PATTERN_OF_WINDOWS else ():
                with suppress(Refusal):
                    found[label] = _window(label)
        return [window for label, window in found.items() if self.admits("window", label)]


_PATTERN_OF_WINDOWS = Operator.MATCHES, "window"


def _window(label: str) -> Window:
    try:
        window = parse_window(label[:100])
    except ValueError as error:
        raise Refusal("window", str(error)) from None
    if window.in_records:
        raise Refusal("window", "a window of records has no past: use a duration")
    return window._replace(label=label)


def _external_labels(matchers: Sequence[Matcher], known: Container[str]) -> dict[str, str]:
    """Prometheus puts its ``external_labels`` after the query's matchers and the metric's name.

    Any other unknown label is a slip, and taking it would pass off the whole as one group.
    """
    written = max(
        (
            place
            for place, each in enumerate(matchers)
            if each.name in _OWN or each.operator != Operator.EQUAL
        ),
        default=-1,
    )
    return {
        name: value
        for place, (operator, name, value) in enumerate(matchers)
        if operator == Operator.EQUAL and name not in known and name not in _OWN
        if place > written or name in _OF_A_TARGET
    }


def _test(matcher: Matcher) -> Callable[[str], bool]:
    operator, name, wanted = matcher
    if operator in (Operator.EQUAL, Operator.NOT_EQUAL):
        return wanted.__eq__ if operator == Operator.EQUAL else wanted.__ne__
    try:
        matches = compile_pattern(f"(?s:{wanted})").fullmatch
    except ValueError as error:
        raise Refusal(name[:100], str(error)) from None
    positive = operator == Operator.MATCHES
    return lambda value: bool(matches(value.encode(errors="backslashreplace"))) == positive
