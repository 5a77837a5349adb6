"""Noise of no known instrument, which teaches the estimator to cope with those it has not met.

Whatever all noise of the training has in common, the network takes for a law, and it calls noise
that breaks the law texture. So here the spectrum, the direction, the tails and the level are all
drawn at random. The ranges were chosen by trial.
"""

from __future__ import annotations

import numpy as np
from numpy.random import Generator
from scipy import fft

from .drawing import log_uniform, smooth_field

#: The frequencies, in cycles a pixel, at which a spectrum's gains are drawn.
_FREQUENCIES = 0, 0.03, 0.06, 0.12, 0.22, 0.36, 0.6
#: Streaks are blended from so many directions.
_DIRECTIONS = 4


def _frequencies(shape: tuple[int, ...]) -> tuple[np.ndarray, np.ndarray]:
    return np.meshgrid(fft.fftfreq(shape[-2]), fft.rfftfreq(shape[-1]), indexing="ij")


def _gains(rng: Generator, shape: tuple[int, ...]) -> np.ndarray:
    """A random amplitude spectrum, in the layout of `rfft2`."""
    y, x = _frequencies(shape)
    slant, stretch = rng.uniform(0, np.pi), np.exp(rng.normal(0, 0.3))
    along, across = x * np.cos(slant) + y * np.sin(slant), y * np.cos(slant) - x * np.sin(slant)
    radius = np.hypot(along * stretch, across / stretch)
    # A random walk over the frequencies, which tends to fall.
    trend = np.array([0, 0, 0, -0.1, -0.3, -0.4, -0.3]) - max(rng.uniform(-0.6, 0.6), 0)
    walk = np.cumsum(rng.normal(trend, log_uniform(rng, 0.2, 0.8)))
    gains = np.exp(np.interp(radius, _FREQUENCIES, walk))
    if rng.random() < 0.4:  # An instrument that passes nothing above some frequency.
        gains /= 1 + (radius / log_uniform(rng, 0.1, 0.4)) ** rng.uniform(3, 8)
    return gains


def _grain(rng: Generator, shape: tuple[int, ...], gains: np.ndarray) -> np.ndarray:
    """Of variance 1, with tails of a random weight."""
    sources = rng.standard_t(log_uniform(rng, 4, 60), shape)
    grain = fft.irfft2(fft.rfft2(sources) * gains, shape[-2:])
    return grain / grain.std()


def _streaks(rng: Generator, shape: tuple[int, ...], gains: np.ndarray) -> np.ndarray:
    """Grain that is drawn out, in a direction that changes from place to place."""
    angles = np.arctan2(*_frequencies(shape)) + rng.uniform(0, np.pi)
    sharpness, size = rng.uniform(0.3, 2), log_uniform(rng, 10, 80)
    shares = np.exp(
        rng.uniform(0.5, 2.5)
        * smooth_field(rng, (_DIRECTIONS, *shape[1:]), (0.5, size, size, size))
    )
    return sum(
        np.sqrt(share) * _grain(rng, shape, gains * np.exp(sharpness * np.cos(2 * angles + turn)))
        for share, turn in zip(
            shares / shares.sum(axis=0),
            np.linspace(0, 2 * np.pi, _DIRECTIONS, endpoint=False),
            strict=True,
        )
    )


def _levels(rng: Generator, clean: np.ndarray) -> np.ndarray:
    """Those of the noise over their root mean square. They follow the brightness and the place."""
    # A trend, which may be steep, and only slight bends: a bump at one brightness is texture.
    tones = np.linspace(clean.min(), clean.max(), 4)
    trend = rng.normal(0, 0.4) * np.linspace(-1, 1, len(tones))
    log_levels = np.interp(clean, tones, rng.normal(trend, log_uniform(rng, 0.05, 0.3)))
    places = smooth_field(rng, clean.shape[1:], [log_uniform(rng, 12, 90)] * 3)
    levels = np.exp(log_levels + max(rng.uniform(-0.3, 0.45), 0) * places)
    return levels / np.sqrt(np.square(levels).mean())


def random_noise(rng: Generator, clean: np.ndarray) -> np.ndarray:
    """`clean` with such noise."""
    shape, gains = clean.shape, _gains(rng, clean.shape)
    noise = (_streaks if rng.random() < 0.4 else _grain)(rng, (1, *shape[1:]), gains)
    if len(clean) > 1:  # The colours often have a spectrum of their own.
        tint = _grain(rng, shape, gains if rng.random() < 0.4 else _gains(rng, shape))
        noise = max(rng.uniform(-0.5, 3), 0) * noise + tint
    return clean + log_uniform(rng, 2, 30) * _levels(rng, clean) * noise / noise.std()
