# yaml-language-server: $schema=sketchd.schema.json
# Does a pipeline deliver every order, once and unchanged? Both topics hold records like this one:
#   {"ts": 1767225600000, "order_id": 1041, "amount": 18.9}

# The variables let the same file serve on a laptop, in the container and under systemd.
kafka:
  bootstrap_servers: ${KAFKA:-localhost:9092}
  group_id: sketchd-reconciliation
http:
  listen: ${SKETCHD_LISTEN:-127.0.0.1:9753}
checkpoint:
  directory: ${STATE_DIRECTORY:-state/reconciliation}

streams:
  # A record must have the same time on both sides, and a copy may get a new Kafka timestamp.
  orders: {time: ts}
  warehouse: {topics: [warehouse-orders], time: ts}

monitors:
  delivered:
    type: reconcile
    description: The warehouse has just the orders that were placed
    stream: orders
    field: [order_id, amount]     # a change to any other field goes unseen
    with: {stream: warehouse}
    period: 1m                    # a difference is traced to a period of this length
    lateness: 5m                  # how far out of order the pipeline may deliver
  every_order:
    type: sequence
    description: Order numbers run without a gap or a repeat
    stream: warehouse
    field: order_id
    in_flight: 100                # the newest ids may still be on their way
    windows: [1h]
  redeliveries:
    type: first_seen
    description: Orders that reached the warehouse again
    stream: warehouse
    field: order_id
    capacity: 100000
