"""Users' regular expressions, which run in RE2 and so in linear time."""

import re
from collections.abc import Callable
from functools import lru_cache, partial
from typing import Annotated, Any

import re2
from pydantic import AfterValidator

GROUP_REFERENCE = re.compile(r"\\([0-9]|\\)")
"""In a replacement."""


@lru_cache(maxsize=256)
def compile_pattern(pattern: str) -> Any:
    """A pattern that searches UTF-8 bytes. Raises ValueError if RE2 refuses it."""
    options = re2.Options()
    options.log_errors = False
    try:
        return re2.compile(pattern.encode(), options)
    except re2.error as error:
        detail = error.args[0]
        cause = detail.decode(errors="replace") if isinstance(detail, bytes) else detail
        raise ValueError(
            f"not a valid regular expression: {cause} "
            "(the syntax is RE2's, which has no lookaround and no backreferences)"
        ) from None


def span_finder(pattern: str) -> Callable[[bytes, int, int], list[tuple[int, int]]]:
    """Searches a text between two positions, for the span of each group or (-1, -1).

    This calls RE2's binding directly, because its Python wrapper takes longer than the search.
    """
    return partial(compile_pattern(pattern)._regexp.Match, re2._Anchor.UNANCHORED)


def glob_as_regex(glob: str) -> str:
    """As a shell reads it, but that ``*`` and ``?`` match ``/`` too."""

    def literal(text: str) -> str:
        return "".join(f"\\x{{{ord(each):x}}}" for each in text)

    def translate(found: re.Match[str]) -> str:
        if found[2] is None:
            return {"*": ".*", "?": "."}.get(found[0]) or literal(found[0])
        ranges = (
            sorted([first, last or first])
            for first, last in re.findall("(?s)(.)(?:-(.))?", found[2])
        )
        return f"[{'^' * bool(found[1])}{''.join('-'.join(map(literal, each)) for each in ranges)}]"

    body = re.sub(r"(?s)\[([!^]?)(.[^]]*)\]|.", translate, glob)
    return rf"(?s)\A{body}\z"


def _check(pattern: str) -> str:
    compile_pattern(pattern)
    return pattern


Pattern = Annotated[str, AfterValidator(_check)]
