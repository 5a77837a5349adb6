"""The local models of `enhance_contrast`. They work on values scaled to [0, 1]."""

from __future__ import annotations

import math
from functools import partial

import numpy as np
from numpy.typing import NDArray

from ..._base import checks
from ..._base.errors import ArgumentError
from ..._base.grid import INNER, OUTER, Grid
from ..._base.lazy import cached_property
from ..._graph.nodes import Node, mix, node
from ..._graph.windows import Disc
from ..._run.device_image import DeviceImage
from ..._run.plan import Phase, graph_phase, repeated
from ..._run.program import Program
from ..._run.statistics import Statistics

Doubles = NDArray[np.float64]

WINDOWS = ("box", "spline")
#: In pixels. Up to the first, the counts of a window are exact in float32. Up to the second, a
#: cell of the `max_gain` grid has the 1024 pixels a side that its kernels can count.
MAX_RADIUS, MAX_COARSE_RADIUS = 1024, 4096

#: The most pixels in a window that is summed neighbour by neighbour in a volume.
_MAX_BALL = 300_000

#: The options of the `window_sum` kernel: what a neighbour v_j adds to the sum of pixel i.
_SIGN, _FLUX, GAIN, _WEIGHT = range(4)
#: In a smaller disc, comparing with every neighbour is faster than sorting and counting bits.
_LEAST_COUNTED_AREA = 700


class Window:
    """The weights γ(|d|) of (71) and (72), along slices, rows and columns."""

    def __init__(self, grid: Grid, radius: float, kind: str, *, coarse: bool) -> None:
        self.kind, self.radius, self.volume = kind, radius, grid.volume
        inner = grid.axes.get(INNER, len(grid.shape) - 1)
        others = [axis for axis in range(len(grid.shape)) if axis != inner]
        outer = grid.axes.get(OUTER, others[-1] if others else None)
        # A picture has a flat window, and a 1-D signal a line: other rows are out of reach.
        flat = radius, radius if outer is None else grid.spacing[outer], grid.spacing[inner]
        self.sides = tuple(grid.sides.values()) if grid.volume else flat
        limit = MAX_COARSE_RADIUS if coarse and not grid.volume else MAX_RADIUS
        if radius / min(self.sides) > limit:
            raise checks.refuse("radius", f"at most {limit} pixels here", radius)
        self.half = tuple(math.ceil(radius / side) - 1 for side in self.sides)

    def at(self, slices: Doubles, rows: Doubles, columns: Doubles) -> Doubles:
        """The weights at these offsets in pixels."""
        z, y, x = (o * h for o, h in zip(np.ix_(slices, rows, columns), self.sides, strict=True))
        squared = (y * y + x * x) + z * z
        inside = squared < self.radius * self.radius
        if self.kind == "box":
            return np.where(inside, 1.0, 0.0)
        t = np.sqrt(squared) / self.radius
        spline = np.where(t < 0.5, 1 - 6 * t * t * (1 - t), 2 * (1 - t) * (1 - t) * (1 - t))
        return np.where(inside, spline, 0.0)

    @cached_property
    def rows(self) -> dict[tuple[int, int], Doubles]:
        """The non-zero weights of each row, by its offsets along the outer and the middle axis."""
        # A ball fills about half of its box.
        if self.volume and math.prod(2 * half + 1 for half in self.half) > 2 * _MAX_BALL:
            raise ArgumentError(
                "radius",
                f"radius {self.radius:g} takes in over {_MAX_BALL:,} voxels, too many to visit one "
                f"by one; give a max_gain, a smaller radius, or slicewise: true",
            )
        weights = self.at(*(np.arange(-half, half + 1.0) for half in self.half))
        rows = {}
        for z, y in zip(*np.nonzero(weights.any(axis=2)), strict=True):
            row, place = weights[z, y], (int(z) - self.half[0], int(y) - self.half[1])
            rows[place if self.volume else (place[1], 0)] = row[row > 0]
        return rows

    @cached_property
    def total(self) -> float:
        return math.fsum(float(np.cumsum(row)[-1]) for row in self.rows.values())

    def sum(self, v: Node, mask: Node | None, term: int, parameter: float = 0.0) -> Node:
        """The weighted sum of a term over the window, neighbour by neighbour.

        The pixels that count share the weight of those that are masked.
        """
        rows = (np.r_[place, len(row) // 2, row] for place, row in self.rows.items())
        constants = np.concatenate([[len(self.rows), parameter], *rows]).tolist()
        outer, middle = (max(abs(place[axis]) for place in self.rows) for axis in (0, 1))
        summed = partial(
            node,
            "masked_window_sum" if mask else "window_sum",
            channels=1,
            constants=constants,
            reach=(outer, middle, self.half[2]),
            cost=len(constants) * (10 + (4 * int(parameter) if term == _FLUX else 0)),
        )
        if mask is None:
            return summed(v, option=term)
        share = mix(summed(mask, mask, option=_WEIGHT), [[1 / self.total]])
        return node("divide", summed(v, mask, option=term), share, channels=1)


def approach(v: Node, total: Node, keep: float, gain: float, offset: float) -> Node:
    """clamp(keep v + (gain total + offset), 0, 1)"""
    return node("approach", v, total, channels=1, constants=(keep, gain, offset, 0, 1))


def normalised(phase: Phase, statistics: Statistics, black: float, white: float) -> list[Phase]:
    """`phase`, between a mapping of the range to [0, 1] and the mapping back."""

    def there(u: Node, _: Node | None) -> Node:
        return node("normalise", u, channels=1, constants=(black, white))

    def back(v: Node, _: Node | None) -> Node:
        constants = (white - black, 0, black, black, white)
        return node("approach", v, v, channels=1, constants=constants)

    return [graph_phase(there, statistics), phase, graph_phase(back, statistics)]


def exact_phase(
    statistics: Statistics, window: Window, order: int, count: int, step: float
) -> Phase:
    """Steps of (50)."""
    if order > 1:

        def flux_step(v: Node, mask: Node | None) -> Node:
            return approach(v, window.sum(v, mask, _FLUX, order), 1, step * order, 0)

        return graph_phase(flux_step, statistics, count)

    # With B = Σ_j w_j sign(v - v_j), the rank is F = ½ + B / 2W, and a step is v += θ (F - v).
    theta = 2 * window.total * step

    def towards_rank(v: Node, balance: Node) -> Node:
        return approach(v, balance, 1 - theta, step, theta / 2)

    summed = graph_phase(
        lambda v, mask: towards_rank(v, window.sum(v, mask, _SIGN)), statistics, count
    )
    if (
        window.kind != "box"
        or window.total < _LEAST_COUNTED_AREA
        or window.volume
        or statistics.masked
    ):
        return summed
    disc = Disc(np.array([len(row) // 2 for row in window.rows.values()]))

    def counted_step(image: DeviceImage) -> None:
        balance = image.backend.disc_balance(image.data, disc)
        inputs = [Node(1), Node(1)]
        program = Program(image.backend, image.grid, inputs, towards_rank(*inputs))
        image.data = program.run([image.data, balance])

    return Phase(count, repeated(counted_step), summed.reach)
