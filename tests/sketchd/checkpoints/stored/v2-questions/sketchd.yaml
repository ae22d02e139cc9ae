streams:
  shop: {time: ts}
  mirror: {time: ts}
monitors:
  top_distinct: {type: top, field: url, distinct: user_id, k: 3, error: 0.1, windows: [1m, all], panes: 3, stream: shop, by: [country], max_groups: 3}
  rising: {type: top, field: url, rising_over: 2m, k: 3, error: 0.05, windows: [1m], panes: 3, stream: shop, by: [country], max_groups: 3}
  histogram: {type: histogram, field: latency_ms, buckets: [10, 50, 250], stream: shop, by: [country], max_groups: 3}
  funnel: {type: funnel, field: user_id, steps: {look: {event: click}, again: {event: click}, pay: {event: purchase}}, within: 2m, capacity: 64, windows: [1m, all], stream: shop, by: [country], max_groups: 3}
  stats: {type: stats, field: amount, bounds: true, panes: 3, stream: shop, by: country, max_groups: 3, windows: [1m, all]}
