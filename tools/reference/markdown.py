"""What the generated pages share."""

from collections.abc import Iterable, Sequence


def document(*blocks: str) -> str:
    notice = "<!-- Generated from the code by `make reference`. -->"
    return "\n\n".join(block.strip() for block in (notice, *blocks) if block) + "\n"


def table(headings: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    def line(cells: Sequence[str]) -> str:
        return f"| {' | '.join(' '.join(cell.split()) for cell in escaped(cells))} |"

    def escaped(cells: Sequence[str]) -> list[str]:
        return [cell.replace("|", "\\|") for cell in cells]

    return "\n".join([line(headings), "|---" * len(headings) + "|", *map(line, rows)])


def code(words: Iterable[str]) -> str:
    return ", ".join(f"`{word}`" for word in words)
