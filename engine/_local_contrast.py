"""The local models of `enhance_contrast`. They work on values scaled to [0, 1]."""

from __future__ import annotations

import math
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from ._core import checks
from ._core.fields import Field, pointwise, stencil
from ._core.frame import Frame
from ._core.grid import INNER, OUTER, Grid
from ._core.plan import Phase, graph_phase, repeated
from ._core.program import Program
from ._core.survey import Survey
from ._core.tiling import as_constants
from ._core.windows import Disc, GainGrid

WINDOWS = ("box", "spline")
#: In pixels. Up to the first, the counts of a window are exact in float32. Up to the second, a
#: cell of the `max_gain` grid has the 1024 pixels a side that its kernels can count.
MAX_RADIUS, MAX_COARSE_RADIUS = 1024, 4096

#: The options of the `window_sum` kernel: what a neighbour v_j adds to the sum of pixel i.
_SIGN, _FLUX, _GAIN = range(3)
#: The fixed-point unit of the histograms of the `max_gain` grid.
_WEIGHT_UNIT = 4096
#: In a smaller disc, comparing with every neighbour is faster than sorting and counting bits.
_LEAST_COUNTED_AREA = 700


class Window:
    """The weights γ(|d|) of (71) and (72), on the outer and the inner axis."""

    def __init__(self, grid: Grid, radius: float, kind: str, *, coarse: bool) -> None:
        if grid.volume:
            raise checks.ArgumentError(
                "radius",
                "a radius needs a 1-D or 2-D image; enhance a volume globally, or slice by slice",
            )
        self.kind, self.radius = kind, radius
        inner = grid.axes.get(INNER, len(grid.shape) - 1)
        others = [axis for axis in range(len(grid.shape)) if axis != inner]
        outer = grid.axes.get(OUTER, others[-1] if others else None)
        # A 1-D signal has a 1-D window: its other rows are out of reach.
        self.sides = (radius if outer is None else grid.spacing[outer], grid.spacing[inner])
        limit = MAX_COARSE_RADIUS if coarse else MAX_RADIUS
        if radius / min(self.sides) > limit:
            raise checks.refuse("radius", f"at most {limit} pixels here", radius)
        self.half = tuple(math.ceil(radius / side) - 1 for side in self.sides)

    def at(self, rows: NDArray[np.float64], columns: NDArray[np.float64]) -> NDArray[np.float64]:
        """The weights at these offsets in pixels."""
        y, x = rows[:, None] * self.sides[0], columns * self.sides[1]
        squared = y * y + x * x
        inside = squared < self.radius * self.radius
        if self.kind == "box":
            return np.where(inside, 1.0, 0.0)
        t = np.sqrt(squared) / self.radius
        spline = np.where(t < 0.5, 1 - 6 * t * t * (1 - t), 2 * (1 - t) * (1 - t) * (1 - t))
        return np.where(inside, spline, 0.0)

    @cached_property
    def rows(self) -> list[NDArray[np.float64]]:
        """The non-zero weights of each row."""
        weights = self.at(*(np.arange(-half, half + 1.0) for half in self.half))
        return [row[row > 0] for row in weights if row.any()]

    @cached_property
    def total(self) -> float:
        return math.fsum(float(np.cumsum(row)[-1]) for row in self.rows)

    def sum(self, v: Field, term: int, parameter: float = 0.0) -> Field:
        """The weighted sum of a term over the window, neighbour by neighbour."""
        half_height = len(self.rows) // 2
        table = [[half_height, parameter], *(np.r_[len(row) // 2, row] for row in self.rows)]
        constants = np.concatenate(table)
        return stencil(
            "window_sum",
            v,
            channels=1,
            constants=constants.tolist(),
            option=term,
            reach=(half_height, 0, self.half[1]),
            cost=len(constants) * (10 + (4 * int(parameter) if term == _FLUX else 0)),
        )


def _approach(v: Field, total: Field, keep: float, gain: float, offset: float) -> Field:
    """clamp(keep v + (gain total + offset), 0, 1)"""
    return pointwise("approach", v, total, channels=1, constants=(keep, gain, offset, 0, 1))


def normalised(phase: Phase, survey: Survey, black: float, white: float) -> list[Phase]:
    """`phase`, between a mapping of the range to [0, 1] and the mapping back."""

    def there(u: Field, _: Field | None) -> Field:
        return pointwise("normalise", u, channels=1, constants=(black, white))

    def back(v: Field, _: Field | None) -> Field:
        constants = (white - black, 0, black, black, white)
        return pointwise("approach", v, v, channels=1, constants=constants)

    return [graph_phase(there, survey), phase, graph_phase(back, survey)]


def exact_phase(survey: Survey, window: Window, order: int, count: int, step: float) -> Phase:
    """Steps of (50)."""
    if order > 1:

        def flux_step(v: Field, _: Field | None) -> Field:
            return _approach(v, window.sum(v, _FLUX, order), 1, step * order, 0)

        return graph_phase(flux_step, survey, count)

    # With B = Σ_j w_j sign(v - v_j), the rank is F = ½ + B / 2W, and a step is v += θ (F - v).
    theta = 2 * window.total * step

    def towards_rank(v: Field, balance: Field) -> Field:
        return _approach(v, balance, 1 - theta, step, theta / 2)

    summed = graph_phase(lambda v, _: towards_rank(v, window.sum(v, _SIGN)), survey, count)
    if window.kind != "box" or window.total < _LEAST_COUNTED_AREA:
        return summed
    disc = Disc(np.array([len(row) // 2 for row in window.rows]))

    def counted_step(frame: Frame) -> None:
        balance = frame.backend.disc_balance(frame.data, disc)
        if balance is None:
            summed.run(frame, 1, lambda _: None)
            return
        inputs = [Field(1), Field(1)]
        program = Program(frame.backend, frame.grid, inputs, towards_rank(*inputs))
        frame.data = program.run([frame.data, balance])

    return Phase(count, repeated(counted_step), summed.reach)


def gain_phases(
    survey: Survey, window: Window, strength: float, max_gain: float, black: float, white: float
) -> list[Phase]:
    """v += strength * the mean over j of (clamp(v + k (v - v_j), 0, 1) - v)."""
    k = min((max_gain - 1) / strength, 1e30)
    # Between two levels the error is up to a quarter of their distance, times max_gain - 1.
    levels = min(32 + 16 * math.ceil(2 * (max_gain - 1)), 256)
    # On photos, 5 cells to the radius err by at most 10 strength k/(k + 1) of 255 grey levels,
    # or 16 with the spline, and that falls as cells^-1.5. This aims at 3.
    excess = (10 if window.kind == "box" else 16) * strength * k / (k + 1) / 3
    cells = max(4, 5 * math.sqrt(excess * math.sqrt(excess)))
    rows, columns = (max(1, int(window.radius / side / cells)) for side in window.sides)
    if rows * columns * 4 < levels and max(window.half) < MAX_RADIUS:
        # The grid would be larger than the image four times over, so sum over the window itself.
        def exact_step(v: Field, _: Field | None) -> Field:
            return _approach(v, window.sum(v, _GAIN, k), 1, strength / window.total, 0)

        return normalised(graph_phase(exact_step, survey), survey, black, white)

    spans = [
        math.ceil(half / cell) for half, cell in zip(window.half, (rows, columns), strict=True)
    ]
    level = np.arange(levels) / (levels - 1)
    pushes = np.clip(level + k * (level - level[:, None]), 0, 1) - level
    grid = GainGrid(
        (rows, columns),
        _taps(window, (rows, columns), spans),
        (pushes / (rows * columns * _WEIGHT_UNIT)).astype(np.float32),
        k,
        strength,
        as_constants([black, white, white - black]),
    )

    def coarse_step(frame: Frame) -> None:
        frame.data = frame.backend.limited_gain(frame.data, grid)

    reach = ((spans[0] + 2) * rows, 0, (spans[1] + 2) * columns)
    return [Phase(1, repeated(coarse_step), reach, alignment=(rows, 1, columns))]


def _taps(window: Window, cell: tuple[int, int], spans: list[int]) -> NDArray[np.float32]:
    """The window's share of weight in each cell, from up to 16 by 16 points in it."""
    points = [min(side, 16) for side in cell]
    offsets = (
        (np.arange((2 * span + 1) * n) + 0.5 - (2 * span + 1) * n / 2) * side / n
        for span, n, side in zip(spans, points, cell, strict=True)
    )
    # Whole numbers add up exactly in any order.
    weights = np.rint(window.at(*offsets) * 2**20).astype(np.int64)
    taps = weights.reshape(2 * spans[0] + 1, points[0], -1, points[1]).sum(axis=(1, 3))
    return np.asarray(taps / taps.sum(), np.float32)
