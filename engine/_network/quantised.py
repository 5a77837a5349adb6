"""The network in integers, for `accuracy="fast"`: its arithmetic, and its weights in 8 bits.

A feature is an integer from -128 to 127, which stands for a multiple of its channel's step. The
network's inputs are multiplied by 1/step, rounded and clipped. Each convolution then computes

    sum = start + Σ weight · feature        exact in 32 bits; features outside the image are 0
    sum = max(sum, sum >> 3)                if it rectifies
    value = float32(sum) · multiplier       one product in float32
    feature = clip(round(value))            half to even, and to -128 .. 127
    feature = clip(feature + skip)          if it has a skip connection

The last convolution gives `value` itself, which steers the diffusion. No sum depends on its order,
so every device gets the same bytes with whatever instructions it has.

The steps come from a calibration, which `training/fast.py` makes. Everything here is computed
element by element or in integers, so the weights too are the same on every machine.
"""

from __future__ import annotations

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from .._base.arrays import Array, Floats
from .design import Design

#: The largest feature, and the largest weight.
LARGEST = 127
#: AVX2 adds the products of two neighbouring channels in 16 bits, with features that it has shifted
#: to 0 .. 255. So two such weights may sum to 128 at most, which leaves 1 for their rounding.
_LARGEST_PAIR = 127
#: Starts are exact in float32 up to this size. With it and this multiplier, every value fits 32
#: bits. No trained weights come near these limits.
_LARGEST_START, _LARGEST_MULTIPLIER = 2**24, 64
#: Weights of next to nothing get this multiplier, with which a bias of 64 steps still fits.
_LEAST_MULTIPLIER = 2.0**-18
#: The rounding errors of weights and the means of features are counted in such fractions of 1.
_FRACTIONS = 256


class Quantised(NamedTuple):
    """A convolution in integers. All but `weights` have one entry for each output."""

    #: int8, as (taps, inputs, outputs). Inputs of zeros fill up the last four.
    weights: Array
    #: What a sum of 1 stands for.
    units: Array
    multipliers: Floats
    #: What the rounding of the weights takes from a sum on average.
    corrections: Array


def starts(biases: Array, units: Array, corrections: Array) -> Array:
    """The whole numbers that sums start from."""
    return np.asarray(np.rint(biases / units + corrections).clip(-_LARGEST_START, _LARGEST_START))


def _quantised(weights: Floats, steps: Array, means: Array, result_steps: Array) -> Quantised:
    """`steps` and `means` are those of the inputs."""
    taps, inputs, outputs = weights.shape
    scaled = np.zeros((taps, inputs + -inputs % 4, outputs))
    scaled[:, :inputs] = weights * steps[:, None]
    largest = abs(scaled).max(axis=(0, 1)) / LARGEST
    largest_pair = abs(scaled[:, ::2] + scaled[:, 1::2]).max(axis=(0, 1)) / _LARGEST_PAIR
    units = np.maximum(np.maximum(largest, largest_pair), result_steps * _LEAST_MULTIPLIER)
    scaled /= units
    rounded = np.rint(scaled)
    errors = np.rint((scaled - rounded)[:, :inputs] * _FRACTIONS).astype(np.int64).sum(axis=0)
    corrections = np.rint(means / steps * _FRACTIONS).astype(np.int64) @ errors / _FRACTIONS**2
    multipliers = np.minimum(units / result_steps, _LARGEST_MULTIPLIER).astype(np.float32)
    return Quantised(rounded.astype(np.int8), units, multipliers, corrections)


def limits_of(design: Design, calibration: Mapping[str, Floats]) -> dict[str, Floats]:
    """For each layer, the size from which the features of each channel are clipped."""
    limits = {"input": calibration["input_limit"]}
    for layer in design.layers:  # Only features with the same step can be added.
        limits[layer.name] = (
            limits[layer.skip] if layer.skip else calibration[f"{layer.name}_limit"]
        )
    return limits


def quantised(
    design: Design, weights: Mapping[str, Floats], calibration: Mapping[str, Floats]
) -> tuple[Floats, dict[str, Quantised]]:
    """1/step for each of the network's inputs, and all convolutions by their names.

    For each layer, `calibration` has NAME_mean, the mean of each channel. For each that has no skip
    connection it has NAME_limit, the size from which features are clipped.
    """
    steps = {
        name: limit.astype(float) / LARGEST
        for name, limit in limits_of(design, calibration).items()
    }
    layers = {}
    for layer in design.layers:
        name, source = layer.name, layer.source
        result_steps = np.tile(steps[name], 4 if layer.kind == "up" else 1)
        means = calibration[f"{source}_mean"]
        layers[name] = _quantised(weights[name], steps[source], means, result_steps)
    last = design.layers[-1].name
    layers["links"] = _quantised(
        weights["links"], steps[last], calibration[f"{last}_mean"], np.ones(design.outputs)
    )
    return (1 / steps["input"]).astype(np.float32), layers
