"""How many values were at most each of some limits?"""

from sketchd.metrics.series import Family

HISTOGRAM = Family("sketchd_histogram", "A field's values, in fixed buckets.", kind="histogram")
BUCKET, SUM, COUNT = (
    Family(f"{HISTOGRAM.name}_{part}", meaning, ("monitor", *labels), "counter", part_of=HISTOGRAM)
    for part, meaning, *labels in (
        ("bucket", "Values of at most `le`, exactly.", "le"),
        ("sum", "Sum of the values."),
        ("count", "Values, exactly."),
    )
)
