"""The convolutions of the profiled model, by their names: in floats, or in integers."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np

from .._base.arrays import Array, Floats
from .._base.grid import Triple
from .._graph.layer_kernels import KEEP, TO_FLOATS, ConvolutionOptions
from .._graph.layers import OUTPUTS, Layer
from .._graph.nodes import HERE
from .._run.on_host import product
from .convolutions import Convolutions, folded, in_groups, unfolded
from .design import SPECTRUM_FEATURES, Design
from .quantised import quantised, starts

Outputs = Sequence[int] | slice
_ALL = slice(None)
#: The places in a block of 2×2, and the most rows that a window has.
_PLACES, _WINDOW_ROWS = 4, 3


class InFloats:
    """`first_bias` is the number of constants that a graph has before its biases."""

    #: How many features a channel of a layer holds.
    _together = 1
    _unfold = "unfold"

    def __init__(self, weights: Mapping[str, Floats], first_bias: int) -> None:
        self._weights = weights
        self._convolutions = Convolutions(first_bias, SPECTRUM_FEATURES)

    def entry(self, inputs: Layer) -> Layer:
        """The network's inputs, as the first convolution reads them."""
        return inputs

    def convolution(
        self,
        name: str,
        source: Layer,
        reach: Triple = HERE,
        finish: int = KEEP,
        skip: Layer | None = None,
        outputs: Outputs = _ALL,
    ) -> Layer:
        weights = self._as_read_from(source, self._weights[name][..., outputs])
        to_biases = self._to_biases(name, outputs)
        return self._convolutions.add(source, weights, to_biases, reach, finish, skip)

    def down(self, name: str, source: Layer) -> Layer:
        return self.convolution(name, folded(source))

    def up(self, name: str, source: Layer, skip: Layer) -> Layer:
        # Stored outputs are ordered by place and then by channel. `unfold` wants the channel first.
        outputs = np.arange(self._weights[name].shape[2]).reshape(_PLACES, -1, self._together)
        coarse = self.convolution(name, source, outputs=outputs.swapaxes(0, 1).ravel().tolist())
        return unfolded(coarse, skip, self._unfold)

    def links(self, source: Layer, outputs: Sequence[int]) -> Layer:
        """These channels of the last convolution, in floats."""
        return self.convolution("links", source, outputs=outputs)

    def biases(self, spectrum_features: Array) -> Array:
        """The constants that follow the first `first_bias`."""
        return product(spectrum_features, self._convolutions.to_biases)

    def _to_biases(self, name: str, outputs: Outputs) -> Floats | None:
        matrix = self._weights.get(f"{name}_bias")
        return None if matrix is None else matrix[:, outputs]

    def _as_read_from(self, source: Layer, weights: Array) -> Array:
        """After `fold`, the four taps are channels: those of each channel lie side by side."""
        if source.kernel != "fold":
            return weights
        by_place = weights.reshape(_PLACES, -1, self._together, weights.shape[2])
        return by_place.swapaxes(0, 1).reshape(1, -1, weights.shape[2])


class InIntegers(InFloats):
    """A channel of a layer is a quad: four features of 8 bits, in the place of one float."""

    _together = 4
    _unfold = "unfold_integers"

    def __init__(
        self,
        weights: Mapping[str, Floats],
        first_bias: int,
        design: Design,
        calibration: Mapping[str, Floats],
    ) -> None:
        super().__init__(weights, first_bias)
        self._per_input_step, self._quantised = quantised(design, weights, calibration)
        #: Those of each convolution, in the order of the biases.
        self._units: list[Array] = []
        self._corrections: list[Array] = []

    def entry(self, inputs: Layer) -> Layer:
        multipliers = np.pad(self._per_input_step, (0, -len(self._per_input_step) % 4))
        quads = len(multipliers) // 4
        return Layer("quantise", quads, inputs.level, [(inputs, HERE)], weights=multipliers)

    def convolution(
        self,
        name: str,
        source: Layer,
        reach: Triple = HERE,
        finish: int = KEEP,
        skip: Layer | None = None,
        outputs: Outputs = _ALL,
    ) -> Layer:
        """Its array of weights starts with the multipliers, and the sums of each window row.

        A backend needs those sums if it holds features with an offset.
        """
        chosen = np.arange(len(self._quantised[name].units))[outputs]
        chosen = np.resize(chosen, len(chosen) + -len(chosen) % OUTPUTS)  # Repeats fill the group.
        weights, units, multipliers, corrections = (a[..., chosen] for a in self._quantised[name])
        weights, count = self._as_read_from(source, weights), len(chosen)
        rows = 1 + 2 * (reach[0] + reach[1])
        row_sums = np.zeros((_WINDOW_ROWS, count), np.int32)
        row_sums[:rows] = weights.reshape(rows, -1, count).sum(axis=1)
        quads = weights.reshape(len(weights), -1, 4, count).swapaxes(2, 3).copy().view(np.int32)
        parts = multipliers.view(np.int32), row_sums.ravel(), in_groups(quads[..., 0], reach)
        first_bias = self._convolutions.place_biases(self._to_biases(name, chosen.tolist()), count)
        self._units.append(units)
        self._corrections.append(corrections)
        return Layer(
            "convolve_integers",
            count if finish == TO_FLOATS else count // 4,
            source.level,
            [(source, reach), *([(skip, HERE)] if skip else [])],
            ConvolutionOptions(*reach, finish, bool(skip), first_bias),
            np.concatenate(parts).view(np.float32),
        )

    def links(self, source: Layer, outputs: Sequence[int]) -> Layer:
        return self.convolution("links", source, finish=TO_FLOATS, outputs=outputs)

    def biases(self, spectrum_features: Array) -> Array:
        units, corrections = np.concatenate(self._units), np.concatenate(self._corrections)
        return starts(super().biases(spectrum_features), units, corrections)
