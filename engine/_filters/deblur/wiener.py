"""The regularised inverse of a blur, and the noise that it makes.

    Q = H* / (|H|² + (a N / P + b d) L / strength²)

H is the blur's transfer function, L the symbol of the negative Laplacian, and N the noise's power.
P is the power of the scene's gradients, and d the doubt about H; evidence.py measures both.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from ..._base.arrays import Array
from ..._base.exact import cosine, total
from ..._base.grid import Triple
from ..._blur import fourier
from ..._blur.convolution import Kernel
from ..._noise.noise import Noise
from ..._noise.patches import OCTAVE_SHARES, OCTAVES, SIDE, averaging, mapped
from ..._run.slices import Slices
from ..._run.statistics import Statistics
from .evidence import evidence_of

#: a and b. The denoiser takes much of the noise out, so a is less than Wiener's 1. Both were chosen
#: on the sets of `make quality`.
_NOISE_WEIGHT, _DOUBT_WEIGHT = 0.3, 5
#: A PSF that is not symmetric about its centre was measured. This share of the energy of its
#: lopsided part counts as doubt. It was chosen on shaken photos.
_LOPSIDED_SHARE = 0.018
#: After the first round, the ringing of the inverse is about as strong as its noise. The denoiser
#: is told of both, as so many times the noise.
_WITH_RINGING = 2
#: The inverse of a shake rings for long. It is computed up to so many times the size of the PSF,
#: and so many pixels more; but at most so far in a picture, and in a volume.
_REACH_PER_SIZE, _EXTRA_REACH, _LONGEST_REACHES = 3, 28, (160, 48)
#: It starts to fade out where the magnitudes of all farther entries add up to this. That bounds the
#: change of its gain at any frequency.
_TAIL = 0.2
#: The tiles of evidence.py are too small for a wide blur, and so are the denoiser's steps. So
#: beyond this variance in pixels, each unit adds so much doubt. It was chosen on confocal pictures.
_WIDE_VARIANCE, _DOUBT_PER_VARIANCE = 4, 0.001
#: With more doubt than this, hardly any blur would be undone.
_MOST_DOUBT = 0.025
#: A photo takes a round with each of these multiples of a. The first is bold, since the denoiser
#: sorts out what it makes, and the last puts back little noise. Both were chosen by trial.
_CAUTIONS = 1 / 3, 2
#: In a volume, and between spots on black, the bound at black brings back what the blur has not
#: passed at all, round by round. Such a long run denoises so often, each time after so many rounds.
_DENOISINGS, _ROUNDS_BETWEEN = 4, 3
#: Its denoiser is told of so many times the noise of those rounds, since some of the earlier ones'
#: is left. It was chosen on simulated stacks.
_WITH_EARLIER_NOISE = 1.5
#: No image is taken for more exact than this share of its range: in a picture, and in a volume.
_LEAST_NOISE = 1e-3, 1e-4


class Inverse(NamedTuple):
    """That of one round. Rounds may share a kernel."""

    kernel: Kernel
    #: The noise that the denoiser meets after it; None if that is left to a later round.
    noise: Noise | None


def _cells(length: int) -> Array:
    """The nearest cosine of a patch, for each frequency."""
    return np.asarray(np.rint(abs(fourier.frequencies(length)) * 2 * SIDE).clip(0, SIDE - 1), int)


def _relative_power(grain: Sequence[float], slices: Slices, lengths: Triple) -> Array:
    """That of noise with this spectrum and a variance of 1, at each frequency."""
    power = (OCTAVES[:, :12] * np.square(grain[:12])).max(axis=1).reshape(SIDE, SIDE)
    power[0, 0] = power[:2, :2].max()  # No octave has the mean.
    for _ in range(2):  # The steps between octaves are smoothed, since they would ring.
        padded = np.pad(power, [(1, 1), (0, 0)], "edge")
        power = ((padded[:-2] + padded[2:]) / 4 + power / 2).T
    cells = fourier.on_axes([*map(_cells, lengths)])
    return np.broadcast_to(power[cells[slices.axes[2]], cells[slices.axes[1]]] + 1e-3, lengths)


def _octave_powers(power: Array, slices: Slices) -> Array:
    """The mean power in each octave of a patch, and last in the difference between slices."""
    power = power.transpose(slices.axes)
    depth, high, wide = power.shape
    across = np.column_stack([np.ones(depth), 1 - cosine(fourier.frequencies(depth))]) / depth
    cells = []
    for length in (high, wide):
        # Each cosine takes the mean of the frequencies that are nearest to it.
        apart = abs(np.subtract.outer(_cells(length), np.arange(SIDE)))
        cells.append(averaging(apart == apart.min(axis=0)))
    within, between = fourier.along_axes(power, [across, *cells]).swapaxes(1, 2).reshape(2, -1)
    octaves = mapped(within, averaging(OCTAVES)).astype(np.float64)
    return np.append(octaves, total(between[1:]) / (SIDE**2 - 1))


def _noise_after(gain: Array, noise: Noise, slices: Slices) -> Noise:
    """`gain` is the filter's power at each frequency."""
    outer, middle, inner = gain.shape
    spectra = (_relative_power(grain, slices, (outer, middle, inner)) for grain in noise.grain)
    powers = np.array([_octave_powers(gain * power, slices) for power in spectra])
    variance = total(powers[:, :-1] * OCTAVE_SHARES) / len(powers)
    grain = np.sqrt(powers / variance)
    grain[:, -1] = grain[:, -1] if slices.volume else 1
    levels = np.array(noise.levels) * math.sqrt(variance)
    return Noise(
        noise.brightness,
        tuple(map(tuple, levels.tolist())),
        tuple(map(tuple, grain.tolist())),
        noise.colour,
    )


def _with_least_noise(noise: Noise, statistics: Statistics) -> Noise:
    least = (
        _LEAST_NOISE[statistics.grid.volume] * statistics.span() * statistics.units.physical.unit
    )
    levels = tuple(tuple(max(level, abs(least)) for level in curve) for curve in noise.levels)
    return Noise(noise.brightness, levels, noise.grain, noise.colour)


def _reach(size: int, length: int, longest: int) -> int:
    """That of the inverse along an axis, where the PSF has this size and the image this length."""
    if size == 1 or length == 1:
        return 0
    reach = min(_REACH_PER_SIZE * (size - 1) + _EXTRA_REACH, longest)
    # A mirrored image repeats after twice its length. An inverse that spans this is not cut off.
    return length if length <= 2 * reach else reach


def _shortened(kernel: Array) -> Array:
    """Without the far entries that hardly count, which would only cost time."""
    for axis in range(3):
        sums = [total(abs(layer)) for layer in np.moveaxis(kernel, axis, 0)]
        radius = len(sums) // 2
        needed = int(np.count_nonzero(np.cumsum(np.add(sums, sums[::-1])[:radius]) > _TAIL))
        cut = max(radius - (3 * needed // 2 + 2), 0)  # Its outer third will fade.
        kernel = kernel.take(range(cut, len(sums) - cut), axis)
    return kernel


def _faded(kernel: Array, extent: Triple) -> Array:
    """Where it is cut off, its outer third fades to 0. The light lost is spread over the rest."""
    fades = []
    for size, length in zip(kernel.shape, extent, strict=True):
        places = abs(fourier.offsets(size))
        if size // 2 == length:  # Its two ends are the same place of the period.
            fades.append(np.where(places == length, 0.5, 1))
        else:
            fades.append((1 + cosine(np.maximum(3 * places / (size // 2 + 1) - 2, 0) / 2)) / 2)
    window = math.prod(fourier.on_axes(fades))
    return np.asarray(kernel * window + (1 - total(kernel * window)) * window / total(window))


def _doubt_of_flat(psf: Array, measured: float) -> float:
    lopsided = _LOPSIDED_SHARE * total(np.square(psf - np.flip(psf)))
    variance = 1 / (4 * math.pi * total(psf * psf))  # That of a Gaussian with the same energy.
    wide = _DOUBT_PER_VARIANCE * max(variance - _WIDE_VARIANCE, 0)
    return min(measured + lopsided + wide, _MOST_DOUBT)


def schedule_of(is_long: bool) -> list[bool]:
    """For each round, whether it ends by denoising."""
    between = [False] * (_ROUNDS_BETWEEN - 1)
    return [*between, True] * _DENOISINGS if is_long else [True] * len(_CAUTIONS)


def inverses_of(
    psf: Array,
    statistics: Statistics,
    channels: Sequence[int],
    noise: Noise,
    strength: float,
    least_doubt: float,
    is_long: bool,
) -> list[Inverse]:
    """Of each round, for the brightness of channels with this `noise`. `psf` has a sum of 1."""
    grid, slices = statistics.grid, Slices.of(statistics.grid)
    noise, physical = _with_least_noise(noise, statistics), statistics.units.physical
    # All powers are in units of the noise, which keeps them within float32.
    sigma = math.sqrt(
        total([noise.level(channel=n) ** 2 for n in range(len(channels))]) / len(channels)
    )
    weights = np.isin(range(statistics.channels), channels) / math.sqrt(len(channels))
    sides = [grid.sides.get(place, grid.finest) / grid.finest for place in range(3)]
    noise_power = partial(_relative_power, noise.grain[0], slices)
    evidence = evidence_of(statistics, weights * physical.unit / sigma, psf, noise_power, sides)
    longest = _LONGEST_REACHES[grid.volume]
    radii = [_reach(*axis, longest) for axis in zip(psf.shape, grid.extent, strict=True)]
    outer, middle, inner = (
        2 * radius if radius == length else max(2 * radius + 2, 2 * SIDE) if length > 1 else 1
        for radius, length in zip(radii, grid.extent, strict=True)
    )
    lengths = outer, middle, inner
    transfer, laplacian = fourier.spectrum_of(psf, lengths), fourier.laplacian(lengths, sides)
    scene = evidence.scene_at(laplacian)
    for_noise = _NOISE_WEIGHT * noise_power(lengths) / scene * laplacian

    def inverse_with(damping: Array) -> tuple[Kernel, fourier.Complex, Array]:
        """Also 1 - Q H: the share of its estimate's noise that a round keeps."""
        denominator = transfer.power() + np.maximum(damping / (strength * strength), 1e-6)
        inverse = fourier.Complex(transfer.real / denominator, -transfer.imaginary / denominator)
        kernel = _faded(_shortened(fourier.kernel_of(inverse, radii)), grid.extent)
        return Kernel(kernel), inverse, 1 - transfer.power() / denominator

    if is_long:
        schedule = schedule_of(is_long)
        # A picture has no missing cone for the rounds to fill, so they share the damping.
        damping = for_noise * (1 if grid.volume else len(schedule))
        # Beads and fibres have the rising spectrum of a wrong PSF, so theirs shows no doubt. With
        # less than the mean of |H|² in its place, a PSF's errors put dark holes into real nuclei.
        kernel, inverse, kept = inverse_with(damping + total(psf * psf))
        gathered, left = np.zeros_like(kept), np.ones_like(kept)
        for _ in range(_ROUNDS_BETWEEN):
            gathered, left = gathered + left, left * kept
        gain = inverse.power() * np.square(gathered * _WITH_EARLIER_NOISE)
        # The first denoiser also meets what is left of the image's own noise.
        met = [_noise_after(each, noise, slices) for each in (gain + left * left, gain)]
        return [
            Inverse(kernel, met[done >= _ROUNDS_BETWEEN] if denoises else None)
            for done, denoises in enumerate(schedule)
        ]
    rounds: list[Inverse] = []
    for_doubt = _DOUBT_WEIGHT * _doubt_of_flat(psf, least_doubt + evidence.doubt) * laplacian
    for caution in _CAUTIONS:
        kernel, inverse, kept = inverse_with(caution * for_noise + for_doubt)
        gain = inverse.power()
        if not rounds:  # It starts from the image itself.
            gain = inverse._replace(real=inverse.real + kept).power() * _WITH_RINGING**2
        rounds.append(Inverse(kernel, _noise_after(gain, noise, slices)))
    return rounds
