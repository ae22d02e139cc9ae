"""Which vector instructions the kernels may use, if the processor has them.

``SKETCHD_CPU_PATH`` sets a ceiling, so that every path can be tested and timed on one machine.
"""

import os

_PATHS = ("portable", "avx2", "avx512")
_CEILING = os.environ.get("SKETCHD_CPU_PATH") or _PATHS[-1]
if _CEILING not in _PATHS:
    raise ValueError("SKETCHD_CPU_PATH must be avx512, avx2 or portable")


def allows(path: str) -> bool:
    return _PATHS.index(path) <= _PATHS.index(_CEILING)
