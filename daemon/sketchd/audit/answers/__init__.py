"""The exact answer to each monitor's question, for one group and window, without any sketch."""

from sketchd.audit.answers import counted, funnel, matching, rankings, records, sums, texts
from sketchd.audit.answers.base import Answer, Exact, Question

__all__ = ["ANSWERS", "Answer", "Exact", "Question"]

ANSWERS: dict[str, type[Answer]] = {
    "distinct": counted.Distinct,
    "top": rankings.Top,
    "count": sums.Count,
    "bloom": counted.Bloom,
    "stats": sums.Stats,
    "quantiles": counted.Quantiles,
    "histogram": sums.Histogram,
    "funnel": funnel.Funnel,
    "moment": counted.Moment,
    "first_seen": counted.FirstSeen,
    "sample": records.Sampled,
    "overlap": counted.Overlap,
    "forward": records.Forwarded,
    "near_duplicates": texts.NearDuplicates,
    "reconcile": counted.Reconcile,
    "sequence": counted.Ids,
    "clusters": sums.Clusters,
    "matching": matching.Matching,
}
