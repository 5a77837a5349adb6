"""A network's layers as a GPU runs them: fused where local memory allows, and launched by rows.

Fusing changes no bit. It spares the way through global memory that lies between two layers.
"""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from .._base.buffers import Buffer
from .._base.grid import Span
from .._graph.layer_kernels import (
    KEEP,
    RECTIFY,
    TO_FLOATS,
    BlockOptions,
    ConvolutionOptions,
    StepOptions,
    SweepOptions,
)
from .._graph.layers import OUTPUTS, Call, Layer, LayerLaunch, in_order
from .._graph.nodes import HERE
from ._queue import Queue

#: COLUMNS, LANES and MOST_HIDDEN of convolve.cl, and WIDE of sweeps.cl.
_COLUMNS, _LANES, _MOST_HIDDEN, _WIDE = 64, 16, 48, 64
#: QUAD_COLUMNS of integer_network.cl.
_QUAD_COLUMNS = 128
#: With their margins, the tiles of a sweep cover the image at most so often.
_MOST_REDUNDANCY = 2


def _first_bias(convolution: Layer) -> int:
    return convolution.options_as(ConvolutionOptions).first_bias


def _up(coarse: Layer, skip: Layer) -> Layer:
    """A convolution and the `unfold` after it."""
    (source,) = coarse.sources
    # The kernel wants the weights by the row's parity, and then odd before even columns.
    weights = coarse.weights.reshape(-1, source.channels, OUTPUTS).swapaxes(0, 1)
    weights = weights.reshape(source.channels, -1, OUTPUTS, 2, 2)[..., ::-1]
    options = ConvolutionOptions(*HERE, KEEP, adds_input=True, first_bias=_first_bias(coarse))
    inputs = [(source, HERE), (skip, HERE)]
    return Layer(
        "up", skip.channels, skip.level, inputs, options, weights.transpose(1, 3, 0, 4, 2).ravel()
    )


def _block(first: Layer, second: Layer) -> Layer | None:
    """Two convolutions in one, if the first fits local memory and the second stays in its row."""
    one, two = first.options_as(ConvolutionOptions), second.options_as(ConvolutionOptions)
    if one.finish != RECTIFY or one.adds_input or first.channels > _MOST_HIDDEN:
        return None
    if two.slices or two.rows:
        return None
    reach = one.slices, one.rows, one.columns + two.columns
    return replace(
        second,
        kernel="block",
        inputs=[(first.sources[0], reach), *second.inputs[1:]],
        options=BlockOptions(one, two, first.channels, first.weights.size),
        weights=np.append(first.weights, second.weights),
    )


def _sweep(
    sources: Sequence[Layer], steps: Sequence[StepOptions], channels: int, local_floats: int
) -> Layer | None:
    """These steps in one layer; None if they leave their slice, or reach too far for a tile."""
    downs = [abs(step.y) for step in steps]
    stride = math.gcd(*downs) or 1
    rows, columns = sum(downs) // stride, sum(abs(step.x) for step in steps)
    # A tile has a plane for each colour, one for the room, and one for each colour's flux.
    colours = channels // 4 - 1  # The state has 4 channels for each colour, and 4 for the room.
    planes = 2 * colours + 1
    tall = local_floats // _WIDE // planes
    core = max(tall - 2 * rows, 0) * max(_WIDE - 2 * columns, 0)
    if any(step.z for step in steps) or tall * _WIDE > _MOST_REDUNDANCY * core:
        return None
    reach = 0, -(-sum(downs) // 2), -(-columns // 2)
    options = SweepOptions(len(steps), stride, tall, rows, columns, steps)
    return Layer("sweep", channels, 1, [(source, reach) for source in sources], options)


def _in_a_sweep(layer: Layer, only_reader: bool, local_floats: int) -> Layer:
    """A step as the end of the sweep that it reads, or else as the start of a new one."""
    step, (state, *links) = layer.options_as(StepOptions), layer.sources
    if only_reader and state.kernel == "sweep" and state.sources[1:] == links:
        steps = (*state.options_as(SweepOptions).steps, step)
        if longer := _sweep(state.sources, steps, layer.channels, local_floats):
            return longer
    return _sweep(layer.sources, (step,), layer.channels, local_floats) or layer


def _links_to_join(layers: list[Layer]) -> list[Layer]:
    """The convolutions that steps read. One layer can give them all, as their biases are in a row.

    There are none in a volume, where the ring of that layer would have to hold many slices.
    """
    steps = [layer for layer in layers if layer.kernel == "take_step"]
    if any(step.options_as(StepOptions).z for step in steps):
        return []
    links = {source for step in steps for source in step.sources if source.kernel == "convolve"}
    return sorted(links, key=_first_bias)


@lru_cache(16)
def fused(result: Layer, local_floats: int) -> dict[Layer, Layer]:
    """What takes the place of each layer, with so many floats of local memory."""
    layers = in_order(result)
    readers = Counter(source for layer in layers for source in layer.sources)
    links = _links_to_join(layers)
    first_channels = {link: _first_bias(link) - _first_bias(links[0]) for link in links}
    replaced: dict[Layer, Layer] = {}
    for layer in layers:
        if layer in replaced:
            continue
        new = replace(layer, inputs=[(replaced[source], reach) for source, reach in layer.inputs])
        before = new.sources[0].kernel if new.inputs else None
        only_reader = bool(layer.inputs) and readers[layer.sources[0]] == 1
        if layer in links:
            new = replace(
                new,
                channels=sum(link.channels for link in links),
                options=links[0].options,
                weights=np.concatenate([link.weights for link in links]),
            )
            replaced |= dict.fromkeys(links, new)
        elif layer.kernel == "take_step":
            step, (_, gradients, gates) = layer.options_as(StepOptions), layer.sources
            step = step._replace(
                gradient=step.gradient + first_channels.get(gradients, 0),
                gate=step.gate + first_channels.get(gradients if step.chroma else gates, 0),
            )
            new = _in_a_sweep(replace(new, options=step), only_reader, local_floats)
        elif layer.kernel == "unfold":
            new = _up(*new.sources)
        elif (before, layer.kernel) == ("fold", "convolve"):
            new = replace(new, kernel="down", inputs=new.sources[0].inputs)
        elif layer.kernel == before == "convolve" and only_reader:
            new = _block(new.sources[0], new) or new
        replaced[layer] = new
    return replaced


class _Work(NamedTuple):
    """How a launch is divided."""

    #: The work items or groups side by side, and the rough arithmetic operations of each.
    across: int
    operations: int
    #: So many of them, one below the other, share a band of so many rows of pixels.
    per_band: int = 1
    band_rows: int = 2


def _work(call: Call, group: int | None) -> _Work:
    """`group` is the size of a work group, if the kernel works in groups."""
    options, ring, weights = call.options, call.rings[0], call.layer.weights.size
    if isinstance(options, SweepOptions):
        return _Work(
            across=-(-2 * ring.width // (_WIDE - 2 * options.columns)),
            operations=50 * ring.channels * options.step_count * options.tall * _WIDE,
            per_band=options.stride,
            band_rows=options.stride * (options.tall - 2 * options.rows),
        )
    if isinstance(options, BlockOptions):
        useful_columns = _COLUMNS - 2 * options.second.columns
        return _Work(-(-ring.width // useful_columns), 2 * _COLUMNS * weights)
    if call.layer.kernel == "convolve_integers":
        to_floats = call.layer.options_as(ConvolutionOptions).finish == TO_FLOATS
        groups = ring.channels * (1 if to_floats else 4) // OUTPUTS
        return _Work(
            -(-ring.width // _QUAD_COLUMNS) * groups, 8 * _QUAD_COLUMNS * weights // groups
        )
    if group:
        groups = -(-ring.channels // (OUTPUTS * max(group // _LANES, 1)))
        return _Work(-(-ring.width // _COLUMNS) * groups, 2 * _COLUMNS * weights // groups)
    return _Work(ring.width, 100 * ring.channels)


def prepare(queue: Queue, call: Call, numbers: Buffer) -> LayerLaunch:
    """`numbers` are those of the call, on the device."""
    name, defines = f"network.layer_{call.layer.kernel}", ""
    if isinstance(call.options, SweepOptions):
        name, defines = "sweeps.layer_sweep", f"#define LOCAL_FLOATS {queue.local_floats}\n"
    elif queue.device.has_dp4a:
        defines = "#define NVIDIA_DOT_PRODUCT\n"
    kernel = queue.kernel(name, defines)
    work = _work(call, kernel.group if kernel.by_groups else None)
    buffers = *call.buffers, numbers, call.weights, call.constants

    def launch(slices: Span, rows: Span) -> None:
        high = rows[1] - rows[0]
        down = (slices[1] - slices[0]) * -(-2 * high // work.band_rows) * work.per_band
        place = slices[0], rows[0], high
        queue.launch_rows(kernel, work.across, down, work.operations, *buffers, *place)

    return launch
