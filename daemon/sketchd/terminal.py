"""Showing text from records and files on a terminal, which must not obey any of it."""

from collections.abc import Iterable, Mapping, Sequence

from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

_PIPE_WIDTH = 4096


def printable(text: str) -> str:
    """The text with control and other invisible characters written as escapes."""
    if text.isprintable():
        return text
    return "".join(each if each.isprintable() else ascii(each)[1:-1] for each in text)


def number(value: float) -> str:
    if abs(value) >= 1e15 or (abs(value) < 1000 and value != round(value)):
        return f"{value:.4g}"
    return f"{value:,.0f}"


def size(count: float) -> str:
    for unit in ("B", "kB", "MB", "GB"):
        if count < 999.5:
            return f"{count:.3g} {unit}"
        count /= 1000
    return f"{count:,.1f} TB"


def name_series(family: str, labels: Mapping[str, str]) -> tuple[str, str, str]:
    """A series as three cells: its monitor, its short name and its other labels."""
    others = " ".join(f"{name}={value}" for name, value in labels.items() if name != "monitor")
    return labels.get("monitor", ""), family.removeprefix("sketchd_"), others


def table(headings: Sequence[str], rows: Iterable[Sequence[str]], numeric: int = 0) -> Table:
    """A table of plain text, whose last ``numeric`` columns are aligned to the right."""
    result = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False)
    for place, heading in enumerate(headings):
        is_number = place >= len(headings) - numeric
        result.add_column(
            heading, justify="right" if is_number else "left", no_wrap=is_number, overflow="fold"
        )
    for row in rows:
        result.add_row(*(Text(printable(cell)) for cell in row))
    return result


def console(stderr: bool = False) -> Console:
    """Lines are wrapped only for a terminal, so that a pipe gets one line for each row."""
    result = Console(stderr=stderr, markup=False, emoji=False, highlight=False)
    if not result.is_terminal:
        result.width = _PIPE_WIDTH
    return result
