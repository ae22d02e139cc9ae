# A job is one deployment. Its replicas serve the same values, so these rules take their maximum.
groups:
  - name: sketchd
    rules:
      - alert: SketchdDown
        # A job counts as sketchd's for a day after it last served a sketchd metric.
        expr: up == 0 and on (job) count_over_time(sketchd_kafka_up[1d])
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: "sketchd at {{ $labels.instance }} cannot be scraped."
          description: Check the process and its log.

      - alert: SketchdKafkaUnreachable
        expr: sketchd_kafka_up == 0
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: "sketchd at {{ $labels.instance }} cannot reach Kafka."
          description: /readyz and the log name the likely cause.

      - alert: SketchdLagging
        expr: |
          sum by (job) (max by (job, topic, partition) (sketchd_consumer_lag_records)) > 1000
          unless
          sum by (job) (max by (job, topic, partition) (sketchd_consumer_lag_records))
            < 60 * sum by (job) (max by (job, stream) (rate(sketchd_records_total[5m])))
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "sketchd is {{ $value | humanize }} records behind."
          description: That is over a minute's reading, and windows lack it. Add CPU or replicas.

      - alert: SketchdCheckpointStale
        expr: time() - sketchd_checkpoint_last_success_timestamp_seconds > 600
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "sketchd at {{ $labels.instance }} is not saving its state."
          description: The log says why. A restart now would read all since the last checkpoint.

      - alert: SketchdReloadFailed
        expr: sketchd_config_last_reload_successful == 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "sketchd at {{ $labels.instance }} refused its edited configuration."
          description: The previous one still runs, but a restart would fail. Run sketchd check.

      - alert: SketchdRejectingRecords
        # Tombstones and CSV headers are rejected too, but are no fault.
        expr: |
          sum by (job, stream) (max by (job, stream, reason) (
            rate(sketchd_records_rejected_total{reason!~"tombstone|header"}[5m])
          )) / max by (job, stream) (rate(sketchd_records_total[5m])) > 0.01
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "{{ $value | humanizePercentage }} of the stream {{ $labels.stream }} is rejected."
          description: The status page and the log show the latest causes.

      - alert: SketchdOffsetsLost
        # Not increase(), which misses a loss that a new replica finds before its first scrape.
        expr: |
          max by (job, topic) (sketchd_offsets_lost_total)
            - min by (job, topic) (min_over_time(sketchd_offsets_lost_total[1h])) > 0
        labels: {severity: critical}
        annotations:
          summary: "{{ $value | humanize }} offsets of {{ $labels.topic }} were never read."
          description: Counts are short by those records. Lengthen the topic's retention.

      - alert: SketchdGroupOverflow
        expr: max by (job, monitor) (sketchd_groups_overflowing) == 1
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "The monitor {{ $labels.monitor }} has more groups than max_groups."
          description: The rest are in __other__. Raise max_groups, or group by a coarser field.

      - alert: SketchdBloomSaturated
        # A filter that fits its list is at most about half full.
        expr: max by (job, monitor) (sketchd_bloom_fill_ratio) > 0.7
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "The filter {{ $labels.monitor }} is {{ $value | humanizePercentage }} full."
          description: Many unlisted values count as hits. Lower its false_positive_rate.

      - alert: SketchdShardStale
        expr: max by (job, state) (sketchd_view_shards{state!="current"}) > 0
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: "Shards that are {{ $labels.state }}: {{ $value }}."
          description: Check that the replicas run, save checkpoints and have one configuration.

      - alert: SketchdReconcileMismatch
        expr: min by (job, monitor) (sketchd_reconcile_equal) == 0
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: "The streams that {{ $labels.monitor }} compares differ."
          description: The status page lists the periods.

      - alert: SketchdReconcileStalled
        expr: max by (job, monitor) (sketchd_reconcile_pending_seconds) > 900
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "One of the streams that {{ $labels.monitor }} compares has fallen behind."
          description: A period cannot close while a side is short. Check that the copy still runs.
