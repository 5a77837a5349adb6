"""The features of each patch of one noisy picture, from which its noise is estimated.

Noise is alike in all patches of one brightness, is spread evenly over a patch, has no preferred
period or slant, and its colours are unrelated. Texture lacks one of these at least. No feature
changes with the gain or the offset of the picture.

Factors such as 2 and 4 only bring a feature to a size of about 1. The shipped weights were trained
on exactly these features, so a change to any number here needs a new training.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .._base.arrays import Array, Floats
from .patches import (
    ACROSS,
    ALONG,
    KNOTS,
    OCTAVES,
    SIDE,
    Patches,
    averaging,
    between_knots,
    block_means,
    cosine_transform,
    mapped,
    mean,
    opponents,
)

#: The number of features of each patch. By column, they are:
#:
#:     0-83     of the brightness: its spectrum, its evenness and its clipping
#:     84-125   of the colours, or 0 in a grey picture
#:     126-127  0, unless the estimator adds features of its own
#:     128-142  of the difference between slices, or 0 outside a volume
#:     143      always 1, which gives the first layer its bias
PATCH_FEATURES, SPARE_COLUMNS = 144, slice(126, 128)
#: The columns with a quarter of the log power in each octave: of brightness, and of each colour.
OCTAVE_COLUMNS = np.add.outer([48, 84, 98], np.arange(14))

# The product of a power spectrum with each of these matrices gives its means over some ranges.
_BY_OCTAVE = averaging(OCTAVES)
#: Each axis has 7 ranges of frequency, which widen as they rise.
_RANGE_ALONG, _RANGE_ACROSS = np.searchsorted([1, 2, 4, 6, 9, 12], (ALONG, ACROSS), "right")
#: The 7×7 ranges without the mean. They are narrower than octaves, and show a spectrum's peaks.
_BY_NARROW_RANGE = averaging((7 * _RANGE_ALONG + _RANGE_ACROSS)[:, None] == np.arange(1, 49))
#: Detail of 1, 2 and 4 pixels, over all directions.
BY_SIZE = averaging(np.array([OCTAVES[:, size:12:4].any(axis=1) for size in range(3)]).T)


class Features(NamedTuple):
    """The inputs of the network."""

    #: As (patches, PATCH_FEATURES).
    patches: Floats
    #: As (knots, features), with the knots of one channel after those of another.
    knots: Floats
    #: The share of each patch's blocks that belongs to each knot, as (knots, patches).
    members: Floats


def quarter_log(x: Array) -> Floats:
    """A quarter of ln x, to four decimals. NumPy's logarithm differs between processors."""
    mantissa, exponent = np.frexp(x.astype(np.float32))
    # With x = m·2^e and s = (m - √½) / (m + √½), ln x = 2·artanh s + (e - ½)·ln 2. Here artanh s ≈
    # s + s³/3, and 0.1732868 is ¼·ln 2.
    s = (mantissa - 0.70710678) / (mantissa + 0.70710678)
    return np.asarray(s * (0.5 + s * s / 6) + (exponent.astype(np.float32) - 0.5) * 0.1732868)


def _evenness(brightness: Floats, floor: Floats) -> list[Array]:
    """Features of each patch's Laplacian, over 1 and 2 pixels, that tell texture from noise.

    `floor` is a power that counts as none, as (patches, 1).
    """
    square, features = brightness.reshape(-1, SIDE, SIDE), []
    for step in (1, 2):
        padded = np.pad(square, [(0, 0), (step, step), (step, step)], "reflect")
        before, here, after = (slice(at * step, at * step + SIDE) for at in range(3))
        # Along the rows, the columns and the two diagonals.
        second_differences = [
            (padded[:, y0, x0] + padded[:, y1, x1] - 2 * square).reshape(brightness.shape)
            for y0, x0, y1, x1 in (
                (here, before, here, after),
                (before, here, after, here),
                (before, before, after, after),
                (before, after, after, before),
            )
        ]
        laplacian = second_differences[0] + second_differences[1]
        power = np.square(laplacian)
        block_powers = np.sort(block_means(power)) + floor
        mean_power = mean(block_powers)
        diagonals = [
            mean(np.square(difference)) + floor[:, 0] for difference in second_differences[2:]
        ]
        features += [
            # The weakest block, the lower quartile, the median and the strongest.
            2 * quarter_log(block_powers[:, [0, 3, 8, 15]] / mean_power[:, None]),
            # The slant: noise is as strong along one diagonal as along the other.
            4 * np.abs(quarter_log(diagonals[0] / diagonals[1])),
            # (mean |x|)² / mean x² is 2/π for Gaussian noise, and less for sparse edges.
            4 * quarter_log((np.square(mean(np.abs(laplacian))) + floor[:, 0]) / mean_power),
            # The skewness.
            np.clip(mean(power * laplacian) / (mean_power * np.sqrt(mean_power)), -3, 3),
            # The share of pixels without any detail.
            mean(power < floor),
        ]
    return features


def _clipping(patches: Patches, tolerance: Floats) -> list[Array]:
    """How much of each patch is at the picture's lowest and highest value, where noise is cut."""
    pixels = patches.detail + patches.means[..., None]
    ends = pixels < pixels.min() + tolerance, pixels > pixels.max() - tolerance
    return [2 * np.sqrt(mean(mean(at_end).T)) for at_end in ends]


def members_of(patches: Patches, knots: Array) -> Floats:
    """The share of each patch that belongs to each knot, as (channels, knots, patches).

    A block is divided between the knots below and above its tone, as in linear interpolation.
    """
    channels, count, blocks = patches.tones.shape
    members = np.zeros((channels, KNOTS, count), np.float32)
    for channel, tones in enumerate(patches.tones):
        below, share = between_knots(tones, knots[channel])
        bins = (below * count + np.arange(count)[:, None]).ravel()
        sums = np.bincount(bins, 1 - share.ravel(), KNOTS * count)
        sums += np.bincount(bins + count, share.ravel(), KNOTS * count)
        members[channel] = sums.reshape(KNOTS, count) / blocks
    return members


def knot_features(knots: Array, members: Floats, reference_sigma: float) -> Floats:
    """Eight features of each knot's brightness, as (channels, knots, 8)."""
    above_black = knots - knots.min()
    features = np.zeros((len(knots), KNOTS, 8), np.float32)
    # The knot's rank, and its place in the picture's range.
    features[..., 0] = np.arange(KNOTS) / KNOTS
    features[..., 1] = above_black / above_black.max()
    # Its signal-to-noise ratio, above the darkest knot of its channel and of all channels.
    features[..., 2] = 2 * quarter_log(1 + (knots - knots[:, :1]) / reference_sigma)
    features[..., 3] = 2 * quarter_log(1 + above_black / reference_sigma)
    # How much of the picture belongs to it, and which colour it is of.
    features[..., 4] = quarter_log(mean(members) + 1e-3)
    features[..., 5:] = np.eye(3)[:, None] if len(knots) == 3 else 0.5
    return features


def patch_features(patches: Patches, reference_variances: Array) -> Floats:
    """The features of patches of one channel or three colours, as (patches, PATCH_FEATURES).

    The powers in each patch are measured against its reference variance.
    """
    channels, count, _ = patches.detail.shape
    # From here on, channel 0 is the brightness, and 1 and 2 are the opponent colours.
    opponent_detail = opponents(patches.detail)
    spectrum = cosine_transform(opponent_detail)
    power = np.square(spectrum)
    references = reference_variances.astype(np.float64)[:, None]
    # Powers more than 30 dB below the reference all look alike.
    variance, floor, tolerance = (
        values.astype(np.float32)
        for values in (references, references / 1000, np.sqrt(references) / 64)
    )

    def log_relative(powers: Array) -> Floats:
        return quarter_log((powers + floor) / variance)

    by_size = mapped(power, BY_SIZE) + floor
    # The kurtosis of the coefficients is 3 for white Gaussian noise, and more for a periodic
    # pattern.
    kurtosis = mapped(np.square(power[0] / variance), BY_SIZE) / np.square(by_size[0] / variance)
    columns = [
        log_relative(mapped(power[0], _BY_NARROW_RANGE)),
        log_relative(mapped(power[0], _BY_OCTAVE)),
        2 * quarter_log(kurtosis + 1),
        *_evenness(opponent_detail[0], floor),
        *_clipping(patches, tolerance),
        np.full(count, patches.flat),
    ]
    if channels == 3:
        covariances = mapped(spectrum[1:] * spectrum[0], BY_SIZE)
        green_power = np.square(cosine_transform(patches.detail[1]))
        columns += [
            *log_relative(mapped(power[1:], _BY_OCTAVE)),
            # The correlation of each opponent colour with the brightness: its magnitude at all
            # three sizes, and with its sign at the two finest.
            *(2 * np.abs(covariances) / np.sqrt(by_size[1:]) / np.sqrt(by_size[0])),
            *(2 * covariances / np.sqrt(by_size[1:]) / np.sqrt(by_size[0]))[..., :2],
            log_relative(mapped(green_power, BY_SIZE)),
            np.ones(count),  # Marks a colour picture.
        ]
    table = np.zeros((count, PATCH_FEATURES), np.float32)
    filled = np.column_stack(columns)
    table[:, : filled.shape[1]] = filled
    if patches.between is not None:
        table[:, -16] = 1  # Marks a volume.
        table[:, -15:-1] = log_relative(
            mapped(np.square(cosine_transform(patches.between[0])), _BY_OCTAVE)
        )
    table[:, -1] = 1
    return table
