"""Streaming sketches with batch updates, error bounds, merging and a stable stored form."""

from streamsketch._bloom import BloomFilter as BloomFilter
from streamsketch._boosting import copies_for_mean as copies_for_mean
from streamsketch._boosting import copies_for_median as copies_for_median
from streamsketch._boosting import median_of_means as median_of_means
from streamsketch._ddsketch import DDSketch as DDSketch
from streamsketch._dgim import DGIM as DGIM
from streamsketch._fingerprints import MultisetFingerprint as MultisetFingerprint
from streamsketch._fingerprints import SequenceCheck as SequenceCheck
from streamsketch._items import Items as Items
from streamsketch._kcenter import KCenter as KCenter
from streamsketch._loglog import HyperLogLog as HyperLogLog
from streamsketch._loglog import UltraLogLog as UltraLogLog
from streamsketch._matching import GreedyMatching as GreedyMatching
from streamsketch._minhash import MinHash as MinHash
from streamsketch._misra_gries import MisraGries as MisraGries
from streamsketch._morris import Morris as Morris
from streamsketch._near_duplicates import NearDuplicates as NearDuplicates
from streamsketch._rotating_bloom import RotatingBloomFilter as RotatingBloomFilter
from streamsketch._sampled_moments import SampledMoments as SampledMoments
from streamsketch._samples import Reservoir as Reservoir
from streamsketch._samples import SlidingSample as SlidingSample
from streamsketch._sign_sketch import SignSketch as SignSketch
from streamsketch._sketch import Estimate as Estimate
from streamsketch._sketch import FormatError as FormatError
from streamsketch._sketch import Sketch as Sketch
from streamsketch._welford import Welford as Welford
