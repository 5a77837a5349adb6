"""The table of layer kernels, and the options and constants that each of them takes.

The classes here are the C structs of the same names, less the ending "Options" or "Constants". They
reach a kernel as a row of numbers, so their fields must stand in the order of the struct. A test
compares the two. Each backend finds a kernel as its function `layer_NAME`.
"""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

#: What a convolution does to its sums: nothing, a leaky rectifier, or 1/x² for the network of 0.2.
#: One in integers gives bytes, or with TO_FLOATS floats.
KEEP, RECTIFY, CONTRAST, TO_FLOATS = range(4)


class ViewOptions(NamedTuple):
    """Where the slices that a network filters lie in an image. Distances count samples."""

    depth: int
    high: int
    wide: int
    z_stride: int
    y_stride: int
    x_stride: int
    start: int
    masked: bool
    #: How many channels there are, and the start of each.
    planes: int
    plane: Sequence[int]


class ConvolutionOptions(NamedTuple):
    #: How far the window reaches along each axis: 0 or 1.
    slices: int
    rows: int
    columns: int
    #: KEEP, RECTIFY, CONTRAST or TO_FLOATS.
    finish: int
    #: Whether the second input is added to the sums. If not, or in integers, biases are added.
    adds_input: bool
    #: Where the biases start among the constants.
    first_bias: int


class StepOptions(NamedTuple):
    """One step of diffusion, along the links of one direction."""

    #: From a pixel to the other end of its link.
    z: int
    y: int
    x: int
    #: The first channel of the links' gradients, and that of their gates, in the layers of each.
    gradient: int
    gate: int
    #: Whether only differences in colour flow.
    chroma: bool


class BlockOptions(NamedTuple):
    """Two convolutions in a row. The weights of the second follow those of the first."""

    first: ConvolutionOptions
    second: ConvolutionOptions
    #: The channels between them, and the number of weights that the first has.
    hidden: int
    first_weights: int


class SweepOptions(NamedTuple):
    """Several steps of diffusion on a tile in local memory."""

    step_count: int
    #: All links span a multiple of so many rows, so a tile takes only every stride-th row.
    stride: int
    #: The rows of a tile, and the rows and columns of its margins.
    tall: int
    rows: int
    columns: int
    steps: Sequence[StepOptions]


class ProfileConstants(NamedTuple):
    """What the kernels of the profiled model know of the noise. The biases follow."""

    #: Differences are multiplied by this power of two, so that their squares are safe in float32.
    scale: float
    #: 1 over the typical standard deviation of the noise, after that scaling.
    per_typical: float
    #: 1/strength², for all of a pixel and for its colour alone.
    per_strength2: Sequence[float]
    #: The noise level function of each of three channels.
    curves: Sequence[float]


class TrainedConstants(NamedTuple):
    """What the kernels of the network of 0.2 know of an image. The biases follow."""

    scale: float
    strength: float
    #: It is added to 1/c², to limit the contrast of what is smoothed.
    per_limit: float
    #: The least and the greatest value of each of three channels.
    ends: Sequence[float]


Options = ViewOptions | ConvolutionOptions | StepOptions | BlockOptions | SweepOptions


def flattened(struct: Iterable[Any]) -> list[Any]:
    """The numbers of a struct, as they lie in memory."""
    numbers = []
    for field in struct:
        numbers += flattened(field) if isinstance(field, Iterable) else [field]
    return numbers


class LayerKernel(NamedTuple):
    #: The least and the greatest number of layers that it reads.
    inputs: tuple[int, int]
    options: type[Options] | None = None
    #: The struct that it expects at the start of the graph's constants.
    constants: type[ProfileConstants | TrainedConstants] | None = None
    #: It stands for several others, which only the OpenCL backend replaces by it.
    fused: bool = False


LAYER_KERNELS = {
    # From an image to blocks of 2×2 pixels, and back. They get their options with each run.
    "load": LayerKernel((0, 0), ViewOptions),
    "store": LayerKernel((1, 1), ViewOptions),
    # To half the resolution with four times the channels, and back with a skip connection.
    # The OpenCL backend fuses them with convolutions of floats.
    "fold": LayerKernel((1, 1)),
    "unfold": LayerKernel((2, 2)),
    "convolve": LayerKernel((1, 2), ConvolutionOptions),
    # The same in integers, where a channel of a layer is a quad: four features of 8 bits.
    "quantise": LayerKernel((1, 1)),
    "unfold_integers": LayerKernel((2, 2)),
    "convolve_integers": LayerKernel((1, 2), ConvolutionOptions),
    # The profiled model, in the order of their use. _network/unet.py has its equation.
    "first_state": LayerKernel((1, 1), constants=ProfileConstants),
    "inputs": LayerKernel((1, 1), constants=ProfileConstants),
    "extremes": LayerKernel((1, 1)),
    "take_step": LayerKernel((3, 3), StepOptions, ProfileConstants),
    # The network of 0.2, in _filters/denoise/legacy/.
    "differences": LayerKernel((1, 1), constants=TrainedConstants),
    "trained_step": LayerKernel((3, 3), StepOptions, TrainedConstants),
    # fold + convolve; convolve + unfold; two convolutions; several take_step.
    "down": LayerKernel((1, 1), ConvolutionOptions, fused=True),
    "up": LayerKernel((2, 2), ConvolutionOptions, fused=True),
    "block": LayerKernel((1, 2), BlockOptions, fused=True),
    "sweep": LayerKernel((3, 3), SweepOptions, ProfileConstants, fused=True),
}
