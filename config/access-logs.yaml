# yaml-language-server: $schema=sketchd.schema.json
# The access log of nginx or Apache in the combined format, with a line in each record.
# Try it on a file first:  sketchd replay config/access-logs.yaml /var/log/nginx/access.log

# The variables let the same file serve on a laptop, in the container and under systemd.
kafka:
  bootstrap_servers: ${KAFKA:-localhost:9092}
  group_id: sketchd-access-logs
http:
  listen: ${SKETCHD_LISTEN:-127.0.0.1:9753}
checkpoint:
  directory: ${STATE_DIRECTORY:-state/access-logs}

streams:
  access:
    topics: [access-logs]
    format: combined_log          # client, time, method, path, status, bytes, referrer, agent
    time: time
    fields:
      page: {from: path, transform: url_path}          # without the query
      network: {from: client, transform: ip_network}   # the /24, or the /48 of IPv6
      status_class: {from: status, regex: '^\d'}

monitors:
  clients:
    type: distinct
    description: Different client addresses
    field: client
    windows: [5m, 1h, 24h]
  requests:
    type: count
    description: Requests by the first digit of their status
    by: [status_class]
    windows: [5m, 1h]
  broken_links:
    type: top
    description: Pages that were not found
    field: page
    where: {status: 404}
    k: 5
    windows: [1h]
  heavy_networks:
    type: top
    description: Networks that take over a twentieth of the bytes
    field: network
    weight: bytes
    where: {bytes: {gt: 0}}
    min_share: 0.05               # lists all above this share, in place of k
    windows: [1h]
  # sketchd_concentration_ratio rises towards 1 as a few clients make most requests.
  crowding:
    type: moment
    description: How unevenly requests fall on clients
    field: client
  server_errors:
    type: sample                  # no series: see the status page or the API
    description: Some requests that failed
    where: {status: {gte: 500}}
    keep: [method, page, status]
    size: 3
    windows: [1h]
