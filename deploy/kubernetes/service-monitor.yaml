apiVersion: monitoring.coreos.com/v1
kind: ServiceMonitor
metadata:
  name: sketchd
  labels:
    app.kubernetes.io/name: sketchd
spec:
  selector:
    matchLabels:
      app.kubernetes.io/name: sketchd
  endpoints:
    - port: http
      path: /metrics
      interval: 15s
      honorLabels: true  # a monitor that groups by a label called namespace keeps it
      # Replicas must differ only in instance, as the general dashboard expects. The namespace
      # stays, because AlertmanagerConfig routes on it.
      relabelings:
        - {sourceLabels: [namespace, service], separator: /, targetLabel: job}
        - {sourceLabels: [pod], targetLabel: instance}
        - {action: labeldrop, regex: service|pod|container|endpoint}
