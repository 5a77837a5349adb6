"""Convolutions by FFT are exact, and small transforms agree with NumPy's."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import signal

from imdiffuse._base import exact
from imdiffuse._blur import convolution, fourier
from imdiffuse._blur.convolution import STEPS, Kernel

SHAPES = [((70, 1, 90), (9, 1, 13)), ((1, 1, 200), (1, 1, 31)), ((6, 20, 9), (17, 5, 3))]


@pytest.mark.parametrize(("shape", "size"), SHAPES, ids=str)
@pytest.mark.parametrize("mirrored", [True, False])
@pytest.mark.parametrize("side", [16, 400])
def test_it_equals_a_direct_sum_of_integers(shape, size, mirrored, side, monkeypatch):
    monkeypatch.setattr(convolution, "_TILE_SIDES", (side, side))
    rng = np.random.default_rng(0)
    image, kernel = rng.integers(0, STEPS, shape), Kernel(rng.normal(0.3, 1, size))
    image[..., : shape[2] // 2] = 7  # Tiles of one value take a short cut.
    padded = np.pad(image, [(n // 2,) * 2 for n in size], "symmetric" if mirrored else "constant")
    expected = signal.convolve(padded, kernel._entries.astype(np.int64), "valid", "direct")
    exact_results = np.empty(shape)

    def noted(result, region):
        exact_results[region] = result
        return result

    kernel.convolve(image, np.asarray, noted, 2, mirrored)
    assert np.array_equal(exact_results, expected / kernel._entries.sum())


@pytest.mark.parametrize("shape", [(400, 400), (96, 192, 192)], ids=str)
def test_the_error_of_the_largest_transform_is_far_below_a_half(shape):
    """The largest residuals, all of one sign, are the worst case."""
    rng, axes = np.random.default_rng(0), range(len(shape))
    image = rng.integers(3 * STEPS, 4 * STEPS, shape).astype(float)
    spectrum = np.fft.rfftn(Kernel(rng.random((3,) * len(shape)))._entries, shape, axes)
    result = np.fft.irfftn(np.fft.rfftn(image) * spectrum, shape, axes)
    assert abs(result - np.rint(result)).max() < 0.15


def test_small_transforms():
    kernel, lengths = np.random.default_rng(0).random((3, 5, 7)), (8, 12, 9)
    spectrum = fourier.spectrum_of(kernel, lengths)
    wrapped = np.roll(np.pad(kernel, [(0, 5), (0, 7), (0, 2)]), (-1, -2, -3), (0, 1, 2))
    expected = np.fft.fftshift(np.fft.fftn(wrapped))
    assert_allclose(spectrum.real + 1j * spectrum.imaginary, expected, atol=1e-4)
    assert_allclose(fourier.kernel_of(spectrum, (1, 2, 3)), kernel, atol=1e-5)


def test_cosines():
    turns = np.linspace(-40, 40, 10001)
    assert_allclose(exact.cosine(turns), np.cos(2 * np.pi * turns), atol=1e-12)
    assert_allclose(exact.sine(turns), np.sin(2 * np.pi * turns), atol=1e-12)
