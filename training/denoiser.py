"""Training the network that sets the diffusivities.

The scales and shares here were chosen by trial. A change to any gives other weights.
"""

from __future__ import annotations

import numpy as np
from numpy.random import Generator

from imdiffuse._learn import layout
from imdiffuse._learn.batch import STEEPEST, Batch, Example
from imdiffuse._learn.gradients import ForwardPass, Weights
from imdiffuse._network.design import Design, design
from imdiffuse._noise.from_reference import normalised
from imdiffuse._noise.profile import Profile

from .drawing import Shape, log_uniform
from .pictures import Picture, picture
from .scenes import Scenes

#: Batches as (count, slices, rows, columns), taken in turn.
_BATCHES = {
    "grey": [(12, 1, 64, 64), (6, 1, 96, 96)],
    "colour": [(10, 1, 64, 64), (5, 1, 96, 96)],
    "volume": [(3, 8, 48, 48), (4, 12, 32, 32), (3, 4, 64, 64)],
}
#: The shape of the pictures that crops come from, and the steps between two fresh ones.
_PICTURES = {"grey": ((1, 192, 192), 2), "colour": ((1, 192, 192), 2), "volume": ((16, 80, 80), 4)}
#: The number of pictures that crops are drawn from at any step.
_POOL = 300
#: Left to itself, a young network leans on the real differences and never learns gradients. So for
#: this many steps, it is also shown those of the clean picture.
_GUIDED = 1200


def initial(rng: Generator, network: Design, grey: Weights | None) -> Weights:
    """Random weights; or those of a grey model, with small ones for what that lacks."""
    weights = {
        name: rng.standard_normal(shape, np.float32) / float(np.prod(shape[:-1])) ** 0.5
        for name, shape in network.shapes().items()
    }
    for layer in network.layers:
        # He's √2 before a rectifier. Residual branches start small, and those across slices at 0.
        gain = 0 if layer.kind == "across" else 0.4 if layer.skip else 1.4 if layer.rectify else 1
        weights[layer.name] *= gain
    for name in weights:
        weights[name] *= 0.07 if name.endswith("bias") else 0.3 if name == "links" else 1
    # The first feature of the spectrum starts as a constant 1. Through "links_bias", it starts each
    # gate at 1 and each steepness at 2.
    for name in ("grain0", "grain1"):
        weights[name][:, 0] = np.arange(len(weights[name])) == 0
    for gate in {step.gate for step in network.steps}:
        weights["links"][..., gate : gate + 2] *= 0.1
        weights["links_bias"][0, gate : gate + 2] = 1, 2
    for name, trained in (grey or {}).items():
        target = weights[name]
        if name == "first":  # The cues of each channel come before the differences.
            target *= 0.3
            cues = 2 * network.channels
            target[:, :cues] = np.tile(trained[:, :2], (1, network.channels, 1)) / network.channels
            target[:, cues : cues + 8] = trained[:, 2:]
        else:
            target *= 0.3 if name == "grain0" else 1
            target[tuple(map(slice, trained.shape))] = trained
    return weights


def _stars(rng: Generator, shape: Shape) -> np.ndarray:
    """Hot pixels and points of light, far above the noise. They must stay where they are."""
    places = np.ogrid[tuple(map(slice, shape))]
    sky = np.zeros(shape, np.float32)
    for _ in range(rng.integers(1, 6)):
        centre, width = rng.random(3) * np.subtract(shape, 1), rng.uniform(0.5, 1.6)
        if rng.random() < 0.3:
            centre, width = centre.round(), 0.05
        apart = sum((place - at) ** 2 for place, at in zip(places, centre, strict=True))
        sky += log_uniform(rng, 15, 4000) * np.exp(-np.minimum(apart / (2 * width**2), 50))
    return sky


def _mistaken(rng: Generator, sample: Picture) -> Profile:
    """The picture's noise, with errors like those of a blind estimate: mostly small.

    The network thus learns not to trust a measurement fully.
    """
    knots, levels, spectrum = sample.profile
    error_size = rng.choice([0.03, 0.1, 0.25], p=[0.4, 0.42, 0.18])
    tilt = np.linspace(-1, 1, levels.shape[1])
    # An error of all knots, one that grows with the brightness, and one of each knot.
    log_errors = rng.normal() + 0.8 * rng.normal() * tilt + 0.4 * rng.normal(size=levels.shape)
    # The spectrum tilts between fine and coarse: in all channels, and in each.
    by_octave = np.array([*[-0.5, 0.3, 1, 1.5] * 3, 0, 0, 0])
    spectrum_errors = rng.normal() * by_octave + 0.5 * rng.normal(size=(len(spectrum), 1)) * (
        by_octave + 0.5
    )
    spectrum_errors += 0.4 * rng.normal(size=spectrum.shape)
    mistaken_spectrum = normalised(
        np.square(spectrum * np.exp(error_size * spectrum_errors)), sample.noisy.shape[1] > 1
    )
    unit = sample.patches.unit
    return Profile(
        knots * unit + sample.patches.offset,
        levels * unit * np.exp(error_size * log_errors),
        mistaken_spectrum,
    )


def _guidance(run: ForwardPass) -> np.ndarray:
    """The derivative of the log error between the learnt gradients and the clean picture's."""
    batch, residuals = run.batch, np.zeros_like(run.links)
    clean = layout.unfolded(batch.target, batch.pixels)
    # No link of the grey model reaches farther than 4 pixels.
    padded, (height, width) = np.pad(clean, [(0, 0)] * 3 + [(4, 4)] * 2, "edge"), clean.shape[3:]
    for first, (_, y, x) in {step.gradient: step.offset for step in run.design.steps}.items():
        ends = padded[..., 4 + y : 4 + y + height, 4 + x : 4 + x + width]
        wanted = (layout.folded(ends - clean) / batch.level)[:, 0].clip(-STEEPEST, STEEPEST)
        residuals[:, first : first + 4] = run.links[:, first : first + 4] - wanted
    errors = np.square(residuals).mean(axis=(1, 2), keepdims=True)
    return residuals * (2 / residuals.size / (errors + 0.02))


class Batches:
    """Crops from a pool of pictures, in which fresh ones replace the oldest."""

    def __init__(self, scenes: Scenes, model: str, seed: list[int], guided: bool) -> None:
        self.scenes, self.design, self.seed, self.guided = scenes, design(model), seed, guided
        self.pool: dict[int, Picture] = {}

    def _picture(self, number: int) -> Picture:
        if number not in self.pool:
            rng, model = np.random.default_rng([*self.seed, 0, number]), self.design.kind
            self.pool[number] = picture(rng, self.scenes, model, _PICTURES[model][0])
        return self.pool[number]

    def _example(self, rng: Generator, first: int, shape: Shape) -> Example:
        """A random crop from the pool, which starts at the picture `first`."""
        sample = self._picture(first + int(rng.integers(_POOL)))
        corner = rng.integers(np.subtract(sample.noisy.shape[1:], shape) + 1)
        crop = (slice(None), *map(slice, corner, corner + shape))
        mirrored = [axis for axis in (1, 2, 3) if rng.random() < 0.5]
        noisy, clean = (np.flip(image[crop], mirrored) for image in sample[:2])
        profile = _mistaken(rng, sample)
        level = float(np.median(profile.sigmas))
        if rng.random() < 0.1:
            stars = level * _stars(rng, shape) * rng.uniform(0.3, 1, (len(noisy), 1, 1, 1))
            noisy, clean = noisy + stars, clean + stars
        # The floor of the error is 0.5 plus this share of the noise variance. It is higher for
        # volumes, since most drawn ones are easy and would crowd out the hard ones.
        share = 0.04 if self.design.kind == "volume" else 0.015
        return Example(noisy, clean, profile, 0.5 + share * level**2)

    def batch(self, step: int) -> Batch:
        """It depends on the step alone."""
        model = self.design.kind
        rng, first = np.random.default_rng([*self.seed, 1, step]), step // _PICTURES[model][1]
        self.pool.pop(first - 1, None)
        count, *shape = _BATCHES[model][step % len(_BATCHES[model])]
        return Batch(self.design, [self._example(rng, first, tuple(shape)) for _ in range(count)])

    def score_and_gradients(self, weights: Weights, step: int) -> tuple[float, Weights]:
        """The gain in dB, and the gradient."""
        batch = self.batch(step)
        run = ForwardPass(self.design, weights, batch)
        errors, by_links = run.errors_and_gradient()
        if self.guided and step < _GUIDED:
            by_links += 2 * (1 - step / _GUIDED) * _guidance(run)
        before = np.square(np.nan_to_num(batch.noisy - batch.target)).mean(axis=(1, 2, 3))
        gains = 10 * np.log10((before + batch.floors) / (errors + batch.floors))
        return float(gains.mean()), run.backward(by_links)
