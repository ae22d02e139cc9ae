"""What every contestant computes.

An answer is JSON. Its keys are those of WINDOWS, each with a value for each window, and two totals:

    {"events": n, "blocked": n,
     "users": {"5m": {country: n}}, "pages": {"5m": {page: n}},
     "requests": {"1m": {"route status": n}}, "latency": {"5m": {route: [p50, p90, p99]}}}
"""

from typing import Any

Answer = dict[str, Any]

MINUTE = 60_000
LENGTHS = {"1m": MINUTE, "5m": 5 * MINUTE, "1h": 60 * MINUTE, "24h": 24 * 60 * MINUTE}
WINDOWS = {
    "users": ["5m", "1h", "24h"],
    "pages": ["5m", "1h"],
    "requests": ["1m", "5m", "1h"],
    "latency": ["5m", "1h"],
}
TOP = 10
QUANTILES = (0.5, 0.9, 0.99)
FALSE_POSITIVE_RATE = 0.001
SCRAPE_SECONDS = 15
CHECKPOINT_SECONDS = 30
