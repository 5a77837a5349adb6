"""Which pixels of an image its noise is measured on.

A lattice covers the image evenly, and may miss a few bright objects on an empty ground. Their noise
is the strongest of all, so they are sought out and get patches of their own.
"""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from .._base.arrays import Array, Counts
from .._run.slices import Slices
from .._run.statistics import UNSCALED, Statistics
from .patches import SIDE, Patches, lattice

#: The patches on bright objects: a few for each of the upper knots, and few beside the lattice's.
_BRIGHT_PATCHES = 16
#: The pixels of the overview in which those objects are sought. It takes a few milliseconds.
_OVERVIEW_PIXELS = 1 << 18


def _misses_bright_objects(statistics: Statistics, samples: Array) -> bool:
    """Whether under 1 % of the samples of some channel lie in the upper half of its range."""
    return any(
        high > low and 100 * np.count_nonzero(channel > (low + high) / 2) < channel.size
        for channel, (low, high) in zip(samples, statistics.ranges(), strict=True)
    )


def overview_of(statistics: Statistics, slices: Slices) -> tuple[Array, list[Counts]]:
    """The brightest channel on a coarse grid, from 0 to 1 or -1 in holes; and that grid's lines."""
    stride = 1
    while math.prod(-(-length // stride) for length in slices.shape) > _OVERVIEW_PIXELS:
        stride += 1
    lines = [np.arange(min(stride, length) // 2, length, stride) for length in slices.shape]
    lows, highs = np.array(statistics.ranges()).T[..., None, None, None]
    heights = (slices.sample(statistics, lines) - lows) / np.where(highs > lows, highs - lows, 1)
    return np.nan_to_num(heights.max(axis=0), nan=-1), lines


def _bright_corners(statistics: Statistics, slices: Slices) -> Counts:
    """The first slice, row and column of patches on the brightest places, as (patches, 3)."""
    shape, (overview, lines) = np.array(slices.shape), overview_of(statistics, slices)
    size, corners = np.array([1 + slices.volume, SIDE, SIDE]), []
    for _ in range(_BRIGHT_PATCHES):
        z, y, x = np.unravel_index(overview.argmax(), overview.shape)
        if overview[z, y, x] < 0:
            break
        centre = np.array([lines[0][z], lines[1][y], lines[2][x]])
        corners.append((centre - size // 2).clip(0, shape - size))
        # The next patch lies elsewhere.
        near = (abs(line - at) < reach for line, at, reach in zip(lines, centre, size, strict=True))
        overview[np.ix_(*near)] = -1
    return np.array(corners, np.int64).reshape(-1, 3)


def _patches_at(statistics: Statistics, slices: Slices, corners: Counts) -> Array:
    """As `Patches.stacked` gives them. One call samples all, since each may read a whole file."""
    depth = 1 + slices.volume
    depths, firsts = np.unique(corners[:, :1] + np.arange(depth), return_inverse=True)
    rows, columns = ((corners[:, [axis]] + np.arange(SIDE)).ravel() for axis in (1, 2))
    crossings = slices.sample(statistics, [depths, rows, columns])
    patches = [
        crossings[:, z, n * SIDE : (n + 1) * SIDE, n * SIDE : (n + 1) * SIDE]
        for n, z in enumerate(firsts.reshape(-1, depth))
    ]
    return np.concatenate(patches, axis=1)


def _physical(samples: Array, statistics: Statistics) -> Array:
    scale = statistics.units.physical
    return np.asarray(samples.astype(float) * scale.unit + scale.offset)


def _of_scene(pictures: Sequence[Statistics], most: int, seek_bright: bool) -> list[Array]:
    """The samples of each picture of one scene. The first decides where they lie."""
    first, slices = pictures[0], Slices.of(pictures[0].grid)
    lines = lattice(slices.shape, slices.volume, most)
    samples = [slices.sample(picture, lines) for picture in pictures]
    is_partial = samples[0][0].size < math.prod(slices.shape) and min(samples[0].shape[2:]) >= SIDE
    if not (seek_bright and is_partial and _misses_bright_objects(first, samples[0])):
        return samples
    if not len(corners := _bright_corners(first, slices)):
        return samples
    return [
        np.hstack(
            [Patches.stacked(on_lattice, slices.volume), _patches_at(picture, slices, corners)]
        )
        for picture, on_lattice in zip(pictures, samples, strict=True)
    ]


def samples_of(scenes: Sequence[Sequence[Statistics]], most: int, seek_bright: bool) -> list[Array]:
    """About `most` patches in all, as (channels, slices, rows, columns) in the files' units.

    Each scene has one picture, or two. The result has the samples of the first pictures, and those
    of the second ones.
    """
    sampled = [_of_scene(scene, -(-most // len(scenes)), seek_bright) for scene in scenes]
    if len(scenes) == 1:
        return [
            samples if picture.units.physical == UNSCALED else _physical(samples, picture)
            for picture, samples in zip(scenes[0], sampled[0], strict=True)
        ]
    stacks = [
        [
            Patches.stacked(_physical(samples, picture), Slices.of(picture.grid).volume)
            for picture, samples in zip(scene, its_samples, strict=True)
        ]
        for scene, its_samples in zip(scenes, sampled, strict=True)
    ]
    return [np.hstack(column) for column in zip(*stacks, strict=True)]
