_GROUPED = "stream: shop, by: country, max_groups: 3"
_WINDOWED = f"{_GROUPED}, windows: [1m, all]"

CASES = {
    "stats": f"{{type: stats, field: amount, bounds: true, panes: 3, {_WINDOWED}}}",
    "quantiles": f"{{type: quantiles, field: latency_ms, error: 0.2, panes: 3, {_WINDOWED}}}",
    "second_moment": f"{{type: moment, field: user_id, error: 0.5, panes: 3, {_WINDOWED}}}",
    "third_moment": f"{{type: moment, field: url, order: 3, error: 0.5, panes: 3, {_WINDOWED}}}",
    "first_seen": f"{{type: first_seen, field: [user_id, url], capacity: 200, {_GROUPED}}}",
    "sample": f"{{type: sample, keep: [url, message], size: 2, {_WINDOWED}}}",
    "overlap": (
        "{type: overlap, field: user_id, with: {stream: mirror}, error: 0.2, panes: 3, "
        f"{_WINDOWED}}}"
    ),
}
