"""Simulated noise for clean crops from 0 to 255, as (channel, slice, row, column).

The ranges and probabilities were chosen by trial, to cover real pictures with room to spare.
"""

from __future__ import annotations

import io

import numpy as np
from numpy.random import Generator
from PIL import Image
from scipy import ndimage

from .scenes import log_uniform

#: The shares of red, green and blue in the brightness, as in JPEG (BT.601), rounded.
LUMA = (0.3, 0.59, 0.11)


def normal(rng: Generator, shape: tuple[int, ...]) -> np.ndarray:
    return rng.standard_normal(shape, np.float32)


def blurred(noise: np.ndarray, widths: tuple[float, ...]) -> np.ndarray:
    """Blurred along the spatial axes, at its old strength."""
    blurred = ndimage.gaussian_filter(noise, (0, *widths), mode="wrap", truncate=3)
    return blurred * (noise.std() / max(blurred.std(), 1e-6))


def _widths(rng: Generator, low: float, high: float, volume: bool) -> tuple[float, ...]:
    """Random widths of a blur along slices, rows and columns."""
    widths = rng.uniform(low, high) * np.exp(rng.normal(0, 0.1, 3))
    if rng.random() < (0.3 if volume else 0.15):  # Along one axis only, as scanners smear it.
        axis = rng.integers(0 if volume else 1, 3)
        return tuple(np.where(np.arange(3) == axis, widths, 0))
    if not (volume and rng.random() < 0.65):
        widths[0] = 0
    return tuple(widths)


def stored(noisy: np.ndarray) -> np.ndarray:
    """Rounded and clipped, as in a file of 8 bits."""
    return np.clip(np.rint(noisy), 0, 255)


def unbiased(noisy: np.ndarray, clean: np.ndarray) -> np.ndarray:
    """The clean picture plus the mean of the noise at each brightness, as after clipping.

    Diffusion cannot remove such a bias, so the target must have it too.
    """
    targets = []
    for channel, truth in zip(noisy, clean, strict=True):
        low, span = truth.min(), max(np.ptp(truth), 1e-3)
        # 12 bins of brightness, which are narrower in the dark.
        bins = (np.sqrt((truth - low) / span) * 11.99).astype(np.intp).ravel()
        counts = np.bincount(bins)
        tones, biases = (np.bincount(bins, v.ravel())[counts > 0] for v in (truth, channel - truth))
        counts = counts[counts > 0]
        # Adding 100 to the counts shrinks the bias of a nearly empty bin towards 0.
        targets.append(truth + np.interp(truth, tones / counts, biases / (counts + 100)))
    return np.array(targets, np.float32)


def jpeg(rng: Generator, noisy: np.ndarray, lowest: int) -> np.ndarray:
    """Compressed at a random quality from `lowest` to 99."""
    y, x = rng.integers(0, 16, 2)  # The blocks may lie anywhere in a cropped picture.
    pixels = np.pad(stored(noisy[:, 0]), ((0, 0), (y, 0), (x, 0)), "symmetric").astype(np.uint8)
    file = io.BytesIO()
    Image.fromarray(pixels.transpose(1, 2, 0).squeeze()).save(
        file, "JPEG", quality=int(rng.integers(lowest, 100)), subsampling=int(rng.integers(3))
    )
    decoded = np.atleast_3d(np.asarray(Image.open(file), np.float32))
    return decoded[y:, x:].transpose(2, 0, 1)[:, None]


def white(rng: Generator, clean: np.ndarray) -> np.ndarray:
    """Gaussian noise, at times of another strength in each channel."""
    level = rng.uniform(10, 40) if rng.random() < 0.6 else log_uniform(rng, 1.5, 80)
    deviations = normal(rng, (len(clean), 1, 1, 1))
    levels = np.exp(deviations * (0.25 if rng.random() < 0.3 else 0))
    noisy = clean + level * levels * normal(rng, clean.shape)
    return stored(noisy) if rng.random() < 0.25 else noisy


def photons(rng: Generator, clean: np.ndarray) -> np.ndarray:
    """Shot noise, down to under one photon a pixel, with a detector's own faults."""
    gain = log_uniform(rng, 0.12, 25) if rng.random() < 0.85 else log_uniform(rng, 20, 200)
    dark = float(clean.min()) * min(rng.uniform(0, 2), 1)
    dark = dark if rng.random() < 0.6 else 0.0
    counts = rng.poisson(np.maximum(clean - dark, 0) / gain).astype(np.float32)
    if rng.random() < 0.35:  # A multiplier gives each photon a random charge.
        tightness = rng.uniform(1, 6)
        counts = rng.standard_gamma(counts * tightness, dtype=np.float32) / tightness
    noise = counts * gain + dark - clean
    if rng.random() < 0.7:
        noise += log_uniform(rng, 0.15, 6) * normal(rng, clean.shape)
    if rng.random() < (0.12 if clean.shape[1] > 1 else 0.35):
        noise = blurred(noise, _widths(rng, 0.3, 0.8, clean.shape[1] > 1))
    return stored(clean + noise) if rng.random() < 0.6 and gain < 40 else clean + noise


def correlated(rng: Generator, clean: np.ndarray) -> np.ndarray:
    """Grain of any size, sometimes sharpened, whose level follows the brightness."""
    volume, shape = clean.shape[1] > 1, (1, *clean.shape[1:])
    widths = _widths(rng, 0.4, 2.2 if len(clean) == 1 and not volume else 1.6, volume)
    noise = blurred(normal(rng, shape), widths)
    if rng.random() < 0.25:
        noise -= rng.uniform(0.3, 0.9) * ndimage.gaussian_filter(
            noise, (0, *np.multiply(widths, 2))
        )
    if rng.random() < 0.6:
        noise += rng.uniform(0, 0.7) * blurred(normal(rng, shape), _widths(rng, 0.2, 2.5, volume))
    noise /= noise.std()
    if len(clean) == 3:
        widths = np.multiply(widths, log_uniform(rng, 1, 4))
        tint = blurred(normal(rng, clean.shape), tuple(np.minimum(widths, 5)))
        tint[1] *= rng.uniform(0.4, 1)
        noise = noise + log_uniform(rng, 0.3, 1.6) * (tint - tint.mean(axis=0))
    follows = ((clean + 20) / (clean.mean() + 20)) ** rng.uniform(-0.5, 0.6)
    noisy = clean + log_uniform(rng, 3, 28) * follows * noise
    return stored(noisy) if rng.random() < 0.6 else noisy


def magnitude(rng: Generator, clean: np.ndarray) -> np.ndarray:
    """Rician noise, as in MR."""
    level, parts = log_uniform(rng, 3, 30), normal(rng, (2, *clean.shape[1:]))
    if rng.random() < 0.4:
        parts = blurred(parts, _widths(rng, 0.3, 0.9, clean.shape[1] > 1))
    return np.hypot(clean + level * parts[0], level * parts[1])


def speckle(rng: Generator, clean: np.ndarray) -> np.ndarray:
    """Of coherent waves, as in OCT, ultrasound and radar: as an amplitude, or in decibels."""
    parts = normal(rng, (2 * rng.choice([1, 1, 2, 3]), *clean.shape[1:]))
    if rng.random() < 0.75:
        widths = np.minimum(0.3 + rng.exponential(0.3, 3), 2)
        if clean.shape[1] == 1:
            widths[0] = 0
        parts = blurred(parts, tuple(widths))
    power = np.square(parts).mean(axis=0) + 1e-6
    if rng.random() < 0.3:
        return (clean + 5) * power ** rng.uniform(0.25, 0.5)
    noisy = clean + rng.uniform(0, 70) + rng.uniform(12, 45) * np.log(power)
    return stored(noisy) if rng.random() < 0.8 else noisy


def heavy(rng: Generator, clean: np.ndarray) -> np.ndarray:
    """Far above the picture's own contrast, as in electron microscopy at a low dose."""
    noise = normal(rng, clean.shape)
    if rng.random() < 0.4:
        noise = blurred(noise, _widths(rng, 0.3, 0.9, clean.shape[1] > 1))
    if rng.random() < 0.5:
        skew = rng.uniform(0.1, 0.5)
        noise = (np.exp(skew * (noise - skew / 2)) - 1) / skew
    return clean + max(clean.std(), 5) * log_uniform(rng, 1.5, 10) * noise


def stripes(rng: Generator, shape: tuple[int, ...]) -> np.ndarray:
    """An offset for each row or each column, of variance 1. It may drift along the line."""
    channels, depth, height, width = shape
    columns, segments = rng.random() < 0.3, rng.choice([1, 1, 3, 8])
    lines, length = (width, height) if columns else (height, width)
    ends = normal(rng, (rng.choice([1, channels]), depth, lines, segments + 1))
    if segments == 1:
        ends[..., 1] = ends[..., 0]
    field = ndimage.zoom(
        np.eye(segments + 1, dtype=np.float32), (1, length / (segments + 1)), order=1
    )
    return (ends @ field).swapaxes(2, 3) if columns else ends @ field


def _demosaic(rng: Generator, raw: np.ndarray) -> np.ndarray:
    """Keep one colour at each pixel, and fill in the others, partly from neighbours' detail."""
    y, x = np.indices(raw.shape[1:]) + rng.integers(0, 2, (2, 1, 1))
    sites = (y % 2 + x % 2 == np.arange(3)[:, None, None]).astype(np.float32)
    tent = np.outer([1, 2, 1], [1, 2, 1]) / 4
    cross = np.array([[0, 1, 0], [1, 4, 1], [0, 1, 0]]) / 4
    green = ndimage.convolve(raw[1] * sites[1], cross, mode="mirror")
    mosaic = (raw * sites).sum(axis=0)
    around = sum(np.roll(mosaic, shift, axis) for shift in (-2, 2) for axis in (0, 1)) / 4
    share = 0 if rng.random() < 0.15 else 1
    green += share * rng.uniform(0.3, 0.7) * (mosaic - around) * (1 - sites[1])
    red, blue = (
        share * green + ndimage.convolve((raw[c] - share * green) * sites[c], tent, mode="mirror")
        for c in (0, 2)
    )
    return np.stack([red, green, blue])


def camera(rng: Generator, clean: np.ndarray) -> np.ndarray:
    """A sensor's noise after demosaicing, colour correction, a tone curve and some clean-up."""
    toe, gamma = log_uniform(rng, 0.03, 0.2), rng.uniform(1.8, 2.4)
    light = (clean[:, 0] / 255 + toe) ** gamma
    balance = np.float32([rng.uniform(1.2, 2.6), 1, rng.uniform(1.2, 2.6)])[:, None, None]
    vivid, shot = rng.uniform(1, 1.9), log_uniform(rng, 1e-4, 1.6e-2)
    seen = light.mean(axis=0) + (light - light.mean(axis=0)) / vivid
    # Shot noise and read noise, both raised by the white balance.
    variance = shot * seen * balance + (shot * log_uniform(rng, 0.5, 4) * balance) ** 2
    noise = _demosaic(rng, np.sqrt(variance) * normal(rng, light.shape))
    noise = noise.mean(axis=0) + (noise - noise.mean(axis=0)) * vivid
    noise = (255 * (np.maximum(light + noise, 0) ** (1 / gamma) - toe) - clean[:, 0])[:, None]
    grey = np.tensordot(np.float32(LUMA), noise, 1)[None]
    tint = noise - grey
    if rng.random() < 0.3:  # Straight from the sensor.
        return stored(clean + noise)
    if rng.random() < 0.75:
        width = log_uniform(rng, 0.7, 4)
        tint = ndimage.gaussian_filter(tint, (0, 0, width, width)) * rng.uniform(1, 1 + width / 2)
    if rng.random() < 0.6:
        width = rng.uniform(0.5, 1.3)
        grey += rng.uniform(-1, 1) * (ndimage.gaussian_filter(grey, (0, 0, width, width)) - grey)
    if rng.random() < 0.4:
        width = rng.uniform(0.4, 1)
        grey = ndimage.gaussian_filter(grey, (0, 0, width, width))
    return stored(clean + (grey + tint) * _contrast_curve(rng, clean))


def _contrast_curve(rng: Generator, clean: np.ndarray) -> np.ndarray:
    """The slope of a tone curve with a toe and a shoulder, which scales the noise."""
    toe, shoulder = log_uniform(rng, 2, 60), log_uniform(rng, 70, 400)
    tones = np.maximum(clean, 0)
    return (tones + 0.25 * toe) / (tones + toe) / (1 + (tones / shoulder) ** 2) * 1.3


def camera_jpeg(rng: Generator, clean: np.ndarray) -> np.ndarray:
    """What a camera's own processing leaves: soft grain, blotches of colour, and a fine JPEG."""
    shape, width = clean.shape[1:], rng.uniform(0.45, 0.85)
    grey = blurred(normal(rng, (1, *shape)), (0, width, width))
    wider = ndimage.gaussian_filter(grey, (0, 0, 1.5, 1.5), truncate=3)
    grey += rng.uniform(-0.5, 1.2) * wider
    # Noise reduction flattens weak grain and spares the strong, and spares that near edges.
    grey *= (0.3 + np.abs(grey) / grey.std()) ** rng.uniform(0, 0.35)
    light = clean.mean(axis=0, keepdims=True)
    edges = np.abs(light - ndimage.uniform_filter(light, (1, 1, 5, 5)))
    edges = ndimage.uniform_filter(edges, (1, 1, 5, 5))
    grey *= (1 + rng.uniform(0, 0.6) * edges / (edges + 5)) / grey.std()
    width = log_uniform(rng, 1, 2.4)
    tint = blurred(normal(rng, clean.shape), (0, width, width))
    tint[1] *= rng.uniform(0.4, 0.9)
    tint += rng.uniform(0, 0.7) * ndimage.gaussian_filter(tint, (0, 0, 3, 3), truncate=2.5) * 2
    tint -= np.tensordot(np.float32(LUMA), tint, 1)
    # A vivid colour has its weakest channel from a difference of the sensor's, which is noisier.
    weak = np.clip((light + 20) / (clean + 20), 0.7, 3) ** rng.uniform(0.2, 1)
    tint *= log_uniform(rng, 0.4, 1.2) * weak / tint.std()
    curve = _contrast_curve(rng, light + rng.uniform(0, 0.7) * (clean - light))
    return jpeg(rng, clean + log_uniform(rng, 2, 14) * curve * (grey + tint), 94)


def camera_cleaned(rng: Generator, clean: np.ndarray) -> np.ndarray:
    """After a camera's strong noise reduction, which spares the grain wherever there is detail."""
    shape, width = clean.shape[1:], rng.uniform(0.35, 0.8)
    light = clean.mean(axis=0, keepdims=True)
    level = log_uniform(rng, 3, 16) * _contrast_curve(rng, light)
    grey = blurred(normal(rng, (1, *shape)), (0, width, width))
    seen, side = light + level * grey, (1, 1, *[int(rng.choice([3, 5, 7]))] * 2)
    detail = ndimage.uniform_filter(np.square(seen - ndimage.uniform_filter(seen, side)), side)
    spared = np.square(detail / (detail + log_uniform(rng, 0.5, 3) * level**2))
    least = rng.uniform(0.1, 0.45)
    spared = least + (1 - least) * spared
    soft = ndimage.gaussian_filter(grey, (0, 0, *[rng.uniform(0.8, 1.8)] * 2), truncate=3)
    grey = soft * rng.uniform(0.4, 1) + spared * (grey - soft) * rng.uniform(1, 1.5)
    width = log_uniform(rng, 1, 3)
    tint = blurred(normal(rng, clean.shape), (0, width, width * rng.uniform(1, 1.5)))
    tint -= np.tensordot(np.float32(LUMA), tint, 1)
    tint *= log_uniform(rng, 0.15, 0.8) * (0.4 + 0.6 * spared)
    return jpeg(rng, clean + level * (grey + tint), 93)


def compact_camera(rng: Generator, clean: np.ndarray) -> np.ndarray:
    """A small sensor at night. Noise reduction leaves blotches, and tufts of sharpened grain.

    The tufts are thickest around edges, so the calm parts have much less than the picture's noise.
    """

    def blotches(channels: int, finest: float) -> np.ndarray:
        widths, falloff = finest * 2.0 ** np.arange(3), rng.uniform(0.3, 1)
        total = sum(
            falloff**octave * blurred(normal(rng, (channels, *clean.shape[1:])), (0, width, width))
            for octave, width in enumerate(widths)
        )
        return total / total.std()

    light = clean.mean(axis=0, keepdims=True)
    level = log_uniform(rng, 1.5, 8) * _contrast_curve(rng, light)
    grain = blurred(normal(rng, light.shape), (0, *[rng.uniform(0.4, 0.8)] * 2))
    slopes = ndimage.gaussian_gradient_magnitude(light[0, 0], rng.uniform(1, 2.5)) / level.mean()
    clumps = blurred(normal(rng, light.shape), (0, *[rng.uniform(1, 3)] * 2))
    tufts = np.clip(
        rng.uniform(0.1, 0.5) * (1 + clumps) + log_uniform(rng, 0.7, 4) * slopes, 0.1, 1
    )
    tint = blotches(len(clean), log_uniform(rng, 1.2, 3))
    tint -= np.tensordot(np.float32(LUMA), tint, 1)
    noise = blotches(1, rng.uniform(0.7, 1.5)) + log_uniform(rng, 1, 3) * tufts * grain
    return jpeg(rng, clean + level * (noise + log_uniform(rng, 0.3, 1.3) * tint), 85)


def film(rng: Generator, clean: np.ndarray) -> np.ndarray:
    """Clumps of silver or dye, strongest in the middle tones, with a scanner's noise on top."""
    width = log_uniform(rng, 0.4, 1.6)
    layers = blurred(normal(rng, (len(clean) + 1, *clean.shape[1:])), (0, width, width))
    grain = layers[:1] + log_uniform(rng, 0.2, 2) * layers[1:] * rng.uniform(
        0.7, 1.4, (len(clean), 1, 1, 1)
    )
    grain += rng.uniform(-0.12, 0.12) * (np.square(grain) - grain.var()) / grain.std()
    tones = np.clip(clean / 255, 0.02, 0.98)
    follows = (2 * tones) ** rng.uniform(-0.2, 0.6) * (2 - 2 * tones) ** rng.uniform(0, 0.7)
    grain = log_uniform(rng, 2, 20) * follows * grain / grain.std()
    return stored(clean + grain + rng.uniform(0, 1.5) * normal(rng, clean.shape))


def sparse_photons(rng: Generator, clean: np.ndarray) -> np.ndarray:
    """Shot and read noise for `beads`, whose ground of 1 gets from 0.1 to 30 photons."""
    photons = log_uniform(rng, 0.1, 30)
    noise = rng.poisson(clean * photons) / photons - clean
    noise += max(rng.uniform(-1, 2), 0) / photons**0.5 * normal(rng, clean.shape)
    if rng.random() < 0.2:
        noise = blurred(noise, _widths(rng, 0.3, 0.8, clean.shape[1] > 1))
    return clean + noise
