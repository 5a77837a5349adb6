"""What an image's power spectrum says of its scene, and of how well its blur is known.

The gradients of a scene have no more power at fine scales than at coarse ones. So the least power
that a coarser scale shows, once the blur is allowed for, bounds that of the scene. Whatever the
image holds beyond that bound and its noise, the PSF cannot explain. That is the doubt.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..._base.arrays import Array
from ..._base.exact import cosine, total
from ..._base.grid import Triple
from ..._blur import fourier
from ..._blur.tiles import tiles_of
from ..._noise.patches import mean
from ..._run.statistics import Statistics

#: The side of the tiles whose spectra are averaged, in a picture and in a volume.
_SIDES = 64, 32
#: They have about so many pixels together. More would be steadier, and slower.
_PIXELS = 1 << 20
#: Rings of frequencies, from the mean to the finest detail of a row. The first two hold the shading
#: of a tile, and are left out.
_RINGS, _SHADING = 32, 2
#: Where noise hides the scene, that may have up to this share of the noise's power.
_HIDDEN_SHARE = 0.3
#: By chance, and by errors of the noise's estimate, noise and scene can exceed their expected power
#: by these factors. They were chosen so that exact PSFs of simulations raise no doubt.
_NOISE_TOLERANCE, _SCENE_TOLERANCE = 1.3, 2
#: Photos and cells fill 0.3 of their area or more, and spots under 0.1.
_SPARSE_FILL = 0.2


class Evidence(NamedTuple):
    #: The power of the scene's gradients, in each ring of frequencies.
    scene: Array
    #: The largest share of that power which passes the blur although the PSF should stop it.
    doubt: float

    def scene_at(self, laplacian: Array) -> Array:
        """Between the rings, it is interpolated."""
        places = _ring_places(laplacian).clip(_SHADING, _RINGS - 1e-6) - _SHADING
        below = places.astype(int)
        return np.asarray(self.scene[below] + (places - below) * np.diff(self.scene)[below])


def _ring_places(laplacian: Array) -> Array:
    """About the frequency, in rings. The second term makes up for the flat top of the symbol."""
    root = np.sqrt(laplacian)
    return np.asarray(_RINGS / math.pi * root * (1 + laplacian / 24))


def _hann(length: int) -> Array:
    return np.asarray(1 - cosine((np.arange(length) + 1) / (length + 1)))


def _mean_power(tiles: Array) -> Array:
    """Welch's estimate: the mean power spectrum of tiles that are faded out to their edges."""
    lengths = tiles.shape[1:]
    window = math.prod(fourier.on_axes([*map(_hann, lengths)]))
    means = mean((tiles * window).reshape(len(tiles), -1)) * (tiles[0].size / total(window))
    power = fourier.spectrum_of((tiles - means[:, None, None, None]) * window, lengths).power()
    return np.asarray(mean(np.moveaxis(power, 0, -1)) / total(window * window))


def _passed_power(psf: Array, lengths: Triple) -> Array:
    """|H|², as that estimate sees it. The fading spreads each frequency over its neighbours."""
    finer = [max(2 * n, size) if n > 1 else 1 for n, size in zip(lengths, psf.shape, strict=True)]
    spreads = []
    for length, fine in zip(lengths, finer, strict=True):
        apart = np.subtract.outer(fourier.frequencies(fine), fourier.frequencies(length))
        middle = np.arange(length) - (length - 1) / 2
        leaked = np.square(mean(cosine(apart[..., None] * middle) * _hann(length)))
        spreads.append(leaked / (mean(leaked.T) * fine))
    return fourier.along_axes(fourier.spectrum_of(psf, finer).power(), spreads)


def evidence_of(
    statistics: Statistics,
    weights: Array,
    psf: Array,
    noise_power: Callable[[Triple], Array],
    sides: list[float],
) -> Evidence:
    """For the sum of the channels with these weights. `psf` and `sides` follow the kernel axes."""
    grid = statistics.grid
    outer, middle, inner = (min(length, _SIDES[grid.volume]) for length in grid.extent)
    lengths = outer, middle, inner
    channels = tiles_of(statistics, lengths, min(_PIXELS // math.prod(lengths), 256))
    terms = zip(channels, statistics.ranges(), weights, strict=True)
    parts = [(u - low) * np.float32(weight) for u, (low, _), weight in terms if weight]
    tiles = _filled(sum(parts[1:], parts[0]))
    laplacian = fourier.laplacian(lengths, sides)
    rings = np.rint(_ring_places(laplacian)).astype(int).ravel()

    def by_ring(power: Array) -> Array:
        """Sums, smoothed over neighbouring rings, since a small tile leaves some of them empty."""
        sums = np.bincount(rings, power.ravel(), _RINGS + 1)[_SHADING : _RINGS + 1]
        padded = np.pad(sums, 1, "edge")
        return np.asarray(padded[:-2] + 2 * sums + padded[2:])

    counts = by_ring(np.ones(lengths))
    if not counts.any():
        return Evidence(np.ones(len(counts)), 0)
    # An empty ring takes the values of the nearest one.
    filled = np.flatnonzero(counts)
    nearest = filled[abs(np.subtract.outer(np.arange(len(counts)), filled)).argmin(axis=1)]
    seen, noise, passed = (
        by_ring(power)[nearest] / counts[nearest] + 1e-12
        for power in (
            _mean_power(tiles) * laplacian,
            noise_power(lengths) * laplacian,
            _passed_power(psf, lengths),
        )
    )
    scene = np.minimum.accumulate(np.maximum(seen - noise, _HIDDEN_SHARE * noise) / passed)
    excess = (seen - _NOISE_TOLERANCE * noise) / scene - _SCENE_TOLERANCE * passed
    return Evidence(scene, max(float(excess.max()), 0))


def _filled(tiles: Array) -> Array:
    """The better half of the tiles if there are holes, with each hole filled from its left."""
    holes = np.isnan(tiles)
    if not holes.any():
        return tiles
    counts = holes.reshape(len(tiles), -1).sum(axis=1)
    tiles = tiles[counts <= np.sort(counts)[len(counts) // 2]]
    for axis in (3, 2, 1):
        for _ in range(2):  # Once in each direction.
            along: Array = np.indices(tiles.shape, sparse=True)[axis]
            places: Array = np.where(np.isnan(tiles), 0, along)
            tiles = np.take_along_axis(tiles, np.maximum.accumulate(places, axis), axis)
            tiles = np.flip(tiles, axis)
    return np.nan_to_num(tiles)


class Ground(NamedTuple):
    """What one channel's darker pixels are like."""

    #: The values that a thousandth of the pixels are below, and that most of them are.
    darkest: float
    usual: float
    #: Whether what rises above the ground is spots that fill little of the image.
    is_sparse: bool


def grounds_of(statistics: Statistics) -> list[Ground]:
    outer, middle, inner = (min(n, _SIDES[statistics.grid.volume]) for n in statistics.grid.extent)
    grounds = []
    for tiles in tiles_of(statistics, (outer, middle, inner), _PIXELS // (outer * middle * inner)):
        values = np.sort(tiles[~np.isnan(tiles)]).astype(np.float64)
        values = values if values.size else np.zeros(1)
        sixth = values.size // 6
        darkest, dark, usual = values[[values.size // 1000, sixth, 5 * values.size // 6]].tolist()
        # The share that is filled is the square of the light's mean, over its mean square. Above
        # the very darkest, the noise of an empty ground would fill much.
        light = np.maximum(values - dark, 0)
        is_sparse = total(light) * total(light) < _SPARSE_FILL * light.size * total(light * light)
        grounds.append(Ground(darkest, usual, is_sparse))
    return grounds
