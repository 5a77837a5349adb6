"""Drawn scenes and textures from 0 to 255: cells, tissue, gravel, cloth and graphics.

The ranges and probabilities were chosen by trial, for variety. They model nothing exactly.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from numpy.random import Generator
from PIL import Image, ImageDraw, ImageFont
from scipy import ndimage

Shape = tuple[int, int, int]


def log_uniform(rng: Generator, low: float, high: float) -> float:
    return float(np.exp(rng.uniform(np.log(low), np.log(high))))


def smooth_field(rng: Generator, shape: Sequence[int], sizes: Sequence[float]) -> np.ndarray:
    """A random field of variance 1, whose features have about these sizes along the axes."""
    if len(shape) > 1 and shape[0] == 1:
        return smooth_field(rng, shape[1:], sizes[1:])[None]
    field = rng.standard_normal(
        [int(n / size) + 6 for n, size in zip(shape, sizes, strict=True)], np.float32
    )
    # Each axis of coarse white noise is resampled with Gaussian weights of norm 1.
    for length, size in zip(shape, sizes, strict=True):
        places = np.arange(length) / size + 2 + rng.random()
        distances = (places[:, None] - np.arange(len(field))).astype(np.float32)
        # The cut at 5 keeps denormal numbers, which are slow, out of the product.
        weights = np.exp(-np.square(distances.clip(-5, 5)) / np.float32(1.1))
        weights /= np.linalg.norm(weights, axis=1, keepdims=True)
        field = np.tensordot(field, weights, (0, 1))
    return field


def _ramp(rng: Generator, field: np.ndarray) -> np.ndarray:
    """The signed distance from a random level set of the field, roughly, in pixels."""
    gradient = [np.gradient(field, axis=a) for a in range(field.ndim) if field.shape[a] > 1]
    steepness = np.sqrt(sum(s * s for s in gradient[-2:]))
    return (field - np.float32(rng.uniform(-0.8, 1.3))) / (steepness + 0.5 * steepness.mean())


def drawn(rng: Generator, shape: Shape, thickness: float = 1) -> np.ndarray:
    """Bodies, membranes, fibres, spots and haze. Slices are `thickness` pixels apart."""

    def field(low: float, high: float) -> np.ndarray:
        size = log_uniform(rng, low, high)
        sizes = size * np.exp(rng.normal(0, 0.25, 3)) / (thickness, 1, 1)
        return smooth_field(rng, shape, np.maximum(sizes, 0.5))

    scene = np.zeros(shape, np.float32)
    for kind in rng.choice(5, rng.integers(1, 5), p=[0.4, 0.12, 0.2, 0.14, 0.14]):
        level, width = rng.uniform(0.15, 1), log_uniform(rng, 0.6, 2)
        if kind == 0:  # Bodies, which cover what is there or add to it.
            inside = np.clip(0.5 + _ramp(rng, field(6, 40)) / log_uniform(rng, 0.1, 3), 0, 1)
            grain = 1 + log_uniform(rng, 0.02, 0.3) * field(1.5, 12) if rng.random() < 0.6 else 1
            scene += inside * (level * grain - scene * rng.integers(2))
        elif kind == 1:  # Membranes, along a level set.
            scene += level * np.exp(-((_ramp(rng, field(6, 30)) / width) ** 2))
        elif kind == 2:  # Fibres, where two level sets meet.
            depth = 1 if shape[0] > 1 else 0.1
            apart = _ramp(rng, field(6, 25)) ** 2 + depth * _ramp(rng, field(6, 25)) ** 2
            scene += level * np.exp(-apart / width**2)
        elif kind == 3:  # Spots.
            scene += level * np.maximum(field(1.2, 5) - rng.uniform(1, 2.5), 0) ** 1.5
        else:  # Haze.
            scene += level * 0.3 * np.exp(0.5 * field(3, 30))
    return np.maximum(scene, 0) * np.float32(255 / max(scene.max(), 1))


def plain(rng: Generator, shape: Shape) -> np.ndarray:
    """A wall, a flat field or a phantom: shading, and at times discs of one brightness each."""
    shading = smooth_field(rng, shape, [log_uniform(rng, 60, 600)] * 3)
    scene = (shading - shading.min()) / np.ptp(shading) * log_uniform(rng, 3, 240) + log_uniform(
        rng, 2, 120
    )
    y, x = np.indices(shape[1:]) / shape[1]
    for _ in range(rng.integers(25) * rng.integers(2)):
        inside = np.hypot(y - rng.random(), x - rng.random()) < log_uniform(rng, 0.02, 0.25)
        scene[:, inside] = log_uniform(rng, 5, 250)
    return ndimage.gaussian_filter(scene.clip(0, 250), (0, *[rng.uniform(0, 1.5)] * 2))


def gravel(rng: Generator, shape: Shape, thickness: float = 1) -> np.ndarray:
    """Random texture of variance 1, such as stones, leaves or tissue, at all sizes from a pixel."""
    stretch, slope = np.exp(rng.normal(0, 0.2, 3)) / (thickness, 1, 1), rng.uniform(-0.9, 0.2)
    sizes = log_uniform(rng, 0.6, 1.4) * 2.0 ** np.arange(4)
    field = sum(s**slope * smooth_field(rng, shape, np.maximum(s * stretch, 0.6)) for s in sizes)
    if shape[0] == 1 and rng.random() < 0.4:  # Lit from the side.
        field = field - rng.uniform(0.3, 0.9) * np.roll(field, 1, rng.integers(1, 3))
    skew = rng.normal(0, 0.25)
    field = np.expm1(skew * field / field.std()) / skew
    return ((field - field.mean()) / field.std()).astype(np.float32)


def tissue(rng: Generator, scene: np.ndarray, thickness: float = 1) -> np.ndarray:
    """The scene with grain, specks and strands that follow its brightness, as in living things."""
    shape = scene.shape
    texture = gravel(rng, shape, thickness)
    if rng.random() < 0.4:
        sizes = np.maximum(log_uniform(rng, 0.6, 1.3) / np.array([thickness, 1, 1]), 0.5)
        specks = np.maximum(smooth_field(rng, shape, sizes) - rng.uniform(1, 2), 0)
        texture += rng.uniform(-4, 4) * specks
    if rng.random() < 0.35:  # Along the level sets of a smooth field, a few pixels apart.
        size = log_uniform(rng, 10, 60)
        flow = smooth_field(rng, shape, [size / thickness, size, size]) * size
        profile = smooth_field(rng, [1024], [log_uniform(rng, 0.8, 2.5)])
        strands = np.interp(flow + 512, np.arange(1024), profile).astype(np.float32)
        texture = 0.6 * texture + strands * (1 + 0.4 * texture)
    if shape[0] > 1 and rng.random() < 0.5:  # A scanner's voxels are far larger than the cells.
        texture += rng.uniform(0.3, 1) * rng.standard_normal(shape, np.float32)
    if shape[0] > 1 and rng.random() < 0.8:  # Unlike noise, it is calm here and rough there.
        sizes = np.maximum(log_uniform(rng, 0.7, 4) / np.array([thickness, 1, 1]), 0.5)
        spread = rng.uniform(0.4, 0.9)
        texture *= np.exp(spread * smooth_field(rng, shape, sizes) - spread**2)
    return np.maximum(scene * (1 + log_uniform(rng, 0.04, 0.3) * texture), 0)


def textured(rng: Generator, photo: np.ndarray) -> np.ndarray:
    """Gravel in one part. The rest is often as smooth as a sky, and shows how little is noise."""
    shape = photo.shape[1:]
    if rng.random() < 0.7:
        photo = ndimage.gaussian_filter(photo, (0, 0, *[log_uniform(rng, 1, 6)] * 2), truncate=2)
        photo += log_uniform(rng, 0.1, 1.5) * gravel(rng, shape)
    field = smooth_field(rng, shape, [log_uniform(rng, 30, 90)] * 3)
    share = np.clip((field - np.quantile(field[:, ::4, ::4], rng.uniform(0.15, 0.6))) * 8, 0, 1)
    texture = gravel(rng, shape) * rng.uniform(0.7, 1.2, (len(photo), 1, 1, 1))
    if len(photo) > 1:
        texture += rng.uniform(0, 0.3) * gravel(rng, shape) * rng.normal(size=(3, 1, 1, 1))
    return np.clip(photo + log_uniform(rng, 5, 40) * share * texture, 0, 255)


def mosaic(rng: Generator, height: int, width: int) -> np.ndarray:
    """Squares of random colours, as (rows, columns, 3)."""
    side = int(rng.integers(3, 20))
    squares = rng.uniform(0, 255, (height // side + 1, width // side + 1, 3)).astype(np.float32)
    return squares.repeat(side, 0).repeat(side, 1)[:height, :width]


def graphics(rng: Generator, height: int, width: int) -> np.ndarray:
    """Flat shapes, lines and writing, as on a screen or a page."""

    def colour() -> tuple[int, ...]:
        return tuple(rng.integers(0, 256, 3) if rng.random() < 0.6 else [rng.integers(256)] * 3)

    oversampling = int(rng.integers(1, 3))
    page = Image.new("RGB", (width * oversampling, height * oversampling), colour())
    pen = ImageDraw.Draw(page)
    for kind in rng.integers(0, 4, rng.integers(4, 30)):
        corners = (rng.uniform(-0.2, 1.2, (2, 2)) * page.size).round()
        if kind == 0:
            pen.line(corners.ravel().tolist(), colour(), int(rng.integers(1, 5)))
        elif kind == 1:
            words = bytes(rng.integers(48, 123, 12).tolist()).decode()
            font = ImageFont.load_default(int(rng.integers(9, 24)) * oversampling)
            pen.text((corners[0] * (0.4, 0.8)).tolist(), words, colour(), font)
        else:
            shape = pen.ellipse if kind == 2 else pen.rectangle
            shape(np.sort(corners, axis=0).ravel().tolist(), colour())
    return np.asarray(page.reduce(oversampling), np.float32)


def cloth(rng: Generator, photo: np.ndarray) -> np.ndarray:
    """Woven or knitted threads in folds, with loose fibres, in the colours of a blurred photo."""
    shape = photo.shape[1:]
    y, x = np.indices(shape[1:], np.float32)
    for _ in range(2):
        size = log_uniform(rng, 4, 50)
        bend = size * log_uniform(rng, 0.03, 0.3)
        y, x = (
            coordinate + bend * smooth_field(rng, shape[1:], [size] * 2) for coordinate in (y, x)
        )
    angle, period = rng.uniform(0, np.pi) * (rng.random() < 0.7), log_uniform(rng, 2.8, 16)
    angles = angle, angle + rng.normal(np.pi / 2, 0.15)
    warp, weft = (
        np.sin((x * float(np.cos(t)) + y * float(np.sin(t))) * (6.28 / max(period * ratio, 2.5)))
        for t, ratio in zip(angles, (1, log_uniform(rng, 0.6, 2)), strict=True)
    )
    mix = rng.dirichlet([0.7] * 4).astype(np.float32)
    threads = np.tensordot(mix, [warp, weft, 2 * warp * weft, 2 * np.abs(warp + weft) - 1.6], 1)
    threads = threads / threads.std() * (1 + rng.uniform(0, 0.4) * gravel(rng, shape))
    threads += rng.uniform(0.1, 1) * gravel(rng, shape)
    colour = photo.mean(axis=(1, 2, 3), keepdims=True)
    ground = ndimage.uniform_filter(photo, (1, 1, *[rng.integers(3, 25)] * 2))
    ground = colour + rng.uniform(0, 1) * (ground - colour)
    ground = ground + rng.uniform(0, 1) * (ground.mean(axis=0) - ground) + 10
    return np.clip(ground * (1 + log_uniform(rng, 0.025, 0.25) * threads), 0, 255)


def beads(rng: Generator, shape: Shape) -> np.ndarray:
    """A few beads, stars or small cells on an empty ground of 1, up to 1000 times as bright."""
    count = max(int(np.prod(shape) * log_uniform(rng, 4e-5, 2e-3)), 1)
    points = np.zeros(shape, np.float32)
    points[tuple(rng.integers(shape, size=(count, 3)).T)] = rng.pareto(1.2, count).clip(0, 30) + 1
    width = log_uniform(rng, 0.8, 6)
    spots = ndimage.gaussian_filter(points, (rng.uniform(0.7, 3), width, width), truncate=3.5)
    return 1 + spots * np.float32(log_uniform(rng, 10, 1000) / spots.max())


def crowd(rng: Generator, shape: Shape) -> np.ndarray:
    """Stars or molecules, up to so many that no patch is empty. Most are faint, and a few clip."""
    is_lit = rng.random(shape) < log_uniform(rng, 0.003, 0.15)
    points = is_lit * (1 + rng.pareto(rng.uniform(0.6, 1.5), shape).clip(0, 1000))
    width = log_uniform(rng, 0.35, 1.5)
    spots = ndimage.gaussian_filter(points, (width, width, width)) * width**2
    return np.float32(rng.uniform(2, 40) + log_uniform(rng, 10, 200) * spots).clip(0, 255)


def labels(rng: Generator, shape: Shape, channels: int) -> np.ndarray:
    """A mask or a map of labels: small objects of one value each, on a ground of another."""
    ground, ink = rng.permutation([rng.uniform(0, 60, channels), rng.uniform(100, 255, channels)])
    size = int(log_uniform(rng, 2, 14))
    seeds = rng.random(shape) < log_uniform(rng, 0.002, 0.3) / size**2 / min(size, shape[0])
    seeds[tuple(rng.integers(shape))] = True
    if rng.random() < 0.15:  # In a slanted row, as in a chart or a matrix.
        seeds[:] = np.eye(*shape[1:], dtype=bool) & (np.arange(shape[2]) % size == 0)
    if rng.random() < 0.5:
        inside = ndimage.maximum_filter(seeds, size)
    else:
        inside = ndimage.distance_transform_edt(~seeds) < size / 2 + 0.3
    numbers, count = ndimage.label(inside)
    strengths = np.append(0, rng.uniform(rng.choice([0.1, 1, 1]), 1, count))[numbers]
    return (ground + strengths[..., None] * (ink - ground)).round().transpose(3, 0, 1, 2)


def page(rng: Generator, shape: Shape) -> np.ndarray:
    """Lines of small print, hatching, squares or graphics; as (3, 1, rows, columns)."""
    _, height, width = shape
    if rng.random() < 0.15:  # Pixel art, or with two colours a bar code.
        squares = mosaic(rng, height, width).round()
        if rng.random() < 0.4:
            squares = np.where(
                squares[..., :1] > rng.uniform(30, 128), *rng.integers(0, 256, (2, 3))
            )
        return np.float32(squares).transpose(2, 0, 1)[:, None]
    oversampling, choice = int(rng.choice([1, 1, 2])), rng.random()
    paper, ink = (
        rng.uniform(215, 300) + rng.normal(0, 8, 3),
        rng.uniform(-40, 90) + rng.normal(0, 30, 3),
    )
    paper, ink = (paper, ink) if rng.random() < 0.7 else (255 - paper, 255 - ink)
    coverage = Image.new("L", (width * oversampling, height * oversampling))
    pen = ImageDraw.Draw(coverage)
    pen.fontmode = "L" if rng.random() < 0.8 else "1"
    if choice < 0.7:
        size = int(log_uniform(rng, 7, 20) * oversampling)
        font, letters = (
            ImageFont.load_default(size),
            list("    eeeaaoottnnrrsiilhdcumwfgypbvk.,TAS01(="),
        )
        for top in range(-size // 2, coverage.height, int(size * rng.uniform(1.05, 1.8))):
            length = int(2.4 * coverage.width / size * min(rng.uniform(0.2, 4), 1))
            pen.text((0, top), "".join(rng.choice(letters, length)), 255, font)
    elif choice < 0.85:
        for _ in range(int(log_uniform(rng, 10, 300))):
            stroke = rng.random(2) * coverage.size + rng.normal(0, 15, (4, 2)).cumsum(axis=0)
            pen.line(stroke.ravel().tolist(), 255, int(rng.integers(1, 3)))
    inked = np.asarray(coverage.reduce(oversampling), np.float32)[..., None] / 255
    if rng.random() < 0.2:  # A screen's subpixels give the letters coloured fringes.
        inked = np.dstack([(2 * inked + np.roll(inked, shift, 1)) / 3 for shift in (-1, 0, 1)])
    ground = (
        graphics(rng, height, width) if choice > 0.85 or rng.random() < 0.2 else paper.clip(0, 255)
    )
    return (ground + inked * (ink.clip(0, 255) - ground)).round().transpose(2, 0, 1)[:, None]
