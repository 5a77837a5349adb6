"""The layers of a network, and the rings of rows that hold them. _run/rings.py computes them."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from .._base.arrays import Floats
from .._base.buffers import Buffer
from .._base.grid import Box, Span, Triple

#: A row starts so many floats into its line, and a line is a multiple of it. LEAD in the kernels.
LEAD = 16
#: A convolution computes so many channels at once.
OUTPUTS = 8
#: What it does to its sums. The same enum is in the kernels.
KEEP, RECTIFY, CONTRAST = range(3)

#: Computes these slices and rows of a layer.
LayerLaunch = Callable[[Span, Span], None]


@dataclass(frozen=True, eq=False)
class Layer:
    """An image that a kernel of layers.pxi and layers.cl, or a family, computes."""

    kernel: str
    channels: int
    #: A cell is 2**level pixels high and wide, and one slice deep.
    level: int
    #: Each with how many cells it is read around the result, along the three axes.
    inputs: Sequence[tuple[Layer, Triple]] = ()
    options: Sequence[int] = ()
    weights: Floats = field(default_factory=lambda: np.zeros(1, np.float32))


def in_order(result: Layer, known: Layer | None = None) -> list[Layer]:
    """All that the result is computed from, if the layer `known` need not be."""
    done: dict[Layer, None] = {}

    def visit(layer: Layer) -> None:
        if layer not in done and layer is not known:
            for source, _ in layer.inputs:
                visit(source)
            done[layer] = None

    visit(result)
    return list(done)


class Ring(NamedTuple):
    """The memory of a layer: (slices, rows, channels, line), where slices and rows wrap round."""

    box: Box
    slices: int
    rows: int
    channels: int

    @property
    def width(self) -> int:
        return self.box[2][1] - self.box[2][0]

    @property
    def line(self) -> int:
        # An odd number of cache lines, so that channels do not compete for the same cache sets.
        return LEAD * ((-(-self.width // LEAD) + 2) | 1)

    @property
    def size(self) -> int:
        return self.slices * self.rows * self.channels * self.line + 2 * LEAD

    def numbers(self) -> list[int]:
        """As the struct of the kernels."""
        return [*itertools.chain(*self.box), self.slices, self.rows, self.channels, self.line]


class Call(NamedTuple):
    """A layer's kernel with its arguments."""

    layer: Layer
    #: The result and three inputs.
    buffers: list[Buffer]
    #: Their four rings, and the layer's options.
    numbers: Buffer
    #: The layer's own, and those that the graph shares.
    weights: Buffer
    constants: Buffer
    ring: Ring
