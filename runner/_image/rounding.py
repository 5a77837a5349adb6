"""Whether rounding a result to integers changes its light, as it does for a few photons a pixel."""

from __future__ import annotations

import numpy as np

from ..._base.arrays import Array
from .intensity import Intensity

#: The side of a patch, and the number of patches along each of the last two axes. A patch must be
#: large enough for unbiased rounding errors to cancel in its mean.
_SIDE, _PATCHES = 12, 12
#: The thresholds below trade missed notices against needless ones, and were chosen by trial.
#: The share of the light that rounding may move without a notice.
_HARMLESS_SHARE = 0.03
#: A shift of fewer counts than this is harmless, however little light there is.
_HARMLESS_SHIFT = 0.01
#: An 8-bit picture whose darkest patch is brighter than this is not taken for photon counts.
_DIM_8_BIT = 8
_CURE = "for measuring, set output.dtype to float32, and write a format such as TIFF"


def _loses_peaks(planes: Array, intensity: Intensity) -> bool:
    """Whether much light lies above the greatest integer, as that of a deconvolved bead can."""
    if intensity.units.is_picture:  # Its highlights are meant to clip.
        return False
    top = (np.iinfo(intensity.output.dtype).max - intensity.writing.offset) / intensity.writing.unit
    if not np.fmax.reduce(planes, axis=None) > top:
        return False
    lost, light = (planes[planes > top] - top).sum(dtype=float), np.nansum(abs(planes), dtype=float)
    return bool(lost > _HARMLESS_SHARE * light)


def rounding_notice(planes: Array, intensity: Intensity) -> str | None:
    """A notice if clipping, or rounding within patches, changes much of the light; else None.

    `planes` are on the scale of the stages, with NaN or one value in the holes.
    """
    dtype = intensity.output.dtype
    if dtype.kind in "iu" and _loses_peaks(planes, intensity):
        return f"its brightest parts do not fit {dtype}, and are clipped; {_CURE}"
    if dtype.kind not in "iu" or planes.ndim < 3 or min(planes.shape[-2:]) < _SIDE:
        return None
    starts = (np.linspace(0, n - _SIDE, _PATCHES).astype(int) for n in planes.shape[-2:])
    rows, columns = (axis_starts[:, None] + np.arange(_SIDE) for axis_starts in starts)
    slices = planes.reshape(-1, *planes.shape[-2:])
    # A few slices stand for all. The step is odd, so that it does not stay on one of two channels.
    patches = slices[:: len(slices) // 4 | 1][:, rows[:, None, :, None], columns[:, None]]
    values = patches * np.float64(intensity.writing.unit) + intensity.writing.offset
    values = values.reshape(-1, _SIDE**2)
    values = values[~np.isnan(values).any(axis=1)]
    if not len(values):
        return None
    moved = np.abs((np.rint(values) - values).mean(axis=1)).mean()
    # A camera may add an offset to its counts, so light is what lies above the darkest patches.
    means = values.mean(axis=1)
    light = means.mean() - np.floor(means.min())
    if (
        moved <= _HARMLESS_SHARE * light
        or moved < _HARMLESS_SHIFT
        or (intensity.input.dtype.itemsize == 1 and means.min() > _DIM_8_BIT)
    ):
        return None
    return f"rounding to {dtype} changes the light of its dim parts; {_CURE}"
