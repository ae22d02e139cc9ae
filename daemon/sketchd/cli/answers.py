"""The API's answer about one monitor, as a table with bars, as CSV or as JSON."""

import csv
import json
import sys
from collections.abc import Iterator
from datetime import datetime
from typing import Any, NamedTuple
from zoneinfo import ZoneInfo

from sketchd import terminal
from sketchd.cli.arguments import AnswerOutput
from sketchd.errors import SketchdError

_NUMBERS = ("value", "lower", "upper")
_BAR_WIDTH = 16
_EIGHTHS = " ▏▎▍▌▋▊▉"
_FORMULA_STARTS = ("=", "+", "-", "@", "＝", "＋", "－", "＠")
_VERDICTS = ("listed", "seen")


class _Row(NamedTuple):
    stretch: dict[str, Any]
    """The step that it is of, or else the whole answer."""
    series: dict[str, Any]

    @property
    def key(self) -> tuple[str, str]:
        return terminal.name_series(self.series["name"], self.series["labels"])[1:]


def print_answer(answer: dict[str, Any], output: AnswerOutput) -> None:
    verdicts = {key: answer[key] for key in _VERDICTS if answer.get(key) is not None}
    if output is AnswerOutput.JSON:
        print(json.dumps(answer, indent=2))
    elif verdicts and output is AnswerOutput.CSV:
        csv.writer(sys.stdout).writerows([verdicts, map(json.dumps, verdicts.values())])
    elif verdicts:
        print(*(key if holds else f"not {key}" for key, holds in verdicts.items()))
    elif answer["ready"]:
        (_print_csv if output is AnswerOutput.CSV else _print_table)(answer)
    if not answer["ready"] and not verdicts:
        raise SketchdError(f"{answer['name']} is catching up: ask again when it is ready")
    if answer.get("coverage", 1) < 0.9995:
        share = f"{answer['coverage']:.1%}"
        print(f"Only {share} of this time is kept and has been read.", file=sys.stderr)


def _rows(answer: dict[str, Any]) -> list[_Row]:
    return [
        _Row(each, series) for each in answer.get("steps", [answer]) for series in each["series"]
    ]


def _local(answer: dict[str, Any], instant: int) -> datetime:
    return datetime.fromtimestamp(instant // 1000, ZoneInfo(answer["timezone"]))


def _print_table(answer: dict[str, Any]) -> None:
    console = terminal.console()
    if "from" in answer:
        start, end = (f"{_local(answer, answer[key]):%Y-%m-%d %H:%M:%S}" for key in ("from", "to"))
        console.print(f"{answer['name']} from {start} to {end}, {answer['timezone']}\n")
    if "steps" in answer:
        _print_steps(answer, console)
        console.print("\nThe whole range:\n")
    whole = [(*_Row(answer, each).key, *_numbers(each)) for each in answer["series"]]
    if whole or not answer["details"]:
        console.print(terminal.table(("series", "labels", *_NUMBERS), whole, numeric=3))
    for details in answer["details"]:
        console.print(terminal.printable(json.dumps(details, ensure_ascii=False)))


def _print_steps(answer: dict[str, Any], console: Any) -> None:
    """Each series' steps in turn, with bars where a person is looking."""
    starts = {step["from"]: _local(answer, step["from"]) for step in answer["steps"]}
    later = [*starts.values()][1:]
    form = "%Y-%m-%d %H:%M" if any(each.hour or each.minute for each in later) else "%Y-%m-%d"
    form = "%Y-%m-%d %H:%M:%S" if any(each.second for each in later) else form
    lines: dict[tuple[str, str], list[_Row]] = {}
    for row in _rows(answer):
        lines.setdefault(row.key, []).append(row)
    drawn = console.is_terminal and not console.options.ascii_only
    cells = []
    for key, rows in lines.items():
        most = max(row.series["value"] or 0 for row in rows)
        for step, series in rows:
            bar = [_bar(series["value"] or 0, most)] * drawn
            partly = f" ({step['coverage']:.0%} read)" * (step["coverage"] < 0.995)
            cells.append((*key, f"{starts[step['from']]:{form}}{partly}", *bar, *_numbers(series)))
    headings = ("series", "labels", "from", *[""] * drawn, *_NUMBERS)
    console.print(terminal.table(headings, cells, numeric=3))


def _bar(value: float, most: float) -> str:
    whole, eighths = divmod(round(8 * _BAR_WIDTH * value / most) if value > 0 else 0, 8)
    return ("█" * whole + _EIGHTHS[eighths]).rstrip()


def _numbers(series: dict[str, Any]) -> Iterator[str]:
    return ("" if series.get(key) is None else terminal.number(series[key]) for key in _NUMBERS)


def _print_csv(answer: dict[str, Any]) -> None:
    rows = _rows(answer)
    labels = [*dict.fromkeys(name for row in rows for name in row.series["labels"])]
    ends = ("from", "to") if "from" in answer else ()
    fixed = {*ends, "series", *_NUMBERS, "coverage"}
    writer = csv.writer(sys.stdout)
    headings = (f"label_{name}" if name in fixed else name for name in labels)
    writer.writerow([*ends, "series", *headings, *_NUMBERS, "coverage"])
    for stretch, series in rows:
        writer.writerow(
            [
                *(_local(answer, stretch[end]).isoformat() for end in ends),
                series["name"],
                *(_as_text(series["labels"].get(name, "")) for name in labels),
                *map(series.get, _NUMBERS),
                stretch.get("coverage"),
            ]
        )


def _as_text(value: str) -> str:
    """A spreadsheet would run a cell that starts as a formula does, and a terminal obey escapes."""
    text = terminal.printable(value)
    return f"'{text}" if text.lstrip().startswith(_FORMULA_STARTS) else text
