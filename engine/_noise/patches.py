"""Patches of 16×16 pixels, spread over an image, and their spectra.

Every measurement of noise is made on these terms:

- The *lattice* is the choice of slices, rows and columns that the patches cover.
- A *block* is 4×4 pixels of a patch, and its *tone* is its mean brightness.
- The *noise level function* gives the standard deviation of the noise by brightness. It is stated
  at a few brightnesses, the *knots*, and the variance is linear between them.
- The *noise spectrum* gives the noise in each *octave* of a patch's cosine transform.

Sums are taken by `product`, in a fixed order, so every machine finds the same bits.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from .._base.arrays import Array, Floats
from .._base.lazy import cached_property
from .._run.on_host import product

#: The side of a patch in pixels. Larger ones would show coarser noise, but fewer would be flat.
SIDE = 16
#: The number of knots of a noise level function. The same enum is in formulas/maths.h.
KNOTS = 8
#: The patches that are sampled for a blind measurement. More are steadier, and slower.
BLIND_PATCHES = 640
#: A stack is sampled in at least so many slices, or pairs of slices, if it has them.
_LEAST_SLICES = 6
#: From red, green and blue to brightness and two opponent colours. Noise that is independent in
#: each channel stays so, at the same level.
OPPONENT = np.array([[1, 1, 1], [1, 0, -1], [1, -2, 1]]) / np.sqrt([[3], [2], [6]])

_INDICES = np.arange(SIDE)
#: The orthonormal DCT-II, as (pixel, frequency). It is rounded, since libraries differ in the last
#: bit of a cosine.
_COSINES = np.round(
    np.cos(np.pi / SIDE * np.outer(_INDICES + 0.5, _INDICES))
    * np.where(_INDICES, math.sqrt(2 / SIDE), math.sqrt(1 / SIDE)),
    7,
)
#: The frequencies along and across the rows, for each coefficient of a spectrum.
ALONG, ACROSS = np.indices((SIDE, SIDE)).reshape(2, -1)


def _octaves() -> Array:
    octaves = []
    for along, across in ((True, False), (False, True), (True, True)):
        for low in (8, 4, 2, 1):
            # Frequencies from `low` to 2·`low` on the chosen axes, and below `low` on the other.
            within = np.maximum(ALONG, ACROSS) < 2 * low
            octaves.append(within & (along == (low <= ALONG)) & (across == (low <= ACROSS)))
    row_stripes = (ALONG == 0) & (ACROSS > 1)
    column_stripes = (ACROSS == 0) & (ALONG > 1)
    return np.array([*octaves, row_stripes, column_stripes]).T


#: Which coefficients each octave has, as (256, 14). The first twelve divide the spectrum as a
#: wavelet transform does: detail of 1, 2, 4 and 8 pixels that changes along the rows, then across
#: them, then in both ways. The last two are stripes of whole rows and of whole columns.
OCTAVES = _octaves()
#: The share of each octave in the variance of white noise, without the mean. The stripes get 0,
#: since their coefficients are counted in the other octaves.
OCTAVE_SHARES = np.append(OCTAVES[:, :12].sum(axis=0) / (SIDE**2 - 1), [0, 0])


def averaging(members: Array) -> Array:
    """From a matrix that marks the members of each column to one whose product gives means."""
    return np.asarray(members / members.sum(axis=0))


_ROW, _COLUMN = np.indices((SIDE, SIDE)).reshape(2, -1)
_BLOCK_MEANS = averaging((_ROW // 4 * 4 + _COLUMN // 4)[:, None] == _INDICES)


def mapped(values: Array, matrix: Array) -> Floats:
    """`values @ matrix`, for values with any number of axes."""
    return product(values.reshape(-1, len(matrix)), matrix).reshape(*values.shape[:-1], -1)


def mean(values: Array) -> Floats:
    """The mean along the last axis, summed in a fixed order."""
    return mapped(values, np.full((values.shape[-1], 1), 1 / values.shape[-1]))[..., 0]


def block_means(pixels: Array) -> Floats:
    """From the 256 pixels of each patch to the means of its 16 blocks."""
    return mapped(pixels, _BLOCK_MEANS)


def cosine_transform(pixels: Array) -> Floats:
    """The 2-D cosine transform of each patch. The last axis is ordered as ALONG and ACROSS are."""
    rows = mapped(pixels.reshape(-1, SIDE, SIDE), _COSINES)
    return mapped(rows.swapaxes(1, 2), _COSINES).reshape(pixels.shape)


def opponents(pixels: Array) -> Array:
    """Applies OPPONENT along the first axis. A single channel stays as it is."""
    if len(pixels) == 1:
        return pixels
    red, green, blue = pixels
    colours = (red + blue) + green, red - blue, (red - green) + (blue - green)
    norms = OPPONENT[:, 0]
    return np.stack([colour * float(norm) for colour, norm in zip(colours, norms, strict=True)])


def lattice(
    shape: tuple[int, ...], volume: bool, most: int = BLIND_PATCHES
) -> list[NDArray[np.int64]]:
    """The indices of the slices, rows and columns of about `most` evenly spread patches.

    A volume's slices come in adjacent pairs, which show how the noise differs between slices.
    """

    def runs(length: int, size: int, count: int) -> NDArray[np.int64]:
        """The indices of up to `count` runs of `size`, from one end of an axis to the other."""
        count = max(min(-(-length // size), count), 1)
        starts = np.arange(count) * max(length - size, 0) // max(count - 1, 1)
        return (starts[:, None] + np.arange(min(size, length))).ravel()

    depth, height, width = shape
    if height == 1:  # In a line, a patch is a run of 256 samples.
        return [runs(depth, 1, 1), runs(1, 1, 1), runs(width, SIDE**2, most)]
    patch_rows, patch_columns = -(-height // SIDE), -(-width // SIDE)
    patch_depth = 2 if volume else 1
    slices = runs(depth, patch_depth, max(_LEAST_SLICES, most // (patch_rows * patch_columns)))
    per_slice = most * patch_depth // len(slices)
    # The lattice gets about the aspect ratio of the image.
    patch_rows = min(patch_rows, max(math.isqrt(per_slice * patch_rows // patch_columns), 1))
    return [slices, runs(height, SIDE, patch_rows), runs(width, SIDE, per_slice // patch_rows)]


def _cut(samples: Array) -> Array:
    """From (channels, slices, rows, columns) of the lattice to (channels, patches, 256).

    An image that is smaller than a patch is mirrored to fill it.
    """
    channels, depth, height, width = samples.shape
    if height == 1 and width >= 4 * SIDE:  # A line is folded into rows.
        samples = samples[..., : width // SIDE * SIDE].reshape(channels, depth, -1, SIDE)
    padding = [(0, 0), (0, 0), *((0, -n % SIDE) for n in samples.shape[2:])]
    padded = (
        np.pad(samples, padding, "symmetric") if any(after for _, after in padding) else samples
    )
    cut = padded.reshape(channels, -1, SIDE, padded.shape[3] // SIDE, SIDE)
    return cut.swapaxes(2, 3).reshape(channels, -1, SIDE**2)


def _first_slices(samples: Array, volume: bool) -> Array:
    """The patches of every slice; in a volume, those of the first slice of each pair."""
    return _cut(samples[:, ::2] if volume else samples)


def _centred(pixels: Array, offset: float, unit: float) -> tuple[Floats, Floats]:
    """The mean of each patch and the deviations from it, both of (pixels - offset) / unit."""
    # `unit` is a power of two, so this divides by it exactly.
    values = np.ldexp(pixels - pixels.dtype.type(offset), 1 - math.frexp(unit)[1])
    # Only a reference that does not match its picture has larger values. Their squares must not
    # overflow.
    values = values.clip(-1e6, 1e6).astype(np.float32, copy=False)
    unknown = np.isnan(values[0])
    if not unknown.any():
        means = mean(values)
        return means, values - means[..., None]
    # Masked pixels count as 0. With gain = all pixels / known pixels, the mean and the mean square
    # over the whole patch are those of the known pixels.
    gain = (SIDE**2 / np.maximum(np.count_nonzero(~unknown, axis=1), 1)).astype(np.float32)
    means = mean(np.where(unknown, 0, values)) * gain
    return means, np.where(unknown, 0, values - means[..., None]) * np.sqrt(gain)[:, None]


def _means_and_detail(
    samples: Array, volume: bool, kept: Array, offset: float, unit: float
) -> tuple[Floats, Floats, Floats | None]:
    """The fields `means`, `detail` and `between` of `Patches`."""
    pixels, between = _first_slices(samples, volume)[:, kept], None
    if volume:
        differences = _cut(samples[:, 1::2])[:, kept] - pixels
        # The difference of two independent samples has twice their variance.
        between = _centred(differences, 0, unit)[1] * math.sqrt(0.5)
    return *_centred(pixels, offset, unit), between


@dataclass(frozen=True)
class Patches:
    """The usable patches of a picture.

    Values are (stored - offset) / unit, about 0 to 1, so that their squares are safe in float32.
    """

    offset: float
    unit: float
    #: The mean of each patch, as (channels, patches).
    means: Floats
    #: Each pixel less its patch's mean, as (channels, patches, 256). It is 0 where a pixel is
    #: masked, and the others are scaled to keep the patch's variance.
    detail: Floats
    #: In a volume: the same for the difference to the next slice, over √2.
    between: Floats | None
    #: The indices of these patches among all those of the lattice.
    kept: NDArray[np.intp]
    #: The share of the lattice's patches that are constant. They are not among the kept ones.
    flat: float

    @classmethod
    def of(cls, samples: Array, volume: bool) -> Patches | None:
        """From samples on the lattice, with NaN where masked. None if all patches are constant."""
        pixels = _first_slices(samples, volume)
        low, high = np.fmin.reduce(pixels, axis=2), np.fmax.reduce(pixels, axis=2)
        known_counts = SIDE**2 - np.count_nonzero(np.isnan(pixels[0]), axis=1)
        varied = (high > low).any(axis=0)
        if not varied.any():
            return None
        # Holes spoil a spectrum. A patch is kept if it has 90 % of the known pixels of the median
        # patch, or of the 65th fullest if that has more. So about 64 patches count as enough.
        fullest_first = np.sort(known_counts[varied])[::-1]
        least_known = 0.9 * fullest_first[min(len(fullest_first) // 2, 64)]
        kept = np.flatnonzero(varied & (known_counts >= least_known))
        flat = 1 - len(fullest_first) / np.count_nonzero(known_counts)
        offset = float(low[:, kept].min())
        # The next power of two above the range, since dividing by it rounds nothing.
        unit = math.ldexp(1, math.frexp(float(high[:, kept].max()) - offset)[1])
        return cls(
            offset, unit, *_means_and_detail(samples, volume, kept, offset, unit), kept, flat
        )

    def like(self, samples: Array, volume: bool, offset: float | None = None) -> Patches:
        """The same patches of another picture, in the same unit."""
        offset = self.offset if offset is None else offset
        fields = _means_and_detail(samples, volume, self.kept, offset, self.unit)
        return Patches(offset, self.unit, *fields, self.kept, self.flat)

    @staticmethod
    def stacked(samples: Array, volume: bool) -> Array:
        """Rearranges samples as (channels, slices, 16, 16), with a slice or pair for each patch.

        In this shape, the samples of pictures of different sizes can be concatenated.
        """
        patch_depth = 2 if volume else 1
        cut = [_cut(samples[:, first::patch_depth]) for first in range(patch_depth)]
        return np.stack(cut, axis=2).reshape(len(samples), -1, SIDE, SIDE)

    @cached_property
    def tones(self) -> Floats:
        """The brightness of each block, as (channels, patches, 16)."""
        return block_means(self.detail) + self.means[..., None]


def covering_knots(tones: Array) -> Array:
    """Knots from the darkest tone to the brightest, as (channels, KNOTS)."""
    ranked = np.sort(tones.reshape(len(tones), -1)).astype(np.float64)
    steps = np.arange(KNOTS)
    quantiles = ranked[:, steps * (ranked.shape[1] - 1) // (KNOTS - 1)]
    # The range is at least 0.001, so that no two knots coincide.
    low, high = quantiles[:, :1], np.maximum(quantiles[:, -1:], quantiles[:, :1] + 1e-3)
    # Quantiles give each knot as much data, but would leave a wide gap above an empty ground. So
    # they are blended with steps that are even in the root of the brightness, as photon noise is.
    return np.asarray(0.6 * quantiles + 0.4 * (low + (high - low) * np.square(steps / steps[-1])))


def between_knots(tones: Array, knots: Array) -> tuple[NDArray[np.intp], Array]:
    """The index of the knot below each tone, and how far it lies towards the next, from 0 to 1."""
    below = np.searchsorted(knots[1:-1], tones)
    return below, np.clip((tones - knots[below]) / np.diff(knots)[below], 0, 1)


def knot_shares(tones: Array, knots: Array) -> Floats:
    """How each block is divided between the knots below and above its tone.

    It takes the tones and knots of one channel, and gives (knots, patches, blocks).
    """
    below, share = between_knots(tones, knots)
    shares = np.zeros((KNOTS, *tones.shape), np.float32)
    np.put_along_axis(shares, below[None], 1 - share, axis=0)
    np.put_along_axis(shares, below[None] + 1, share, axis=0)
    return shares
