_SMALL = "stream: shop, by: [country], max_groups: 3"

CASES = {
    "distinct": f"{{type: distinct, field: user_id, error: 0.1, windows: [1m, all], {_SMALL}}}",
    "top": f"{{type: top, field: url, k: 3, error: 0.05, windows: [1m, all], panes: 3, {_SMALL}}}",
    "share": "{type: top, stream: shop, field: url, min_share: 0.2, weight: amount, error: 0.05}",
    "count": f"{{type: count, where: {{event: click}}, error: 0.1, windows: [1m], {_SMALL}}}",
    "bloom": f"{{type: bloom, field: sender_domain, keys: [spam.example], {_SMALL}}}",
}
