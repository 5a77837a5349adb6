"""The parts of an image on which its blur is measured."""

from __future__ import annotations

import itertools
import math

import numpy as np

from .._base.arrays import Array
from .._base.grid import Triple
from .._run.statistics import Statistics


def tiles_of(statistics: Statistics, sides: Triple, most: int) -> Array:
    """Up to `most` tiles from all over the image, as (channels, tiles, *sides); NaN where masked.

    They overlap by half at most. No side may exceed the image's.
    """
    extent = statistics.grid.extent
    counts = [2 * length // side - 1 for length, side in zip(extent, sides, strict=True)]
    while math.prod(counts) > most:
        counts[counts.index(max(counts))] -= 1
    lines = []
    for length, side, count in zip(extent, sides, counts, strict=True):
        starts = np.arange(count) * (length - side) // (count - 1 or 1)
        starts += (length - side) // 2 if count == 1 else 0
        lines.append(np.add.outer(starts, np.arange(side)).ravel())
    samples = statistics.sample(lines)
    shape = itertools.chain(*zip(counts, sides, strict=True))
    tiles = samples.reshape(len(samples), *shape).transpose(0, 1, 3, 5, 2, 4, 6)
    return tiles.reshape(len(samples), -1, *sides)
