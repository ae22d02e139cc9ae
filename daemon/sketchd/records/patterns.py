"""Users' regular expressions, which run in RE2 and so in linear time."""

from functools import lru_cache
from typing import Annotated, Any

import re2
from pydantic import AfterValidator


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


def _check(pattern: str) -> str:
    compile_pattern(pattern)
    return pattern


Pattern = Annotated[str, AfterValidator(_check)]
