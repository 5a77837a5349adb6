"""A network's layers as a GPU runs them: fused where local memory allows, and launched by rows.

Fusing changes no bit. It spares the way through global memory that lies between two layers.
"""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from functools import lru_cache

import numpy as np

from .._base.grid import Span
from .._graph.layers import KEEP, OUTPUTS, RECTIFY, Call, Layer, LayerLaunch, in_order
from .._graph.nodes import HERE
from ._queue import Queue

#: COLUMNS, LANES and MOST_HIDDEN of convolve.cl, and WIDE of sweeps.cl.
_COLUMNS, _LANES, _MOST_HIDDEN, _WIDE = 64, 16, 48, 64
#: With their margins, the tiles of a sweep cover the image at most so often.
_MOST_REDUNDANCY = 2


def _up(coarse: Layer, skip: Layer) -> Layer:
    """The weights are ordered by the row's parity, and then odd before even columns."""
    ((source, _),) = coarse.inputs
    weights = coarse.weights.reshape(-1, source.channels, OUTPUTS).swapaxes(0, 1)
    weights = weights.reshape(source.channels, -1, OUTPUTS, 2, 2)[..., ::-1]
    options = (*HERE, KEEP, True, coarse.options[5])
    inputs = [(source, HERE), (skip, HERE)]
    return Layer(
        "up", skip.channels, skip.level, inputs, options, weights.transpose(1, 3, 0, 4, 2).ravel()
    )


def _block(first: Layer, second: Layer) -> Layer:
    ((source, (slices, rows, columns)),) = first.inputs
    return replace(
        second,
        kernel="block",
        inputs=[(source, (slices, rows, columns + second.options[2])), *second.inputs[1:]],
        options=(*first.options, *second.options, first.channels, first.weights.size),
        weights=np.append(first.weights, second.weights),
    )


def _sweep(
    inputs: Sequence[Layer], steps: Sequence[int], channels: int, floats: int
) -> Layer | None:
    """`steps` are structs Step, one after the other. None if they reach too far for a tile."""
    downs = [abs(y) for y in steps[1::6]]
    stride, columns = math.gcd(*downs) or 1, sum(map(abs, steps[2::6]))
    rows, tall = sum(downs) // stride, floats // _WIDE // (channels // 2 - 1)
    core = max(tall - 2 * rows, 0) * max(_WIDE - 2 * columns, 0)
    if any(steps[::6]) or tall * _WIDE > _MOST_REDUNDANCY * core:
        return None
    reach = 0, -(-sum(downs) // 2), -(-columns // 2)
    options = (len(downs), stride, tall, rows, columns, *steps)
    return Layer("sweep", channels, 1, [(own, reach) for own in inputs], options)


def _step(step: Layer, alone: bool, floats: int) -> Layer:
    """As the end of the sweep before it, if it is `alone` in reading that; or as a new one."""
    state, *others = (source for source, _ in step.inputs)
    if alone and state.kernel == "sweep" and [own for own, _ in state.inputs[1:]] == others:
        steps = (*state.options[5:], *step.options)
        if longer := _sweep([own for own, _ in state.inputs], steps, step.channels, floats):
            return longer
    return _sweep([state, *others], step.options, step.channels, floats) or step


@lru_cache(16)
def fused(result: Layer, floats: int) -> dict[Layer, Layer]:
    """What takes the place of each layer, with so many floats of local memory."""
    layers = in_order(result)
    readers = Counter(source for layer in layers for source, _ in layer.inputs)
    steps = [layer for layer in layers if layer.kernel == "take_step"]
    # One layer gives the links of all steps, as their biases follow each other. Not in a volume,
    # where its ring would have to hold many slices.
    links = sorted(
        {own for step in steps for own, _ in step.inputs if own.kernel == "convolve"},
        key=lambda own: own.options[5],
    ) * (not any(step.options[0] for step in steps))
    starts = {own: own.options[5] - links[0].options[5] for own in links}
    made: dict[Layer, Layer] = {}
    for layer in layers:
        if layer in made:
            continue
        own = replace(layer, inputs=[(made[source], reach) for source, reach in layer.inputs])
        first, *others = [source for source, _ in own.inputs] or [own]
        alone = bool(layer.inputs) and readers[layer.inputs[0][0]] == 1
        if layer in starts:
            channels, weights = sum(a.channels for a in links), [a.weights for a in links]
            own = replace(
                own, channels=channels, options=links[0].options, weights=np.concatenate(weights)
            )
            made |= dict.fromkeys(links, own)
        elif layer.kernel == "take_step":
            *offset, gradient, gate, chroma = layer.options
            gradients, gates = (starts.get(layer.inputs[at][0], 0) for at in (1, 2 - chroma))
            own = replace(own, options=(*offset, gradients + gradient, gates + gate, chroma))
            own = _step(own, alone, floats)
        elif layer.kernel == "unfold":
            own = _up(first, others[0])
        elif first.kernel == "fold" and own is not first:
            own = replace(own, kernel="down", inputs=first.inputs)
        elif (
            layer.kernel == first.kernel == "convolve"
            and alone
            and first.options[3:5] == (RECTIFY, False)
            and first.channels <= _MOST_HIDDEN
            and not any(layer.options[:2])
        ):
            own = _block(first, own)
        made[layer] = own
    return made


def prepare(queue: Queue, call: Call) -> LayerLaunch:
    layer, ring, options = call.layer, call.ring, call.layer.options
    name, defines = f"network.layer_{layer.kernel}", ""
    if layer.kernel == "sweep":
        name, defines = "sweeps.layer_sweep", f"#define LOCAL_FLOATS {queue.local_floats}\n"
    kernel = queue.kernel(name, defines)
    # The work items or groups across, and the operations of each.
    count, cost, phases, band = ring.width, 100 * ring.channels, 1, 2
    if layer.kernel == "sweep":
        steps, phases, tall, rows, columns = options[:5]
        count, band = -(-2 * ring.width // (_WIDE - 2 * columns)), phases * (tall - 2 * rows)
        cost = 50 * ring.channels * steps * tall * _WIDE
    elif layer.kernel == "block":
        count, cost = (
            -(-ring.width // (_COLUMNS - 2 * options[8])),
            2 * _COLUMNS * layer.weights.size,
        )
    elif kernel.by_groups:
        rounds = -(-ring.channels // (OUTPUTS * max(kernel.group // _LANES, 1)))
        count, cost = (
            -(-ring.width // _COLUMNS) * rounds,
            2 * _COLUMNS * layer.weights.size // rounds,
        )
    buffers = *call.buffers, call.numbers, call.weights, call.constants

    def launch(slices: Span, rows: Span) -> None:
        high = rows[1] - rows[0]
        down = (slices[1] - slices[0]) * -(-2 * high // band) * phases
        queue.launch_rows(kernel, count, down, cost, *buffers, slices[0], rows[0], high)

    return launch
