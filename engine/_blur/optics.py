"""The PSF of a fluorescence microscope without aberrations, by scalar diffraction theory.

The amplitude at a distance r from the axis and z from the focus is Debye's integral

    U(r, z) = ∫ √cos θ · J0(k r sin θ) · exp(i k z cos θ) · sin θ dθ,    k = 2π n / λ

over the angles θ that the objective takes in. A widefield PSF is |U|². A confocal one is that of
the excitation, times that of the emission summed over the pinhole.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from .._base.arrays import Array
from .._base.errors import ArgumentError
from .._base.exact import cosine, sine
from .._base.grid import Grid
from .._noise.patches import mapped, mean
from .blur import Blur, Psf, faded, longest_radius
from .convolution import smoothed
from .fourier import offsets

#: The points of the integral over θ, and of that which gives Bessel's function.
_ANGLES = 256
#: Each pixel is averaged from so many points along each side, and radii are tabled so much finer.
_POINTS, _RADII_PER_POINT = 3, 4
#: Dyes are excited at about this share of the wavelength at which they emit.
_STOKES_RATIO = 0.94
#: The radius of the first dark ring, in wavelengths over the numerical aperture.
_AIRY_RADIUS = 0.61


def _bessel(turns: Array) -> Array:
    """J0(2πx), from a table of its integral form."""
    step = 1 / 256
    places = np.arange(math.ceil(turns.max() / step) + 2) * step
    count = _ANGLES + math.ceil(4 * turns.max())
    table = mean(cosine(np.outer(places, sine((np.arange(count) + 0.5) / (4 * count)))))
    return _interpolated(table, turns / step)


def _interpolated(table: Array, places: Array) -> Array:
    """Linearly, along the table's last axis."""
    below = places.astype(int)
    return np.asarray(table[..., below] + (places - below) * np.diff(table)[..., below])


@dataclass(frozen=True)
class Optics(Blur):
    na: float
    #: Of the emitted light, in µm.
    wavelength: float
    #: Of the immersion medium.
    index: float
    #: Its diameter in Airy units. None for a widefield microscope.
    pinhole: float | None = None
    excitation: float | None = None

    def _intensity(self, wavelength: float, depths: Array, radii: Array, step: float) -> Array:
        """|U|², as (depths, *radii.shape). `step` is that of the table of radii."""
        # With cos θ for the variable, sin θ dθ is even.
        least = math.sqrt(1 - self.na * self.na / (self.index * self.index))
        cos = least + (1 - least) * (np.arange(_ANGLES) + 0.5) / _ANGLES
        waves = self.index / wavelength
        tabled = np.arange(math.ceil(radii.max() / step) + 2) * step
        rings = _bessel(waves * np.outer(np.sqrt(1 - cos * cos), tabled)) * np.sqrt(cos)[:, None]
        phases = waves * np.outer(depths, cos)
        real, imaginary = (mapped(wave(phases), rings) for wave in (cosine, sine))
        return _interpolated(real * real + imaginary * imaginary, radii / step)

    def psf(self, grid: Grid, micrometres: float | None) -> Psf:
        if len(grid.shape) < 2:
            raise ArgumentError("blur", "optics need an image of two axes or three")
        if micrometres is None:
            raise ArgumentError(
                "blur",
                "optics need the size of a pixel, which the image does not state. Give spacing, "
                "or input.spacing, in µm",
            )
        *_, thickness, high, wide = (1.0, *(side * micrometres for side in grid.spacing))
        airy = _AIRY_RADIUS * self.wavelength / self.na
        if not 0.1 < airy / min(high, wide) < longest_radius(grid) / 2:
            raise ArgumentError(
                "blur",
                f"these optics blur by {airy:.3g} µm, but a pixel has {min(high, wide):.3g} µm. "
                "Check the spacing and the wavelength, which are both in µm",
            )
        # Out of focus, a widefield PSF is wide. In focus, 8 rings hold 98 % of the light.
        is_stack, radius = len(grid.shape) == 3 and grid.shape[0] > 1, longest_radius(grid)
        if self.pinhole or not is_stack:
            radius = min(math.ceil(8 * airy / min(high, wide)), radius)
        depths = offsets(2 * longest_radius(grid) + 1 if is_stack else 1) * thickness
        y, x = (offsets((2 * radius + 1) * _POINTS) * (side / _POINTS) for side in (high, wide))
        radii = np.sqrt(np.add.outer(y * y, x * x))
        step = min(high, wide, airy) / (_POINTS * _RADII_PER_POINT)
        light = self._intensity(self.wavelength, depths, radii, step)
        if self.pinhole:
            hole = radii <= self.pinhole * airy
            hole = hole[np.ix_(hole.any(axis=1), hole.any(axis=0))]
            exciting = self.excitation or _STOKES_RATIO * self.wavelength
            light = smoothed(light, hole[None]) * self._intensity(exciting, depths, radii, step)
        points = [light[:, a::_POINTS, b::_POINTS] for a, b in np.ndindex(_POINTS, _POINTS)]
        pixels = np.cumsum(points, axis=0)[-1].clip(0)
        pixels = faded(pixels) if is_stack else pixels
        return Psf(pixels if len(grid.shape) == 3 else pixels[0])
