CASES = {
    "forward": "{type: forward, stream: shop, topic: copy, where: {event: click}, by: [country]}",
    "near_duplicates": (
        "{type: near_duplicates, stream: shop, field: message, capacity: 50, by: [country]}"
    ),
    "reconcile": (
        "{type: reconcile, stream: shop, field: order_id, with: {stream: mirror}, history: 1h, "
        "by: [country], max_groups: 3}"
    ),
    "sequence": (
        "{type: sequence, stream: shop, field: seq, in_flight: 10, windows: [5m, all], by: [event]}"
    ),
    "clusters": (
        "{type: clusters, stream: shop, fields: [lat, lon], metric: haversine, k: 4, by: [country]}"
    ),
    "matching": "{type: matching, stream: shop, left: rider, right: driver, max_vertices: 40}",
    "weighted_matching": (
        "{type: matching, stream: shop, left: rider, right: driver, weight: amount, "
        "max_vertices: 40, bipartite: false, by: [country]}"
    ),
}
