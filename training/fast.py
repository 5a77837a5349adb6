"""What `accuracy="fast"` adds to a model: a calibration, and weights for 8 bits and fewer steps.

Only the convolutions at the finest resolution are trained again, since rounding harms those most.
Both accuracies share the others, so the added file is small.
"""

from __future__ import annotations

import math
from collections import defaultdict

import numpy as np

from imdiffuse._learn.gradients import ForwardPass, Weights
from imdiffuse._network.design import with_fewer_steps
from imdiffuse._network.quantised import limits_of
from imdiffuse.models import from_bfloat16, to_bfloat16

from . import denoiser
from .scenes import Scenes

#: Features beyond this percentile of their size are clipped. At 99.99 the steps are too coarse
#: for photos from phones, and at 99.7 the clipping harms CT.
_PERCENTILE = 99.9
#: The batches that a calibration sees, and it takes every so-manieth block of them.
_CALIBRATION_BATCHES, _STRIDE = 120, 5


_RETRAINED = ("first", "encode0", "down0", "up0", "decode0", "links")


def initial(fine: Weights) -> Weights:
    return {name: array.copy() for name, array in fine.items() if name.startswith(_RETRAINED)}


class Batches(denoiser.Batches):
    """The target is the result of `accuracy="fine"`, so that both give much the same picture."""

    def __init__(
        self, scenes: Scenes, model: str, seed: list[int], fine: Weights, share: float
    ) -> None:
        super().__init__(scenes, model, seed, guided=False)
        self.fine = fine
        self.calibration = self._calibration(share)
        self.limits = limits_of(self.design, self.calibration)

    def score_and_gradients(self, weights: Weights, step: int) -> tuple[float, Weights]:
        """The gain in dB over the target, which is negative, and the gradient."""
        batch = self.batch(step)
        result = ForwardPass(self.design, self.fine, batch).diffuse()
        # A difference counts as far as it would add to the error that the target has.
        errors = np.square(np.where(batch.known, result - batch.target, 0)).mean((1, 2, 3))
        batch.floors, batch.target = errors + batch.floors / 4, result
        run = ForwardPass(
            with_fewer_steps(self.design.kind), self.fine | weights, batch, self.limits
        )
        errors, by_links = run.errors_and_gradient()
        gains, gradients = -10 * np.log10(1 + errors / batch.floors), run.backward(by_links)
        return float(gains.mean()), {name: gradients[name] for name in weights}

    def _calibration(self, share: float) -> Weights:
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
        found = means | {f"{name}_limit": limit for name, limit in limits.items()}
        return {name: from_bfloat16(bits) for name, bits in to_bfloat16(found).items()}
