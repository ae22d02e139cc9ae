"""How many of the left side could be paired with one of the right?"""

from collections.abc import Iterable
from functools import cache
from typing import Annotated, Any, Literal, Self

from pydantic import Field, model_validator

from sketchd.metrics.series import Family, Sample
from sketchd.monitors.feed import Feed
from sketchd.monitors.inputs import Key, Operand, weight
from sketchd.monitors.pane_monitor import PaneMonitor
from sketchd.monitors.settings import BoundedSettings, KeyFields, PaneSettings
from sketchd.monitors.timeline.selection import WindowView
from sketchd.records.paths import FieldPath
from sketchd.settings import SettingError
from sketchd.sketch_internals import MAX_VERTICES
from streamsketch import GreedyMatching

EDGES = Family(
    "sketchd_matching_edges",
    "The most pairs that the window's edges allow, with no vertex in two.",
    ("monitor", "window"),
    bounded=True,
)
WEIGHT = Family(
    "sketchd_matching_weight",
    "The greatest total weight of such pairs.",
    ("monitor", "window"),
    bounded=True,
)


class MatchingSettings(PaneSettings, BoundedSettings):
    """Takes each record as a possible pair, and bounds the best way to pair everyone off."""

    type: Literal["matching"]
    left: KeyFields
    """One end of the pair, such as the rider."""
    right: KeyFields
    """The other end, such as the driver."""
    weight: FieldPath | None = None
    """A numeric field: what the pair is worth."""
    bipartite: bool = True
    """Whether the two ends are different kinds of thing. If not, equal values are one vertex."""
    max_vertices: Annotated[int, Field(ge=2, le=MAX_VERTICES)] = 10_000
    """The most paired vertices to keep for a window. Past it, the bounds widen."""

    @model_validator(mode="after")
    def _check_ends(self) -> Self:
        if self.left == self.right:
            raise SettingError("left and right are the same field: name the other end", "right")
        return self


class Matching(PaneMonitor[MatchingSettings, GreedyMatching]):
    SETTINGS = MatchingSettings
    FAMILIES = (EDGES, WEIGHT)
    LOSES_BY_MERGING = ONLY_GROWS = True

    def operands(self) -> tuple[Operand, ...]:
        return (Key(self.settings.left), Key(self.settings.right), *weight(self.settings.weight))

    def new_sketch(self) -> GreedyMatching:
        return GreedyMatching(self.settings.max_vertices, bipartite=self.settings.bipartite)

    def prepare(self, feed: Feed, shared: Any) -> Feed:
        if self.settings.bipartite:
            return feed
        return feed.skip(feed.values[0].hashes == feed.values[1].hashes, "self_loop")

    def window_samples(self, window: WindowView[GreedyMatching]) -> Iterable[Sample]:
        estimate = cache(GreedyMatching.estimate)
        yield EDGES.sample(window.growing(lambda sketch: estimate(sketch).edges))
        if self.settings.weight is not None:
            yield WEIGHT.sample(window.growing(lambda sketch: estimate(sketch).weight))

    def most_samples(self) -> dict[Family, int]:
        most = super().most_samples()
        return {EDGES: most[EDGES]} if self.settings.weight is None else most

    def guarantee(self) -> str:
        share = "1/2" if self.settings.weight is None else "1/8"
        return f"bounds always hold; finds {share} of the best in a pane, maybe less once merged"
