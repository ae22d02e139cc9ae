"""The families that describe sketchd itself."""

from sketchd.metrics.series import Family

_MONITOR = ("monitor",)

BUILD_INFO = Family("sketchd_build_info", "Always 1: the version that runs.", ("version",))
MONITOR_INFO = Family(
    "sketchd_monitor_info", "Always 1: a monitor and its type.", ("monitor", "kind")
)
MONITOR_READY = Family(
    "sketchd_monitor_ready", "1 once a monitor has caught up and its series are served.", _MONITOR
)
STATE_BYTES = Family("sketchd_state_bytes", "Memory that a monitor's state takes.", _MONITOR)
GROUPS = Family("sketchd_groups", "Groups that a monitor holds, without __other__.", _MONITOR)
GROUPS_OVERFLOWING = Family(
    "sketchd_groups_overflowing",
    "1 while __other__ holds recent records of groups past max_groups.",
    _MONITOR,
)
COVERAGE = Family(
    "sketchd_window_coverage_ratio",
    "How much of the window has been read.",
    ("monitor", "window"),
)
RECORDS = Family(
    "sketchd_records_total",
    "Records read, each once, rejected and filtered ones too. With each, their events.",
    ("stream",),
    "counter",
)
REJECTED = Family(
    "sketchd_records_rejected_total",
    "Records that no monitor could use.",
    ("stream", "reason"),
    "counter",
)
FILTERED = Family(
    "sketchd_records_filtered_total",
    "Records that a stream's where dropped, or whose list of events was empty.",
    ("stream",),
    "counter",
)
SKIPPED = Family(
    "sketchd_records_skipped_total",
    "Records that passed a monitor's where but that it could not count.",
    ("monitor", "reason"),
    "counter",
)
OFFSETS_LOST = Family(
    "sketchd_offsets_lost_total",
    "Offsets that were removed or corrupted before they were read.",
    ("topic",),
    "counter",
)
OFFSETS_TRUNCATED = Family(
    "sketchd_offsets_truncated_total",
    "Offsets that were counted, and that Kafka then lost in an unclean election or a crash.",
    ("topic",),
    "counter",
)
FORWARD_REFUSED = Family(
    "sketchd_forward_refused_total",
    "Forwarded records that the topic could never take, since this process started.",
    ("topic",),
    "counter",
)
LAG = Family(
    "sketchd_consumer_lag_records",
    "Offsets between the position and the partition's end, also behind an open transaction.",
    ("topic", "partition"),
)
KAFKA_UP = Family("sketchd_kafka_up", "1 while Kafka answers.")
CHECKPOINT_TIME = Family(
    "sketchd_checkpoint_last_success_timestamp_seconds",
    "When the saved state was last known to be current.",
)
RELOAD_SUCCESSFUL = Family(
    "sketchd_config_last_reload_successful", "0 if the configuration on disk was refused."
)
RESTART_NEEDED = Family(
    "sketchd_config_restart_needed", "1 if an edited setting takes effect only after a restart."
)
SHARD_OWNED = Family(
    "sketchd_shard_owned", "With replicas: 1 if this one counts the shard.", ("shard",)
)
VIEW_AGE = Family(
    "sketchd_view_age_seconds",
    "With replicas: how old the shard's state is in this one's values.",
    ("shard",),
)
VIEW_SHARDS = Family(
    "sketchd_view_shards",
    "With replicas: shards that are current, stale, missing, or unlike this one's configuration.",
    ("state",),
)

FAMILIES = tuple(family for family in list(globals().values()) if isinstance(family, Family))
