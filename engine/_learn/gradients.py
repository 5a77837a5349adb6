"""The profiled model on a batch of crops, and the gradient of its loss by backpropagation.

Features are (blocks of all crops, channels). A name `by_x` is the derivative of the loss by x. The
engine's own kernels would not serve, since they round their features and keep only a few rows of
them.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from .._base.arrays import Array, Floats
from .._network.design import REACHES, Convolution, Design
from .._network.quantised import LARGEST
from ..cpu import _machine
from ..cpu._matrices import convolved, correlated
from . import layout
from .batch import Batch
from .layout import Shape

Weights = dict[str, Floats]
#: No crop's gradient counts for more than this many typical ones.
_MOST_GRADIENT_RATIO = 2


def _leaky(values: Array, signs: Array) -> Floats:
    """Divides by 8 where `signs` are not positive: the leaky rectifier, or its chain rule."""
    return np.where(signs > 0, values, values / 8)


def _sums(values: Floats, crops: int) -> Floats:
    """The sums over the blocks of each crop, as (crops, channels)."""
    blocks = values.reshape(crops, -1, values.shape[1])
    return np.asarray(np.ones(blocks.shape[1], np.float32) @ blocks)


class ForwardPass:
    """The forward pass of a batch, which keeps each layer's features for `backward`."""

    def __init__(
        self, design: Design, weights: Weights, batch: Batch, limits: Weights | None = None
    ) -> None:
        """A layer that has `limits` for its channels is rounded to 8 bits within them."""
        self.design, self.weights, self.batch, self.limits = design, weights, batch, limits or {}
        #: The noise spectrum, and the output of each dense layer on it. The last sets all biases.
        self.spectrum = [batch.spectrum]
        for name in ("grain0", "grain1"):
            sums = self.spectrum[-1] @ weights[name]
            self.spectrum.append(_leaky(sums, sums))
        self.features, self.shapes = {"input": batch.inputs}, {"input": batch.shape}
        self._round("input")
        for layer in design.layers:
            self.features[layer.name], self.shapes[layer.name] = self._forward(layer)
            self._round(layer.name)
        last = self.features[design.layers[-1].name]
        self.last = last.reshape(batch.shape[0], -1, last.shape[1])
        #: The network's output, which steers the diffusion, as (crops, channels, blocks).
        self.links = weights["links"][0].T @ self.last.swapaxes(1, 2)
        self.links += (self.spectrum[-1] @ weights["links_bias"])[..., None]

    def _round(self, name: str) -> None:
        if name in self.limits:
            steps = np.resize(self.limits[name], self.features[name].shape[1]) / LARGEST
            self.features[name] = (
                np.rint(self.features[name] / steps).clip(-LARGEST - 1, LARGEST) * steps
            )

    def _forward(self, layer: Convolution) -> tuple[Floats, Shape]:
        """A layer's features, and their shape."""
        x, shape = self.features[layer.source], self.shapes[layer.source]
        weights, start = self.weights[layer.name], self.features.get(layer.skip)
        if layer.kind == "down":
            coarse = *shape[:2], shape[2] // 2, shape[3] // 2
            return convolved(x, layout.children(shape)[0], weights), coarse
        if layer.kind == "up":
            fine = self.shapes[layer.skip]
            out = convolved(x, None, weights).reshape(-1, layer.channels)
            out = out.take(layout.children(fine)[1], axis=0)
            out += self.features[layer.skip]
            return out, fine
        if layer.rectify:
            start = self.spectrum[-1] @ self.weights[f"{layer.name}_bias"]
        if spare := x.shape[1] - weights.shape[1]:  # The inputs are padded.
            weights = np.pad(weights, [(0, 0), (0, spare), (0, 0)])
        places = layout.neighbours(shape, REACHES[layer.kind])
        return convolved(x, places, weights, start, layer.rectify), shape

    def diffuse(self, loss_gradient: Callable[[int, Floats], Floats] | None = None) -> Floats:
        """The denoised crops; or, with `loss_gradient`, the derivative of the loss by `links`.

        `loss_gradient` takes a crop's index and result, and gives the derivative by that result.
        """
        batch, flow = self.batch, _machine.kernels().flow_steps
        tables = layout.links(self.design, batch.shape[1:])
        channels, *planes = batch.noisy.shape[1:]
        states = np.empty((len(tables.steps) + 1, channels + 1, *planes), np.float32)
        spare = np.empty_like(states[:2])
        out = np.zeros_like(self.links if loss_gradient else batch.noisy)
        for crop, links in enumerate(self.links):
            # A state holds the channels, and last how far each pixel may still move. That is next
            # to nothing for masked pixels, so nothing flows there.
            states[0, :-1] = np.where(batch.known[crop], batch.noisy[crop], 0)
            states[0, -1:] = batch.rooms[crop] + 1e-6 * batch.level[crop]
            arguments = states, links, batch.limits[crop], *tables, spare
            flow(*arguments, None, None)
            if loss_gradient:
                flow(*arguments, loss_gradient(crop, states[-1, :-1]), out[crop])
            else:
                out[crop] = states[-1, :-1]
        return np.asarray(out)

    def errors_and_gradient(self) -> tuple[Floats, Floats]:
        """Each crop's mean squared error, and the derivative of the loss by `links`.

        The loss is the mean of log(error + floor), so a decibel counts the same in every crop.
        """
        batch, errors = self.batch, np.zeros(len(self.links), np.float32)

        def loss_gradient(crop: int, result: Floats) -> Floats:
            residuals = np.where(batch.known[crop], result - batch.target[crop], np.float32(0))
            errors[crop] = np.vdot(residuals, residuals) / residuals.size
            weight = 2 / (residuals.size * len(errors) * (errors[crop] + batch.floors[crop]))
            return np.asarray(residuals * weight)

        return errors, self.diffuse(loss_gradient)

    def backward(self, by_links: Floats, tame: bool = True) -> Weights:
        """The gradient of every weight, from the derivative of the loss by `links`.

        A few crops have gradients ten times the usual size. `tame` scales those down.
        """
        weights, crops, layers = self.weights, len(by_links), self.design.layers
        by_link_weights = by_links @ self.last
        norms = np.sqrt(np.square(by_link_weights).sum(axis=(1, 2))) + 1e-12
        # A crop's gradient is judged by that of the last layer. The typical norm is a geometric
        # mean of 1 + norm, which neither huge nor vanishing ones dominate.
        typical = np.expm1(np.log1p(norms * crops).mean())
        scales = np.minimum(_MOST_GRADIENT_RATIO * typical / crops / norms, 1)
        scales = (scales if tame else np.ones_like(scales))[:, None, None]
        gradients = {"links": (by_link_weights * scales).sum(axis=0).T[None]}
        by_bias = {"links": by_links.sum(axis=2) * scales[:, 0]}
        by_last = by_links.swapaxes(1, 2) @ (weights["links"].swapaxes(1, 2) * scales)
        by_features = {layers[-1].name: by_last.reshape(-1, by_last.shape[2])}
        rectified = {layer.name for layer in layers if layer.rectify}
        for layer in reversed(layers):
            by_output = by_features.pop(layer.name)
            if layer.name in self.limits:  # Rounding counts as no change, but clipping does not.
                by_output *= abs(self.features[layer.name]) < self.limits[layer.name] * (
                    1 - 0.5 / LARGEST
                )
            if layer.skip:
                # Its other readers are earlier layers, so there is nothing to add to yet.
                by_features[layer.skip] = by_output
            if layer.rectify:
                by_bias[layer.name] = _sums(by_output, crops)
            gradients[layer.name], by_features[layer.source] = self._backward(
                layer, by_output, by_features.get(layer.source), layer.source in rectified
            )
        by_spectrum = np.zeros_like(self.spectrum[-1])
        for name, by_output in by_bias.items():
            gradients[f"{name}_bias"] = self.spectrum[-1].T @ by_output
            by_spectrum += by_output @ weights[f"{name}_bias"].T
        for number in (1, 0):
            by_spectrum = _leaky(by_spectrum, self.spectrum[number + 1])
            gradients[f"grain{number}"] = self.spectrum[number].T @ by_spectrum
            by_spectrum = by_spectrum @ weights[f"grain{number}"].T
        return gradients

    def _backward(
        self, layer: Convolution, by_output: Floats, so_far: Floats | None, rectified: bool
    ) -> tuple[Floats, Floats]:
        """The derivatives by a layer's weights and by its source.

        `so_far` is what the source has from a skip connection, and is added. If the source is
        `rectified`, the derivative is that by its sums before the rectifier.
        """
        x, weights = self.features[layer.source], self.weights[layer.name]
        taps, inputs, outputs = weights.shape
        if layer.kind == "up":
            children = layout.children(self.shapes[layer.name])[0]
            return correlated(by_output, children, x).T[None], convolved(
                by_output, children, weights[0].T, so_far
            )
        if layer.kind == "down":
            children, order = layout.children(self.shapes[layer.source])
            by_source = convolved(by_output, None, weights.reshape(-1, outputs).T)
            by_source = by_source.reshape(-1, inputs).take(order, axis=0)
            by_source += 0 if so_far is None else so_far
            return correlated(x, children, by_output).reshape(weights.shape), by_source
        places = layout.neighbours(self.shapes[layer.name], REACHES[layer.kind])
        by_weights = correlated(x, places, by_output).reshape(taps, -1, outputs)[:, :inputs]
        if layer.source == "input":
            return by_weights, by_output  # The second is not used.
        transposed = weights[::-1].swapaxes(1, 2)
        return by_weights, convolved(
            by_output, places, transposed, so_far, x if rectified else False
        )
