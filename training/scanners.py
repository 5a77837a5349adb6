"""Simulated scanners, from CT to radar. Each gives a noisy picture and its target, stacked.

They copy how each instrument forms its noise, and not its physics in full. The ranges and
probabilities were chosen to cover real scans with room to spare.
"""

from __future__ import annotations

from functools import cache

import numpy as np
from numpy.random import Generator
from scipy import fft, ndimage, sparse

from .drawing import Shape, drawn, gravel, log_uniform, smooth_field, tissue
from .noise import blurred, normal, stored, unbiased
from .scenes import Scenes

#: The views of a CT scan for each pixel of its side, and the Hounsfield units in one grey level.
_VIEWS_PER_PIXEL, _HOUNSFIELD_PER_LEVEL = 0.75, 4
_AIR = -1000


@cache
def _back_projector(side: int) -> tuple[sparse.csr_array, np.ndarray, int]:
    """The matrix from a sinogram to a square slice, the angles, and the number of detectors."""
    angles = np.linspace(0, np.pi, int(side * _VIEWS_PER_PIXEL), endpoint=False)
    detectors = fft.next_fast_len(int(1.5 * side) + 2, real=True)
    y, x = np.indices((side, side)).reshape(2, -1, 1) - (side - 1) / 2
    below, share = np.divmod(x * np.cos(angles) + y * np.sin(angles) + detectors / 2, 1)
    below += detectors * np.arange(len(angles))
    weights = np.stack([1 - share, share], axis=2).astype(np.float32).ravel()
    rays = np.stack([below, below + 1], axis=2).astype(np.int32).ravel()
    starts = np.arange(side**2 + 1, dtype=np.int32) * (2 * len(angles))
    shape = side**2, len(angles) * detectors
    return sparse.csr_array((weights, rays, starts), shape), angles, detectors


def _ellipse(rng: Generator, shape: Shape, low: float, high: float) -> np.ndarray:
    """The distance from the centre of a random ellipse, in its radii of `low` to `high` sides."""
    radius = log_uniform(rng, low, high)
    centre = 0.5 + rng.uniform(-1, 1, 2) * max(radius - 0.3, 0.05)
    y, x = np.indices(shape[1:], np.float32) / shape[1] - centre[:, None, None]
    return np.hypot(y / rng.uniform(0.6, 1), x) / radius


def _body(rng: Generator, scenes: Scenes, shape: Shape) -> np.ndarray:
    """Part of a body in air, in Hounsfield units: soft tissue, and at times bone and lung."""
    thickness = log_uniform(rng, 1, 6)

    def organ(least: float) -> np.ndarray:
        size = log_uniform(rng, 8, 50)
        field = smooth_field(rng, shape, (size / thickness, size, size))
        return np.clip((field - rng.uniform(least, least + 1)) * size / 2, 0, 1)

    soft = drawn(rng, shape, thickness)
    if rng.random() < 0.4:
        soft = scenes.volume(rng, shape, 0.5)[0] if shape[0] > 1 else scenes.photo(rng, shape, 1)[0]
    body = (soft - soft.mean()) * log_uniform(rng, 0.3, 2.5) - 150 * organ(-0.3) + 40
    if rng.random() < 0.7:
        marrow = rng.uniform(200, 1200) * (1 + rng.uniform(0, 0.25) * gravel(rng, shape, thickness))
        body += organ(0.9) * (marrow - body)
    if rng.random() < 0.4:
        vessels = np.maximum(gravel(rng, shape, thickness) - rng.uniform(0.5, 1.5), 0)
        body += organ(-0.2) * (-850 + rng.uniform(50, 300) * vessels - body)
    radii = _ellipse(rng, shape, 0.35, 1.6)
    couch = abs(radii - rng.uniform(1.05, 1.3)) < 0.012 * rng.integers(2)
    return np.where(radii < 1, body, _AIR + 1100 * couch).astype(np.float32)


def _reconstructed_noise(rng: Generator, hounsfield: np.ndarray) -> np.ndarray:
    """Photon noise after filtered back-projection, of variance 1. Dense paths give streaks."""
    depth, height, width = hounsfield.shape
    side = -(-max(height, width) // 80) * 80  # Few sizes, so that few matrices are made.
    projector, angles, detectors = _back_projector(side)
    density = np.zeros((side, side), np.float32)
    density[:height, :width] = np.maximum(hounsfield.mean(axis=0) - _AIR, 0)
    paths = (projector.T @ density.ravel()).reshape(len(angles), detectors)
    # The rest of the body lies outside the picture. It is thickest along one axis, more or less.
    slant = rng.integers(2) * np.pi + rng.normal(0, 0.6)
    outside = rng.uniform(0, 1.8) * np.cos(2 * angles + slant)[:, None]
    attenuation = rng.uniform(1, 7) * paths / max(paths.max(), 1) + outside
    sinograms = np.exp(attenuation / 2) * normal(rng, (depth, *paths.shape))
    # The ramp filter, with a window from a soft kernel's to a sharp one's.
    frequency = fft.rfftfreq(detectors)
    window = np.exp(-((frequency / log_uniform(rng, 0.12, 0.6)) ** rng.uniform(1.5, 4)))
    response = frequency ** rng.uniform(0.7, 1.3) * window
    filtered = fft.irfft(fft.rfft(sinograms) * response, detectors).astype(np.float32)
    slices = (projector @ filtered.reshape(depth, -1).T).T.reshape(depth, side, side)
    noise = ndimage.gaussian_filter1d(slices[:, :height, :width], rng.uniform(0.1, 0.9), axis=0)
    return noise / noise.std()


def ct(rng: Generator, scenes: Scenes, shape: Shape) -> np.ndarray:
    """A CT scan: in Hounsfield units, or through a window as on a screen."""
    clean = _body(rng, scenes, shape)
    noise = log_uniform(rng, 5, 120) * _reconstructed_noise(rng, clean)
    clean = ndimage.gaussian_filter(clean, (0, *[rng.uniform(0.5, 1.2)] * 2))
    if rng.random() < 0.4:  # Iterative reconstruction leaves less noise in the air.
        noise *= np.interp(clean, (_AIR, -200), (log_uniform(rng, 0.05, 1), 1))
    noisy = np.maximum(clean + noise, rng.choice([_AIR, -1024, -1024, -2000]))
    if rng.random() < 0.3:  # The corners lie outside the field of view.
        outside = _ellipse(rng, shape, 0.5, 1.6) > 1
        noisy[:, outside] = clean[:, outside] = noisy.min()
    if rng.random() < 0.25:
        window = log_uniform(rng, 300, 2000)
        noisy, clean = (127 + 255 * (image - 40) / window for image in (noisy, clean))
        noisy, clean = stored(noisy), clean.clip(0, 255)
    else:
        noisy, clean = ((image - _AIR) / _HOUNSFIELD_PER_LEVEL for image in (noisy.round(), clean))
    return np.array([noisy[None], unbiased(noisy[None], clean[None])])


def radiograph(rng: Generator, scenes: Scenes, shape: Shape) -> np.ndarray:
    """A shadow on a scintillator, whose light spreads each quantum. A camera adds finer noise."""
    thickness = (
        log_uniform(rng, 0.001, 0.01) * scenes.photo(rng, shape, 1, soft=True)[0] * rng.integers(2)
    )
    for _ in range(rng.integers(1, 6)):
        radii = np.roll(_ellipse(rng, shape, 0.1, 0.8), rng.integers(-40, 40, 2), (0, 1))
        thickness += log_uniform(rng, 0.1, 1.5) * np.maximum(1 - radii**2, 0) ** rng.uniform(
            0.01, 0.5
        )
    widths = 0, *[log_uniform(rng, 0.7, 3)] * 2
    clean = ndimage.gaussian_filter(200 * np.exp(-thickness), widths)[None]
    mottle = blurred(normal(rng, clean.shape), widths)
    # Some of the light travels far in the screen.
    mottle += rng.uniform(0, 0.8) * blurred(normal(rng, clean.shape), np.multiply(widths, 2.5))
    noise = mottle + log_uniform(rng, 0.3, 3) * normal(rng, clean.shape)
    noise *= log_uniform(rng, 2, 25) / noise.std() * np.sqrt(clean / 200 + 0.05)
    return np.array([clean + noise, clean])


def _band_limited(rng: Generator, images: np.ndarray) -> np.ndarray:
    """As if only the middle of k-space were measured, and the rest filled with zeros."""
    steepness = log_uniform(rng, 3, 40)
    for axis in (-2, -1):
        frequency = fft.rfftfreq(images.shape[axis]) / rng.uniform(0.2, 0.65)
        window = np.float32(1 / (1 + frequency**steepness)).reshape(-1, *[1] * (-1 - axis))
        images = fft.irfft(fft.rfft(images, axis=axis) * window, images.shape[axis], axis)
    return images


def _anatomy(rng: Generator, scenes: Scenes, shape: Shape) -> np.ndarray:
    if shape[0] > 1:
        return scenes.volume(rng, shape, 0.6)[0]
    if rng.random() < 0.5:
        return scenes.scan(rng, shape, 1)
    return scenes.micrograph(rng, shape, rng.uniform(0, 1))[0]


def mri(rng: Generator, scenes: Scenes, shape: Shape) -> np.ndarray:
    """The root of the sum of squares over coils, with the uneven noise of parallel imaging."""
    clean = _anatomy(rng, scenes, shape) * (_ellipse(rng, shape, 0.4, 1.6) < 1)
    # Row 0 is the signal. The others are the real and imaginary noise of each coil.
    parts = np.concatenate([clean[None], normal(rng, (2 * rng.choice([1, 1, 2, 4]), *shape))])
    if rng.random() < 0.7:
        parts = _band_limited(rng, parts)
    uneven = np.exp(rng.uniform(0, 0.35) * smooth_field(rng, shape, [log_uniform(rng, 25, 90)] * 3))
    clean, noise = (
        abs(parts[:1]),
        parts[1:] * (log_uniform(rng, 1.5, 30) / parts[1:].std() * uneven),
    )
    noise[0] += parts[0]
    noisy = np.sqrt(np.square(noise).sum(axis=0, keepdims=True))
    pair = np.array([noisy, unbiased(noisy, clean)])
    if rng.random() < 0.25:  # Some scanners blank the background.
        pair *= ndimage.uniform_filter(clean, (1, 1, 5, 5)) > 3
    return pair


def _phantom(rng: Generator, shape: Shape) -> np.ndarray:
    """An even liquid with some inserts, which are mostly of plastic and give no signal."""
    liquid = np.full(shape, log_uniform(rng, 60, 255), np.float32)
    for _ in range(rng.integers(12)):
        shift = (rng.normal(0, 0.18, 2) * shape[1:]).astype(int)
        liquid[:, np.roll(_ellipse(rng, shape, 0.02, 0.14), shift, (0, 1)) < 1] *= max(
            rng.uniform(-1.5, 1.5), 0
        )
    return liquid


def coarse_mri(rng: Generator, scenes: Scenes, shape: Shape) -> np.ndarray:
    """A whole body on a small matrix, as in functional MRI. Its edges ring, and noise is faint."""
    depth, side, _ = shape
    fine = depth, 2 * side, 2 * side
    radii = _ellipse(rng, fine, 0.2, 0.5)
    choice = rng.random()
    if choice < 0.35:
        body = _anatomy(rng, scenes, fine)
    elif choice < 0.5:
        body = (_body(rng, scenes, fine) - _AIR) / 8
    elif choice < 0.75:
        body = _phantom(rng, fine)
    else:
        body = tissue(rng, drawn(rng, fine) * rng.uniform(0, 0.7) + 70)
    rim = rng.uniform(0, 200) * rng.integers(2) * (radii > rng.uniform(0.85, 0.95))
    coils = np.exp(rng.uniform(0, 0.4) * smooth_field(rng, fine, [side] * 3))
    k_space = fft.fftshift(fft.fft2((body + rim) * coils * (radii < 1)), (1, 2))
    middle = slice(side - side // 2, 2 * side - side // 2)
    signal = fft.ifft2(fft.ifftshift(k_space[:, middle, middle], (1, 2))) / 4
    if rng.random() < 0.6:  # A ghost, half the picture away, so the air is not empty.
        strength = log_uniform(rng, 0.003, 0.05) * smooth_field(rng, shape, [side / 4] * 3)
        signal += strength * np.roll(signal, side // 2, rng.integers(1, 3))
    # Row 0 is the signal. The others are the real and imaginary noise of each coil.
    parts = np.concatenate([abs(signal)[None], normal(rng, (2 * rng.choice([1, 2, 4]), *shape))])
    if rng.random() < 0.3:
        parts = blurred(parts, (0, *[rng.uniform(0.3, 0.7)] * 2))
    noise = parts[1:] * (log_uniform(rng, 0.3, 12) / parts[1:].std())
    noise[0] += parts[0]
    noisy = np.sqrt(np.square(noise).sum(axis=0, keepdims=True))
    return np.array([noisy, unbiased(noisy, parts[:1])])


def emission(rng: Generator, scenes: Scenes, shape: Shape) -> np.ndarray:
    """PET or SPECT: a smoothed reconstruction, whose coarse noise follows the tracer."""
    body = _ellipse(rng, shape, 0.1, 0.55) < 1
    uptake = drawn(rng, shape) * max(rng.uniform(-0.4, 1), 0) + log_uniform(rng, 20, 150)
    width = log_uniform(rng, 0.5, 1.8)
    widths = width * (shape[0] > 1), width, width
    clean = ndimage.gaussian_filter(body * uptake, np.multiply(widths, rng.uniform(0.8, 1.4)))[None]
    typical = uptake.mean()
    if rng.random() < 0.7:  # Scattered counts leave a faint ground within the field of view.
        clean += typical * log_uniform(rng, 1e-5, 2e-2) * (_ellipse(rng, shape, 0.45, 0.9) < 1)
    grain = blurred(normal(rng, clean.shape), widths)
    grain -= rng.uniform(0, 0.8) * ndimage.gaussian_filter(grain, (0, *np.multiply(widths, 2)))
    level = log_uniform(rng, 0.03, 0.35) * typical * (clean / typical) ** rng.uniform(0.5, 1)
    noisy = np.maximum(clean + level * grain / grain.std(), 0)
    return np.array([noisy, unbiased(noisy, clean)])


def _speckle(rng: Generator, shape: Shape, looks: int, widths: tuple[float, ...]) -> np.ndarray:
    """The intensity of coherent waves over its mean, averaged over some independent looks."""
    return np.square(blurred(normal(rng, (2 * looks, *shape)), widths)).mean(axis=0) + 1e-6


def ultrasound(rng: Generator, scenes: Scenes, shape: Shape) -> np.ndarray:
    """Speckle in decibels that is wider than deep, as a fan on a black ground."""
    axial = log_uniform(rng, 0.5, 1.8)
    widths = axial * (shape[0] > 1), axial, axial * log_uniform(rng, 1, 3.5)
    speckle = np.log(_speckle(rng, shape, rng.choice([1, 1, 2, 4]), widths))
    speckle = ndimage.gaussian_filter(speckle, (0, *[rng.uniform(0.2, 0.9)] * 2))
    y, x = np.indices(shape[1:], np.float32) - np.float32([0, shape[2] / 2])[:, None, None]
    if rng.random() < 0.6:  # The beams spread from a point above the picture.
        apex = shape[1] * log_uniform(rng, 0.15, 2)
        angle = np.arctan2(x, y + apex)
        places = np.hypot(x, y + apex) - apex, angle * (apex + shape[1] / 2) + shape[2] / 2
        speckle = np.array(
            [ndimage.map_coordinates(s, places, order=1, mode="mirror") for s in speckle]
        )
    clean = ndimage.gaussian_filter(_anatomy(rng, scenes, shape), widths) + rng.uniform(-15, 50)
    gain = rng.uniform(8, 30) * np.clip(clean / 80, 0.2, 1.5) ** rng.uniform(0, 0.8)
    noisy = stored(clean + gain * (speckle - speckle.mean()))[None]
    return np.array([noisy, unbiased(noisy, clean[None])]) * (_ellipse(rng, shape, 0.45, 2) < 1)


def radar(rng: Generator, scenes: Scenes, shape: Shape) -> np.ndarray:
    """Speckle that multiplies a scene with bright reflectors: as an amplitude, or an intensity."""
    amplitude = (
        scenes.photo(rng, shape, 1, soft=rng.random() < 0.5) * log_uniform(rng, 0.2, 0.7) + 8
    )
    reflectors = (rng.random(shape) < log_uniform(rng, 1e-5, 2e-3)) * rng.exponential(3000, shape)
    amplitude += ndimage.gaussian_filter(reflectors, (0, 0.8, 0.8))
    looks = rng.choice([1, 1, 2, 4, 5, 9])
    speckle = _speckle(rng, shape, looks, (0, *rng.uniform(0.2, 1.1, 2)))
    if rng.random() < 0.3:
        return np.array([speckle[None], np.ones_like(amplitude)]) * np.square(amplitude) / 100
    noisy = amplitude * np.sqrt(speckle)
    noisy = stored(noisy) if rng.random() < 0.5 else noisy
    return np.array([noisy, unbiased(noisy, amplitude)])
