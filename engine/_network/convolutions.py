"""Convolutions as layers of rings, with their weights in the order that the kernels read them.

In floats, weights have 8 significant bits and features 16, so their products are exact. A fused
multiply-add then gives the same bits as a multiplication and an addition, and each device takes the
faster. quantised.py defines the convolutions in integers.
"""

from __future__ import annotations

import numpy as np

from .._base.arrays import Array, Floats
from .._base.grid import Triple
from .._graph.layer_kernels import KEEP, ConvolutionOptions
from .._graph.layers import OUTPUTS, Layer
from .._graph.nodes import HERE


def folded(source: Layer) -> Layer:
    return Layer("fold", 4 * source.channels, source.level + 1, [(source, HERE)])


def unfolded(source: Layer, skip: Layer, kernel: str = "unfold") -> Layer:
    return Layer(kernel, skip.channels, skip.level, [(source, HERE), (skip, HERE)])


def in_groups(weights: Array, reach: Triple) -> Array:
    """From (taps, inputs, outputs) to: group, row of the window, input, column, output."""
    _, inputs, outputs = weights.shape
    groups = weights.reshape(-1, 1 + 2 * reach[2], inputs, outputs // OUTPUTS, OUTPUTS)
    return groups.transpose(3, 0, 2, 1, 4).ravel()


class Convolutions:
    """Makes the convolutions of a graph, and gives each a place for its biases.

    The biases depend on the noise, so they are constants of the graph, after `first` other ones.
    Each run computes them all at once: `features` numbers that describe the noise spectrum, times
    the matrix `to_biases`.
    """

    def __init__(self, first: int, features: int) -> None:
        self._first = first
        self.to_biases = np.zeros((features, 0), np.float32)

    def place_biases(self, to_biases: Floats | None, outputs: int) -> int:
        """Where they start among the constants."""
        first = self.to_biases.shape[1]
        self.to_biases = np.pad(self.to_biases, [(0, 0), (0, outputs)])
        if to_biases is not None:
            self.to_biases[:, first : first + to_biases.shape[1]] = to_biases
        return self._first + first

    def add(
        self,
        source: Layer,
        weights: Floats,
        to_biases: Floats | None,
        reach: Triple = HERE,
        finish: int = KEEP,
        skip: Layer | None = None,
    ) -> Layer:
        """`weights` are (taps, inputs, outputs). Channels of zeros fill up the last group."""
        weights = np.pad(weights, [(0, 0), (0, 0), (0, -weights.shape[2] % OUTPUTS)])
        outputs = weights.shape[2]
        return Layer(
            "convolve",
            outputs,
            source.level,
            [(source, reach), *([(skip, HERE)] if skip else [])],
            ConvolutionOptions(*reach, finish, bool(skip), self.place_biases(to_biases, outputs)),
            in_groups(weights, reach),
        )
