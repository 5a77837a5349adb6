"""Test images, and strategies that draw them."""

from functools import cache
from pathlib import Path

import imageio.v3 as iio
import numpy as np
from hypothesis import strategies as st
from hypothesis.extra import numpy as hnp
from scipy import ndimage

from imdiffuse.cpu import _pixels

ROOT = Path(__file__).parent.parent

#: (shape, keywords): every dimension, with channels, spacing and axes of length 1.
LAYOUTS = [
    ((23,), {}),
    ((17, 19), {}),
    ((1, 9), {}),
    ((9, 1), {"spacing": (2, 0.5)}),
    ((1, 1), {}),
    ((2, 2), {}),
    ((11, 13, 3), {"channel_axis": -1, "spacing": (1.5, 0.8)}),
    ((5, 6, 7), {"spacing": (2, 1, 1.3)}),
    ((2, 4, 5, 6), {"channel_axis": 0}),
    ((6, 1, 7), {}),
]


def noise(*shape, seed=0):
    return np.random.default_rng(seed).uniform(0, 255, shape).astype(np.float32)


def scene(*shape, seed=0):
    """Smooth shapes, edges and a little noise, from 0 to 255."""
    smooth = ndimage.gaussian_filter(noise(*shape, seed=seed).astype(float), 1.5)
    edges = 60 * (smooth > 127.5)
    return np.clip(smooth + edges - 30 + (noise(*shape, seed=seed + 1) - 128) / 20, 0, 255).astype(
        "f4"
    )


@cache
def photo():
    return iio.imread(ROOT / "configs" / "coffee.png")


def grey_photo():
    return np.rint(photo() @ [0.299, 0.587, 0.114]).astype(np.uint8)


def blob(size, width):
    y, x = np.mgrid[:size, :size] - (size - 1) / 2
    return 255 * np.exp(-(x * x + y * y) / (2 * width**2))


def images(max_dims=3, max_side=9):
    """Images with ties, near-ties and jumps."""
    values = st.sampled_from([0, 0.3, 1, 254.7, 255]) | st.floats(0, 255, width=32)
    shapes = hnp.array_shapes(max_dims=max_dims, max_side=max_side)
    return hnp.arrays(np.float64, shapes, elements=values).map(lambda a: a.astype(np.float32))


def assert_mean_kept(result, image, tolerance=1e-3):
    assert abs(result.mean(dtype=float) - image.mean(dtype=float)) <= tolerance


def assert_range_kept(result, image, tolerance=1e-30):
    assert result.min() >= image.min() - tolerance
    assert result.max() <= image.max() + tolerance


def assert_commutes_with_flips_and_transposes(function, image, tolerance):
    result = function(image)
    for axis in range(image.ndim):
        flipped = np.flip(function(np.flip(image, axis)), axis)
        np.testing.assert_allclose(flipped, result, atol=tolerance, rtol=0)
        swapped = np.swapaxes(function(np.swapaxes(image, axis, axis - 1)), axis, axis - 1)
        np.testing.assert_allclose(swapped, result, atol=tolerance, rtol=0)


def noisy(image, sigma):
    return image + np.random.default_rng(0).normal(0, sigma, image.shape)


def error(image, clean):
    return np.sqrt(np.mean(np.subtract(image, clean, dtype=float) ** 2))


def ball(size=40):
    return 50 + 120.0 * (((np.indices((size,) * 3) - size / 2) ** 2).sum(axis=0) < (size / 3) ** 2)


def poisoned(shape, dtype, allocate=_pixels.aligned):
    """In place of `_pixels.aligned`: fresh memory is NaN, which shows if anything depends on it."""
    memory = allocate(shape, dtype)
    memory.reshape(-1).view(np.uint8)[:] = 255
    return memory


def grain(shape, sigma, width):
    field = ndimage.gaussian_filter(np.random.default_rng(0).normal(size=shape), width)
    return sigma * field / field.std()


def assert_equal_but_for_rounding(result, expected, image):
    """With accuracy fast, one feature that is rounded the other way changes how others are."""
    assert np.nanstd(result - expected) < 0.05 * np.nanstd(expected - image)
