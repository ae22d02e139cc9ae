# A job is one deployment. Its replicas serve the same values, so these rules take their maximum.
# They keep the namespace label, where there is one, because AlertmanagerConfig routes on it.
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

      - alert: SketchdAbsent
        # Service discovery drops a target that is gone, and then there is no up == 0 to find.
        expr: max by (namespace, job) (count_over_time(sketchd_kafka_up[1d])) unless on (job) up
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: "The job {{ $labels.job }} has no sketchd left to scrape."
          description: Check that it is deployed and discovered. This ends by itself after a day.

      - alert: SketchdKafkaUnreachable
        expr: sketchd_kafka_up == 0
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: "sketchd at {{ $labels.instance }} cannot reach Kafka."
          description: /readyz and the log name the likely cause.

      - alert: SketchdLagging
        expr: |
          sum by (namespace, job) (max by (namespace, job, topic, partition) (sketchd_consumer_lag_records)) > 1000
          unless
          sum by (namespace, job) (max by (namespace, job, topic, partition) (sketchd_consumer_lag_records))
            < 60 * sum by (namespace, job) (max by (namespace, job, stream) (rate(sketchd_records_total[5m])))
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
        # Filtered records are left out of the whole, so that heartbeats cannot hide a fault.
        expr: |
          sum by (namespace, job, stream) (max by (namespace, job, stream, reason) (
            rate(sketchd_records_rejected_total{reason!~"tombstone|header"}[5m])
          )) / max by (namespace, job, stream) (
            rate(sketchd_records_total[5m]) - rate(sketchd_records_filtered_total[5m])
            or rate(sketchd_records_total[5m])
          ) > 0.01
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "{{ $value | humanizePercentage }} of the stream {{ $labels.stream }} is rejected."
          description: >-
            The status page and the log show the latest causes. If these are heartbeats or other
            records that you expect, drop them with the stream's where.

      - alert: SketchdSkippingEverything
        # It skips all that is read, or it skips records and has a window with nothing in it.
        # A sample monitor has no series to tell the latter by.
        expr: |
          sum by (namespace, job, monitor) (max by (namespace, job, monitor, reason) (
            rate(sketchd_records_skipped_total[5m])
          )) > 0 and on (job, monitor) (
            sum by (namespace, job, monitor) (max by (namespace, job, monitor, reason) (
              rate(sketchd_records_skipped_total[5m])
            )) >= on (job) group_left ()
              0.99 * sum by (namespace, job) (max by (namespace, job, stream) (rate(sketchd_records_total[5m])))
            or on (job, monitor) (
              sketchd_window_coverage_ratio
              unless on (job, monitor) sketchd_monitor_info{kind="sample"}
              unless on (job, monitor, window)
                {__name__=~"sketchd_.+", __name__!="sketchd_window_coverage_ratio", window!=""} != 0
            )
          )
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "The monitor {{ $labels.monitor }} skips its records, and counts none."
          description: A field may have been renamed. sketchd_records_skipped_total has the reason.

      - alert: SketchdCoverageLow
        # A new window that is steadily filling is no fault.
        expr: |
          max by (namespace, job, monitor, window) (max_over_time(sketchd_window_coverage_ratio[5m])) < 0.9
          unless
          max by (namespace, job, monitor, window) (max_over_time(sketchd_window_coverage_ratio[5m]))
            > max by (namespace, job, monitor, window) (
              max_over_time(sketchd_window_coverage_ratio[5m] offset 5m)
            )
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: >-
            {{ $labels.monitor }} has read only {{ $value | humanizePercentage }} of its
            {{ $labels.window }} window.
          description: Its values are short. Look for lag, lost offsets or a stale shard.

      - alert: SketchdOffsetsLost
        # Not increase(), which misses a loss that a new replica finds before its first scrape.
        expr: |
          max by (namespace, job, topic) (sketchd_offsets_lost_total)
            - min by (namespace, job, topic) (min_over_time(sketchd_offsets_lost_total[1h])) > 0
        labels: {severity: critical}
        annotations:
          summary: "{{ $value | humanize }} offsets of {{ $labels.topic }} were never read."
          description: Counts are short by those records. Lengthen the topic's retention.

      - alert: SketchdOffsetsTruncated
        expr: |
          max by (namespace, job, topic) (sketchd_offsets_truncated_total)
            - min by (namespace, job, topic) (min_over_time(sketchd_offsets_truncated_total[1h])) > 0
        labels: {severity: warning}
        annotations:
          summary: "Kafka lost {{ $value | humanize }} offsets of {{ $labels.topic }} that were counted."
          description: Counts are higher than the topic holds. Look for an unclean election or a crash.

      - alert: SketchdGroupOverflow
        expr: max by (namespace, job, monitor) (sketchd_groups_overflowing) == 1
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "The monitor {{ $labels.monitor }} has more groups than max_groups."
          description: >-
            The lightest groups are in __other__. Raise max_groups, which keeps the monitor's state.
            Grouping by a coarser field also helps, but starts again from what Kafka retains.

      - alert: SketchdBloomSaturated
        # A filter that fits its list is at most about half full.
        expr: max by (namespace, job, monitor) (sketchd_bloom_fill_ratio) > 0.7
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "The filter {{ $labels.monitor }} is {{ $value | humanizePercentage }} full."
          description: Many unlisted values count as hits. Lower its false_positive_rate.

      - alert: SketchdListShrank
        expr: |
          min by (namespace, job, monitor) (sketchd_bloom_keys)
            <= 0.5 * max by (namespace, job, monitor) (max_over_time(sketchd_bloom_keys[1d]))
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "The list of {{ $labels.monitor }} is down to {{ $value | humanize }} keys."
          description: It is empty, or lost half its keys in a day. Check what writes its keys_file.

      - alert: SketchdShardStale
        expr: max by (namespace, job, state) (sketchd_view_shards{state!="current"}) > 0
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: "Shards that are {{ $labels.state }}: {{ $value }}."
          description: Check that the replicas run, save checkpoints and have one configuration.

      - alert: SketchdReconcileMismatch
        expr: min by (namespace, job, monitor) (sketchd_reconcile_equal) == 0
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: "The streams that {{ $labels.monitor }} compares differ."
          description: The status page lists the periods.

      - alert: SketchdReconcileStalled
        expr: max by (namespace, job, monitor) (sketchd_reconcile_pending_seconds) > 900
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "One of the streams that {{ $labels.monitor }} compares has fallen behind."
          description: A period cannot close while a side is short. Check that the copy still runs.
