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
