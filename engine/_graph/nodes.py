"""Kernel graphs: how a filter tells a backend what to compute.

A filter describes one step as a graph of fields. Each field names a row kernel, which exists
under that name in `cpu/` and in `opencl/`. A backend runs many fields in one pass over tiles that
fit its cache or its local memory. That fuses kernels and blocks steps in time without the filter
knowing. All backends do the same arithmetic on each sample.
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

HERE: Triple = (0, 0, 0)
NEIGHBOURS: Triple = (1, 1, 1)


# Not frozen, though it never changes: that would triple the time of building a graph.
@dataclass(eq=False, slots=True)
class Field:
    """A float32 image that a kernel computes from up to three others, or an input."""

    channels: int
    kernel: str | None = None
    inputs: tuple[Field, ...] = ()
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

    def extent(self, grid: Grid) -> Triple:
        return grid.corner_extent if self.corners else grid.extent

    def reading(self, inputs: tuple[Field, ...]) -> Field:
        """The same kernel on other inputs. `dataclasses.replace` is too slow for small frames."""
        rest = self.constants, self.option, self.before, self.after, self.corners, self.cost
        return Field(self.channels, self.kernel, inputs, *rest)


#: Builds a graph from an image and its mask (1 where a pixel counts, else 0), if it has one.
Graph = Callable[[Field, Field | None], Field]


def stencil(
    kernel: str,
    *inputs: Field,
    channels: int,
    constants: Sequence[float] = (),
    option: int = 0,
    reach: Triple = NEIGHBOURS,
    cost: int = 50,
) -> Field:
    """A kernel that reads equally far in both directions."""
    corners = inputs[0].corners
    return Field(channels, kernel, inputs, constants, option, reach, reach, corners, cost)


def pointwise(
    kernel: str, *inputs: Field, channels: int, constants: Sequence[float] = (), option: int = 0
) -> Field:
    return stencil(
        kernel, *inputs, channels=channels, constants=constants, option=option, reach=HERE
    )


def to_corners(
    kernel: str, *inputs: Field, channels: int, constants: Sequence[float], option: int = 0
) -> Field:
    """A kernel that gives one value for each cell of 2, 4 or 8 pixels."""
    return Field(channels, kernel, inputs, constants, option, before=NEIGHBOURS, corners=True)


def from_corners(kernel: str, u: Field, cells: Field, constants: Sequence[float] = ()) -> Field:
    """A kernel that updates each pixel from the cells that it belongs to."""
    return Field(u.channels, kernel, (u, cells), constants, after=NEIGHBOURS)


def mix(u: Field, matrix: Sequence[Sequence[float]], offsets: Sequence[float] = ()) -> Field:
    """Channel i of the result is offsets[i] + Σ_j matrix[i][j] u_j."""
    rows = zip(offsets or [0.0] * len(matrix), matrix, strict=True)
    constants = [value for offset, row in rows for value in (offset, *row)]
    return pointwise("mix", u, channels=len(matrix), constants=constants)


def in_order(result: Field) -> list[Field]:
    """The computed fields that `result` depends on, each after its inputs."""
    done: dict[Field, None] = {}
    stack = [result]
    while stack:
        for source in stack[-1].inputs:
            if source.kernel and source not in done:
                stack.append(source)
                break
        else:
            done[stack.pop()] = None
    return [field for field in done if field.kernel]


_KIND = operator.attrgetter("kernel", "channels", "option", "before", "after", "corners", "cost")


class Listing:
    """A graph as a list of its inputs and then its fields. Equal ones differ only in constants."""

    def __init__(
        self, inputs: Sequence[Field], result: Field, fields: Sequence[Field] = ()
    ) -> None:
        self.inputs, self.result, self.fields = inputs, result, fields or in_order(result)
        self.all = [*inputs, *self.fields]
        number = {field: at for at, field in enumerate(self.all)}
        self._sources = [tuple(map(number.__getitem__, field.inputs)) for field in self.all]
        self._last_use = {n: at for at, sources in enumerate(self._sources) for n in sources}
        counts = [len(field.constants) for field in self.all]
        self._structure = (*map(_KIND, self.all), *counts, *self._sources)
        self._hash = hash(self._structure)
        self._constants: dict[range, NDArray[np.float32]] = {}

    def __hash__(self) -> int:
        return self._hash

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Listing) and self._structure == other._structure

    def signature(self) -> tuple[object, ...]:
        """Equal for graphs that compute the same."""
        return self._structure, *(tuple(field.constants) for field in self.fields)

    def constants(self, numbers: range) -> NDArray[np.float32]:
        """Those of these fields, one after the other. It is never empty."""
        if numbers not in self._constants:
            values = [value for number in numbers for value in self.all[number].constants]
            self._constants[numbers] = as_constants([*values, 0])
        return self._constants[numbers]

    def ends(self, start: int, stop: int) -> tuple[list[int], list[int]]:
        """The numbers of what these fields read from before them, and of what is needed later."""
        inputs = (n for sources in self._sources[start:stop] for n in sources if n < start)
        outputs = [n for n in range(start, stop) if self._last_use.get(n, stop) >= stop]
        return list(dict.fromkeys(inputs)), outputs


def listed(graph: Graph, channels: int, masked: bool) -> Listing:
    u, mask = Field(channels), Field(1) if masked else None
    return Listing([u, mask] if mask else [u], graph(u, mask))


@dataclass(frozen=True)
class _Step:
    signature: tuple[object, ...]
    listing: Listing = dataclasses.field(compare=False)


def chained(step: Listing, times: int) -> tuple[Sequence[Field], Field]:
    """The inputs and the result of a step that is taken so many times."""
    if times == 1:
        return step.inputs, step.result
    return _chained(_Step(step.signature(), step), times)


@lru_cache(16)
def _chained(known: _Step, times: int) -> tuple[Sequence[Field], Field]:
    step, u = known.listing, known.listing.result
    for _ in range(times - 1):
        copies = {step.inputs[0]: u}
        for field in step.fields:
            copies[field] = field.reading(tuple(map(copies.get, field.inputs, field.inputs)))
        u = copies[step.result]
    return step.inputs, u


@lru_cache(16)
def listing_of(result: Field, *inputs: Field) -> Listing:
    return Listing(inputs, result)


def as_constants(values: ArrayLike) -> NDArray[np.float32]:
    """Round to float32, without denormals. Nothing overflows, so that 0 times it is still 0."""
    rounded = np.minimum(np.maximum(np.asarray(values, np.float64), -1e37), 1e37).astype(np.float32)
    return np.asarray(rounded * (np.abs(rounded) >= 2.0**-126))


def margins(fields: Sequence[Field]) -> dict[Field, tuple[int, ...]]:
    """How far around a region each field is needed, to compute `fields` on that region.

    The six numbers are the margins before the region on each axis, and then those after it.
    """
    needed: dict[Field, tuple[int, ...]] = dict.fromkeys(fields, HERE + HERE)
    for field in reversed(fields):
        wanted = tuple(map(operator.add, needed[field], field.before + field.after))
        for source in field.inputs:
            needed[source] = tuple(map(max, needed.get(source, wanted), wanted))
    return needed


def widest(needed: Iterable[tuple[int, ...]]) -> Triple:
    """The largest of these margins along each axis."""
    most = [max(sides) for sides in zip(HERE + HERE, *needed, strict=True)]
    return max(most[0], most[3]), max(most[1], most[4]), max(most[2], most[5])


def reach(result: Field) -> Triple:
    """How far along each axis an input sample can influence `result`."""
    fields = in_order(result)
    inputs = dict.fromkeys(s for field in fields for s in field.inputs if not s.kernel)
    return reach_of(Listing(list(inputs), result, fields))


@lru_cache(256)
def reach_of(listing: Listing) -> Triple:
    return widest(margins(listing.fields).values())
