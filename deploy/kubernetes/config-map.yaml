# Running pods take up an edit to the streams and monitors, with no restart.
apiVersion: v1
kind: ConfigMap
metadata:
  name: sketchd
  labels:
    app.kubernetes.io/name: sketchd
data:
  sketchd.yaml: |
    kafka:
      bootstrap_servers: kafka:9092
    http:
      listen: :9753
    checkpoint:
      topic: sketchd-state  # so the pods need no disk
      shards: 4             # the most replicas that can share the work

    streams:
      shop:
        topics: [shop-events]
        time: ts
        fields:
          path: {from: url, transform: url_path}

    monitors:
      active_users:
        type: distinct
        field: user_id
        windows: [5m, 1h]
      top_pages:
        type: top
        field: path
