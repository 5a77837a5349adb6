"""Large convolutions by FFT, whose results are exact.

No two FFTs round alike. But if an image and a kernel hold whole numbers, so does their convolution,
and rounding the FFT's result gives it exactly. So it does not depend on the library, the processor,
the tiles or the chunks.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import NamedTuple

import numpy as np

from .._base.arrays import Array, Floats
from .._base.exact import total
from .fourier import offsets

#: An image is counted in so many steps, and the magnitudes of a kernel's entries add up to about so
#: many. Sums then have 44 bits, and the FFT's error in float64 is about 0.05 at worst.
STEPS, _KERNEL_SUM = 2**20, 2**24
#: The side of a tile in a picture and in a volume, unless the kernel needs more. Larger ones leave
#: the cache, and smaller ones are mostly margin.
_TILE_SIDES = 256, 192
#: The lengths that have no prime factor above 5.
_QUICK_LENGTHS = sorted(2**a * 3**b * 5**c for a in range(14) for b in range(5) for c in range(3))

Region = tuple[slice, ...]


class _Cut(NamedTuple):
    """How an axis is cut into tiles."""

    tiles: list[slice]
    #: The margins before and after a tile, and the length of its transform.
    before: int
    after: int
    length: int


def _cut(length: int, radius: int, side: int, mirrored: bool) -> _Cut:
    if mirrored and 2 * radius >= length > 1:
        # The image and its mirror image repeat, so one period of them is all that is needed.
        return _Cut([slice(0, length)], 0, length, 2 * length)
    count = -(-length // max(side - 2 * radius, 3 * radius))
    size = -(-length // count)
    tiles = [slice(start, min(start + size, length)) for start in range(0, length, size)]
    return _Cut(tiles, radius, radius, next(n for n in _QUICK_LENGTHS if n >= size + 2 * radius))


class Kernel:
    """For plain centred convolution. It has three axes of odd lengths, and gets a sum of 1."""

    def __init__(self, values: Array) -> None:
        scaled = values.astype(np.float64) * (_KERNEL_SUM / total(abs(values)))
        # Rounding the running sum loses no light, where rounding faint entries would.
        running = np.rint(np.cumsum(scaled))
        self._entries = np.diff(running, prepend=0).astype(np.int32).reshape(values.shape)
        self._sum = float(running[-1])
        self.radii = tuple(length // 2 for length in values.shape)

    def _wrapped(self, lengths: Sequence[int]) -> Array:
        """With its centre at the first place, as a transform of these lengths wants it."""
        places = [
            offsets(2 * r + 1) % length for r, length in zip(self.radii, lengths, strict=True)
        ]
        flat = np.ravel_multi_index(np.ix_(*places), lengths).ravel()
        return np.bincount(flat, self._entries.ravel(), math.prod(lengths)).reshape(lengths)

    def convolve(
        self,
        image: Array,
        whole: Callable[[Array], Array],
        finish: Callable[[Array, Region], Array],
        threads: int,
        mirrored: bool = True,
        out: Floats | None = None,
    ) -> Floats:
        """`finish` of the convolution of `whole` of the image. Both are called on tiles.

        `whole` must give whole numbers of about STEPS at most. Beyond the image lies its mirror
        image, or else 0. `out` must not be the image.
        """
        side = _TILE_SIDES[min(image.shape) > 1]
        cuts = [_cut(*axis, side, mirrored) for axis in zip(image.shape, self.radii, strict=True)]
        axes = [axis for axis, radius in enumerate(self.radii) if radius] or [2]
        lengths = [cuts[axis].length for axis in axes]
        out = np.empty(image.shape, np.float32) if out is None else out
        wrapped_lengths = [cuts[axis].length if axis in axes else 1 for axis in range(3)]
        spectrum = _transformed(self._wrapped(wrapped_lengths), lengths, axes)

        def convolve_tile(region: Region) -> None:
            tile, shape = _with_margins(image, region, cuts, whole, mirrored), out[region].shape
            result: Array
            if not any(self.radii):
                result = tile.astype(np.float64)
            elif (first := tile.flat[0]) == tile.flat[-1] and (tile == first).all():
                result = np.full(shape, float(first))
            else:
                product = _transformed(tile, lengths, axes)
                del tile
                product *= spectrum
                result = np.rint(_transformed_back(product, cuts, axes, shape))
                del product
                result += 0  # It turns -0 into 0.
                result /= self._sum
            out[region] = finish(result, region)

        regions = list(itertools.product(*(cut.tiles for cut in cuts)))
        if min(threads, len(regions)) == 1:
            list(map(convolve_tile, regions))
        else:
            with ThreadPoolExecutor(threads) as pool:
                list(pool.map(convolve_tile, regions))
        return out


def _transformed(tile: Array, lengths: Sequence[int], axes: Sequence[int]) -> Array:
    """Like `rfftn` in float64, but in one array, since fresh memory costs as much as an FFT."""
    sizes = dict(enumerate(tile.shape)) | dict(zip(axes, lengths, strict=True))
    sizes[axes[-1]] = lengths[-1] // 2 + 1
    spectrum = np.zeros([*sizes.values()], np.complex128)
    filled = tuple(slice(None if axis == axes[-1] else n) for axis, n in enumerate(tile.shape))
    np.fft.rfft(tile.astype(np.float64, copy=False), lengths[-1], axes[-1], out=spectrum[filled])
    for axis in axes[:-1]:
        np.fft.fft(spectrum, axis=axis, out=spectrum)
    return spectrum


def _transformed_back(
    spectrum: Array, cuts: Sequence[_Cut], axes: Sequence[int], shape: Sequence[int]
) -> Array:
    """It overwrites the spectrum. Each axis leaves out the margins that the next does not need."""
    values = spectrum
    for axis in axes:
        if axis == axes[-1]:
            values = np.fft.irfft(values, cuts[axis].length, axis)
        else:
            values = np.fft.ifft(values, axis=axis, out=values)
        inside = slice(cuts[axis].before, cuts[axis].before + shape[axis])
        values = values[(slice(None),) * axis + (inside,)]
    return values


def _with_margins(
    image: Array, region: Region, cuts: list[_Cut], whole: Callable[[Array], Array], mirrored: bool
) -> Array:
    inside, beyond = [], []
    for part, cut, length in zip(region, cuts, image.shape, strict=True):
        start, stop = part.start - cut.before, part.stop + cut.after
        inside.append(slice(max(start, 0), stop))
        beyond.append((max(-start, 0), max(stop - length, 0)))
    tile = whole(image[tuple(inside)])
    if not any(map(any, beyond)):
        return tile
    return np.pad(tile, beyond, "symmetric") if mirrored else np.pad(tile, beyond)


def smoothed(image: Array, kernel: Array) -> Floats:
    """The convolution of an image of three axes, to a millionth of its range."""
    low = float(image.min())
    step = (float(image.max()) - low or 1) / STEPS
    return Kernel(kernel).convolve(
        image,
        lambda u: np.rint((u.astype(np.float64) - low) / step),
        lambda u, _: u * step + low,
        1,
    )
