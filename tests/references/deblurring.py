"""Convolution and Richardson-Lucy's deconvolution, by SciPy in float64."""

import numpy as np
from scipy import ndimage, signal


def blurred(image, psf):
    """With mirrored borders, and however large the PSF."""
    padded = np.pad(np.float64(image), [(n // 2,) * 2 for n in psf.shape], "symmetric")
    return signal.fftconvolve(padded, psf / psf.sum(), "valid")


def gaussian(*sigmas):
    point = np.zeros([2 * int(4 * sigma + 1) + 1 for sigma in sigmas])
    point.flat[point.size // 2] = 1
    return ndimage.gaussian_filter(point, sigmas)


def richardson_lucy(image, psf, iterations):
    """The estimates after each of these numbers of iterations."""
    estimate = image = np.maximum(image, 1e-6)
    for done in range(1, max(iterations) + 1):
        estimate = estimate * blurred(image / blurred(estimate, psf).clip(1e-9), np.flip(psf))
        if done in iterations:
            yield estimate
