"""The blind estimator of pipeline files before version 4. It is frozen, as its results are.

Its network gives the noise with no anchor, and takes noise of an unfamiliar kind for none. Its
knots leave out rare brightnesses.
"""

from __future__ import annotations

import math

import numpy as np

from .._base.arrays import Array
from ..models import shipped
from .blind import Estimate, spectrum_of
from .features import BY_SIZE, knot_features, members_of, patch_features
from .patches import KNOTS, Patches, cosine_transform, mapped, mean, opponents
from .pooling import Exact, network
from .profile import Profile

#: A patch with a star has so many times the range of the median patch.
_OVER_MEDIAN_RANGE = 20


def quantile_knots(tones: Array) -> Array:
    """Rising brightnesses, as (channels, KNOTS). They lie closer where more tones do."""
    ranked = np.sort(tones.reshape(len(tones), -1)).astype(np.float64)
    shares = np.arange(KNOTS) / (KNOTS - 1)
    # From the 1st to the 99.8th percentile, so that outliers do not set the ends.
    quantiles = ranked[:, ((0.01 + 0.988 * shares) * ranked.shape[1]).astype(int)]
    # The range is at least 0.001, so that no two knots coincide.
    low, high = quantiles[:, :1], np.maximum(quantiles[:, -1:], quantiles[:, :1] + 1e-3)
    # Quantiles give each knot as much data, and even steps leave no wide gap.
    return np.asarray(0.6 * quantiles + 0.4 * (low + (high - low) * shares))


def stars_masked(patches: Array) -> Array:
    """Fills patches of a far larger range than the rest with NaN, if there are only a few.

    They would stretch the knots over brightnesses at which there is too little to measure.
    """
    ranges = np.ptp(patches.reshape(len(patches), -1), axis=1)
    # A patch with a hole has the range NaN, which is sorted to the end.
    median_range = np.sort(ranges)[np.isfinite(ranges).sum() // 2]
    has_star = ranges > _OVER_MEDIAN_RANGE * median_range
    # A few are up to 2 % of the patches, or 4; and under a quarter of those that are not constant.
    stars = has_star.sum()
    if 0 < stars <= max(len(ranges) // 50, 4) and stars < np.count_nonzero(ranges) / 4:
        return np.where(has_star[:, None, None], np.nan, patches)
    return patches


def unanchored_estimate(patches: Patches, knots: Array) -> Estimate:
    """The network gives the logarithm of the noise over one first guess for the whole picture."""
    count = patches.means.shape[1]
    # The guess is the lower quartile over the patches of the power in detail of 1 and 2 pixels. Its
    # bounds keep the ratios finite in a picture without noise.
    power = np.square(cosine_transform(opponents(patches.detail)))
    fine_powers = np.sort(mean(mean(mapped(power, BY_SIZE[:, :2])).T))
    variance = max(float(fine_powers[count // 4]), float(fine_powers[-1]) * 1e-6, 1e-16)
    members, guess = members_of(patches, knots), math.sqrt(variance)
    log_sigmas, log_spectrum, *_ = network(
        Exact,
        shipped("noise_legacy"),
        patch_features(patches, np.full(count, variance)),
        knot_features(knots, members, guess).reshape(knots.size, -1),
        members.reshape(-1, count),
    )
    sigmas = Exact.exp(log_sigmas.astype(np.float64)).reshape(knots.shape) * guess
    return Estimate(Profile(knots, sigmas, spectrum_of(log_spectrum, patches)))
