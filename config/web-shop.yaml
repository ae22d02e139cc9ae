# yaml-language-server: $schema=sketchd.schema.json
# A web shop: visitors, pages, sales and speed. `sketchd demo --send-to localhost:9092` sends
# records like this one:
#   {"ts": 1767225600000, "user_id": "u17", "country": "DE", "event": "purchase",
#    "url": "https://shop.example/p/mug-104?ref=3", "latency_ms": 41.5, "amount": 18.9}

# The variables let the same file serve on a laptop, in the container and under systemd.
kafka:
  bootstrap_servers: ${KAFKA:-localhost:9092}
  group_id: sketchd-web-shop
http:
  listen: ${SKETCHD_LISTEN:-127.0.0.1:9753}
checkpoint:
  directory: ${STATE_DIRECTORY:-state/web-shop}

streams:
  shop:
    topics: [shop-events]
    time: ts                      # without this, the Kafka record's timestamp
    fields:                       # derived fields are used like any other
      path: {from: url, transform: url_path}
      product: {from: url, regex: '/p/([\w-]+)'}
      sender_domain: {from: email, transform: [email_domain, lower]}

monitors:
  # Distinct counts do not add up, so the total has a monitor of its own.
  active_users:
    type: distinct
    description: Different visitors
    field: user_id
    windows: [5m, 1h, 24h]
  users_by_country:
    type: distinct
    description: Different visitors in each country
    field: user_id
    by: [country]
    windows: [1h]

  top_pages:
    type: top
    description: The most visited pages
    field: path
    k: 10
    windows: [5m, 1h]
  best_sellers:
    type: top
    description: Products by revenue
    field: product
    weight: amount                # ranks by a sum, not by occurrences
    where: {event: purchase, product: {exists: true}}
    k: 5
    windows: [1h]

  traffic:
    type: count
    description: Events of each kind
    by: [event]
    windows: [1m, 1h]
  latency:
    type: quantiles
    description: Response time in milliseconds
    field: latency_ms
    quantiles: [0.5, 0.99]

  spam:
    type: bloom
    description: Reviews from a listed mail domain
    field: sender_domain
    where: {event: review}
    keys_file: spam-domains.txt   # beside this file; read again when it changes
