"""The denoisers of the rounds, and what they are told of the noise."""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import cache

import numpy as np

from ..._base.arrays import Array
from ..._base.exact import total
from ..._noise import noise as noises
from ..._noise.noise import Noise
from ..._noise.patches import mean
from ..._run.plan import Phase
from ..._run.statistics import Statistics
from ..denoise.profiled import Settings, profiled_plan


def curves_of(noise: Noise, statistics: Statistics) -> list[tuple[Array, Array]]:
    """The `noise_curve` of each channel."""
    profile = noises.to_profile(noise, statistics.units.physical)
    variances = np.square(profile.sigmas / profile.sigmas.max(axis=1, keepdims=True))
    return list(zip(profile.knots, variances / mean(variances)[:, None], strict=True))


def without_curves(noise: Noise) -> Noise:
    """The noise once those are divided out: at every brightness, it has their mean variance."""
    sigmas = (math.sqrt(total(np.square(curve)) / len(curve)) for curve in noise.levels)
    levels = ((sigma,) * len(curve) for sigma, curve in zip(sigmas, noise.levels, strict=True))
    return Noise(noise.brightness, tuple(levels), noise.grain, noise.colour)


def denoisers_of(
    statistics: Statistics, groups: Sequence[Sequence[Noise | None]]
) -> list[Phase | None]:
    """That of each round, from the noise of each group of channels after each round.

    None stands for a round that does not denoise. A group that stays as it is has a single entry.
    """

    @cache
    def denoiser(*parts: Noise) -> Phase | None:
        settings = Settings(noises.joined(parts), "anchored", None, True, (1, 1), None, 1)
        return next(iter(profiled_plan(statistics, settings).phases), None)

    rounds = range(max(map(len, groups)))
    by_round = ([met[done if len(met) > 1 else 0] for met in groups] for done in rounds)
    return [denoiser(*filter(None, parts)) if all(parts) else None for parts in by_round]
