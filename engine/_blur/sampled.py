"""A PSF that is given as an image, and how it is made to fit the one that it has blurred."""

from __future__ import annotations

import math
import os
from dataclasses import dataclass, replace

import numpy as np

from .. import _runner_access
from .._base.arrays import Array
from .._base.errors import ArgumentError
from .._base.exact import total
from .._base.grid import Grid
from .._noise.patches import mapped
from .blur import Blur, Psf, faded, longest_radius
from .fourier import offsets

#: A background counts if it holds this share of the light. Less would not be worth a notice.
_LEAST_BACKGROUND = 0.02
#: Spacings that differ by less than this share are taken for equal.
_SAME_SPACING = 0.02


def _refusal(reason: str) -> ArgumentError:
    return ArgumentError("blur", f"the PSF {reason}")


def _rim(values: Array) -> Array:
    """The outermost rows and columns, of every slice."""
    rim = np.ones(values.shape[-2:], bool)
    rim[tuple(slice(1, -1) if length > 2 else slice(None) for length in values.shape[-2:])] = False
    return values[..., rim] if rim.any() else np.zeros(1)


def line_through(values: Array, place: tuple[int, ...], axis: int) -> Array:
    return np.asarray(np.moveaxis(values, axis, -1)[place[:axis] + place[axis + 1 :]])


def peak_of(values: Array) -> tuple[int, ...]:
    return tuple(map(int, np.unravel_index(values.argmax(), values.shape)))


def without_background(values: Array) -> tuple[Array, float]:
    """The PSF alone, and the level of a camera's offset or of stray light that it lay on.

    The rim of a PSF that was computed falls to 0 somewhere. That of a measured one is level and
    noisy, and its noise would outweigh the PSF if it were clipped and kept.
    """
    lowest, low, level = np.quantile(_rim(values), (0, 0.16, 0.5), method="lower").tolist()
    is_level = lowest > level / 2 and level < values.max() / 4
    if not (is_level and level * values.size > _LEAST_BACKGROUND * total(values)):
        level = 0.0
    if not level and lowest >= 0:
        return values, 0
    noise = np.quantile(_rim(values), 0.5, method="lower") - low
    return np.where(values > level + 3 * noise, values - level, 0), level


def _resampling(length: int, centre: float, ratio: float, most: int) -> Array:
    """The matrix that shares the light of each old pixel among new ones, `ratio` times as large.

    The new ones are centred on `centre`. Smaller ones are interpolated, and larger ones add up.
    """
    radius = min(math.ceil(max(centre, length - 1 - centre) / ratio), most)
    apart = np.subtract.outer(np.arange(length) - centre, offsets(2 * radius + 1) * ratio)
    if ratio <= 1:
        return np.asarray(np.maximum(1 - abs(apart), 0))
    return np.asarray(((ratio + 1) / 2 - abs(apart)).clip(0, 1))


def centre_of(values: Array) -> list[float]:
    """The centre of the light that is above half of the peak."""
    core = np.maximum(values - values.max() / 2, 0)
    return [total(core * place) / total(core) for place in np.indices(core.shape, sparse=True)]


def widths_of(values: Array, peak: tuple[int, ...]) -> list[float]:
    """The full width at half maximum along each axis through a peak, in pixels."""
    widths = []
    for axis in range(values.ndim):
        line = line_through(values, peak, axis)
        fine = np.interp(np.arange(0, len(line) - 0.99, 0.01), np.arange(len(line)), line)
        is_low = np.pad(fine < values[peak] / 2, 1, constant_values=True)
        below, centre = np.flatnonzero(is_low), 100 * peak[axis] + 1
        widths.append(float(below[below > centre].min() - below[below < centre].max()) / 100)
    return widths


@dataclass(frozen=True, eq=False, repr=False)
class Sampled(Blur):
    #: As (channels, *space).
    planes: Array
    #: In µm, if it is known.
    spacing: tuple[float, ...] | None
    #: How many beads it is the mean of, if it has just been measured.
    beads: int = 0

    def __post_init__(self) -> None:
        if not np.isfinite(self.planes).all():
            raise _refusal("has values that are no numbers")
        for plane in self.planes:
            if total(plane) <= 0 or plane.min() < -plane.max() / 2:
                raise _refusal("must hold light, but its values are mostly 0 or negative")

    def of_channel(self, channel: int, count: int | None) -> Blur:
        if len(self.planes) == 1:
            return self
        if count not in (None, len(self.planes)) or channel >= len(self.planes):
            raise _refusal(f"has {len(self.planes)} channels, but the image has {count}")
        return replace(self, planes=self.planes[channel, None])

    def _with_axes_of(self, grid: Grid) -> tuple[Array, tuple[float, ...] | None, list[str]]:
        """A flat PSF blurs each slice of a stack. Of a deep one, a picture gets the focal plane."""
        values, spacing, extra = (
            self.planes[0],
            self.spacing,
            self.planes.ndim - 1 - len(grid.shape),
        )
        if extra <= 0:
            notices = ["the PSF is flat, so it undoes no blur between slices"] * (
                extra < 0 and grid.volume
            )
            return values[(None,) * -extra], spacing and (1.0,) * -extra + spacing, notices
        if extra > 1 or values.ndim < 3:
            raise _refusal(f"has {values.ndim} axes, but the image has {len(grid.shape)}")
        focus = peak_of(values)[0]
        return values[focus], spacing and spacing[1:], ["took the focal plane of the PSF"]

    def psf(self, grid: Grid, micrometres: float | None) -> Psf:
        values, spacing, notices = self._with_axes_of(grid)
        if (
            min(values.shape[-2:]) > 4
            and np.median(_rim(values)) > 0.75 * values.max() > 1.5 * values.min()
        ):
            raise _refusal("is dark on a bright ground; invert it")
        values, background = without_background(values.astype(np.float64))
        centre = [float(length // 2) for length in values.shape]
        if background:
            # Only a raw picture of a bead has a background, and nobody has centred that.
            centre = centre_of(values)
            notices.append(f"took a background of {background:.4g} off the PSF, and centred it")
        elif not _lies_on(values, centre):
            centre = centre_of(values)
            notices.append("centred the PSF, which would have moved the image")
        if (
            values.size > 1024
            and 4 * total(values) > values.size * values.max()
            and _has_bright_rim(values)
        ):
            raise _refusal("has no peak that falls off to its rim, so it looks like a picture")
        ratios = np.ones(values.ndim)
        if spacing and micrometres:
            ratios = np.multiply(grid.spacing, micrometres) / spacing
            is_same = (abs(ratios - 1) < _SAME_SPACING) | (np.array(values.shape) == 1)
            ratios = np.where(is_same | (np.array(grid.shape) == 1), 1, ratios)
            sides = (" × ".join(f"{h:.3g}" for h in s) for s in (spacing, ratios * spacing))
            change = "from {} µm to the image's {} µm".format(*sides)
            if not 1 / 20 < ratios.min() <= ratios.max() < 20:
                raise _refusal(f"would have to be resampled {change}; one of these must be wrong")
            notices += [f"resampled the PSF {change}"] * bool((ratios != 1).any())
        is_cut = grid.volume and values.shape[-1] / ratios[-1] > 2 * longest_radius(grid) + 1
        values = values / values.max()
        for length, middle, ratio, size in zip(
            values.shape, centre, ratios, grid.shape, strict=True
        ):
            most = longest_radius(grid) if size > 1 else 0
            values = mapped(np.moveaxis(values, 0, -1), _resampling(length, middle, ratio, most))
        return Psf((faded(values) if is_cut else values).clip(0), notices)

    def sampled(self) -> Sampled:
        return self

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write it as an image, such as beads.psf.tif, which `blur` takes."""
        axes, planes = "C" + "ZYX"[4 - self.planes.ndim :], self.planes.astype(np.float32)
        if len(self.planes) == 1:
            axes, planes = axes[1:], planes[0]
        units = "µm" if self.spacing else None
        _runner_access.write(path, planes, axes=axes, spacing=self.spacing, units=units)

    def __repr__(self) -> str:
        source = f", the mean of {self.beads} bead{'s' * (self.beads > 1)}" if self.beads else ""
        lines = [f"A PSF of {' × '.join(map(str, self.planes.shape[1:]))} pixels{source}"]
        for plane in self.planes:
            widths = np.multiply(widths_of(plane, peak_of(plane)), self.spacing or 1)
            text = " × ".join(f"{width:.3g}" for width in widths)
            lines.append(
                f"  Full width at half maximum: {text} {'µm' if self.spacing else 'pixels'}"
            )
        return "\n".join(lines)


def _lies_on(values: Array, centre: list[float]) -> bool:
    """Whether this centre is within a pixel of the box that holds the PSF's stronger light.

    A shaken camera's PSF need not have its peak there, and centring it would move the image.
    """
    strong = np.nonzero(values > values.max() / 20)
    return all(s.min() - 1 <= at <= s.max() + 1 for s, at in zip(strong, centre, strict=True))


def _has_bright_rim(values: Array) -> bool:
    rim = _rim(values)
    return bool(total(rim) > rim.size * values.max() / 8 and rim.min() < rim.max())
