"""The pictures from which the estimator learns: those of the denoisers, and many more kinds.

A denoiser is told the noise, and copes with kinds that it never met. The estimator has to tell each
kind from texture, so it needs the wider choice. The shares were chosen by trial.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.random import Generator
from scipy import ndimage

from . import noise, scanners
from .drawing import (
    Shape,
    beads,
    crowd,
    gravel,
    labels,
    log_uniform,
    page,
    plain,
    smooth_field,
    textured,
)
from .pictures import COLOUR_ONLY, as_grey, noisy_pair, scene_for, spoil
from .processing import processed
from .random_noise import random_noise
from .scenes import Scenes

LAYOUTS = "grey", "colour", "volume"
#: How often each kind comes up, for each of the LAYOUTS. The last three have no noise, and
#: "thumbnail" and "crowd" have little: without them, fur, print and stars would pass for it.
SHARES = {
    "white": (6, 5, 12),
    "photons": (10, 5, 17),
    "correlated": (4, 3, 10),
    "camera": (2, 13, 0),
    "camera_jpeg": (3, 15, 0),
    "camera_cleaned": (1, 10, 0),
    "compact_camera": (2, 9, 0),
    "phone": (2, 14, 0),
    "film": (2, 4, 0),
    "speckle": (3, 1, 3),
    "heavy": (2, 1, 3),
    "random": (18, 9, 12),
    "beads": (3, 1, 6),
    "crowd": (4, 2, 2),
    "ct": (9, 0, 14),
    "radiograph": (3, 0, 0),
    "mri": (4, 0, 12),
    "coarse_mri": (7, 0, 8),
    "emission": (6, 0, 5),
    "ultrasound": (3, 0, 2),
    "radar": (3, 0, 0),
    "plain": (4, 2, 3),
    "amid_texture": (10, 5, 0),
    "striped": (2, 0, 0),
    "thumbnail": (18, 10, 0),
    "clean": (20, 18, 10),
    "page": (4, 5, 0),
    "labels": (4, 2, 2),
}
_IN_COLOUR = (*COLOUR_ONLY, "compact_camera")
_PHOTOS = (*_IN_COLOUR, "film", "clean", "page")
_SCANS = "ct", "radiograph", "mri", "coarse_mri", "emission", "ultrasound", "radar"
_SMALL = "thumbnail", "coarse_mri"
#: A picture has up to 10×10 patches, and a volume 5×5 in each of 4 pairs of slices.
_SIDE, _VOLUME = 160, (8, 80, 80)
#: The largest picture that is shrunk: of the real pairs, and of all other photos.
_PHONE_SIDE, _LARGEST_SIDE = 256, 340


class Pair(NamedTuple):
    #: NaN where masked.
    noisy: np.ndarray
    clean: np.ndarray
    #: The noise that a measurement should find.
    residual: np.ndarray


def _hard_scene(
    rng: Generator, scenes: Scenes, kind: str, shape: Shape, channels: int
) -> np.ndarray:
    """One without any texture; or one whose tones are calm in part, and in part full of it."""
    if kind == "plain":
        return plain(rng, shape) * rng.uniform(0.5, 1, (channels, 1, 1, 1))
    calm = scenes.photo(rng, shape, channels, soft=True)
    busy = textured(rng, scenes.photo(rng, shape, channels))
    tones = ndimage.uniform_filter(calm.mean(axis=0), 9)
    low = rng.uniform(0, 0.6)
    low, high = np.quantile(tones, (low, low + rng.uniform(0.2, 0.4)))
    texture = busy - ndimage.gaussian_filter(busy, (0, 0, *[log_uniform(rng, 1, 5)] * 2))
    texture *= log_uniform(rng, 4, 20) / max(texture.std(), 1)
    return (calm + texture * ((low <= tones) & (tones <= high))).clip(0, 255)


def _any_scene(rng: Generator, scenes: Scenes, shape: Shape, channels: int) -> np.ndarray:
    """A photo or a micrograph; or even objects with sharp edges, as phantoms and parts are."""
    if rng.random() < 0.6:
        return scene_for(rng, scenes, rng.choice(["white", "correlated"]), shape, channels)
    clean = np.full((channels, *shape), rng.uniform(0, 255), np.float32)
    for _ in range(rng.integers(1, 6)):
        inside = smooth_field(rng, shape, [log_uniform(rng, 10, 90)] * 3) > rng.uniform(-0.5, 1.5)
        clean[:, inside] = rng.uniform(0, 255) * rng.uniform(0.7, 1, (channels, 1))
    return ndimage.gaussian_filter(clean, log_uniform(rng, 0.4, 2), axes=(-2, -1))


def _with_common_noise(rng: Generator, clean: np.ndarray) -> np.ndarray:
    kinds = noise.white, noise.photons, noise.correlated, noise.film, random_noise
    noisy = kinds[rng.integers(len(kinds))](rng, clean.astype(np.float32))
    return np.array([noisy, noise.unbiased(noisy, clean) if noisy.min() == 0 else clean])


def _with_faint_noise(rng: Generator, clean: np.ndarray) -> np.ndarray:
    noisy, target = _with_common_noise(rng, clean)
    faint = (noisy - target) * (log_uniform(rng, 0.3, 15) / np.std(noisy - target).clip(0.1))
    return np.array([target + faint, target])


def _thumbnail(rng: Generator, scenes: Scenes, shape: Shape, channels: int) -> np.ndarray:
    clean = scenes.thumbnail(rng, shape, channels)
    if rng.random() < 0.45:  # The photos have few fields of grass or gravel.
        texture = gravel(rng, shape) * (clean / (clean.mean() or 1)) ** rng.uniform(0, 1)
        clean = (clean + log_uniform(rng, 3, 30) * texture).clip(0, 255)
    return _with_faint_noise(rng, clean)


def _unprocessed(
    rng: Generator, scenes: Scenes, kind: str, shape: Shape, channels: int
) -> np.ndarray:
    if kind in _SCANS:
        return getattr(scanners, kind)(rng, scenes, shape)
    if kind == "thumbnail":
        return _thumbnail(rng, scenes, shape, channels)
    if kind == "page":
        return np.array([page(rng, shape)] * 2)
    if kind == "labels":
        return np.array([labels(rng, shape, channels)] * 2)
    if kind == "beads":
        clean = np.array([beads(rng, shape) for _ in range(channels)])
        return np.array([noise.sparse_photons(rng, clean), clean])
    if kind == "crowd":
        tints = 1 + 0.15 * smooth_field(rng, (channels, *shape), (0.5, 3, 3, 3)).clip(-3, 3)
        return _with_faint_noise(rng, crowd(rng, shape) * tints ** (channels > 1))
    if kind == "clean":
        return np.array([noise.stored(scene_for(rng, scenes, kind, shape, channels))] * 2)
    if kind in ("plain", "amid_texture"):
        return _with_common_noise(rng, _hard_scene(rng, scenes, kind, shape, channels))
    if kind == "striped":  # As from a thermal camera, where the stripes may be most of the noise.
        clean = scene_for(rng, scenes, "correlated", shape, channels)
        stripes = log_uniform(rng, 0.2, 4) * noise.stripes(rng, clean.shape)
        return np.array(
            [clean + log_uniform(rng, 1, 10) * (stripes + noise.normal(rng, clean.shape)), clean]
        )
    if kind in ("film", "compact_camera"):
        clean = scene_for(rng, scenes, "camera", shape, channels)
        return np.array([getattr(noise, kind)(rng, clean), clean])
    if kind == "random":
        clean = _any_scene(rng, scenes, shape, channels)
        return np.array([random_noise(rng, clean), clean])
    pair = noisy_pair(rng, scenes, kind, shape, channels)
    if kind in ("white", "photons", "correlated") and rng.random() < 0.15:  # Barely visible noise.
        pair[0] = pair[1] + (pair[0] - pair[1]) * (
            log_uniform(rng, 0.7, 3) / np.std(pair[0] - pair[1]).clip(0.1)
        )
    return pair


def _side(rng: Generator, kind: str) -> int:
    """Most are no multiple of a patch, so that patches meet JPEG's blocks in all phases."""
    choice = rng.random()
    if choice < (0.85 if kind in _SMALL else 0.15):
        return int(rng.integers(24, 130))
    return _SIDE if choice > 0.8 else int(rng.integers(146, _SIDE))


def pair_of(rng: Generator, scenes: Scenes, layout: str, kind: str) -> Pair:
    """A random picture with this kind of noise."""
    side, is_photo = _side(rng, kind), kind in _PHOTOS
    is_processed = layout != "volume" and rng.random() < (
        0.55 if is_photo or kind == "crowd" else 0.4 if kind == "ct" else 0.25
    )
    zoom = 1.0
    if is_processed and (choice := rng.random()) < 0.65:
        zoom = (
            log_uniform(rng, 1.1, 2.2)
            if choice < 0.12
            else log_uniform(rng, 0.33 if is_photo else 0.6, 0.9)
        )
        side = min(
            int(side / zoom),
            _PHONE_SIDE if kind == "phone" else _LARGEST_SIDE if is_photo else _SIDE,
        )
    shape = _VOLUME if layout == "volume" else (1, *[max(side, 24)] * 2)
    channels = 3 if layout == "colour" or kind in _IN_COLOUR else 1
    pair = _unprocessed(rng, scenes, kind, shape, channels).astype(np.float32)
    if is_processed:
        pair = processed(rng, pair, zoom).astype(np.float32)
    if layout != "colour" and pair.shape[1] == 3:
        pair = as_grey(rng, pair)
    residual = spoil(rng, pair, kind)
    return Pair(pair[0], pair[1], residual)
