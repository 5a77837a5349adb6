"""Cutting a graph into passes for tiles.cl, each of which is one launch.

The more nodes a pass has, the less goes through global memory; but the wider are the margins of
its tiles, which are loaded and computed twice. The cut with the least estimated cost is found by
dynamic programming. It depends on the graph's structure and the axes in use, not on their lengths.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._base.grid import INNER, MIDDLE, OUTER, Grid, Triple
from .._graph.nodes import Graph, Node, margins

MAX_BUFFERS = 16
#: The loops of a work group turn at most so often in a launch. Mesa's software driver has groups of
#: 32, and silently ends a work item's loops after 65,535 turns in all.
GROUP_TURNS = 32 * 40_000
_COMPUTE, _LOAD, _MIRROR, _STORE = 0, -1, -2, -3
#: Costs, in floats of global memory a sample: of a launch, and of a node's channel in a tile.
_LAUNCH_COST, _FIELD_COST = 1.0, 0.25
#: Global memory is read in pieces, so a row costs about so many floats more than its length.
_ROW_COST = 4
#: A single node runs without a tile if that would be loaded and computed more often than this.
_MOST_REDUNDANCY = 5
_MOST_FUSED = 20
_WIDTHS, _HEIGHTS = (8, 12, 16, 20, 24, 32, 40, 48, 64, 96, 128, 256), (2, 3, 4, 6, 8, 12, 16)

Margins = tuple[int, ...]


class Step(NamedTuple):
    """Of a tile's way through a pass."""

    action: int
    node: Node
    #: The buffer to load or store; else the place of the node's constants.
    argument: int
    channels: int
    #: The planes of the result and of three inputs.
    planes: Sequence[int]


@dataclass(frozen=True)
class Tiles:
    """How a pass uses local memory."""

    tile: Triple
    #: The margins that each node is needed with, and the widest of them.
    margins: dict[Node, Margins]
    widest: Margins
    steps: list[Step]

    @property
    def plane(self) -> list[int]:
        return _region(self.tile, self.widest)

    def counts(self, grid: Grid) -> list[int]:
        corners = any(step.action == _STORE and step.node.corners for step in self.steps)
        extent = grid.corner_extent if corners else grid.extent
        return [-(-length // side) for length, side in zip(extent, self.tile, strict=True)]

    def loaded(self) -> int:
        """The floats that a tile loads."""
        loads = (step for step in self.steps if step.action == _LOAD)
        return sum(s.channels * math.prod(_region(self.tile, self.margins[s.node])) for s in loads)

    def layout(self, grid: Grid, number_of: Callable[[Node], int]) -> NDArray[np.int32]:
        """The structs Layout and Step of tiles.cl. `number_of` gives a node's case there."""
        plane, lead = self.plane, self.widest[:3]
        size = math.prod(plane)
        strides = [math.prod(plane[a + 1 :]) * (plane[a] > 1) for a in range(3)]
        numbers = [*grid.extent, *self.tile, *self.counts(grid), *lead, *plane, *strides]
        numbers += size, len(self.steps)
        for action, node, argument, channels, planes in self.steps:
            own = (0,) * 6 if action == _STORE else self.margins[node]
            computes = action == _COMPUTE
            numbers += number_of(node) if computes else action, argument, channels
            numbers += (size * at for at in planes)
            numbers += *(kind_of(node)[1:5] if computes else [0] * 4), *node.extent(grid)
            numbers += (lead[a] - own[a] for a in range(3))
            numbers += (lead[a] + self.tile[a] + own[3 + a] for a in range(3))
        return np.array(numbers, np.int32)


class Pass(NamedTuple):
    """Nodes are given by their numbers in the graph."""

    nodes: range
    inputs: list[int]
    outputs: list[int]
    #: None for a single node that runs on whole images.
    tiles: Tiles | None


def kind_of(node: Node) -> tuple[str, int, int, int, int, int]:
    """What a row kernel is compiled for."""
    a, b, c = (source.channels for source in (node.inputs * 3)[:3])
    return str(node.kernel), int(node.option), a, b, c, node.channels


def pieces(graph: Graph, node: Node) -> list[int]:
    """The channels in each of a node's buffers, so that none is larger than the image."""
    if node.kernel is None or node is graph.nodes[-1]:
        return [node.channels]
    most = max(max(own.channels for own in graph.inputs) - node.corners, 1)
    return [min(most, node.channels - done) for done in range(0, node.channels, most)]


def _region(tile: Sequence[int], own: Margins) -> list[int]:
    return [side + own[axis] + own[3 + axis] for axis, side in enumerate(tile)]


class _Planner:
    def __init__(self, graph: Graph, axes: tuple[int, ...], floats: int) -> None:
        self.graph, self.axes, self.floats = graph, axes, floats

    def _steps(
        self, nodes: Sequence[Node], inputs: list[Node], outputs: list[Node]
    ) -> tuple[list[Step], int]:
        """The steps, and the planes that they need. A node gets the first gap that fits it."""
        counts = (len(pieces(self.graph, node)) for node in (*inputs, *outputs))
        first_buffer = dict(
            zip((*inputs, *outputs), itertools.accumulate(counts, initial=0), strict=False)
        )
        last_use = {source: node for node in nodes for source in node.inputs}
        read_around = {s for f in nodes if any(f.before + f.after) for s in f.inputs}
        held: dict[Node, int] = {}
        steps: list[Step] = []
        peak = constants = 0

        def place(node: Node) -> None:
            nonlocal peak
            start = 0
            for other, at in sorted(held.items(), key=lambda item: item[1]):
                if at - start >= node.channels:
                    break
                start = at + other.channels
            held[node], peak = start, max(peak, start + node.channels)

        def move(action: int, node: Node) -> None:
            plane = held[node]
            for buffer, channels in enumerate(pieces(self.graph, node), first_buffer[node]):
                steps.append(Step(action, node, buffer, channels, [plane] * 4))
                plane += channels

        for node in nodes:
            for source in node.inputs:
                if source not in held:
                    place(source)
                    move(_LOAD, source)
            place(node)
            planes = [held[own] for own in (node, *node.inputs * 3)[:4]]
            steps.append(Step(_COMPUTE, node, constants, node.channels, planes))
            constants += len(node.constants)
            if node in read_around:
                steps.append(Step(_MIRROR, node, 0, node.channels, planes))
            if node in outputs:
                move(_STORE, node)
            held = {own: at for own, at in held.items() if last_use.get(own, node) is not node}
        return steps, peak

    def _shapes(self, widest: Margins, cells: int) -> Iterator[Triple]:
        """The deepest tile of each width and height."""
        outer, middle, inner = _region((0, 0, 0), widest)
        if OUTER not in self.axes:
            yield from [(1, 1, cells - inner)] * (cells > inner)
            return
        for high, wide in itertools.product(_HEIGHTS if MIDDLE in self.axes else (1,), _WIDTHS):
            if (deep := cells // ((high + middle) * (wide + inner)) - outer) > 0:
                yield deep, high, wide

    def tiled(
        self, nodes: Sequence[Node], inputs: list[Node], outputs: list[Node]
    ) -> tuple[float, Tiles] | None:
        if sum(len(pieces(self.graph, own)) for own in (*inputs, *outputs)) > MAX_BUFFERS:
            return None
        used = [axis in (*self.axes, INNER) for axis in range(3)] * 2
        needed = {
            node: tuple(side * counts for side, counts in zip(own, used, strict=True))
            for node, own in margins(nodes).items()
        }
        widest = tuple(map(max, zip(*needed.values(), strict=True)))
        steps, planes = self._steps(nodes, inputs, outputs)
        work = [_FIELD_COST * f.channels * max(f.cost / 100, 1) for f in nodes]
        ahead = sum(w * (needed[f][0] + needed[f][3]) for w, f in zip(work, nodes, strict=True))

        def cost(tile: Triple) -> float:
            def moved(node: Node, own: Margins) -> int:
                deep, high, wide = _region(tile, own)
                return node.channels * deep * high * (wide + _ROW_COST)

            total = (sum(work) * tile[0] + ahead) * math.prod(_region(tile, widest)[1:])
            total += sum(moved(node, needed[node]) for node in inputs)
            total += sum(moved(node, (0,) * 6) for node in outputs)
            return total / math.prod(tile) + _LAUNCH_COST

        turns = sum(node.channels * max(len(node.constants), 1) for node in nodes)
        room = min(self.floats // planes, GROUP_TURNS // turns)
        tile = min(self._shapes(widest, room), key=cost, default=None)
        if tile is None or math.prod(_region(tile, widest)) > _MOST_REDUNDANCY * math.prod(tile):
            return None
        return cost(tile), Tiles(tile, needed, widest, steps)

    def passes_from(self, start: int) -> Iterator[tuple[float, Pass]]:
        """Ever longer ones, each with its cost."""
        graph = self.graph
        for stop in range(start + 1, min(len(graph.all), start + _MOST_FUSED) + 1):
            inputs, outputs = graph.ends(start, stop)
            ends = ([graph.all[number] for number in own] for own in (inputs, outputs))
            found = self.tiled(graph.all[start:stop], *ends)
            if found is None and stop > start + 1:
                return
            moved = sum(graph.all[number].channels for number in inputs + outputs)
            cost, tiles = found or (_MOST_REDUNDANCY * moved + _LAUNCH_COST, None)
            yield cost, Pass(range(start, stop), inputs, outputs, tiles)


@lru_cache(256)
def plan(graph: Graph, axes: tuple[int, ...], floats: int) -> list[Pass]:
    """For an image that has these kernel axes, and so many floats of local memory."""
    planner, first, end = _Planner(graph, axes, floats), len(graph.inputs), len(graph.all)
    best: dict[int, tuple[float, list[Pass]]] = {first: (0, [])}
    for start in (own for own in range(first, end) if own in best):
        choices = list(planner.passes_from(start))
        if end - start > 2 * _MOST_FUSED:  # Far from the end, trying all cuts takes too long.
            choices = [min(choices, key=lambda choice: choice[0] / len(choice[1].nodes))]
        for cost, own in choices:
            total, stop = best[start][0] + cost, own.nodes.stop
            if stop not in best or total < best[stop][0]:
                best[stop] = total, [*best[start][1], own]
    return best[end][1]
