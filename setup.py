"""Compiles every Cython kernel. All other packaging is in pyproject.toml."""

import os
from pathlib import Path

from Cython.Build import cythonize
from setuptools import Extension, find_packages, setup

ROOTS = [Path("sketches"), Path("daemon")]
HEADERS = [str(header) for root in ROOTS for header in root.rglob("*.h")]
DIRECTIVES = {
    "language_level": 3,
    "boundscheck": False,
    "wraparound": False,
    "cdivision": True,
    "initializedcheck": False,
}
SHARED = "streamsketch._cython"
"""Cython's memoryview support is compiled once, which more than halves the time to build."""


def extension(root: Path, source: Path) -> Extension:
    return Extension(
        ".".join(source.relative_to(root).with_suffix("").parts),
        [str(source)],
        include_dirs=[str(source.parent), "sketches/streamsketch/_kernels"],
        depends=HEADERS,
        # Fused multiply-adds would make stored state differ between machines.
        extra_compile_args=["-O3", "-g0", "-ffp-contract=off"],
    )


kernels = [extension(root, source) for root in ROOTS for source in sorted(root.rglob("*.pyx"))]
setup(
    packages=[package for root in ROOTS for package in find_packages(str(root))],
    ext_modules=cythonize(
        [*kernels, Extension(SHARED, ["_cython.c"], extra_compile_args=["-O2", "-g0"])],
        shared_utility_qualified_name=SHARED,
        build_dir="build/cython",
        include_path=[str(root) for root in ROOTS],
        compiler_directives=DIRECTIVES,
    ),
    options={"build_ext": {"parallel": os.cpu_count()}},
)
