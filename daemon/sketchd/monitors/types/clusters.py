"""Around which few places do the records gather?"""

from collections.abc import Iterable
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from sketchd.metrics.series import Family, Sample
from sketchd.monitors.feed import Feed
from sketchd.monitors.inputs import Number, Operand
from sketchd.monitors.pane_monitor import PaneMonitor
from sketchd.monitors.settings import KeyFields, PaneSettings
from sketchd.monitors.timeline.selection import WindowView
from sketchd.settings import SettingError
from sketchd.sketch_internals import MAX_CENTRES, MAX_DIMENSIONS, Metric, coordinate_limits
from streamsketch import KCenter

RADIUS = Family(
    "sketchd_cluster_radius",
    "No point in the window is further than this from a centre; in metres for haversine.",
    ("monitor", "window"),
)
CLUSTERS = Family("sketchd_clusters", "Centres in use.", ("monitor", "window"))


class ClustersSettings(PaneSettings):
    """Finds a few centres, and a radius within which every point has one."""

    type: Literal["clusters"]
    fields: Annotated[KeyFields, Field(max_length=MAX_DIMENSIONS)]
    """The numbers that make a point. For `haversine`: latitude, then longitude, in degrees."""
    k: Annotated[int, Field(ge=1, le=MAX_CENTRES)] = 10
    """The most centres. Each record is compared with every centre."""
    metric: Metric = "euclidean"
    """Distance in a straight line, or in metres over the Earth."""

    @model_validator(mode="after")
    def _check_fields(self) -> Self:
        if self.metric == "haversine" and len(self.fields) != 2:
            raise SettingError("haversine needs two fields, as in fields: [lat, lon]", "fields")
        return self


class Clusters(PaneMonitor[ClustersSettings, KCenter]):
    SETTINGS = ClustersSettings
    FAMILIES = (RADIUS, CLUSTERS)
    LOSES_BY_MERGING = True

    def operands(self) -> tuple[Operand, ...]:
        fields = self.settings.fields
        limits = coordinate_limits(self.settings.metric, len(fields))
        return tuple(
            Number(path, -limit, limit) for path, limit in zip(fields, limits, strict=True)
        )

    def new_sketch(self) -> KCenter:
        return KCenter(self.settings.k, len(self.settings.fields), self.settings.metric)

    def prepare(self, feed: Feed, shared: Any) -> Feed:
        return feed.with_values(np.column_stack(feed.values))

    def window_samples(self, window: WindowView[KCenter]) -> Iterable[Sample]:
        # Centres that cover every point which may be in the window cover those that are.
        yield RADIUS.sample(window.outer.radius)
        yield CLUSTERS.sample(len(window.outer.centres()))

    def window_details(self, window: WindowView[KCenter]) -> dict[str, Any]:
        return {
            "radius": window.outer.radius,
            "least_radius": window.inside.least_radius,
            "centres": [centre._asdict() for centre in window.outer.centres()],
        }

    def guarantee(self) -> str:
        return "the radius covers every point; at most 8 times the best in a pane, 40 once merged"
