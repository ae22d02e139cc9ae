_SMALL = "stream: shop, by: [country], max_groups: 3"
_STEPS = "{look: {event: click}, again: {event: click}, pay: {event: purchase}}"

CASES = {
    "top_distinct": (
        "{type: top, field: url, distinct: user_id, k: 3, error: 0.1, windows: [1m, all], "
        f"panes: 3, {_SMALL}}}"
    ),
    "rising": (
        "{type: top, field: url, rising_over: 2m, k: 3, error: 0.05, windows: [1m], panes: 3, "
        f"{_SMALL}}}"
    ),
    "histogram": f"{{type: histogram, field: latency_ms, buckets: [10, 50, 250], {_SMALL}}}",
    "funnel": (
        f"{{type: funnel, field: user_id, steps: {_STEPS}, within: 2m, capacity: 64, "
        f"windows: [1m, all], {_SMALL}}}"
    ),
}
