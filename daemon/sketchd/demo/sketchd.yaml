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
  top_pages:
    type: top
    description: The most visited pages
    field: path
    k: 7
    windows: [1m, 5m]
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
  latency:
    type: quantiles
    description: Response time in milliseconds
    field: latency_ms
    windows: [1m, 5m]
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
  slow_requests:
    type: sample
    description: Requests that took over 400 ms
    where:
      latency_ms: {gt: 400}
    keep: [path, latency_ms]
    size: 5
    windows: [1m]
