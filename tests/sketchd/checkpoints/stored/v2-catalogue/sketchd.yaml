streams:
  shop: {time: ts}
  mirror: {time: ts}
monitors:
  distinct: {type: distinct, field: user_id, error: 0.1, windows: [1m, all], stream: shop, by: [country], max_groups: 3}
  top: {type: top, field: url, k: 3, error: 0.05, windows: [1m, all], panes: 3, stream: shop, by: [country], max_groups: 3}
  share: {type: top, stream: shop, field: url, min_share: 0.2, weight: amount, error: 0.05}
  count: {type: count, where: {event: click}, error: 0.1, windows: [1m], stream: shop, by: [country], max_groups: 3}
  bloom: {type: bloom, field: sender_domain, keys: [spam.example], stream: shop, by: [country], max_groups: 3}
  distinct_by_hyperloglog: {type: distinct, stream: shop, field: user_id, by: [country], max_groups: 3, error: 0.2, windows: [1m, all], panes: 3, algorithm: hyperloglog}
  distinct_by_bjkst: {type: distinct, stream: shop, field: user_id, by: [country], max_groups: 3, error: 0.2, windows: [1m, all], panes: 3, algorithm: bjkst}
  distinct_by_flajolet_martin: {type: distinct, stream: shop, field: user_id, by: [country], max_groups: 3, error: 0.2, windows: [1m, all], panes: 3, algorithm: flajolet_martin}
  distinct_by_ams: {type: distinct, stream: shop, field: user_id, by: [country], max_groups: 3, error: 0.2, windows: [1m, all], panes: 3, algorithm: ams}
  distinct_by_min_hash: {type: distinct, stream: shop, field: user_id, by: [country], max_groups: 3, error: 0.2, windows: [1m, all], panes: 3, algorithm: min_hash}
  count_weighted: {type: count, stream: shop, weight: amount, by: [country], max_groups: 3, error: 0.1, windows: [1m, all]}
  count_by_morris: {type: count, stream: shop, algorithm: morris, by: [country], max_groups: 3, error: 0.4, windows: [1m], panes: 3}
  stats: {type: stats, field: amount, bounds: true, panes: 3, stream: shop, by: country, max_groups: 3, windows: [1m, all]}
  quantiles: {type: quantiles, field: latency_ms, error: 0.2, panes: 3, stream: shop, by: country, max_groups: 3, windows: [1m, all]}
  second_moment: {type: moment, field: user_id, error: 0.5, panes: 3, stream: shop, by: country, max_groups: 3, windows: [1m, all]}
  third_moment: {type: moment, field: url, order: 3, error: 0.5, panes: 3, stream: shop, by: country, max_groups: 3, windows: [1m, all]}
  first_seen: {type: first_seen, field: [user_id, url], capacity: 200, stream: shop, by: country, max_groups: 3}
  sample: {type: sample, keep: [url, message], size: 2, stream: shop, by: country, max_groups: 3, windows: [1m, all]}
  overlap: {type: overlap, field: user_id, with: {stream: mirror}, error: 0.2, panes: 3, stream: shop, by: country, max_groups: 3, windows: [1m, all]}
  forward: {type: forward, stream: shop, topic: copy, where: {event: click}, by: [country]}
  near_duplicates: {type: near_duplicates, stream: shop, field: message, capacity: 50, by: [country]}
  reconcile: {type: reconcile, stream: shop, field: order_id, with: {stream: mirror}, history: 1h, by: [country], max_groups: 3}
  sequence: {type: sequence, stream: shop, field: seq, in_flight: 10, windows: [5m, all], by: [event]}
  clusters: {type: clusters, stream: shop, fields: [lat, lon], metric: haversine, k: 4, by: [country]}
  matching: {type: matching, stream: shop, left: rider, right: driver, max_vertices: 40}
  weighted_matching: {type: matching, stream: shop, left: rider, right: driver, weight: amount, max_vertices: 40, bipartite: false, by: [country]}
