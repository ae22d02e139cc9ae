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
      # Only job and instance are kept. Replicas then differ in nothing else, as the general
      # dashboard expects, and a monitor can group by a label called pod or service.
      relabelings:
        - {sourceLabels: [namespace, service], separator: /, targetLabel: job}
        - {sourceLabels: [pod], targetLabel: instance}
        - {action: labeldrop, regex: namespace|service|pod|container|endpoint}
