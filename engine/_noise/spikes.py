"""Removing hot pixels, cosmic rays and sharp stars from the patches that noise is measured on.

They are not noise, and a few of them would outweigh all of it in a variance. The thresholds were
chosen by trial: lower ones cut the tails off real noise, and higher ones let spikes through.
"""

from __future__ import annotations

import math

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from .._base.arrays import Array
from .patches import SIDE

#: A spike is so many times higher than the 99th percentile of all peaks.
_OVER_USUAL_PEAK = 4
#: It also differs from the median of its 5×5 pixels by so many of their interquartile ranges.
_OVER_LOCAL_SPREAD = 6
#: The percentile is taken of every 7th pixel, for speed. Since 7 is coprime with the side of a
#: patch, all columns take part.
_STRIDE = 7
#: A patch with a point of light has so many times the range of the median patch, and so many times
#: its own interquartile range.
_OVER_GROUND = 20
#: No square of this side in a point of light reaches this share of its height. That holds up to a
#: width of about 3 pixels at half the height.
_POINT_SIDE, _POINT_SHARE = 4, 1 / 4


def _peaks(patches: Array) -> Array:
    """The white top-hat: how far each pixel lies above the opening by a square of 2×2.

    Only what is one pixel wide remains.
    """
    eroded = np.minimum(patches[:, 1:], patches[:, :-1])
    eroded = np.minimum(eroded[..., 1:], eroded[..., :-1])
    eroded = np.pad(eroded, ((0, 0), (1, 1), (1, 1)), "edge")
    opened = np.fmax(eroded[:, 1:], eroded[:, :-1])
    opened = np.fmax(opened[..., 1:], opened[..., :-1])
    return np.asarray(np.fmax(patches - opened, 0))


def spikes_replaced(patches: Array) -> Array:
    """Puts the median of its 5×5 pixels in the place of each bright or dark spike.

    It takes one channel, as (patches, 16, 16).
    """
    cleaned, offsets = patches, np.arange(-2, 3)
    for peaks in (_peaks(patches), _peaks(-patches)):
        known = ~np.isnan(patches.ravel()[::_STRIDE])
        ranked = np.sort(peaks.ravel()[::_STRIDE][known])
        usual = float(ranked[len(ranked) * 99 // 100]) if len(ranked) else 0
        # In sparse counts the percentile is 0. The smallest peak, one photon, takes its place.
        usual = usual or peaks.min(where=peaks > 0, initial=np.inf)
        patch, y, x = np.nonzero(peaks > _OVER_USUAL_PEAK * usual)
        # Near the border, the window is moved so that it stays within the patch.
        rows, columns = (at.clip(2, SIDE - 3)[:, None] + offsets for at in (y, x))
        windows = patches[patch[:, None, None], rows[:, :, None], columns[:, None]].reshape(-1, 25)
        lower_quartile, median, upper_quartile = np.sort(windows)[:, [6, 12, 18]].T
        spread = upper_quartile - lower_quartile
        is_spike = abs(patches[patch, y, x] - median) > _OVER_LOCAL_SPREAD * spread
        if is_spike.any():
            cleaned = cleaned.copy()
            cleaned[patch[is_spike], y[is_spike], x[is_spike]] = median[is_spike]
    return cleaned


def power_of_hot_pixels(channel: Array, cleaned: Array) -> float:
    """The mean square by which the replaced spikes exceeded all their neighbours.

    Both are (slices, rows, columns). What was replaced in a thin line adds next to nothing.
    """
    inner = (slice(None), slice(1, -1), slice(1, -1))
    z, y, x = np.nonzero(channel[inner] > cleaned[inner])
    around = [
        channel[z, y + dy, x + dx] for dy in range(3) for dx in range(3) if (dy, dx) != (1, 1)
    ]
    excess = np.fmax(channel[z, y + 1, x + 1] - np.max(around, axis=0), 0).astype(np.float64)
    return math.fsum(np.square(excess)) / channel.size


def points_masked(patches: Array) -> Array:
    """Fills the patches that hold a sharp point of light with NaN.

    Its noise cannot be told from its shape. A guess at that noise would only flatten its peak.
    """
    ranges = np.ptp(patches.reshape(len(patches), -1), axis=1)
    if not len(varied := np.sort(ranges[ranges > 0])):
        return patches
    candidates = np.flatnonzero(ranges > _OVER_GROUND * varied[len(varied) // 2])
    ranked = np.sort(patches[candidates].reshape(-1, SIDE**2))
    lower_quartile, ground, upper_quartile, peak = ranked[:, [64, 128, 192, -1]].T
    squares = sliding_window_view(patches[candidates], (_POINT_SIDE, _POINT_SIDE), axis=(1, 2))
    plateau = squares.min(axis=(3, 4)).max(axis=(1, 2))
    is_point = (peak - ground > _OVER_GROUND * (upper_quartile - lower_quartile)) & (
        plateau - ground < _POINT_SHARE * (peak - ground)
    )
    masked = patches.copy()
    masked[candidates[is_point]] = np.nan
    return masked
