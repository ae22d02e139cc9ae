"""Streaming sketches with batch updates, error bounds, merging and a stable stored form."""

from streamsketch._items import Items as Items
from streamsketch._sketch import Estimate as Estimate
from streamsketch._sketch import FormatError as FormatError
from streamsketch._sketch import Sketch as Sketch
