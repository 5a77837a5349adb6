"""Fourier transforms of small arrays as products of matrices, with the same bits everywhere.

Arrays have three last axes, with their origin at the centre. Frequencies are in cycles a pixel.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .._base.arrays import Array
from .._base.exact import cosine, sine
from .._noise.patches import mapped


class Complex(NamedTuple):
    """NumPy's complex products are fused on some processors, so the parts are kept apart."""

    real: Array
    imaginary: Array

    def power(self) -> Array:
        return np.asarray(np.square(self.real) + np.square(self.imaginary))


def offsets(length: int) -> Array:
    return np.arange(length) - length // 2


def frequencies(length: int) -> Array:
    return offsets(length) / length


def on_axes(lines: Sequence[Array]) -> tuple[Array, ...]:
    """Each turned along its own axis, so that they broadcast to a grid."""
    return tuple(np.meshgrid(*lines, indexing="ij", sparse=True))


def along_axes(values: Array, matrices: Sequence[Array]) -> Array:
    """Multiplies each of the three last axes by its matrix."""
    for matrix in reversed(matrices):
        values = np.moveaxis(mapped(values, matrix), -1, -3)
    return values


def _transform(values: Complex, turns: Sequence[Array]) -> Complex:
    """Multiplies each axis by the matrix exp(-2πi turns)."""
    real, imaginary = values
    for angles in reversed(turns):
        if angles.size > 1:
            cos, sin = cosine(angles), sine(angles)
            both = np.concatenate([real, imaginary], axis=-1)
            real, imaginary = np.split(mapped(both, np.block([[cos, -sin], [sin, cos]])), 2, -1)
        real, imaginary = (np.moveaxis(part, -1, -3) for part in (real, imaginary))
    return Complex(real, imaginary)


def spectrum_of(values: Array, lengths: Sequence[int]) -> Complex:
    """At the `frequencies` of these lengths."""
    axes = zip(values.shape[-3:], lengths, strict=True)
    turns = [np.outer(offsets(size), frequencies(length)) for size, length in axes]
    return _transform(Complex(values, np.zeros_like(values)), turns)


def kernel_of(spectrum: Complex, radii: Sequence[int]) -> Array:
    """The inverse, up to so many pixels from the centre."""
    axes = zip(spectrum.real.shape, radii, strict=True)
    turns = [-np.outer(frequencies(length), offsets(2 * radius + 1)) for length, radius in axes]
    return _transform(spectrum, turns).real / spectrum.real.size


def laplacian(lengths: Sequence[int], sides: Sequence[float]) -> Array:
    """The symbol of the negative Laplacian, for pixels with these sides."""
    axes = zip(lengths, sides, strict=True)
    terms = on_axes([(2 - 2 * cosine(frequencies(n))) / (side * side) for n, side in axes])
    return np.asarray(terms[0] + terms[1] + terms[2])
