"""What cameras, editors and web sites do to a picture after its noise has arisen.

Each step treats a noisy picture and its target alike, so their difference stays the noise that is
left. Pairs are (2, channel, slice, row, column), with one slice.
"""

from __future__ import annotations

import numpy as np
from numpy.random import Generator
from PIL import Image
from scipy import ndimage

from .drawing import log_uniform
from .noise import jpeg

_RESAMPLING = Image.LANCZOS, Image.LANCZOS, Image.BICUBIC, Image.BICUBIC, Image.BILINEAR, Image.BOX


def _gaussian(pair: np.ndarray, sigma: float) -> np.ndarray:
    return ndimage.gaussian_filter(pair, sigma, truncate=3, axes=(-2, -1))


def smoothed(rng: Generator, pair: np.ndarray) -> np.ndarray:
    """A camera's noise reduction: Lee's filter, which spares what stands out of the noise."""
    soft = _gaussian(pair, log_uniform(rng, 0.7, 2.5))
    fine = pair - soft
    power = ndimage.uniform_filter(np.square(fine[0]).mean(axis=0), 5, axes=(-2, -1))
    threshold = np.square(fine[0] - fine[1]).mean() * log_uniform(rng, 0.5, 4) + 0.5
    least = rng.uniform(0, 0.4)
    return soft + (least + (1 - least) * np.square(power / (power + threshold))) * fine


def sharpened(rng: Generator, pair: np.ndarray) -> np.ndarray:
    """An unsharp mask."""
    return pair + log_uniform(rng, 0.3, 2) * (pair - _gaussian(pair, log_uniform(rng, 0.6, 2)))


def toned(rng: Generator, pair: np.ndarray) -> np.ndarray:
    """Another gamma, and at times a black point that cuts into the noise."""
    black = np.quantile(pair[1, :, :, ::4, ::4], rng.uniform(0, 0.4)) * (rng.random() < 0.4)
    # The offset of 4 keeps the slope finite at black, as the toe of sRGB does.
    gamma, levels = log_uniform(rng, 0.55, 1.6), np.maximum(pair - black, 0) + 4
    return 255 * ((levels / 255) ** gamma - (4 / 255) ** gamma)


def resized(rng: Generator, pair: np.ndarray, zoom: float) -> np.ndarray:
    size = [max(round(length * zoom), 16) for length in pair.shape[:-3:-1]]
    method = _RESAMPLING[rng.integers(len(_RESAMPLING))]
    planes = pair.astype(np.float32).reshape(-1, *pair.shape[-2:])
    scaled = np.array([Image.fromarray(plane).resize(size, method) for plane in planes])
    return scaled.reshape(*pair.shape[:-2], *scaled.shape[1:])


def compressed(rng: Generator, pair: np.ndarray, lowest_quality: int) -> np.ndarray:
    """JPEG. Its ringing and blocks count as noise, which denoising can reduce too."""
    return np.array([jpeg(rng, pair[0], lowest_quality), pair[1].clip(0, 255)])


def stretched(rng: Generator, pair: np.ndarray) -> np.ndarray:
    """To 8 bits, as for a screen."""
    low, high = np.quantile(pair[0], (0.002, 1 - log_uniform(rng, 1e-4, 0.02)))
    return ((pair - low) * (255 / max(high - low, 1))).clip(0, 255)


def processed(rng: Generator, pair: np.ndarray, zoom: float) -> np.ndarray:
    """A random chain of the steps, in the order in which pictures meet them."""
    in_eight_bits = pair[1].min() > -20 and pair[1].max() < 280
    if not in_eight_bits and rng.random() < 0.75:
        pair, in_eight_bits = stretched(rng, pair), True
    if rng.random() < 0.25:
        pair = smoothed(rng, pair)
    if in_eight_bits and rng.random() < 0.25:
        pair = toned(rng, pair)
    if in_eight_bits and rng.random() < 0.3:
        pair = compressed(rng, pair, 75)
    if zoom != 1:
        pair = resized(rng, pair, zoom)
    if rng.random() < 0.25:
        pair = sharpened(rng, pair)
    if in_eight_bits and rng.random() < 0.65:
        return compressed(rng, pair, rng.choice([45, 70, 70, 85]))
    if in_eight_bits and rng.random() < 0.8:
        pair = pair.clip(0, 255)
        pair[0] = pair[0].round()
    return pair
