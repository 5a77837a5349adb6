"""Measuring the part of the noise that is independent from pixel to pixel."""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import cache

import numpy as np
from numpy.typing import ArrayLike

from ..._base import checks
from ..._base.grid import Grid
from ..._graph.nodes import Field, mix, pointwise, stencil
from ..._run.host_image import Source
from ..._run.statistics import Survey, power, select
from ..diffuse import diffusivity_graph
from ..presmooth import gaussian

#: The median of |x| for a standard normal x.
_MEDIAN_DEVIATION = 0.6744897501960817
#: A median over a smaller share of the pixels may not stand for the image.
_LEAST_SHARE = 0.3
#: Estimates that differ by more than this factor differ by more than chance.
_CHANCE = 1.1


def estimate_noise(
    image: ArrayLike,
    *,
    mask: ArrayLike | None = None,
    channel_axis: int | None = None,
    spacing: float | Sequence[float] | None = None,
    device: str = "cpu",
    threads: int | None = None,
) -> float:
    """The standard deviation of noise that is independent from pixel to pixel.

    It is the median size of the finest detail, ``[1, -2, 1] ⊗ [1, -2, 1] / 6`` within each slice,
    over all channels, scaled for Gaussian noise. Pixels within 2 of a clipped one, a masked one or
    a flat patch are left out, so empty backgrounds do not lower it. At a few photons a pixel that
    leaves too little, and the root mean square of the detail is taken instead. A drawing gives 0.

    Slices follow the coarsest axis of a volume. If several are as coarse, it is the first, unless
    another shows clearly more noise.

    One number cannot describe all noise. Where it follows the brightness, this is the noise of the
    typical pixel, often the background's. Where it is spread over neighbouring pixels, as after
    demosaicing, resampling or JPEG, this is several times too low. The trained model of `denoise`
    copes with both, and does not use it. The arguments are those of `diffuse`.

    Examples
    --------
    >>> import numpy as np
    >>> round(estimate_noise(np.random.default_rng(0).normal(100, 7, (200, 200))))
    7
    """
    source = Source(image, channel_axis, spacing, mask)
    source.warn_of_colour()
    grid, found = source.grid, 0.0
    coarsest = [axis for axis, h in enumerate(grid.spacing) if h == max(grid.spacing)]
    for axis in coarsest if grid.volume else [0]:
        valid = None if source.valid is None else np.moveaxis(source.valid, axis, 0)
        turned = Source(np.moveaxis(source.planes, 1 + axis, 1), 0, None, valid)
        noise = turned.measured(_noise_in_slices, device, threads)
        found = noise if noise > _CHANCE**3 * found else found
    return found


def _noise_in_slices(survey: Survey) -> float:
    noise, share = finest_noise(survey)
    counted = counting_noise(survey) if share < _LEAST_SHARE or noise == 0 else None
    return counted if counted and counted > _CHANCE * noise else noise


def _pixels(survey: Survey) -> Grid:
    return Grid.checked(survey.grid.shape, 1)


def _detail(survey: Survey, u: Field, unfit: Field) -> Field:
    """Its size; -1 within 2 pixels of one where `unfit` is positive."""
    weights = (1 / 6, -2 / 6) if len(survey.grid.axes) > 1 else (0, 1 / math.sqrt(6))
    nearby = gaussian(unfit, 0.5, _pixels(survey))
    return stencil("finest_detail", u, nearby, channels=u.channels, constants=weights)


def _opposite(marks: Field) -> Field:
    return mix(marks, (-np.eye(marks.channels)).tolist(), [1.0] * marks.channels)


def finest_noise(survey: Survey) -> tuple[float, float]:
    """The estimate from the median detail, and the share of the samples that it is taken over."""

    def measure(u: Field, mask: Field | None) -> Field:
        unfit = stencil("featureless", u, channels=u.channels, constants=survey.extremes())
        if mask is not None:
            unfit = _opposite(pointwise("multiply", _opposite(unfit), mask, channels=u.channels))
        return _detail(survey, u, unfit)

    counter = cache(survey.counter(measure))
    noise = checks.single((select(counter, 0.5) or 0.0) / _MEDIAN_DEVIATION)
    return noise, power(counter)[0] / (survey.grid.size * survey.channels)


def counting_noise(survey: Survey) -> float | None:
    """The estimate from the mean square of the detail; None unless that looks like noise."""
    grid, channels = _pixels(survey), survey.channels

    def detail(u: Field, mask: Field | None) -> Field:
        unfit = (
            mix(mask, [[-1]] * channels, [1] * channels)
            if mask
            else mix(u, [[0] * channels] * channels)
        )
        return _detail(survey, u, unfit)

    count, squares = power(survey.counter(detail))
    if count < 100:
        return None
    # The edges of a drawing have more gradient for their detail than noise has.
    gradient = diffusivity_graph(grid, "magnitude", survey.unit(), 0)
    slopes = power(survey.counter(gradient))[1] * survey.unit() ** 2 * channels * 2 / len(grid.axes)
    if slopes > _CHANCE**4 * squares:
        return None
    # The area that holds any photons: where the image is not flat over 5 pixels or so.
    lit = diffusivity_graph(grid, "magnitude", survey.unit(), 0.5)
    area = max(power(survey.counter(lit))[0] * channels, count)
    return checks.single(math.sqrt(squares / area)) if count > area / 4 else None
