"""The per-item loops of the sketches of numbers, moments, samples and overlap.

They share one module because each module adds seconds to an install from source.
"""

cimport cython
from cpython.mem cimport PyMem_RawFree, PyMem_RawRealloc
from libc.math cimport INFINITY, fabs, floor, isfinite, ldexp, sqrt
from libc.stdint cimport INT64_MAX, INT64_MIN, UINT64_MAX
from libc.stdint cimport int32_t, int64_t, uint8_t, uint32_t, uint64_t
from libc.stdlib cimport qsort
from libc.string cimport memcpy, memmove

from streamsketch._kernels.hash cimport mix64, reseed_one

import numpy as np

include "tally.pxi"
include "ddsketch.pxi"
include "minhash.pxi"
include "moments.pxi"
include "rotating_bloom.pxi"
include "samples.pxi"
include "welford.pxi"
include "columns.pxi"
include "quantile_rows.pxi"
include "quantile_table.pxi"
include "stats_rows.pxi"
