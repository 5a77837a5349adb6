"""A model in PyTorch. Images are (batch, channel, slice, row, column), in multiples of 16."""

from __future__ import annotations

import ctypes
import os
import subprocess
import tempfile
from functools import cache, partial
from pathlib import Path
from typing import Any

import torch
from torch import Tensor
from torch.nn import functional

from imdiffuse._noise_profile import LENGTH

from .design import Design, Layer

#: Brightness and two opponent colours, as the engine computes them from the differences.
OPPONENT = torch.tensor([[1 / 3, 1 / 3, 1 / 3], [1 / 2, 0, -1 / 2], [1 / 4, -1 / 2, 1 / 4]])
#: No crop's gradient counts for more than this many typical ones.
_TAMING = 2
_PROFILE_WIDTH = 48
#: The slope of a rectifier below 0. Without it, most features of the last layer die early on.
_LEAK = 1 / 8


@cache
def _library() -> ctypes.CDLL:
    with tempfile.TemporaryDirectory() as folder:
        flags = ["-O3", "-march=native", "-fno-trapping-math", "-fopenmp-simd", "-shared", "-fPIC"]
        source, built = Path(__file__).with_name("flow.c"), f"{folder}/flow.so"
        subprocess.run([os.environ.get("CC", "cc"), *flags, source, "-o", built], check=True)
        return ctypes.CDLL(built)


def _call(name: str, *arguments: Tensor | int) -> None:
    values = [a if isinstance(a, int) else ctypes.c_void_p(a.data_ptr()) for a in arguments]
    getattr(_library(), name)(*values)


class _Flow(torch.autograd.Function):
    @staticmethod
    def forward(context: Any, net: Tensor, u: Tensor, valid: Tensor, steps: Tensor) -> Tensor:
        net = net.contiguous().unflatten(0, (len(u), -1))
        shape = torch.tensor([*u.shape[1:], net.shape[2]], dtype=torch.int32)
        states = torch.empty(len(u), len(steps) + 1, *u.shape[1:])
        states[:, 0] = u
        context.calls = [
            (shape, steps, len(steps), *each) for each in zip(states, valid, net, strict=True)
        ]
        context.states, context.shape = states, net.shape
        for call in context.calls:
            _call("forward", *call)
        return states[:, -1].clone()

    @staticmethod
    def backward(context: Any, later: Tensor) -> tuple[Tensor, None, None, None]:
        context.states[:, -1] = later
        slopes, spare = torch.zeros(context.shape), torch.empty(later.shape[1:])
        for call, slope in zip(context.calls, slopes, strict=True):
            _call("backward", *call, spare, slope)
        return slopes.flatten(0, 1), None, None, None


def _differences(u: Tensor, valid: Tensor, volume: bool) -> Tensor:
    """The network's input, with slices in the batch: 0 at the border and at masked pixels."""
    if u.shape[1] == 3:
        u = torch.einsum("kc,nczyx->nkzyx", OPPONENT, u)
    axes = (4, 3, 2) if volume else (4, 3)
    planes = torch.zeros(len(u), u.shape[1], len(axes), *u.shape[2:])
    for index, axis in enumerate(axes):
        n = u.shape[axis] - 1
        linked = valid.narrow(axis, 0, n) * valid.narrow(axis, 1, n)
        planes[:, :, index].narrow(axis, 0, n).copy_(u.diff(dim=axis) * linked)
    folded = functional.pixel_unshuffle(planes.flatten(1, 2).transpose(1, 2).flatten(0, 1), 2)
    return folded.contiguous(memory_format=torch.channels_last)


def _tamed(features: Tensor, slopes: Tensor) -> Tensor:
    """A few crops have gradients ten times the usual size, and would drown those of the others."""
    by_weights = torch.bmm(slopes.flatten(2), features.flatten(2).transpose(1, 2))
    sizes = by_weights.norm(dim=(1, 2))[:, None, None, None] + 1e-12
    return slopes * (_TAMING * sizes.log1p().mean().expm1() / sizes).clamp(max=1)


def _initial(layer: Layer, inputs: int) -> Tensor:
    """Weights are (output, input, row, column); "up" has the four pixels of a block as outputs."""
    taps = {"3x3": (3, 3), "down": (2, 2), "across": (3, 1)}.get(layer.kind, (1, 1))
    weights = torch.randn(layer.channels * (4 if layer.kind == "up" else 1), inputs, *taps)
    gain = 0 if layer.kind == "across" else 0.4 if layer.skip else 1.4 if layer.rectify else 1
    return weights * gain / weights[0].numel() ** 0.5


class Network(torch.nn.Module):
    def __init__(self, design: Design) -> None:
        super().__init__()
        self.design = design
        self.steps = torch.tensor(
            [[*s.offset, s.gradient, s.contrast, s.chroma] for s in design.steps], dtype=torch.int32
        )
        channels = {"input": design.inputs} | {a.name: a.channels for a in design.layers}
        initial = {a.name: _initial(a, channels[a.source]) for a in design.layers}
        profile = LENGTH * (design.channels + design.volume)
        initial["profile0"] = torch.randn(_PROFILE_WIDTH, profile) / profile**0.5
        initial["profile1"] = (
            torch.randn(_PROFILE_WIDTH, _PROFILE_WIDTH) * 1.4 / _PROFILE_WIDTH**0.5
        )
        for layer in design.layers:
            if layer.biased:
                initial[f"{layer.name}_bias"] = 0.01 * torch.randn(layer.channels, _PROFILE_WIDTH)
        # Contrasts start as positive multiples of the noise.
        initial["links"] *= 0.3
        for name in ("profile0", "profile1"):
            initial[name] += 0.5 / initial[name].shape[1]
        for contrast in {step.contrast for step in design.steps}:
            initial["links"][contrast : contrast + 2] *= 0.2
            initial["links_bias"][contrast : contrast + 2] = torch.tensor([[0.04], [0.15]])
        self.weights = torch.nn.ParameterDict(list(initial.items()))

    def start_from(self, grey: dict[str, Tensor], grey_outputs: int) -> None:
        """Take over a grey model. What it lacks starts small."""
        for name, known in grey.items():
            weights = self.weights[name].data
            known = known[:grey_outputs] if name.startswith("links") else known
            if name in ("first", "profile0"):
                weights *= 0.3
            weights[: len(known), : known.shape[1]] = known

    def _layer(self, layer: Layer, x: Tensor, depth: int) -> Tensor:
        weights = self.weights[layer.name]
        if layer.kind == "up":
            turned = weights.view(layer.channels, 2, 2, -1).permute(3, 0, 1, 2)
            return functional.conv_transpose2d(x, turned, stride=2)
        if layer.kind == "down":
            return functional.conv2d(x, weights, stride=2)
        if layer.kind == "across":
            _, channels, high, wide = x.shape
            stacks = x.permute(0, 2, 3, 1).reshape(-1, depth, high * wide, channels)
            mixed = functional.conv2d(stacks.permute(0, 3, 1, 2), weights, padding=(1, 0))
            return mixed.permute(0, 2, 3, 1).reshape(-1, high, wide, channels).permute(0, 3, 1, 2)
        if layer.name == "links":  # In planes, as the diffusion reads them.
            planes = torch.bmm(weights.flatten(1).expand(len(x), -1, -1), x.flatten(2))
            return planes.unflatten(2, x.shape[2:])
        if layer.kind == "1x1":
            return functional.linear(x.permute(0, 2, 3, 1), weights.flatten(1)).permute(0, 3, 1, 2)
        return functional.conv2d(x, weights, padding=1)

    def forward(self, u: Tensor, valid: Tensor, profile: Tensor) -> tuple[Tensor, Tensor]:
        """The result, and the output of the last layer."""
        for name in ("profile0", "profile1"):
            profile = functional.leaky_relu(functional.linear(profile, self.weights[name]), _LEAK)
        profile = profile.repeat_interleave(u.shape[2], dim=0)
        features = {"input": _differences(u, valid, self.design.volume)}
        for layer in self.design.layers:
            x = self._layer(layer, features[layer.source], u.shape[2])
            if layer.biased:
                x = (
                    x
                    + functional.linear(profile, self.weights[f"{layer.name}_bias"])[
                        ..., None, None
                    ]
                )
            if layer.name == "links" and x.requires_grad:
                x.register_hook(partial(_tamed, features[layer.source].detach()))
            x = x + features[layer.skip] if layer.skip else x
            features[layer.name] = functional.leaky_relu_(x, _LEAK) if layer.rectify else x
        return _Flow.apply(features["links"], u, valid, self.steps), features["links"]

    def gradient_error(self, links: Tensor, clean: Tensor) -> Tensor:
        """For each grey crop, how far the learnt gradients are from the clean picture's own."""
        steps = {step.gradient: step.offset for step in self.design.steps}
        padded, (high, wide) = functional.pad(clean[:, 0], [4] * 4, "replicate"), clean.shape[3:]
        ends = [
            padded[..., 4 + y : 4 + y + high, 4 + x : 4 + x + wide] for _, y, x in steps.values()
        ]
        wanted = functional.pixel_unshuffle(torch.cat(ends, 1) - clean[:, 0], 2)
        learnt = links.index_select(
            1, torch.tensor([b + pixel for b in steps for pixel in range(4)])
        )
        return (learnt - wanted).square().mean((1, 2, 3))
