# The demo's configuration. Add a monitor and save: it appears on the status page.
# Records have ts, user_id, country, event (view, click, purchase or review), url and latency_ms.
# A purchase also has amount, and a review has email and message.

streams:
  shop:
    topics: [shop-events]
    time: ts
    fields:
      path: {from: url, transform: url_path}
      sender_domain: {from: email, transform: [email_domain, lower]}

monitors:
  active_users:
    type: distinct
    description: Different visitors
    field: user_id
    windows: [1m, 5m]
    history: 1h
  top_pages:
    type: top
    description: The most visited pages
    field: path
    k: 7
    windows: [1m, 5m]
    history: 1h
  trending:
    type: top
    description: Pages with more visits than in the half minute before
    field: path
    k: 5
    windows: [30s]
    rising_over: 30s
    history: 1h
  checkout:
    type: funnel
    description: Visitors who viewed, then clicked, then bought
    field: user_id
    steps:
      viewed: {event: view}
      clicked: {event: click}
      bought: {event: purchase}
    within: 1m
    capacity: 30000
    windows: [1m]
    history: 1h
  explorers:
    type: top
    description: The visitors who saw the most different pages
    field: user_id
    distinct: path
    k: 5
    windows: [1m]
  spam:
    type: bloom
    description: Reviews from a listed mail domain
    field: sender_domain
    where: {event: review}
    keys: [prizes.example, cheap-pills.example, winner.example]
  clicks:
    type: count
    description: Clicks by country
    where: {event: click}
    by: [country]
    windows: [1m, 5m]
    history: 1h
  latency:
    type: quantiles
    description: Response time in milliseconds
    field: latency_ms
    windows: [1m, 5m]
    history: 1h
  response_times:
    type: histogram
    description: Requests by their response time in milliseconds
    field: latency_ms
    buckets: [10, 25, 50, 100, 250, 500, 1000]
  campaigns:
    type: near_duplicates
    description: Reviews that are nearly the same text
    field: message
    where: {event: review}
    threshold: 0.7
    capacity: 2000
  order_value:
    type: stats
    description: The amount of a purchase
    field: amount
    where: {event: purchase}
    windows: [1m, 5m]
    history: 1h
  slow_requests:
    type: sample
    description: Requests that took over 400 ms
    where:
      latency_ms: {gt: 400}
    keep: [path, latency_ms]
    size: 5
    windows: [1m]
