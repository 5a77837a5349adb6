"""Graphs of images with many channels and at several resolutions, computed in turns.

Whole, the layers of a network would take a hundred times the memory of the image. So each is kept
as a `Ring`: a ring of the rows (in a volume, the slices) that are still needed. Turns move down
the image, and nothing is computed twice. Only images with very large rows or slices are also cut
into tiles, whose margins overlap. Neither turns nor tiles change the result.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator, Sequence
from functools import cache, lru_cache
from typing import NamedTuple, TypeVar

import numpy as np

from .._base.arrays import Array, Floats
from .._base.buffers import Buffer
from .._base.grid import Box, Span, Triple
from .._graph.backend import Backend
from .._graph.layers import Call, Layer, LayerLaunch, Ring, in_order

#: Rows and columns are padded to a multiple of the coarsest layer's cell, in pixels.
ALIGNMENT = 16
#: The longest side of a tile, in a picture and in a volume.
TILE_SIDES = {2: 8192, 3: 512}

Cell = TypeVar("Cell", int, Array)


def _read(
    layer: Layer, source: Layer, reach: Triple, axis: int, span: tuple[Cell, Cell]
) -> tuple[Cell, Cell]:
    """The cells of `source` that those of `layer` depend on."""
    start, stop = span[0] - reach[axis], span[1] + reach[axis]
    if axis == 0:
        return start, stop
    return (start << layer.level) >> source.level, -((-stop << layer.level) >> source.level)


def _needed(layers: list[Layer], axis: int, span: Span, length: int | None) -> dict[Layer, Span]:
    """What each layer must cover for `span` of the last, in an image of so many pixels."""
    spans = {layers[-1]: span}
    for layer in reversed(layers):
        if length is not None:
            cells = length >> layer.level if axis else length
            spans[layer] = max(spans[layer][0], 0), min(spans[layer][1], cells)
        for source, reach in layer.inputs:
            start, stop = _read(layer, source, reach, axis, spans[layer])
            known = spans.get(source, (start, stop))
            spans[source] = min(start, known[0]), max(stop, known[1])
    return spans


@cache
def reach(result: Layer) -> Triple:
    """How many pixels along each axis a pixel can influence the result."""
    layers = in_order(result)

    def along(axis: int) -> int:
        side, found = 2 if axis else 1, 0
        for cell in range(ALIGNMENT // side):
            start, stop = _needed(layers, axis, (cell, cell + 1), None)[layers[0]]
            found = max(found, side * (cell + 1 - start) - 1, side * (stop - cell) - 1)
        return found

    return along(0), along(1), along(2)


def _shared(layers: list[Layer], lasting: set[Layer]) -> dict[Layer, int]:
    """Which buffer each layer lies in. One that no later turn reads is used again in this turn."""
    last_reader = {source: layer for layer in layers for source, _ in layer.inputs}
    found: dict[Layer, int] = {}
    spare: dict[int, list[int]] = {layer.level: [] for layer in layers}
    for number, layer in enumerate(layers):
        free = [] if layer in lasting else spare[layer.level]
        found[layer] = free.pop() if free else number
        for source in dict.fromkeys(own for own, _ in layer.inputs if last_reader[own] is layer):
            if source not in lasting:
                spare[source.level].append(found[source])
    return found


class Tile:
    """A part of the image, and the turns in which its layers are computed."""

    def __init__(
        self, layers: list[Layer], core: Box, extent: Triple, turn_pixels: int, whole: Layer | None
    ) -> None:
        """The layer `whole` has room for all its rows, and is no ring."""
        self.axis = axis = 0 if extent[0] > 1 else 1
        spans = [_needed(layers, a, core[a], extent[a]) for a in range(3)]
        boxes = {layer: (spans[0][layer], spans[1][layer], spans[2][layer]) for layer in layers}
        across = math.prod(stop - start for start, stop in core[axis + 1 :])
        unit = ALIGNMENT // 2 if axis else 1
        step = unit * max(1, turn_pixels // (4 * across * unit))
        at_once = turn_pixels >= math.prod(extent)
        # Turns start above the tile, so that the first layers get ahead a turn at a time.
        leads = {a: stop for a, (_, stop) in _needed(layers, axis, (-1, 0), None).items()}
        shift = {a: a.level - 1 if axis else 0 for a in layers}
        ahead = max(leads[a] << shift[a] for a in layers)
        first = (core[axis][0] - ahead) // unit * unit + step
        stops = np.array([1 << 40] if at_once else range(first, core[axis][1] + step, step))
        # How far each layer has come before each turn, and after the last.
        edges = {
            a: np.append(-1 << 40, leads[a] + (stops >> shift[a])).clip(*boxes[a][axis])
            for a in layers
        }
        held, lasting = dict.fromkeys(layers, 1), set()
        for layer in layers:
            busy = np.flatnonzero(np.diff(edges[layer]))
            span = edges[layer][busy], edges[layer][busy + 1]
            for source, reach in layer.inputs:
                oldest = _read(layer, source, reach, axis, span)[0].clip(boxes[source][axis][0])
                held[source] = int(np.max(edges[source][busy + 1] - oldest, initial=held[source]))
                if (oldest < edges[source][busy]).any():
                    lasting.add(source)
        self.turns = [
            [(a, (start, end)) for a, start, end in zip(layers, *ends, strict=True) if start < end]
            for ends in itertools.pairwise(np.transpose([*edges.values()]).tolist())
        ]
        if whole:
            held[whole] = boxes[whole][axis][1] - boxes[whole][axis][0]
        self.rings = {
            layer: Ring(
                box,
                held[layer] if axis == 0 else 1,
                box[1][1] - box[1][0] if axis == 0 else held[layer],
                layer.channels,
            )
            for layer, box in boxes.items()
        }
        self.buffers = _shared(layers, lasting)

    def allocate(self, backend: Backend, layers: Sequence[Layer]) -> dict[Layer, Buffer]:
        sizes: dict[int, int] = {}
        for layer, number in ((layer, self.buffers[layer]) for layer in layers):
            sizes[number] = max(sizes.get(number, 0), self.rings[layer].size)
        made = dict(zip(sizes, backend.allocate_all(list(sizes.values())), strict=True))
        return {layer: made[self.buffers[layer]] for layer in layers}


@lru_cache(8)
def _tiles(
    result: Layer, shape: Triple, focus: Box, turn_pixels: int, side: int, whole: Layer | None
) -> list[Tile]:
    def cut(span: Span, most: int) -> list[Span]:
        first = span[0] // ALIGNMENT
        blocks = -(-span[1] // ALIGNMENT) - first
        count = -(-blocks * ALIGNMENT // most)
        edges = [(first + blocks * part // count) * (ALIGNMENT // 2) for part in range(count + 1)]
        return list(itertools.pairwise(edges))

    depth, high, wide = shape[0], *(-(-n // ALIGNMENT) * ALIGNMENT for n in shape[1:])
    layers = in_order(result)
    return [
        Tile(layers, (focus[0], rows, columns), (depth, high, wide), turn_pixels, whole)
        for rows in cut(focus[1], side if depth > 1 else high)
        for columns in cut(focus[2], side)
    ]


class Memo(NamedTuple):
    """A layer that is kept from one run to the next, with all that it depends on as `key`."""

    layer: Layer
    key: object
    buffers: dict[object, Buffer]


def run(
    backend: Backend,
    result: Layer,
    constants: Floats,
    shape: Triple,
    images: tuple[Buffer, Buffer | None, Buffer],
    views: Sequence[Sequence[int]],
    focus: Box,
    memo: Memo | None = None,
) -> Iterator[float]:
    """Compute a graph from its one `load` to its `store`, and give the fraction done as it goes.

    `images` are the input, its mask and the output. The graph runs once for each of `views`, which
    are the options of `load` and `store`: where in the images a part of this `shape` lies.
    Only the slices, rows and columns of `focus` are sure to be written.
    """
    fused = backend.fused(result)
    result = fused.get(result, result)
    memo = memo and memo._replace(layer=fused.get(memo.layer, memo.layer))
    layers = in_order(result)
    side, pixels = TILE_SIDES[3 if shape[0] > 1 else 2], backend.turn_pixels(math.prod(shape))
    tiles = _tiles(result, shape, focus, pixels, side, memo.layer if memo else None)
    shared = backend.upload(constants)
    weights = {layer: backend.upload(layer.weights) for layer in layers}
    done, total = 0, len(views) * sum(len(tile.turns) for tile in tiles)

    def launch(
        tile: Tile, memory: dict[Layer, Buffer], layer: Layer, options: Sequence[int]
    ) -> LayerLaunch:
        operands = [layer, *(source for source, _ in layer.inputs), *[layer] * 3][:4]
        numbers = [n for operand in operands for n in tile.rings[operand].numbers()]
        buffers = [memory[operand] for operand in operands]
        if not layer.inputs:
            buffers[1:3] = images[0], images[1] or images[0]
        table = backend.upload(np.array([*numbers, *options], np.int64))
        call = Call(layer, buffers, table, weights[layer], shared, tile.rings[layer])
        return backend.prepare_layer(call)

    for tile in tiles:
        memory = tile.allocate(backend, layers[:-1])
        memory[result] = images[2]
        launches: dict[Layer, LayerLaunch] = {}
        for view in views:
            needed = set(layers)
            if memo:
                key = memo.key, tuple(view), tile.rings[memo.layer]
                needed = set(in_order(result, memo.layer if key in memo.buffers else None))
                memory[memo.layer] = memo.buffers.get(key) or backend.allocate((key[2].size,))
            if memo or not launches:
                launches = {own: launch(tile, memory, own, own.options) for own in layers[1:-1]}
            launches |= {layer: launch(tile, memory, layer, view) for layer in (layers[0], result)}
            for turn in tile.turns:
                for layer, span in turn:
                    part = (span, tile.rings[layer].box[1]) if tile.axis == 0 else ((0, 1), span)
                    if layer in needed:
                        launches[layer](*part)
                done += 1
                yield done / total
            if memo:
                memo.buffers[key] = memory[memo.layer]
        del launches, memory
