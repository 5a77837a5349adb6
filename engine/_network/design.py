"""The layers and links of the profiled model, for grey pictures, colour pictures and volumes.

The network is a U-Net on blocks of 2×2 pixels. Stored models fit this design, so it is fixed.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cache
from typing import NamedTuple

from .._base.grid import Triple
from .._noise.profile import SPECTRUM_ENTRIES

KINDS = ("grey", "colour", "volume")
#: The features at 1/2, 1/4, 1/8 and 1/16 of the image's resolution.
WIDTHS = (32, 48, 64, 64)
#: The features that two dense layers make of the noise spectrum.
SPECTRUM_FEATURES = 48
#: How far each kind of convolution reads along slices, rows and columns.
REACHES = {
    "3x3": (0, 1, 1),
    "1x3": (0, 0, 1),
    "3x1": (0, 1, 0),
    "1x1": (0, 0, 0),
    "across": (1, 0, 0),
}
#: The two convolutions of each residual block, by stage of the U-Net. A 1×3 and a 3×1 see as much
#: as a 3×3 and a 1×1, with 6 taps in the place of 10.
_ROWS_FIRST, _COLUMNS_FIRST = ("1x3", "3x1"), ("3x1", "1x3")
_BLOCKS = {
    "encode0": [("1x1", "1x1")],
    "encode1": [_ROWS_FIRST, _COLUMNS_FIRST],
    "encode2": [_ROWS_FIRST, _COLUMNS_FIRST],
    "bottom": [_ROWS_FIRST],
    "decode2": [_COLUMNS_FIRST],
    "decode1": [_COLUMNS_FIRST],
    "decode0": [_COLUMNS_FIRST],
}


@dataclass(frozen=True)
class Convolution:
    name: str
    #: One of REACHES; or "down", 2×2 with a stride of 2; or "up", its transpose.
    kind: str
    source: str
    channels: int
    #: Whether a bias is added, and negative sums are then divided by 8: a leaky rectifier.
    rectify: bool = False
    #: The layer that is added to the result.
    skip: str = ""


class DiffusionStep(NamedTuple):
    """Diffusion along one direction. The numbers are channels of the layer "links"."""

    offset: Triple
    #: The first of four, one for each pixel of a block; with `chroma`, one for the block.
    gradient: int
    #: The steps of a sweep share it. The next channel has their steepness.
    gate: int
    #: Only colour differences flow.
    chroma: bool


def _star(distance: int) -> list[Triple]:
    """The offsets along a row, a column and both diagonals."""
    return [(0, y * distance, x * distance) for y, x in ((0, 1), (1, 0), (1, 1), (1, -1))]


#: A sweep is a few steps, one along each of these (slice, row, column) offsets. Long links reach in
#: one step what short ones would need many for.
_SWEEPS: dict[str, list[Triple]] = {
    "near": _star(1),
    "middle": _star(2),
    "far": _star(4),
    "knight": [(0, 1, 2), (0, 2, -1), (0, 2, 1), (0, 1, -2)],
    "last": _star(1),
    "through": [(1, 0, 0), (2, 0, 0)],
    "oblique": [(1, 0, 1), (1, 0, -1), (1, 1, 0), (1, -1, 0)],
    "last through": [(1, 0, 0)],
    "chroma near": _star(1),
    "chroma middle": _star(3),
    "chroma far": _star(7),
}
_FLAT = ["near", "middle", "far", "knight", "last", "last"]
#: The sweeps of each kind of model, in the order in which they run.
_ORDERS = {
    "grey": _FLAT,
    "colour": [*_FLAT, "chroma near", "chroma middle", "chroma far"],
    "volume": [
        *("last through", "near", "through", "middle", "oblique", "far", "knight"),
        *("last", "last through", "last"),
    ],
}

#: The positions in `Design.steps` of those that `accuracy="fast"` leaves out: of the two "last"
#: sweeps all but one step along rows and one along columns, and two steps of each shorter sweep of
#: chroma. That costs about 0.01 dB.
_LEFT_OUT = {
    "grey": {*range(18, 24)},
    "colour": {*range(18, 24), *range(26, 30)},
    "volume": {25, 26, *range(28, 32)},
}


def _steps(order: list[str]) -> tuple[list[DiffusionStep], int]:
    """The steps of these sweeps, and how many channels the network must give for them.

    Channels follow the order of _SWEEPS, so every model starts with those of the grey one.
    """
    steps, used = {}, 0
    for name in filter(order.__contains__, _SWEEPS):
        chroma = name.startswith("chroma")
        each = 1 if chroma else 4
        steps[name] = [
            DiffusionStep(offset, used + 2 + each * index, used, chroma)
            for index, offset in enumerate(_SWEEPS[name])
        ]
        used += 2 + each * len(_SWEEPS[name])
    return [step for name in order for step in steps[name]], used


@dataclass(frozen=True, eq=False)
class Design:
    kind: str
    channels: int
    #: For each channel: the noise's relative standard deviation, the height above black, and the
    #: differences along each axis for each pixel of a block.
    inputs: int
    layers: list[Convolution]
    steps: list[DiffusionStep]
    outputs: int

    def shapes(self) -> dict[str, tuple[int, ...]]:
        """The shapes of all weights. Those of a convolution are (taps, inputs, outputs).

        The names are keys of stored models. "grain0" and "grain1" are the dense layers that read
        the noise spectrum, and "links" is the last convolution.
        """
        widths = {"input": self.inputs} | {layer.name: layer.channels for layer in self.layers}
        shapes: dict[str, tuple[int, ...]] = {
            "grain0": (1 + SPECTRUM_ENTRIES * self.channels, SPECTRUM_FEATURES),
            "grain1": (SPECTRUM_FEATURES, SPECTRUM_FEATURES),
            "links": (1, WIDTHS[0], self.outputs),
            "links_bias": (SPECTRUM_FEATURES, self.outputs),
        }
        for layer in self.layers:
            taps = 4 if layer.kind == "down" else 3 ** sum(REACHES.get(layer.kind, ()))
            outputs = layer.channels * (4 if layer.kind == "up" else 1)
            shapes[layer.name] = taps, widths[layer.source], outputs
            if layer.rectify:
                shapes[f"{layer.name}_bias"] = SPECTRUM_FEATURES, outputs
        return shapes


@cache
def design(kind: str) -> Design:
    layers: list[Convolution] = []
    channels, volume = 3 if kind == "colour" else 1, kind == "volume"

    def add(name: str, how: str, depth: int, rectify: bool = False, skip: str = "") -> str:
        source = layers[-1].name if layers else "input"
        layers.append(Convolution(name, how, source, WIDTHS[depth], rectify, skip))
        return name

    def stage(name: str, depth: int) -> str:
        if volume and depth < 3:
            add(f"{name}_across", "across", depth, skip=layers[-1].name)
        for number, (first, second) in enumerate(_BLOCKS[name]):
            start = layers[-1].name
            add(f"{name}_{number}_hidden", first, depth, rectify=True)
            add(f"{name}_{number}", second, depth, skip=start)
        return layers[-1].name

    add("first", "3x3", 0)
    skips = []
    for depth in range(3):
        skips.append(stage(f"encode{depth}", depth))
        add(f"down{depth}", "down", depth + 1)
    stage("bottom", 3)
    for depth in (2, 1, 0):
        add(f"up{depth}", "up", depth, skip=skips[depth])
        stage(f"decode{depth}", depth)
    cues, pixels_in_block, axes = 2, 4, 3 if volume else 2
    inputs = channels * (cues + pixels_in_block * axes)
    return Design(kind, channels, inputs, layers, *_steps(_ORDERS[kind]))


@cache
def with_fewer_steps(kind: str) -> Design:
    """The design of `accuracy="fast"`. Its last convolution has channels that no step reads."""
    full = design(kind)
    steps = [step for number, step in enumerate(full.steps) if number not in _LEFT_OUT[kind]]
    return replace(full, steps=steps)
