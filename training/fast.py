"""What `accuracy="fast"` adds to a model: a last convolution for fewer steps, and a calibration.

The other weights stay as they are. So both accuracies share them, and the added file is small.
"""

from __future__ import annotations

import math
from collections import defaultdict

import numpy as np

from imdiffuse._learn.gradients import ForwardPass, Weights
from imdiffuse._network.design import with_fewer_steps

from . import denoiser
from .scenes import Scenes

#: Features beyond this percentile of their size are clipped. At 99.99 the steps are too coarse
#: for photos from phones, and at 99.7 the clipping harms CT.
_PERCENTILE = 99.9
#: The batches that a calibration sees, and it takes every so-manieth block of them.
_CALIBRATION_BATCHES, _STRIDE = 120, 5


def initial(fine: Weights) -> Weights:
    return {name: fine[name].copy() for name in ("links", "links_bias")}


class Batches(denoiser.Batches):
    """The target is the result of all steps, so that both accuracies give much the same picture."""

    def __init__(self, scenes: Scenes, model: str, seed: list[int], fine: Weights) -> None:
        super().__init__(scenes, model, seed, guided=False)
        self.fine = fine

    def score_and_gradients(self, weights: Weights, step: int) -> tuple[float, Weights]:
        """The gain in dB over all steps, which is negative, and the gradient."""
        batch = self.batch(step)
        run = ForwardPass(self.design, self.fine, batch)
        result = run.diffuse()
        # A difference counts as far as it would add to the error that all steps leave.
        batch.floors += np.square(np.where(batch.known, result - batch.target, 0)).mean((1, 2, 3))
        batch.target = result
        run.steer(with_fewer_steps(self.design.kind), weights)
        errors, by_links = run.errors_and_gradient()
        gains = -10 * np.log10(1 + errors / batch.floors)
        return float(gains.mean()), run.backward_through_last(by_links)

    def calibration(self, share: float = 1) -> Weights:
        """What `imdiffuse._network.quantised` needs, from `share` of the usual batches."""
        seen = defaultdict(list)
        for step in range(math.ceil(_CALIBRATION_BATCHES * share)):
            for name, features in ForwardPass(
                self.design, self.fine, self.batch(step)
            ).features.items():
                seen[name].append(features[::_STRIDE].copy())
        samples = {name: np.concatenate(parts) for name, parts in seen.items()}
        samples["input"] = samples["input"][:, : self.design.inputs]
        limits = {name: np.percentile(abs(x), _PERCENTILE, axis=0) for name, x in samples.items()}
        # Layers that skip connections join have one limit, which the first of them carries.
        for layer in reversed(self.design.layers):
            if layer.skip:
                limits[layer.skip] = np.maximum(limits[layer.skip], limits.pop(layer.name))
        means = {f"{name}_mean": x.mean(axis=0, dtype=float) for name, x in samples.items()}
        return means | {f"{name}_limit": limit for name, limit in limits.items()}
