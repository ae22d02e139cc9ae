global:
  scrape_interval: 5s
  evaluation_interval: 15s

rule_files:
  - alerts.yml

scrape_configs:
  # One job for each deployment: the dashboards and alerts take a job's targets for replicas.
  - job_name: sketchd
    static_configs:
      - targets: ["sketchd:9753"]

# For questions about any range, such as a dashboard's. Only queries with sketchd="history" go here.
# With several deployments, give each an entry, and add its job to required_matchers.
remote_read:
  - url: http://sketchd:9753/api/v1/read
    read_recent: true
    required_matchers: {sketchd: history}
