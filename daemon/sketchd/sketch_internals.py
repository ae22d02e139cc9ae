"""All that the daemon's Python takes from streamsketch's private modules.

The two packages ship together, so these names need not join the library's public interface.
"""

from streamsketch._banks.bank import Bank as Bank
from streamsketch._banks.distinct import DistinctBank as DistinctBank
from streamsketch._banks.generic import Mergeable as Mergeable
from streamsketch._banks.generic import SketchBank as SketchBank
from streamsketch._banks.quantiles import QuantileBank as QuantileBank
from streamsketch._banks.stats import NEVER as NEVER
from streamsketch._banks.stats import StatsBank as StatsBank
from streamsketch._banks.stats import StatsColumns as StatsColumns
from streamsketch._banks.top import Leaders as Leaders
from streamsketch._banks.top import TopBank as TopBank
from streamsketch._copying import shallow_copy as shallow_copy
from streamsketch._fingerprints import MAX_IN_FLIGHT as MAX_IN_FLIGHT
from streamsketch._kcenter import EARTH_RADIUS as EARTH_RADIUS
from streamsketch._kcenter import MAX_CENTRES as MAX_CENTRES
from streamsketch._kcenter import MAX_DIMENSIONS as MAX_DIMENSIONS
from streamsketch._kcenter import Metric as Metric
from streamsketch._kcenter import coordinate_limits as coordinate_limits
from streamsketch._kernels.fingerprints import parse_integers as parse_integers
from streamsketch._kernels.hash import reseed as reseed
from streamsketch._matching import MAX_VERTICES as MAX_VERTICES
from streamsketch._near_duplicates import LEAST_THRESHOLD as LEAST_THRESHOLD
from streamsketch._near_duplicates import MAX_CAPACITY as MAX_CAPACITY
from streamsketch._near_duplicates import MAX_SHINGLE as MAX_SHINGLE
from streamsketch._tails import within as within
