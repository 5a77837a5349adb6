"""`denoise`: its arguments, and the choice of a model."""

from __future__ import annotations

import os
from collections.abc import Sequence

from numpy.typing import ArrayLike

from ..._base.arguments import choice, number
from ..._base.arrays import Floats
from ..._base.errors import ArgumentError
from ..._run.host_image import run_filter
from ..._run.plan import Plan, Progress
from ..._run.statistics import Statistics
from . import noise as noises
from .cells import lattice
from .measuring import Shot, measured
from .noise import Noise
from .parts import Slices, are_equal, phases_of, spans_of
from .profiled import network
from .tensor import tensor_phases
from .told import ToldNoise, fitted, noise_argument
from .trained.phases import trained_phases
from .white_noise import counting_noise, finest_noise


def denoise(
    image: ArrayLike,
    *,
    noise: float | str | Noise | os.PathLike[str] = "auto",
    model: str = "auto",
    strength: float = 1.0,
    colour_strength: float | None = None,
    mask: ArrayLike | None = None,
    channel_axis: int | None = None,
    spacing: float | Sequence[float] | None = None,
    progress: Progress | None = None,
    device: str = "cpu",
    threads: int | None = None,
) -> Floats:
    """Remove noise from a photo, a micrograph or a scan, with nothing to tune.

    The noise is measured first, as by `measure_noise`. A small network that is told this noise then
    decides how freely each pixel exchanges its value with those around it. The pixels themselves
    come from diffusion, so each channel keeps its mean and its range, and no pixel moves by more
    than 10 times the level of the noise. Scaling or shifting the image does the same to the result.

    Three channels of a picture are taken for red, green and blue. Other channels, and those of a
    volume, are filtered one by one. The coarsest axis of a volume is taken for that of its slices.
    From 8 pixels between them, they are filtered one by one.

    Examples
    --------
    >>> import numpy as np
    >>> clean = np.kron([[50, 150], [150, 50]], np.ones((40, 40)))
    >>> noisy = np.random.default_rng(0).poisson(clean / 4) * 4
    >>> bool((denoise(noisy) - clean).std() < (noisy - clean).std() / 4)
    True
    """
    return run_filter(Denoise, locals())


class Denoise(ToldNoise, function=denoise):
    summary = "Remove the noise of a camera, a microscope or a scanner, with nothing to tune."
    model: str = choice(
        "profiled is told the noise. trained, the model of 0.2, guesses it. tensor is not trained, "
        "expects white noise, and may overshoot. auto is profiled, or trained before version 3; it "
        "is tensor if noise is a number or the image is a line. Version 1 defaults to tensor.",
        ("auto", "profiled", "trained", "tensor"),
    )
    strength: float = number(
        "Multiplies what counts as noise: 0.5 keeps some grain, and 2 also smooths away faint "
        "texture.",
        (0, 3),
        least=0,
        most=100,
    )
    colour_strength: float | None = number(
        "The same for blotches of colour. By default it is strength.",
        (0, 3),
        optional=True,
        least=0,
        most=100,
    )
    noise: Noise | float | None = noise_argument()

    def settle(self) -> None:
        self.absolute, colour = isinstance(self.noise, float), self.colour_strength
        self.strengths = self.strength, self.strength if colour is None else colour
        if self.model == "trained" and self.noise is not None:
            raise ArgumentError(
                "noise",
                "the trained model finds the noise itself; use strength, or model 'profiled'",
            )
        if self.model == "tensor" and isinstance(self.noise, Noise):
            raise ArgumentError(
                "noise", "the tensor model takes the noise as one number; use model 'profiled'"
            )
        tensor = self.model == "tensor" or (self.model == "auto" and self.absolute)
        if colour is not None and (tensor or self.model == "trained"):
            raise ArgumentError("colour_strength", "colour_strength needs model 'profiled'")

    def plan(self, statistics: Statistics) -> Plan:
        picture = self.noise is None and len(statistics.grid.axes) > 1
        if self.model == "trained":
            return Plan(trained_phases(statistics, self.strength))
        if isinstance(self.noise, Noise) or self.model == "profiled":
            return self._profiled(statistics)
        if self.model == "auto" and picture:
            return self._profiled(statistics)
        if self.noise is not None:
            return Plan(tensor_phases(statistics, self.noise * self.strength))
        noise = finest_noise(statistics)[0] or counting_noise(statistics) or 0.0
        return Plan(tensor_phases(statistics, noise * self.strength), {"noise": noise})

    def _profiled(self, statistics: Statistics) -> Plan:
        if not any(self.strengths):
            return Plan()
        slices, scale = Slices.of(statistics.grid), statistics.units.physical
        channels, chosen = list(range(statistics.channels)), {}

        def is_grey() -> bool:
            samples = slices.sample(statistics, lattice(slices.shape, False, 16))
            return len(channels) == 3 and are_equal(statistics, samples, channels)

        if self.noise is None:
            noise = statistics.remembered("noise", lambda: measured([Shot(statistics)]))
            chosen["noise"] = noises.data_of(noise)
        elif isinstance(self.noise, Noise):
            noise = self.noise
        else:
            colour = len(channels) == 3 and not slices.volume and not is_grey()
            noise = noises.white(self.noise * scale.unit, len(channels), colour)
        if noise.colour and len(channels) > 3 and len(varying := list(spans_of(statistics))) == 3:
            channels = varying
        noise = fitted(noise, len(channels))
        groups: list[tuple[list[int], list[int]]]
        if noise.colour:
            slices, groups = slices._replace(volume=False), [(channels, [])]
        elif len(channels) == 3 and noise == noises.of_channels(noise, [0] * 3) and is_grey():
            groups = [([0], [1, 2])]
        else:
            groups = [([channel], []) for channel in channels]
        model = network("colour" if noise.colour else "volume" if slices.volume else "grey")
        parts = []
        for own, copies in groups:
            profile = noises.to_profile(
                noise if noise.colour else noises.of_channels(noise, own), scale
            )
            if profile.levels.max() > 1e-36:
                parts.append(model.part(own, profile, self.strengths, copies))
        return Plan(phases_of(slices, parts), chosen)
