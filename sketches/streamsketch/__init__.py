"""Streaming sketches with batch updates, error bounds, merging and a stable stored form."""

from streamsketch._bloom import BloomFilter as BloomFilter
from streamsketch._items import Items as Items
from streamsketch._loglog import HyperLogLog as HyperLogLog
from streamsketch._loglog import UltraLogLog as UltraLogLog
from streamsketch._misra_gries import MisraGries as MisraGries
from streamsketch._sketch import Estimate as Estimate
from streamsketch._sketch import FormatError as FormatError
from streamsketch._sketch import Sketch as Sketch
