"""Of the users who took a first step, how many took each later one, in order and in time?"""

from sketchd.metrics.series import Family

FUNNEL = Family(
    "sketchd_funnel",
    "Users who entered the funnel in the window, and reached the step.",
    ("monitor", "window", "step"),
    bounded=True,
)
