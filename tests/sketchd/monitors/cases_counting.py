CASES = {
    f"distinct_by_{algorithm}": (
        "{type: distinct, stream: shop, field: user_id, by: [country], max_groups: 3, error: 0.2, "
        f"windows: [1m, all], panes: 3, algorithm: {algorithm}}}"
    )
    for algorithm in ("hyperloglog", "bjkst", "flajolet_martin", "ams", "min_hash")
} | {
    "count_weighted": (
        "{type: count, stream: shop, weight: amount, by: [country], max_groups: 3, error: 0.1, "
        "windows: [1m, all]}"
    ),
    "count_by_morris": (
        "{type: count, stream: shop, algorithm: morris, by: [country], max_groups: 3, error: 0.4, "
        "windows: [1m], panes: 3}"
    ),
}
