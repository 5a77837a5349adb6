"""Kernel graphs: how a filter tells a backend what to compute.

A filter describes one step as a graph of nodes. Each node names a row kernel, of the table in
kernels.py. A backend runs many nodes in one pass over tiles that fit its cache or its local
memory. That fuses kernels and blocks steps in time without the filter knowing. All backends
do the same arithmetic on each sample.
"""

from __future__ import annotations

import dataclasses
import operator
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .._base.grid import Grid, Triple
from .kernels import KERNELS, Kernel

HERE: Triple = (0, 0, 0)
NEIGHBOURS: Triple = (1, 1, 1)


# Not frozen, though it never changes: that would triple the time of building a graph.
@dataclass(eq=False, slots=True)
class Node:
    """A float32 image that a kernel computes from up to three others, or an input."""

    channels: int
    kernel: str | None = None
    inputs: tuple[Node, ...] = ()
    constants: Sequence[float] = ()
    #: Chooses among the variants of a kernel.
    option: int = 0
    #: How far the kernel reads towards lower and higher indices. Borders reflect.
    before: Triple = HERE
    after: Triple = HERE
    #: Sample i lies between pixels i - 1 and i, so each axis in use is one longer.
    corners: bool = False
    #: Rough arithmetic operations per sample, to keep each call short.
    cost: int = 50

    @property
    def traits(self) -> Kernel:
        return KERNELS[str(self.kernel)]

    def extent(self, grid: Grid) -> Triple:
        return grid.corner_extent if self.corners else grid.extent

    def reading(self, inputs: tuple[Node, ...]) -> Node:
        """The same kernel on other inputs. `dataclasses.replace` is too slow for small images."""
        rest = self.constants, self.option, self.before, self.after, self.corners, self.cost
        return Node(self.channels, self.kernel, inputs, *rest)


#: Builds a graph from an image and its mask (1 where a pixel counts, else 0), if it has one.
Builder = Callable[[Node, Node | None], Node]


def node(
    kernel: str,
    *inputs: Node,
    channels: int | None = None,
    constants: Sequence[float] = (),
    option: int = 0,
    reach: Triple | None = None,
    cost: int | None = None,
) -> Node:
    """By default it has the channels of its first input, and the table's reach and cost."""
    traits, first = KERNELS[kernel], inputs[0]
    low, high = traits.reach
    corners = first.corners if low == high else low > high
    before, after = (reach, reach) if reach else ((low, low, low), (high, high, high))
    rest = constants, option, before, after, corners, cost or traits.cost
    return Node(channels or first.channels, kernel, inputs, *rest)


def mix(u: Node, matrix: Sequence[Sequence[float]], offsets: Sequence[float] = ()) -> Node:
    """Channel i of the result is offsets[i] + Σ_j matrix[i][j] u_j."""
    rows = zip(offsets or [0.0] * len(matrix), matrix, strict=True)
    constants = [value for offset, row in rows for value in (offset, *row)]
    return node("mix", u, channels=len(matrix), constants=constants)


def in_order(result: Node) -> list[Node]:
    """The computed nodes that `result` depends on, each after its inputs."""
    done: dict[Node, None] = {}
    stack = [result]
    while stack:
        for source in stack[-1].inputs:
            if source.kernel and source not in done:
                stack.append(source)
                break
        else:
            done[stack.pop()] = None
    return [node for node in done if node.kernel]


_KIND = operator.attrgetter("kernel", "channels", "option", "before", "after", "corners", "cost")


class Graph:
    """A graph as a list of its inputs and then its nodes. Equal ones differ only in constants."""

    def __init__(self, inputs: Sequence[Node], result: Node, nodes: Sequence[Node] = ()) -> None:
        self.inputs, self.result, self.nodes = inputs, result, nodes or in_order(result)
        self.all = [*inputs, *self.nodes]
        number = {node: at for at, node in enumerate(self.all)}
        self._sources = [tuple(map(number.__getitem__, node.inputs)) for node in self.all]
        self._last_use = {n: at for at, sources in enumerate(self._sources) for n in sources}
        counts = [len(node.constants) for node in self.all]
        self._structure = (*map(_KIND, self.all), *counts, *self._sources)
        self._hash = hash(self._structure)
        self._constants: dict[range, NDArray[np.float32]] = {}

    def __hash__(self) -> int:
        return self._hash

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Graph) and self._structure == other._structure

    def signature(self) -> tuple[object, ...]:
        """Equal for graphs that compute the same."""
        return self._structure, *(tuple(node.constants) for node in self.nodes)

    def constants(self, numbers: range) -> NDArray[np.float32]:
        """Those of these nodes, one after the other. It is never empty."""
        if numbers not in self._constants:
            values = [value for number in numbers for value in self.all[number].constants]
            self._constants[numbers] = as_constants([*values, 0])
        return self._constants[numbers]

    def ends(self, start: int, stop: int) -> tuple[list[int], list[int]]:
        """The numbers of what these nodes read from before them, and of what is needed later."""
        inputs = (n for sources in self._sources[start:stop] for n in sources if n < start)
        outputs = [n for n in range(start, stop) if self._last_use.get(n, stop) >= stop]
        return list(dict.fromkeys(inputs)), outputs


def built(build: Builder, channels: int, masked: bool) -> Graph:
    u, mask = Node(channels), Node(1) if masked else None
    return graph_of(build(u, mask), *([u, mask] if mask else [u]))


@dataclass(frozen=True)
class _Step:
    signature: tuple[object, ...]
    graph: Graph = dataclasses.field(compare=False)


def chained(step: Graph, times: int) -> tuple[Sequence[Node], Node]:
    """The inputs and the result of a step that is taken so many times."""
    if times == 1:
        return step.inputs, step.result
    return _chained(_Step(step.signature(), step), times)


@lru_cache(16)
def _chained(known: _Step, times: int) -> tuple[Sequence[Node], Node]:
    step, u = known.graph, known.graph.result
    for _ in range(times - 1):
        copies = {step.inputs[0]: u}
        for node in step.nodes:
            copies[node] = node.reading(tuple(map(copies.get, node.inputs, node.inputs)))
        u = copies[step.result]
    return step.inputs, u


@lru_cache(16)
def graph_of(result: Node, *inputs: Node) -> Graph:
    return Graph(inputs, result)


def as_constants(values: ArrayLike) -> NDArray[np.float32]:
    """Round to float32, without denormals. Nothing overflows, so that 0 times it is still 0."""
    rounded = np.minimum(np.maximum(np.asarray(values, np.float64), -1e37), 1e37).astype(np.float32)
    return np.asarray(rounded * (np.abs(rounded) >= 2.0**-126))


def margins(nodes: Sequence[Node]) -> dict[Node, tuple[int, ...]]:
    """How far around a region each node is needed, to compute `nodes` on that region.

    The six numbers are the margins before the region on each axis, and then those after it.
    """
    needed: dict[Node, tuple[int, ...]] = dict.fromkeys(nodes, HERE + HERE)
    for node in reversed(nodes):
        wanted = tuple(map(operator.add, needed[node], node.before + node.after))
        for source in node.inputs:
            needed[source] = tuple(map(max, needed.get(source, wanted), wanted))
    return needed


def widest(needed: Iterable[tuple[int, ...]]) -> Triple:
    """The largest of these margins along each axis."""
    most = [max(sides) for sides in zip(HERE + HERE, *needed, strict=True)]
    return max(most[0], most[3]), max(most[1], most[4]), max(most[2], most[5])


def reach(result: Node) -> Triple:
    """How far along each axis an input sample can influence `result`."""
    nodes = in_order(result)
    inputs = dict.fromkeys(s for node in nodes for s in node.inputs if not s.kernel)
    return reach_of(Graph(list(inputs), result, nodes))


@lru_cache(256)
def reach_of(graph: Graph) -> Triple:
    return widest(margins(graph.nodes).values())
