"""What people mean when they write another tool's word, or a number as it is written in prose."""

import re
from collections.abc import Collection
from decimal import Decimal

_OTHER_WORDS = {
    "by": "group_by group groups grouping labels label dimensions partition_by split_by per",
    "where": "filter filters if when condition conditions having selector",
    "k": "limit n top top_k top_n size count",
    "size": "limit n k count",
    "max_groups": "limit max_series max_cardinality",
    "field": "column columns key attribute property value path of on",
    "weight": "sum sum_by value amount",
    "windows": "window range period interval duration over time_window",
    "quantiles": "percentile percentiles q",
    "error": "accuracy precision epsilon tolerance relative_error error_rate",
    "false_positive_rate": "error error_rate fpp fpr",
    "keys": "values list items",
    "keys_file": "file path list_file",
    "type": "kind",
    "stream": "topic source from input",
    "description": "help doc comment title",
    "time": "timestamp time_field timestamp_field event_time",
    "format": "encoding codec deserializer",
    "from": "source field",
    "bootstrap_servers": "brokers broker servers hosts host address url",
    "group_id": "group consumer_group",
    "start_from": "auto_offset_reset offset_reset",
    "tls": "ssl",
    "listen": "port address bind host",
    "directory": "dir path folder",
    "monitors": "metrics sketches queries",
    "streams": "topics sources inputs",
    "http": "server web",
    "checkpoint": "state storage",
}
_OTHER_TYPES = {
    "type: distinct": "hll cardinality unique uniq uniques count_distinct approx_distinct theta",
    "type: distinct, with algorithm: hyperloglog": "hyperloglog",
    "type: distinct, whose default algorithm it is": "ultraloglog",
    "type: count, with weight: FIELD": "sum total",
    "type: count": "counter rate dgim",
    "type: top": "top_k top_n heavy_hitters frequent count_min count_min_sketch misra_gries",
    "type: stats": "avg average mean min max stddev variance gauge",
    "type: quantiles": "percentile percentiles median p50 p90 p95 p99 summary ddsketch tdigest kll",
    "type: bloom": "bloom_filter blocklist denylist allowlist",
    "type: first_seen": "dedup dedupe duplicates",
    "type: overlap": "jaccard minhash",
    "type: sample": "reservoir",
}
_DECIMAL = r"[0-9]{1,15}(?:\.[0-9]{1,15})?"
_MULTIPLES = {"%": "0.01", "k": "1000", "K": "1000", "M": "1000000"}


def key_meant(word: str, known: Collection[str]) -> str | None:
    """The known key that does what ``word`` does elsewhere."""
    found = (key for key, words in _OTHER_WORDS.items() if key in known and _among(word, words))
    return next(found, None)


def type_meant(word: str) -> str | None:
    """What to write in place of a monitor type that sketchd calls something else."""
    return next((fix for fix, words in _OTHER_TYPES.items() if _among(word, words)), None)


def number_meant(text: str) -> str | None:
    """How to write such a number as ``2%``, ``p99``, ``10k``, ``1,000`` or ``0,5``."""
    text = re.sub(r"^p(?=[0-9]{2}(\.[0-9]+)?$)(.*)", r"\2%", text.strip().removeprefix("±"))
    if match := re.fullmatch(rf"({_DECIMAL}) ?([%kKM])", text):
        return f"{(Decimal(match[1]) * Decimal(_MULTIPLES[match[2]])).normalize():f}"
    if re.fullmatch(r"[1-9][0-9]{0,2}(?:[,_ '][0-9]{3}){1,5}", text):
        return re.sub(r"\D", "", text)
    if re.fullmatch(r"[0-9]{1,15},[0-9]{1,15}", text):
        return text.replace(",", ".")
    return None


def _among(word: str, words: str) -> bool:
    return re.sub(r"[-_. ]", "", word.casefold()) in words.replace("_", "").split()
