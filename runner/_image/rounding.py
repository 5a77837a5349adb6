"""Whether rounding a result to integers changes its light, as it does for a few photons a pixel."""

from __future__ import annotations

import numpy as np

from ..._base.arrays import Array
from .intensity import Intensity

#: Patches of this side are compared, so many along each of the last two axes.
_SIDE, _PATCHES = 12, 12
#: The share of the light that may move.
_MOST = 0.03


def rounding_notice(planes: Array, intensity: Intensity) -> str | None:
    """`planes` are on the scale of the stages, with NaN or one value in the holes."""
    if intensity.output.dtype.kind not in "iu" or planes.ndim < 3 or min(planes.shape[-2:]) < _SIDE:
        return None
    starts = (np.linspace(0, n - _SIDE, _PATCHES).astype(int) for n in planes.shape[-2:])
    rows, columns = (own[:, None] + np.arange(_SIDE) for own in starts)
    slices = planes.reshape(-1, *planes.shape[-2:])
    patches = slices[:: len(slices) // 4 | 1][:, rows[:, None, :, None], columns[:, None]]
    values = patches * np.float64(intensity.writing.unit) + intensity.writing.offset
    values = values.reshape(-1, _SIDE**2)
    if not len(values := values[~np.isnan(values).any(axis=1)]):
        return None
    moved = np.abs((np.rint(values) - values).mean(axis=1)).mean()
    # A camera may add an offset to its counts, so light is what lies above the darkest patches.
    means = values.mean(axis=1)
    light = means.mean() - np.floor(means.min())
    if (
        moved <= _MOST * light
        or moved < 0.01
        or (intensity.input.dtype.itemsize == 1 and means.min() > 8)
    ):
        return None
    return (
        f"rounding to {intensity.output.dtype} changes the light of its dim parts; for measuring, "
        f"set output.dtype to float32, and write a format such as TIFF"
    )
